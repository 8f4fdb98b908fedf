/* SPDX-License-Identifier: MIT */
/* VLAN tags that are not in the frame. */
#pragma once

/*
 * A veth can carry a tag beside the frame rather than in it, at the whim of its far end. Only a
 * kfunc reveals that, and only to a program bound to one device. So this calls a helper that
 * ignores its arguments, and for such a program kfuncs.py puts the kfunc in its place.
 */
static long (*read_hidden_tag)(struct xdp_md *, __be16 *,
                               u16 *) = (void *)BPF_FUNC_get_numa_node_id;

static __always_inline bool has_hidden_tag(struct xdp_md *ctx)
{
	__be16 protocol = 0;
	u16 control = 0;

	read_hidden_tag(ctx, &protocol, &control);
	return protocol;
}
