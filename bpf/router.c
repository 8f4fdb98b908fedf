/* SPDX-License-Identifier: MIT */
/*
 * The router: parse, look up, choose, rewrite, redirect.
 *
 * Capital names that no header defines (MPLS, ECMP, ...) come from program.py.
 */
/* clang-format off */
#define BPF_LICENSE Dual MIT/GPL
/* clang-format on */

#include <uapi/linux/if_ether.h>
#include <uapi/linux/in.h>
#include <uapi/linux/ip.h>
#include <uapi/linux/ipv6.h>

#include "settings.h"
#include "counters.h"
#include "ports.h"
#include "parse.h"
#include "prefixes.h"
#include "marks.h"
#include "flow.h"
#include "icmp.h"
#include "hidden_tags.h"
#include "vlans.h"
#include "host.h"
#include "shortcut.h"
#include "ecmp.h"
#include "probe.h"
#include "handover.h"
#include "watch.h"
#include "legend.h"
#include "scheme.h"

#if ENTRY_MARKS
/* Global recovery: by destination, the mark with which traffic enters the network here. */
BPF_ARRAY(entry_marks, u32, SIZED_AT_LOAD);
#endif

/* The kernel answers with ICMP, fragments, or resolves the host. It never sees a mark. */
static __always_inline enum reason to_kernel(struct packet *packet, enum reason why)
{
	/* It would only route the packet straight back to us. */
	if (packet->origin == OWN_STACK)
		return REASON_unroutable;
	return write_mark(packet, NO_MARK) ? why : REASON_no_room;
}

static __always_inline enum reason send_on(struct xdp_md *ctx, const struct interface *out,
                                           u32 index, const void *macs, enum reason why)
{
	struct ethhdr *eth = ethernet(ctx);

	if (!eth)
		return REASON_truncated;
	copy_macs(eth, macs);
	if (unlikely(out->way == WAY_TAGGED))
		eth->h_proto = bpf_htons(ETH_P_TAGGED);
	if (TRUNKS && out->vlan && !push_tag(ctx, out->vlan))
		return REASON_no_room;
	return devices.redirect_map(index, 0) == XDP_REDIRECT ? why : REASON_no_device;
}

static __always_inline enum reason send_to_host(struct packet *packet, const struct interface *edge,
                                                const void *macs)
{
	spend_ttl(packet, NO_MARK);
	if (!write_mark(packet, NO_MARK))
		return REASON_no_room;
	return send_on(packet->ctx, edge, edge->index, macs, REASON_delivered);
}

/* `kept` is where the answer may be remembered, or NULL. */
static __always_inline enum reason deliver_as_kernel_says(struct packet *packet, bool may_forward,
                                                          struct cached_route *kept, u32 epoch)
{
	struct interface *stack = interface_at(STACK_OUT);
	bool own = packet->origin == OWN_STACK;

	if (!stack)
		return REASON_no_device;

	struct bpf_fib_lookup answer = {.ifindex = own ? stack->ifindex : packet->ingress};
	bool whole_flow = describe_flow(packet, &answer);
	int found = bpf_fib_lookup(packet->ctx, &answer, sizeof(answer), 0);
	bool routed = found == BPF_FIB_LKUP_RET_SUCCESS || found == BPF_FIB_LKUP_RET_NO_NEIGH ||
	              found == BPF_FIB_LKUP_RET_FRAG_NEEDED || found == BPF_FIB_LKUP_RET_UNSUPP_LWT;

	if (!may_forward)
		return routed ? REASON_martian : to_kernel(packet, REASON_local);
	/* A hole in our prefix. The kernel sent it here by a shorter prefix of another router. */
	if (own && (!routed || answer.ifindex == stack->ifindex))
		return REASON_unreachable;
	if (found == BPF_FIB_LKUP_RET_FWD_DISABLED)
		return to_kernel(packet, REASON_not_a_router);
	if (!routed)
		return to_kernel(packet, REASON_no_route);
	if (ttl_ends_here(packet, NO_MARK))
		return to_kernel(packet, REASON_ttl_expired);

	struct interface *edge = find_interface(answer.ifindex, CORE_INTERFACES, STACK_IN);

	if (!edge)
		return to_kernel(packet, REASON_slow_path);
	if (is_served_by_kernel(edge))
		return to_kernel(packet, REASON_kernel_edge);
	if (found == BPF_FIB_LKUP_RET_NO_NEIGH)
		ask_for_mac(&answer);
	if (found != BPF_FIB_LKUP_RET_SUCCESS ||
	    (!whole_flow && (has_gateway(packet, &answer) || has_policy_routing())))
		return to_kernel(packet, REASON_slow_path);

	u32 macs[3];

	__builtin_memcpy(macs, answer.dmac, ETH_ALEN);
	__builtin_memcpy((u8 *)macs + ETH_ALEN, answer.smac, ETH_ALEN);
	if (kept)
		remember(kept, packet, epoch, edge->index, macs, has_gateway(packet, &answer));
	return send_to_host(packet, edge, macs);
}

/* For a packet that leaves the network here, or may not leave its link. */
static __always_inline enum reason deliver(struct packet *packet, bool may_forward)
{
	u32 epoch = 0;
	struct cached_route *kept = may_forward && has_agent() ? find_answer(packet, &epoch) : NULL;

	if (likely(kept && applies(kept, packet, epoch) && !ttl_ends_here(packet, NO_MARK))) {
		struct interface *edge = interface_at(kept->edge);

		if (likely(edge && !is_served_by_kernel(edge)))
			return send_to_host(packet, edge, kept->macs);
	}
	return deliver_as_kernel_says(packet, may_forward, kept, epoch);
}

static __always_inline bool is_repaired(struct packet *packet)
{
	return REPAIRED_CLASSES == ~0ull || REPAIRED_CLASSES >> packet->dscp & 1;
}

static __always_inline bool is_usual(struct hop hop, int destination)
{
	struct route *route = routes.lookup(&destination);

	return route && hop.port == route->USUAL_COLUMN && hop.mark == NO_MARK;
}

/* Without a port, `packet->fault` says why. */
static __always_inline struct hop choose(struct packet *packet, int destination, u32 flow)
{
	u32 mark = packet->mark;
#if ENTRY_MARKS
	if (packet->origin != CORE && is_repaired(packet)) {
		u32 *entry = entry_marks.lookup(&destination);

		mark = entry ? *entry : NO_MARK;
	}
#endif
	int equal = mark == NO_MARK ? spread_over_ports(destination, flow) : NO_PORT;

	packet->fault = REASON_no_path;
	if (equal != NO_PORT)
		return HOP(equal, NO_MARK);

	struct hop hop = step(destination, packet->origin == CORE ? packet->ingress : 0, mark);

	if (is_repaired(packet) || hop.port == NO_PORT || is_usual(hop, destination))
		return hop;
	packet->fault = REASON_unprotected;
	return NO_HOP;
}

static __always_inline enum reason forward(struct packet *packet)
{
	if (unlikely(!(packet->ipv6 ? parse_ipv6(packet) : parse_ipv4(packet))))
		return packet->fault;
	read_dscp_mark(packet);
	if (packet->origin == EDGE && !packet->ipv6 && unlikely(is_for_dhcp_client(packet)))
		return to_kernel(packet, REASON_slow_path);

	bool may_forward = may_leave_link(packet);
	int destination = may_forward ? find_destination(packet) : SELF;

	if (unlikely(destination < 0)) {
		if (destination == OWN_ADDRESS)
			return to_kernel(packet, REASON_local);
		return packet->origin == OWN_STACK ? REASON_unreachable
		                                   : to_kernel(packet, REASON_no_route);
	}

	u32 flow = destination == SELF ? 0 : hash_flow(packet);
	struct hop hop = destination == SELF ? NO_HOP : choose(packet, destination, flow);

	if (destination == SELF || is_uplink(hop.port))
		return deliver(packet, may_forward);

	int number = hop.port;
	struct port *port = hop.row ?: ports.lookup(&number);

	if (unlikely(!port))
		return packet->fault;

	u32 member = spread_over_links(port->interface, flow);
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
	return send_on(packet->ctx, out, member, out->neighbour_mac,
	               hop.mark == NO_MARK ? REASON_forwarded : REASON_repaired);
}

static __always_inline enum reason receive(struct xdp_md *ctx, enum origin origin, u32 ingress)
{
	struct ethhdr *eth = ethernet(ctx);

	if (unlikely(!eth))
		return REASON_truncated;

	struct packet packet = {.ctx = ctx, .origin = origin, .ingress = ingress, .ip = eth + 1};
	__be16 protocol = ((__be16 *)eth)[ETH_ALEN]; /* packed: h_proto is read bytewise */

	if (unlikely(protocol == bpf_htons(ETH_P_PROBE)))
		return origin == CORE ? receive_probe(ctx, ingress) : REASON_forged;
	if (unlikely(is_group_address(eth->h_dest)))
		return REASON_local;
	if (origin == CORE)
		note_traffic(ingress);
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

/* Why a frame on an edge is the kernel's business, or REASON_forwarded if it is ours. */
static __always_inline enum reason admit(struct xdp_md *ctx, const struct interface *edge)
{
	if (!edge || is_served_by_kernel(edge))
		return REASON_kernel_edge;
	return is_addressed_to(ctx, edge->mac) ? REASON_forwarded : REASON_other_host;
}

/* On links to other routers. Only there is a mark believed. */
int sidestep_core(struct xdp_md *ctx)
{
	return conclude(ctx, receive(ctx, CORE, ctx->ingress_ifindex));
}

/* On edges, and on the veth that carries the router's own traffic. */
int sidestep_edge(struct xdp_md *ctx)
{
	u32 ingress = ctx->ingress_ifindex;
	struct interface *in = find_interface(ingress, CORE_INTERFACES, STACK_OUT);
	bool own = in && in->index == STACK_IN;
	enum reason reason = REASON_forwarded;

	if (!own)
		reason = has_hidden_tag(ctx) ? REASON_other_vlan : admit(ctx, in);
	if (reason == REASON_forwarded)
		reason = receive(ctx, own ? OWN_STACK : EDGE, ingress);
	return conclude(ctx, reason);
}

/* On bonds, and on devices that carry VLANs, each of which may be a link, an edge, or not ours. */
int sidestep_trunk(struct xdp_md *ctx)
{
	u16 tag = read_tag(ctx), vlan = tag & VLAN_ID_MASK;
	u64 key = (u64)ctx->ingress_ifindex << 16 | vlan;
	u32 *index = has_hidden_tag(ctx) ? NULL : trunk_members.lookup(&key);
	struct interface *in = index ? interface_at(*index) : NULL;

	if (!in)
		return conclude(ctx, REASON_other_vlan);

	enum origin origin = in->port == NO_PORT ? EDGE : CORE;
	enum reason reason = origin == EDGE ? admit(ctx, in) : REASON_forwarded;

	if (reason != REASON_forwarded)
		return conclude(ctx, reason);
	if (vlan && !pop_tag(ctx))
		return conclude(ctx, REASON_truncated);
	reason = receive(ctx, origin, in->ifindex);

	bool stays_on_trunk = verdict_of(reason) == XDP_PASS || verdict_of(reason) == XDP_TX;

	/* Not `vlan`, or the verifier would go through the router once for each of its values. */
	if (stays_on_trunk && *(volatile u16 *)&in->vlan && !push_tag(ctx, tag))
		reason = REASON_no_room;
	return conclude(ctx, reason);
}
