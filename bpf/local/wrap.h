/* SPDX-License-Identifier: MIT */
/* Where a repair begins. Caught packets arrive here, and so do the agent's own. */
#pragma once

#define DSCP_NETWORK_CONTROL 0xc0
#define PRIORITY_CONTROL 7 /* TC_PRIO_CONTROL */

/* In place of a verdict. */
#define GO_ON (-2)
#define RETURN_IT (-3)

static __always_inline int wrap(struct __sk_buff *skb, struct tunnel *tunnel)
{
	u32 length = skb->len - ETH_HLEN;
	union packet start = {};
	struct leg leg;

	if (!begin_leg(tunnel, &leg))
		return DROP(no_repair);
	bpf_skb_load_bytes(skb, ETH_HLEN, &start, sizeof(start.v4.ip));

	u8 dscp = dscp_of(&start, is_ipv6(skb));

	tunnel->length = bpf_htonl(length);
	if (piece_count(length) > 1)
		return send_in_pieces(skb, &leg, dscp, tunnel);
	if (resize_front(skb, outer_size(leg.is_ipv6), leg.is_ipv6) ||
	    store_leg(skb, &leg, dscp, tunnel))
		return DROP(no_memory);
	return bpf_redirect(leg.link->ifindex, 0);
}

/* Those that follow fill in `tunnel` and return GO_ON, so that `wrap` is compiled once. */
static __always_inline int address_to(struct tunnel *tunnel, u32 number, u32 id, u32 hops)
{
	struct link *link = link_numbered(number);

	if (!link || hops >= MOST_HOPS)
		return DROP(looped);
	*tunnel = (struct tunnel){.version = TUNNEL_VERSION,
	                          .kind = KIND_DEPTH_FIRST,
	                          .subject = link->name,
	                          .packet = id,
	                          .hops = bpf_htonl(hops + 1),
	                          .route = {{link->key}, {link->neighbour}}};
	return GO_ON;
}

static __always_inline int give_up(struct __sk_buff *skb, struct visit *visit)
{
	return visit->is_looping ? hand_over(skb, link_numbered(visit->routed)) : DROP(unreachable);
}

static __always_inline int try_next_link(struct __sk_buff *skb, struct tunnel *tunnel, u32 id,
                                         struct visit *visit)
{
	if (!visit)
		return DROP(no_memory);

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
	return address_to(tunnel, next == NO_LINK ? visit->parent : next, id, visit->hops);
}

/* A wrapped packet has come over the link, or has not been able to leave by it. */
static __always_inline int take_in(struct __sk_buff *skb, struct tunnel *tunnel, struct note *note,
                                   struct visit **visit)
{
	u32 number = bpf_ntohs(note->link);
	struct link *link = link_numbered(number);
	union packet outer = {};

	if (!link || load_packet(skb, ETH_HLEN, &outer) ||
	    !load_tunnel(skb, ETH_HLEN, &outer, tunnel))
		return TC_ACT_SHOT;
	if (!is_last_piece(tunnel))
		return keep_piece(skb, tunnel);
	if (restore_packet(skb, tunnel))
		return DROP(piece_lost);

	bool has_arrived = note->cause == ARRIVED, is_new = tunnel->kind != KIND_DEPTH_FIRST;
	u32 id = note->packet = is_new ? new_packet_id() : tunnel->packet;
	u32 hops = bpf_ntohl(tunnel->hops);

	if ((*visit = visits.lookup(&id))) {
		(*visit)->hops = hops;
		(*visit)->crossed |= link->depth_first_bit;
		if ((*visit)->last == number)
			return GO_ON;
		return has_arrived ? RETURN_IT : DROP(no_repair);
	}
	if (!has_arrived && !is_new)
		return DROP(no_repair);
	*visit = begin_visit(id, number, has_arrived ? number : NO_LINK, hops);
	/* Linux has routed these here before, and would now drop the second kind for its source. */
	if (note->cause == FIRST_LEG_IS_DEAD || is_from_own_address(skb, ETH_HLEN))
		return GO_ON;
	give_ticket(skb, id);
	return enter_by(skb, link->is_enabled ? link : any_alternate(number));
}

static __always_inline int serve_note(struct __sk_buff *skb, struct note *note)
{
	u32 number = bpf_ntohs(note->link);
	struct tunnel tunnel, *repair = repair_of(number, is_ipv6(skb));
	struct visit *visit = NULL;
	int verdict = GO_ON;

	if (note->cause == LINK_IS_DIVERTED && repair) {
		if (!repair->route.to[0])
			return COUNT(repaired, hand_over(skb, link_to(repair->route.via[0])));
		tunnel = *repair;
		COUNT(repaired, 0);
	} else {
		if (note->cause >= ARRIVED) {
			verdict = take_in(skb, &tunnel, note, &visit);
		} else if (note->cause == ROUTED) {
			give_back_hop(skb);
			if ((visit = visits.lookup(&note->packet)))
				visit->routed = number;
		} else {
			note->packet = new_packet_id();
			if ((visit = begin_visit(note->packet, number, NO_LINK, 0)))
				visit->is_looping = note->cause == LOOPED;
		}
		if (verdict == RETURN_IT)
			verdict = address_to(&tunnel, number, note->packet, bpf_ntohl(tunnel.hops));
		else if (verdict == GO_ON)
			verdict = try_next_link(skb, &tunnel, note->packet, visit);
	}
	return verdict == GO_ON ? wrap(skb, &tunnel) : verdict;
}

/* The agent leaves room for IPv4 and UDP, and writes the rest. */
static __always_inline int send_for_agent(struct __sk_buff *skb, struct self *router)
{
	struct addresses to_ourselves;
	struct tunnel tunnel;
	struct leg leg;

	if (bpf_skb_load_bytes(skb, ETH_HLEN + outer_size(false) - sizeof(tunnel), &tunnel,
	                       sizeof(tunnel)) ||
	    tunnel.version != TUNNEL_VERSION || !begin_leg(&tunnel, &leg))
		return TC_ACT_SHOT;
	if (tunnel.kind == KIND_ECHO || tunnel.kind == KIND_PLAIN_ECHO) {
		__builtin_memcpy(to_ourselves.source, leg.addresses->source, 16);
		__builtin_memcpy(to_ourselves.destination, leg.addresses->source, 16);
		leg.addresses = &to_ourselves;
		tunnel.cookie = router->echo_cookie;
		tunnel.length = leg.link->ifindex;
	} else if (tunnel.kind == KIND_HELLO) {
		tunnel.cookie = 0;
	} else {
		tunnel.length = router->keys[leg.is_ipv6];
	}
	skb->priority = PRIORITY_CONTROL;
	return send_on_leg(skb, &leg, DSCP_NETWORK_CONTROL, &tunnel);
}
