/* SPDX-License-Identifier: MIT */
/* Why a packet went where it did. Every packet is counted once, under one reason. */
#pragma once

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* The one list of reasons, which definitions.py reads: name, verdict, sampled, meaning. */
/* clang-format off */
#define REASONS(X) \
	X(forwarded,     XDP_REDIRECT, 0, "Sent to a neighbour with no mark.") \
	X(repaired,      XDP_REDIRECT, 1, "Sent to a neighbour with a mark.") \
	X(delivered,     XDP_REDIRECT, 0, "Sent out of an edge.") \
	X(local,         XDP_PASS,     0, "For the router itself, or not unicast IP: given to the kernel.") \
	X(slow_path,     XDP_PASS,     0, "Given to the kernel to resolve a host, to fragment, to choose a route, for DHCP, or for local repair.") \
	X(kernel_edge,   XDP_PASS,     0, "From or for an edge that the kernel serves: given to the kernel.") \
	X(no_route,      XDP_PASS,     1, "No prefix of the plan matches, or ours does and the host has no route: given to the kernel.") \
	X(unreachable,   XDP_PASS,     1, "From the kernel, and neither can send it on: given back, to be answered.") \
	X(not_a_router,  XDP_PASS,     1, "For a host here, but forwarding is turned off: given to the kernel, which drops it.") \
	X(other_host,    XDP_PASS,     0, "On an edge, for another MAC: given to the kernel, which drops it unless it has that MAC too.") \
	X(other_vlan,    XDP_PASS,     0, "For a VLAN that is no link or edge, or on a bond's standby: given to the kernel.") \
	X(ttl_expired,   XDP_PASS,     1, "Its TTL ended here: given to the kernel, which answers.") \
	X(too_big,       XDP_REDIRECT, 1, "Larger than the out-port's MTU: answered with that MTU.") \
	X(too_big_edge,  XDP_TX,       1, "The same, answered straight back to the edge it came from.") \
	X(probe_echoed,  XDP_TX,       0, "A neighbour's probe, sent back.") \
	X(probe_heard,   XDP_PASS,     0, "An echo or a neighbour's notice, given to the agent.") \
	X(no_path,       XDP_DROP,     1, "The scheme has no live port for it.") \
	X(label_expired, XDP_DROP,     1, "The TTL of its label ended here.") \
	X(truncated,     XDP_DROP,     1, "Shorter than its headers say.") \
	X(bad_header,    XDP_DROP,     1, "An impossible version or length, or a label that is no mark.") \
	X(bad_checksum,  XDP_DROP,     1, "Its IPv4 header checksum is wrong.") \
	X(martian,       XDP_DROP,     1, "An address that may not be forwarded.") \
	X(forged,        XDP_DROP,     1, "A label or a probe from an edge.") \
	X(unroutable,    XDP_DROP,     1, "From the router's own stack, and only that stack could send it on.") \
	X(unanswered,    XDP_DROP,     1, "Too big, and ICMP's rules or rate limit forbid an answer.") \
	X(no_room,       XDP_DROP,     1, "The driver left no room to change its headers.") \
	X(no_device,     XDP_DROP,     1, "The out-port's device is gone.") \
	X(unprotected,   XDP_DROP,     1, "Its next link is down, and the plan does not repair its class.") \
	X(standing_by,   XDP_PASS,     0, "With --xdp, while it has stepped back: given to the kernel.") \
	X(beyond_plan,   XDP_PASS,     1, "Counted only by an earlier release. Its name stays for those who read it.")

#define AS_ENUMERATOR(name, verdict, sampled, meaning) REASON_##name,
#define AS_FIELD(name, verdict, sampled, meaning) u64 name;
#define AS_CASE(name, verdict, sampled, meaning) case REASON_##name: return verdict;
#define AS_SAMPLED_BIT(name, verdict, sampled, meaning) | ((u64)sampled << REASON_##name)

enum reason { REASONS(AS_ENUMERATOR) REASON_COUNT };
struct counts { REASONS(AS_FIELD) };
#define SAMPLED_REASONS (0 REASONS(AS_SAMPLED_BIT))
/* clang-format on */

/* Entry 0 counts for this program. Entry 1 holds the totals of those that it replaced. */
BPF_PERCPU_ARRAY(counters, struct counts, 2);

struct sample {
	u32 reason;
	u32 ifindex;
	u32 length;
	u8 frame[64]; /* as it leaves: Ethernet, a tag, a label and IPv6 fit */
};

/* Packets for `sidestep monitor`, since tcpdump cannot see them. */
BPF_QUEUE(samples, struct sample, 256);

/* By reason: how many more to sample. Zero unless a monitor keeps topping it up. */
BPF_ARRAY(sample_budget, s32, REASON_COUNT);

/*
 * Copies `size` bytes of the frame, unless that is none or more than `room`. The helper's size must
 * be proven above zero, and older verifiers learn nothing from `size != 0`. So bound
 * `size - 1` instead, between barriers, or clang would check one register and pass another.
 */
static __always_inline bool load_bytes(struct xdp_md *ctx, u32 at, void *to, u64 size, u64 room)
{
	u64 last = size - 1;

	asm volatile("" : "+r"(last));
	if (last >= room)
		return false;
	asm volatile("" : "+r"(last));
	return !bpf_xdp_load_bytes(ctx, at, to, last + 1);
}

static __always_inline void take_sample(struct xdp_md *ctx, u32 reason)
{
	s32 *budget = sample_budget.lookup(&reason);

	if (likely(!budget || *budget <= 0))
		return;
	*budget -= 1; /* a race between CPUs costs an extra sample at worst */

	struct sample sample = {reason, ctx->ingress_ifindex, bpf_xdp_get_buff_len(ctx)};
	u64 length = sample.length < sizeof(sample.frame) ? sample.length : sizeof(sample.frame);

	if (load_bytes(ctx, 0, sample.frame, length, sizeof(sample.frame)))
		samples.push(&sample, 0);
}

static __always_inline int verdict_of(enum reason reason)
{
	switch (reason) {
		REASONS(AS_CASE)
	default:
		return XDP_ABORTED;
	}
}

/* The one exit. */
static __always_inline int conclude(struct xdp_md *ctx, enum reason reason)
{
	int current = 0;
	struct counts *counts = counters.lookup(&current);

	if (unlikely(!counts))
		return XDP_ABORTED;
	if (likely(reason == REASON_forwarded)) {
		counts->forwarded++;
		return XDP_REDIRECT;
	}

	u64 index = reason;

	/* Older verifiers lose the bounds of a number that has been on the stack. */
	asm volatile("" : "+r"(index));
	if (index >= REASON_COUNT)
		return XDP_ABORTED;
	((u64 *)counts)[index]++;
	if (SAMPLED_REASONS >> index & 1)
		take_sample(ctx, reason);
	return verdict_of(reason);
}
