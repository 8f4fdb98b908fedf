/* SPDX-License-Identifier: MIT */
/*
 * Catching what the kernel sends to a dead neighbour or round a loop, after routing and netfilter
 * have had their say.
 */
#pragma once

#define PROTOCOL_OSPF 89
#define BFD_CONTROL_PORT 3784
#define BFD_ECHO_PORT 3785
#define FIRST_ND_TYPE 133
#define LAST_ND_TYPE 137

static __always_inline bool is_bfd(u8 protocol, struct udphdr *udp)
{
	return protocol == IPPROTO_UDP &&
	       (udp->dest == bpf_htons(BFD_CONTROL_PORT) || udp->dest == bpf_htons(BFD_ECHO_PORT));
}

/* If we repaired these, the daemon would never notice the failure. */
static __always_inline bool is_for_the_link(struct __sk_buff *skb, union packet *packet)
{
	if (is_ipv6(skb)) {
		u16 scope = bpf_ntohs(packet->v6.ip.daddr.s6_addr16[0]);
		u8 protocol = packet->v6.ip.nexthdr, type = *(u8 *)&packet->v6.udp;

		return scope >= 0xfe80 || protocol == PROTOCOL_OSPF ||
		       is_bfd(protocol, &packet->v6.udp) ||
		       (protocol == IPPROTO_ICMPV6 && type >= FIRST_ND_TYPE &&
		        type <= LAST_ND_TYPE);
	}

	u32 destination = bpf_ntohl(packet->v4.ip.daddr);
	bool has_ports = !(packet->v4.ip.frag_off & bpf_htons(FRAGMENT_OFFSET));

	return destination >> 28 == 0xe || destination == 0xffffffff ||
	       destination >> 16 == 0xa9fe || packet->v4.ip.protocol == PROTOCOL_OSPF ||
	       (has_ports && is_bfd(packet->v4.ip.protocol, &packet->v4.udp));
}

/* It is never wrapped twice. Without a cookie it is a stranger's, which must not be unwrapped. */
static __always_inline int catch_wrapped(struct __sk_buff *skb, u32 start, struct self *router,
                                         u32 link, struct tunnel *tunnel)
{
	bool is_ours = skb->ingress_ifindex == router->wrap_ifindex;
	u64 cookie = tunnel->cookie;

	if (!has_users_packet(tunnel) || !cookies.lookup(&cookie))
		return NEXT_FILTER;
	return divert(skb, start, router, link, is_ours ? FIRST_LEG_IS_DEAD : LEG_IS_DEAD, 0);
}

/* `is_lost` says that the link cannot carry the packet, whatever the agent has heard so far. */
static __always_inline int catch_packet(struct __sk_buff *skb, u32 start, struct self *router,
                                        u32 number, bool is_lost)
{
	struct link *link = link_numbered(number);
	union packet packet = {};
	struct tunnel tunnel;

	if (!link || !is_ip(skb) || skb->vlan_present)
		return NEXT_FILTER;
	load_packet(skb, start, &packet); /* if it is too short, all stays zero */
	if (load_tunnel(skb, start, &packet, &tunnel))
		return is_lost || link->is_dead ? catch_wrapped(skb, start, router, number, &tunnel)
		                                : NEXT_FILTER;
	if (is_for_the_link(skb, &packet))
		return NEXT_FILTER;

	bool is_avoided = is_lost || link->is_diverted, is_dead = is_lost || link->is_dead;
	bool goes_depth_first = link->has_alternates && (is_avoided || !is_dead);

	if (skb->ingress_ifindex == router->wrap_ifindex)
		return !take_mark_of_giving_up(skb) && is_dead && goes_depth_first
		               ? divert(skb, start, router, number, GO_DEPTH_FIRST, 0)
		               : NEXT_FILTER;

	struct fingerprint fingerprint = fingerprint_of(skb, start);
	u32 id = take_ticket(skb, fingerprint);

	if (id)
		return is_avoided || link->depth_first_bit
		               ? divert(skb, start, router, number, ROUTED, id)
		               : NEXT_FILTER;

	u32 laps = count_lap(skb, fingerprint);

	if (laps == 1 && goes_depth_first)
		return divert(skb, start, router, number, GO_DEPTH_FIRST, 0);
	if (!is_avoided || !(goes_depth_first || repair_of(number, is_ipv6(skb))))
		return NEXT_FILTER;
	if (laps && is_dead)
		return COUNT(looped, NEXT_FILTER);
	return divert(skb, start, router, number, LINK_IS_DIVERTED, 0);
}

static __always_inline u32 *link_number_at(struct __sk_buff *skb, u32 start, u32 mac_offset)
{
	struct receiver receiver = {skb->ifindex};

	if (start)
		bpf_skb_load_bytes(skb, mac_offset, receiver.mac, ETH_ALEN);
	return link_numbers.lookup(&receiver);
}

static __always_inline int catch_on_link(struct __sk_buff *skb, u32 start)
{
	struct self *router = this_router();
	bool lost_carrier = has_lost_carrier(skb);

	if (!router ||
	    !(lost_carrier || router->diverted_links || router->is_converging || skb->tc_index) ||
	    !leased(router))
		return NEXT_FILTER;

	u32 *number = link_number_at(skb, start, offsetof(struct ethhdr, h_dest));

	return number ? catch_packet(skb, start, router, *number, lost_carrier) : NEXT_FILTER;
}

/* Each link's backups have a gateway of their own, whose MAC is the start of a note. */
static __always_inline int catch_on_backup(struct __sk_buff *skb)
{
	struct self *router = leased(this_router());
	struct note note;

	if (!router || !load_note(skb, &note))
		return TC_ACT_SHOT;

	int verdict = catch_packet(skb, ETH_HLEN, router, bpf_ntohs(note.link), true);

	return verdict == NEXT_FILTER ? TC_ACT_SHOT : verdict;
}

/*
 * Linux would not send these round again, but drop them for their source: the router's own IPv4
 * packets, and any under a strict rp_filter. They have passed its firewall already.
 */
static __always_inline int catch_on_return(struct __sk_buff *skb, u32 start, struct self *router)
{
	if (skb->protocol != bpf_htons(ETH_P_IP) || skb->tc_index || !leased(router))
		return NEXT_FILTER;

	u32 *number = link_number_at(skb, start, offsetof(struct ethhdr, h_source));
	struct link *link = number ? link_numbered(*number) : NULL;

	if (!link || !link->has_alternates ||
	    !(link->has_strict_rp_filter || is_from_own_address(skb, start)))
		return NEXT_FILTER;

	struct fingerprint fingerprint = fingerprint_of(skb, start);
	struct sent *sent = row_of(fingerprint);

	if (!sent || !has_left_before(fingerprint, sent) || sent->laps)
		return NEXT_FILTER;
	sent->laps++;
	return divert(skb, start, router, *number, GO_DEPTH_FIRST, 0);
}
