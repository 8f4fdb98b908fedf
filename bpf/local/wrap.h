/* SPDX-License-Identifier: MIT */
/* Where a repair begins. Caught packets arrive here, and so do the agent's own. */
#pragma once

#define DSCP_NETWORK_CONTROL 0xc0
#define PRIORITY_CONTROL 7 /* TC_PRIO_CONTROL */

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

static __always_inline int serve_note(struct __sk_buff *skb, struct note *note)
{
	struct tunnel *repair = repair_of(bpf_ntohs(note->link), is_ipv6(skb));
	struct tunnel tunnel = {};
	union packet outer = {};
	int verdict = WRAP_IT;

	if (is_still_wrapped(note)) {
		if (load_packet(skb, ETH_HLEN, &outer) ||
		    !load_tunnel(skb, ETH_HLEN, &outer, &tunnel))
			return TC_ACT_SHOT;
		if (!is_last_piece(&tunnel))
			return keep_piece(skb, &tunnel);
		if (restore_packet(skb, &tunnel))
			return DROP(piece_lost);
	}
	if (note->cause != LINK_IS_DIVERTED || !repair)
		verdict = go_depth_first(skb, note, &tunnel);
	else if (!repair->route.to[0])
		verdict = COUNT(repaired, hand_over(skb, link_to(repair->route.via[0])));
	else
		tunnel = COUNT(repaired, *repair);
	return verdict == WRAP_IT ? wrap(skb, &tunnel) : verdict;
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
