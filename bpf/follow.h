/* SPDX-License-Identifier: MIT */
/*
 * Beside FRR the kernel has routes of its own, which are right sooner than a new plan is. So the
 * plan serves only while the agent vouches for it, and only what the kernel would route by the
 * same prefix.
 */
#pragma once

#if FOLLOW

/* Until when the plan is good, on the monotonic clock. So it ends by itself with the agent. */
BPF_ARRAY(lease, u64, 1);

struct route_key {
	u32 length; /* in bits, of what follows */
	u32 version;
	u8 address[16];
};

/*
 * The kernel's routes. One overrules a prefix of the plan that is shorter than its value: that is
 * its own length, and one more if it is not the IGP's. All programs of a router share this map.
 */
BPF_LPM_TRIE(kernel_routes, struct route_key, u32, 65536);

static __always_inline bool is_standing_by(void)
{
	int only = 0;
	u64 *until = lease.lookup(&only);

	return !until || bpf_ktime_get_coarse_ns() >= *until;
}

static __always_inline bool is_overruled(struct packet *packet)
{
	struct route_key key = {.length = 32 + (packet->ipv6 ? 128 : 32), packet->ipv6 ? 6 : 4};

	if (packet->ipv6)
		__builtin_memcpy(key.address, &((struct ipv6hdr *)packet->ip)->daddr, 16);
	else
		__builtin_memcpy(key.address, &((struct iphdr *)packet->ip)->daddr, 4);

	u32 *reach = kernel_routes.lookup(&key);

	return reach && *reach > packet->prefix_length;
}

/* On an interface that was a link. Taking XDP off would reset some NICs, and so their adjacency. */
int sidestep_idle(struct xdp_md *ctx)
{
	return conclude(ctx, REASON_standing_by);
}

#else

#define is_standing_by() false
#define is_overruled(packet) false

#endif
