/* SPDX-License-Identifier: MIT */
/* Reading the field `state` of the kernel's net_device. */
#pragma once

#define STATE_STARTED (1 << 0)
#define STATE_NO_CARRIER (1 << 2)

/* By its number, since bcc may put another helper in place of the name. */
static long (*read_kernel)(void *, u32, const void *) = (void *)BPF_FUNC_probe_read_kernel;

static __always_inline bool has_carrier(unsigned long state)
{
	return (state & (STATE_STARTED | STATE_NO_CARRIER)) == STATE_STARTED;
}
