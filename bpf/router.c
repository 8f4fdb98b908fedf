/* SPDX-License-Identifier: MIT */
/*
 * The router: parse, look up, choose, rewrite, redirect.
 *
 * bcc compiles it for one router of one plan. Capital names that no header defines (PORTS, SELF,
 * MARKS, ...) come from program.py, so loops are bounded and unused features cost nothing.
 */
/* clang-format off */
#define BPF_LICENSE Dual MIT/GPL
/* clang-format on */

#include <uapi/linux/if_ether.h>
#include <uapi/linux/in.h>
#include <uapi/linux/ip.h>
#include <uapi/linux/ipv6.h>

#include "counters.h"
#include "ports.h"
#include "parse.h"
#include "prefixes.h"
#include "marks.h"
#include "icmp.h"
#include "probe.h"
#include "watch.h"
#include "legend.h"
#include "scheme.h"

#if ENTRY_MARKS
/* Global recovery: by destination, the mark with which traffic enters the network here. */
BPF_ARRAY(entry_marks, u32, DESTINATIONS);
#endif

/* The kernel answers with ICMP, fragments, or resolves the host. It never sees a mark. */
static __always_inline enum reason to_kernel(struct packet *packet, enum reason why)
{
	/* It would only route the packet straight back to us. */
	if (packet->origin == OWN_STACK)
		return REASON_unroutable;
	return write_mark(packet, NO_MARK) ? why : REASON_no_room;
}

static __always_inline enum reason send_on(struct xdp_md *ctx, u32 interface, const void *macs,
                                           enum reason why)
{
	struct ethhdr *eth = ethernet(ctx);

	if (!eth)
		return REASON_truncated;
	copy_macs(eth, macs);
	return devices.redirect_map(interface, 0) == XDP_REDIRECT ? why : REASON_no_device;
}

/* Beyond the edges the kernel's own routes and neighbour table apply. */
static __always_inline int ask_kernel(struct packet *packet, struct bpf_fib_lookup *answer)
{
	answer->ifindex = packet->ctx->ingress_ifindex;
	answer->tot_len = packet->length;
	if (packet->ipv6) {
		struct ipv6hdr *ip = packet->ip;

		answer->family = AF_INET6;
		__builtin_memcpy(answer->ipv6_src, &ip->saddr, sizeof(ip->saddr));
		__builtin_memcpy(answer->ipv6_dst, &ip->daddr, sizeof(ip->daddr));
	} else {
		struct iphdr *ip = packet->ip;

		answer->family = AF_INET;
		answer->ipv4_src = ip->saddr;
		answer->ipv4_dst = ip->daddr;
	}
	return bpf_fib_lookup(packet->ctx, answer, sizeof(*answer), 0);
}

/* For a packet that leaves the network here, is addressed to us, or may not leave its link. */
static __always_inline enum reason deliver(struct packet *packet, bool may_forward)
{
	struct bpf_fib_lookup answer = {};
	int found = ask_kernel(packet, &answer);

	if (found != BPF_FIB_LKUP_RET_SUCCESS && found != BPF_FIB_LKUP_RET_NO_NEIGH &&
	    found != BPF_FIB_LKUP_RET_FRAG_NEEDED)
		return to_kernel(packet, REASON_local);
	if (!may_forward)
		return REASON_martian;
	if (ttl_ends_here(packet, NO_MARK))
		return to_kernel(packet, REASON_ttl_expired);

	struct interface *edge = find_interface(answer.ifindex, CORE_INTERFACES, STACK_IN);

	if (found != BPF_FIB_LKUP_RET_SUCCESS || !edge)
		return to_kernel(packet, REASON_slow_path);

	u32 macs[3];

	__builtin_memcpy(macs, answer.dmac, ETH_ALEN);
	__builtin_memcpy((u8 *)macs + ETH_ALEN, answer.smac, ETH_ALEN);
	spend_ttl(packet, NO_MARK);
	if (!write_mark(packet, NO_MARK))
		return REASON_no_room;
	return send_on(packet->ctx, edge->index, macs, REASON_delivered);
}

static __always_inline enum reason forward(struct packet *packet)
{
	if (unlikely(!(packet->ipv6 ? parse_ipv6(packet) : parse_ipv4(packet))))
		return packet->fault;
	read_dscp_mark(packet);

	bool may_forward = may_leave_link(packet);
	int destination = may_forward ? find_destination(packet) : SELF;

	if (destination == SELF)
		return deliver(packet, may_forward);
	if (unlikely(destination == NO_DESTINATION))
		return to_kernel(packet, REASON_no_route);

	u32 mark = packet->mark;
#if ENTRY_MARKS
	if (packet->origin != CORE) {
		int key = destination;
		u32 *entry = entry_marks.lookup(&key);

		mark = entry ? *entry : NO_MARK;
	}
#endif
	u32 ingress = packet->origin == CORE ? packet->ctx->ingress_ifindex : 0;
	struct hop hop = step(destination, ingress, mark);
	int number = hop.port;
	struct port *port = ports.lookup(&number);

	if (unlikely(!port))
		return REASON_no_path;

	u32 member = port->interface;
	struct interface *out = interface_at(member);

	if (unlikely(!out))
		return REASON_no_device;
	if (unlikely(ttl_ends_here(packet, hop.mark)))
		return stays_labelled(packet, hop.mark) ? REASON_label_expired
		                                        : to_kernel(packet, REASON_ttl_expired);

	u32 mtu = out->mtu - mark_overhead(hop.mark);

	if (unlikely(packet->length > mtu))
		return can_answer_too_big(packet) ? answer_too_big(packet, mtu)
		                                  : to_kernel(packet, REASON_slow_path);

	/* The decision is final: only now does the packet change. */
	spend_ttl(packet, hop.mark);
	if (unlikely(!write_mark(packet, hop.mark)))
		return REASON_no_room;
	return send_on(packet->ctx, member, out->neighbour_mac,
	               hop.mark == NO_MARK ? REASON_forwarded : REASON_repaired);
}

static __always_inline enum reason receive(struct xdp_md *ctx, enum origin origin)
{
	struct ethhdr *eth = ethernet(ctx);

	if (unlikely(!eth))
		return REASON_truncated;

	struct packet packet = {.ctx = ctx, .origin = origin, .ip = eth + 1};
	__be16 protocol = eth->h_proto;

	if (unlikely(protocol == bpf_htons(ETH_P_PROBE)))
		return origin == CORE ? receive_probe(ctx) : REASON_forged;
	if (unlikely(is_group_address(eth->h_dest)))
		return REASON_local;
	if (MPLS && protocol == bpf_htons(ETH_P_MPLS_UC)) {
		if (origin != CORE)
			return REASON_forged;
		if (!read_label(&packet, &protocol))
			return packet.fault;
	}

	/* Two calls, so that each family gets code without the other's branches. */
	if (protocol == bpf_htons(ETH_P_IP))
		return forward(&packet);
	packet.ipv6 = true;
	if (protocol == bpf_htons(ETH_P_IPV6))
		return forward(&packet);
	return REASON_local;
}

/* On links to other routers: the only place where a mark is believed. */
int sidestep_core(struct xdp_md *ctx)
{
	return conclude(ctx, receive(ctx, CORE));
}

/* On edges, and on the veth that carries the router's own traffic. */
int sidestep_edge(struct xdp_md *ctx)
{
	struct interface *in = find_interface(ctx->ingress_ifindex, CORE_INTERFACES, STACK_OUT);
	bool own = in && in->index == STACK_IN;
	enum reason reason = REASON_other_host;

	if (own || is_addressed_to(ctx, in))
		reason = receive(ctx, own ? OWN_STACK : EDGE);
	return conclude(ctx, reason);
}
