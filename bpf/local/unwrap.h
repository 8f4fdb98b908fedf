/* SPDX-License-Identifier: MIT */
/* What a router does with the packets of others' repairs, and with its own probes' return. */
#pragma once

#define FAMILY_IPV4 2 /* AF_INET */

/* A strict rp_filter takes a packet only from where its answer would go, and convergence moves
 * that. */
static __always_inline bool is_expected_here(struct __sk_buff *skb, u32 dead_ifindex)
{
	struct bpf_fib_lookup answer = {.family = FAMILY_IPV4, .ifindex = dead_ifindex};

	bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, saddr), &answer.ipv4_dst, 4);
	bpf_fib_lookup(skb, &answer, sizeof(answer), 0);
	return answer.ifindex == skb->ifindex;
}

/* It enters by the dead link, so that rules and firewalls treat it as they always did. */
static __always_inline int deliver(struct __sk_buff *skb, __be32 dead_link)
{
	struct link *link = link_to(dead_link);
	struct ethhdr ethernet = {};

	if (link && link->is_enabled &&
	    !(link->has_strict_rp_filter && !is_ipv6(skb) && is_expected_here(skb, link->ifindex)))
		return enter_by(skb, link);
	bpf_skb_load_bytes(skb, 0, &ethernet, ETH_HLEN);
	if (store_ethernet(skb, ethernet.h_dest, ethernet.h_source))
		return DROP(no_memory);
	/* Volatile, or clang chooses between two pointers to it, which the verifier refuses. */
	return bpf_redirect(*(volatile u32 *)&skb->ifindex, BPF_F_INGRESS);
}

static __always_inline int end_repair(struct __sk_buff *skb, struct tunnel *tunnel)
{
	if (!is_last_piece(tunnel))
		return keep_piece(skb, tunnel);
	if (restore_packet(skb, tunnel))
		return DROP(piece_lost);
	if (tunnel->route.via[0])
		return COUNT(unwrapped, hand_over(skb, link_to(tunnel->route.via[0])));
	return COUNT(unwrapped, deliver(skb, tunnel->subject));
}

/* The agent makes the row, so that one that it has forgotten stays away. */
static __always_inline int note_answer(struct tunnel *tunnel)
{
	__be32 id = tunnel->subject;
	struct answer *latest = answers.lookup(&id);

	if (latest)
		*latest = (struct answer){tunnel->serial, tunnel->kind};
	return CONSUMED;
}

/* It has passed if a packet could have left the tunnel here. */
static __always_inline bool turn_test_round(struct __sk_buff *skb, struct tunnel *tunnel)
{
	struct link *onward = link_to(tunnel->route.via[0]);

	tunnel->kind = KIND_ANSWER;
	return (!tunnel->route.via[0] || (onward && !onward->is_dead)) &&
	       !bpf_skb_load_bytes(skb, ETH_HLEN + outer_size(is_ipv6(skb)), &tunnel->route,
	                           sizeof(tunnel->route));
}

static __always_inline int serve_as_waypoint(struct __sk_buff *skb, u8 dscp, struct tunnel *tunnel)
{
	struct leg leg;

	if (!tunnel->route.to[0]) {
		if (tunnel->kind == KIND_PACKET)
			return end_repair(skb, tunnel);
		if (tunnel->kind == KIND_ANSWER)
			return note_answer(tunnel);
		if (tunnel->kind != KIND_TEST || !turn_test_round(skb, tunnel))
			return TC_ACT_SHOT;
	}
	if (!begin_leg(tunnel, &leg))
		return tunnel->kind == KIND_PACKET ? DROP(no_repair) : TC_ACT_SHOT;
	if (tunnel->kind == KIND_PACKET)
		COUNT(relayed, 0);
	return send_on_leg(skb, &leg, dscp, tunnel);
}

/* Forwarding would do the same, but past the firewall, and with an ICMP redirect for each. */
static __always_inline int reflect_echo(struct __sk_buff *skb, u32 start, union packet *outer,
                                        struct tunnel *tunnel)
{
	u32 *source = is_ipv6(skb) ? outer->v6.ip.saddr.s6_addr32 : &outer->v4.ip.saddr;
	u32 *destination = is_ipv6(skb) ? outer->v6.ip.daddr.s6_addr32 : &outer->v4.ip.daddr;
	u32 kind_at =
		start + outer_size(is_ipv6(skb)) - sizeof(*tunnel) + offsetof(struct tunnel, kind);
	u8 once = KIND_PLAIN_ECHO;
	struct ethhdr ethernet;

	if (*source != *destination)
		return NEXT_FILTER;
	if (start && (bpf_skb_load_bytes(skb, 0, &ethernet, ETH_HLEN) ||
	              store_ethernet(skb, ethernet.h_source, ethernet.h_dest)))
		return TC_ACT_SHOT;
	bpf_skb_store_bytes(skb, kind_at, &once, 1, BPF_F_RECOMPUTE_CSUM);
	skb->priority = PRIORITY_CONTROL;
	return bpf_redirect(skb->ifindex, 0);
}

static __always_inline int queue_hello(struct __sk_buff *skb, u32 start)
{
	struct hello hello;

	if (!bpf_skb_load_bytes(skb, start + outer_size(is_ipv6(skb)), &hello, sizeof(hello)))
		hellos.push(&hello, 0);
	return CONSUMED;
}

/* Without our cookie, it is for another router or from a stranger, and the kernel deals with it. */
static __always_inline int receive_wrapped(struct __sk_buff *skb, u32 start, struct self *router)
{
	union packet outer = {};
	struct tunnel tunnel;

	if (!is_ip(skb) || load_packet(skb, start, &outer) ||
	    !load_tunnel(skb, start, &outer, &tunnel))
		return NEXT_FILTER;

	if (skb->pkt_type != PACKET_HOST || skb->vlan_present)
		return NEXT_FILTER;
	/* Without a lease the tests fail, and until others see that, their packets still get
	 * through. */
	if (!has_users_packet(&tunnel) && !leased(router))
		return NEXT_FILTER;
	/* An echo from a borrowed address may return by another link, and then tells of both. */
	if (tunnel.cookie == router->echo_cookie)
		return tunnel.length == skb->ifindex ? note_answer(&tunnel) : CONSUMED;
	if (tunnel.kind == KIND_ECHO)
		return reflect_echo(skb, start, &outer, &tunnel);
	if (tunnel.kind == KIND_HELLO && tunnel.subject == router->keys[is_ipv6(skb)])
		return queue_hello(skb, start);
	if (tunnel.kind == KIND_TEST && tunnel.length == router->keys[is_ipv6(skb)])
		return TC_ACT_SHOT; /* our own, so its way round leads back to the link */
	if (tunnel.cookie != router->cookie)
		return NEXT_FILTER;
	if (tunnel.kind == KIND_DEPTH_FIRST) {
		u32 *link = link_number_at(skb, start, offsetof(struct ethhdr, h_source));

		return link ? divert(skb, start, router, *link, ARRIVED, 0) : DROP(no_repair);
	}
	if (ensure_ethernet(skb, start))
		return DROP(no_memory);
	return serve_as_waypoint(skb, dscp_of(&outer, is_ipv6(skb)), &tunnel);
}

static __always_inline int receive_on_link(struct __sk_buff *skb, u32 start)
{
	struct self *router = this_router();
	int verdict = NEXT_FILTER;

	if (router && !has_other_port(skb, start))
		verdict = receive_wrapped(skb, start, router);
	if (router && router->is_converging && verdict == NEXT_FILTER)
		verdict = catch_on_return(skb, start, router);
	return verdict;
}
