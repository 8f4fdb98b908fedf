/* SPDX-License-Identifier: MIT */
/* Whether the device by which a packet is leaving has carrier. */
#pragma once

#ifdef DEVICE_STATE_OFFSET

#define STATE_STARTED (1 << 0)
#define STATE_NO_CARRIER (1 << 2)

#if READS_DIRECT

/* The loader puts bpf_cast_to_kern_ctx in place of this helper. */
static void *(*kernels_skb)(struct __sk_buff *) = (void *)BPF_FUNC_get_numa_node_id;

static __always_inline unsigned long device_state(struct __sk_buff *skb)
{
	void *device = *(void **)(kernels_skb(skb) + SKB_DEVICE_OFFSET);

	return *(unsigned long *)(device + DEVICE_STATE_OFFSET);
}

#else

/* By its number, since bcc may put another helper in place of the name. */
static long (*read_kernel)(void *, u32, const void *) = (void *)BPF_FUNC_probe_read_kernel;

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
	return (device_state(skb) & (STATE_STARTED | STATE_NO_CARRIER)) != STATE_STARTED;
}

#else

#define has_lost_carrier(skb) false

#endif
