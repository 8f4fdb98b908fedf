/* SPDX-License-Identifier: MIT */
/*
 * Depth-first forwarding (RFC 6971), for a packet that no tested repair can help. Each router that
 * it reaches has Linux route it, and tries that link first and then its others. A router that has
 * seen it, or has no link left, sends it back. So it crosses a link at most once each way, and
 * finds any router that has a way out for it, with no knowledge of what has failed.
 */
#pragma once

#define MOST_HOPS 4096 /* in case routers forget their visits */

/* The functions below fill in the header and return this, so that wrapping is compiled once. */
#define WRAP_IT (-2)

struct visit {
	u64 crossed; /* the bits of links */
	u16 parent;  /* the link over which the packet first came, or NO_LINK if it began here */
	u16 routed;  /* the link of its route */
	u16 last;    /* the link from which it may return */
	u16 hops;
};

BPF_LRU_HASH(visits, struct packet_id, struct visit, 65536);

/* The whole way counts as one hop, as a tunnel does. */
static __always_inline void give_back_hop(struct __sk_buff *skb)
{
	u32 at = is_ipv6(skb) ? offsetof(struct ipv6hdr, nexthdr) : offsetof(struct iphdr, ttl);
	__be16 before = 0, after;

	bpf_skb_load_bytes(skb, ETH_HLEN + at, &before, sizeof(before));
	after = bpf_htons(bpf_ntohs(before) + (is_ipv6(skb) ? 1 : 1 << 8));
	bpf_skb_store_bytes(skb, ETH_HLEN + at, &after, sizeof(after),
	                    is_ipv6(skb) ? BPF_F_RECOMPUTE_CSUM : 0);
	if (!is_ipv6(skb))
		bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct iphdr, check), before, after,
		                    2);
}

static __always_inline struct visit *begin_visit(struct packet_id *id, u32 link, u32 parent,
                                                 u32 hops)
{
	struct link *came_over = link_numbered(parent);
	struct visit visit = {came_over ? came_over->depth_first_bit : 0, parent, link, NO_LINK,
	                      hops};

	visits.update(id, &visit);
	return visits.lookup(id);
}

/* The first that is still to be tried. */
static __always_inline u32 next_link(struct visit *visit)
{
	u32 routed = visit->routed;
	struct link_order *order = link_orders.lookup(&routed);

	for (int place = 0; order && place < MOST_DEPTH_FIRST_LINKS + 1; place++) {
		u32 number = order->links[place];
		struct link *link = link_numbered(number);

		if (!link)
			break;
		if (link->depth_first_bit & ~visit->crossed) {
			visit->crossed |= link->depth_first_bit;
			return number;
		}
	}
	return NO_LINK;
}

static __always_inline int send_over(u32 number, u32 hops, struct tunnel *tunnel)
{
	struct link *link = link_numbered(number);

	if (!link || hops >= MOST_HOPS)
		return DROP(looped);
	*tunnel = (struct tunnel){.version = TUNNEL_VERSION,
	                          .kind = KIND_DEPTH_FIRST,
	                          .packet = tunnel->packet,
	                          .hops = bpf_htonl(hops + 1),
	                          .route = {{link->key}, {link->neighbour}}};
	return WRAP_IT;
}

/* The packet goes where it would have without us. A silent link may have just come back. */
static __always_inline int give_up(struct __sk_buff *skb, struct visit *visit)
{
	skb->tc_index = GIVEN_UP;
	return COUNT(unreachable, hand_over(skb, link_numbered(visit->routed)));
}

static __always_inline int try_next_link(struct __sk_buff *skb, struct visit *visit,
                                         struct tunnel *tunnel)
{
	bool began_here = visit->parent == NO_LINK;

	if (began_here && visit->last == NO_LINK) {
		if (!is_worth_sending(skb))
			return give_up(skb, visit);
		COUNT(depth_first, 0);
	}

	u32 next = visit->last = next_link(visit);

	if (next == NO_LINK && began_here) {
		note_dead_end(skb, visit->routed);
		return give_up(skb, visit);
	}
	return send_over(next == NO_LINK ? visit->parent : next, visit->hops, tunnel);
}

/* A link that has been set down takes no packet, so then it enters by another. */
static __always_inline int have_linux_route(struct __sk_buff *skb, struct packet_id id, u32 number)
{
	struct link_order *order = link_orders.lookup(&number);
	struct link *link = link_numbered(number);

	if (order && link && !link->is_enabled)
		link = link_numbered(order->links[1]);
	give_ticket(skb, id);
	return enter_by(skb, link);
}

/* The packet is bare. `tunnel` is the header that it has just had, if any. */
static __always_inline int go_depth_first(struct __sk_buff *skb, struct note *note,
                                          struct tunnel *tunnel)
{
	u32 cause = note->cause, number = bpf_ntohs(note->link), hops = bpf_ntohl(tunnel->hops);
	bool is_new = cause != ROUTED && tunnel->kind != KIND_DEPTH_FIRST;
	struct link *link = link_numbered(number);

	if (tunnel->kind != KIND_DEPTH_FIRST)
		tunnel->packet = is_new ? bpf_get_prandom_u32() | 1 : note->packet;

	struct packet_id id = {tunnel->packet, fingerprint_of(skb, ETH_HLEN).hash};
	struct visit *visit = visits.lookup(&id);

	if (!link)
		return TC_ACT_SHOT;
	if (visit && cause == ROUTED) {
		give_back_hop(skb);
		visit->routed = number;
	} else if (visit) {
		visit->hops = hops;
		visit->crossed |= link->depth_first_bit;
		if (visit->last != number)
			return cause == ARRIVED ? send_over(number, hops, tunnel) : DROP(no_repair);
	} else {
		if ((!is_new && cause != ARRIVED) ||
		    !(visit = begin_visit(&id, number, cause == ARRIVED ? number : NO_LINK, hops)))
			return DROP(no_repair);
		/* The others have been routed here already. Linux would now drop our own for its
		 * source. */
		if ((cause == ARRIVED || cause == LEG_IS_DEAD) &&
		    !is_from_own_address(skb, ETH_HLEN))
			return have_linux_route(skb, id, number);
	}
	return try_next_link(skb, visit, tunnel);
}
