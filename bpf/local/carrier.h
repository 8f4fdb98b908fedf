/* SPDX-License-Identifier: MIT */
/* Whether the device by which a packet is leaving has carrier. */
#pragma once

#include "device_state.h"

#ifdef DEVICE_STATE_OFFSET

#if READS_DIRECT

/* The loader puts bpf_cast_to_kern_ctx in place of this helper. */
static void *(*kernels_skb)(struct __sk_buff *) = (void *)BPF_FUNC_get_numa_node_id;

static __always_inline unsigned long device_state(struct __sk_buff *skb)
{
	void *device = *(void **)(kernels_skb(skb) + SKB_DEVICE_OFFSET);

	return *(unsigned long *)(device + DEVICE_STATE_OFFSET);
}

#else

static __always_inline unsigned long device_state(struct __sk_buff *skb)
{
	void *device, *kernels_skb = skb;
	unsigned long state;

	asm volatile("" : "+r"(kernels_skb)); /* or clang reuses the sum for a field of `skb` */
	read_kernel(&device, sizeof(device), kernels_skb + SKB_DEVICE_OFFSET);
	return read_kernel(&state, sizeof(state), device + DEVICE_STATE_OFFSET) ? STATE_STARTED
	                                                                        : state;
}

#endif

/*
 * The driver's own word. Netlink tells of it up to a second later, and only after the kernel has
 * walked the whole routing table, during which it still sends here.
 */
static __always_inline bool has_lost_carrier(struct __sk_buff *skb)
{
	return !has_carrier(device_state(skb));
}

#else

#define has_lost_carrier(skb) false

#endif
