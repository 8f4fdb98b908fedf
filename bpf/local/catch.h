/* SPDX-License-Identifier: MIT */
/*
 * Catching what the kernel sends to a dead neighbour, after routing and netfilter have had their
 * say. It is sent through a veth pair that has no offloads, and so comes out at wrap.h as single
 * packets with their checksums done.
 */
#pragma once

/* A frame on our own devices names its link in its destination: these four bytes, then a number. */
#define LINK_TAG 0x02535300
#define FROM_AGENT 0xfffe

#define PROTOCOL_OSPF 89
#define BFD_CONTROL_PORT 3784
#define BFD_ECHO_PORT 3785
#define FIRST_ND_TYPE 133
#define LAST_ND_TYPE 137

struct link_note {
	__be32 tag;
	__be16 link;
} __attribute__((packed));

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

/* Our own packets are not repaired again, which could go on for ever. */
static __always_inline bool may_repair(struct __sk_buff *skb, u32 start, struct self *router)
{
	union packet packet = {};
	struct tunnel tunnel;

	if (!is_ip(skb) || skb->vlan_present || skb->ingress_ifindex == router->wrap_ifindex)
		return false;
	load_packet(skb, start, &packet); /* if it is too short, all stays zero */
	return !is_for_the_link(skb, &packet) && !load_tunnel(skb, start, &packet, &tunnel);
}

/*
 * A loop-free neighbour does not route to the dead one through us. If it sends us such a packet, it
 * has lost its own link there too, and the two of us would pass the packet to and fro.
 */
static __always_inline bool would_return(struct __sk_buff *skb, struct tunnel *repair)
{
	struct hop *hop = repair && !repair->route.to[0] ? hop_to(repair->route.via[0]) : NULL;
	struct link *first = hop ? link_numbered(hop->link) : NULL;

	return first && !first->is_on_segment && first->ifindex == skb->ingress_ifindex;
}

static __always_inline int divert(struct __sk_buff *skb, struct self *router, u32 link)
{
	if (would_return(skb, repair_of(link, is_ipv6(skb))))
		return DROP(no_repair);
	return bpf_redirect(router->divert_ifindex, 0);
}

/*
 * We have our new route, and it leads to a neighbour that still has its old one, through us and
 * over our failed link. That link's repair gets the packet past both.
 */
static __always_inline bool is_u_turn(struct __sk_buff *skb, struct link *link)
{
	return skb->ingress_ifindex == link->ifindex && !link->is_on_segment;
}

static __always_inline int catch_on_link(struct __sk_buff *skb, u32 start)
{
	struct self *router = this_router();
	bool lost_carrier = has_lost_carrier(skb);

	if (!router || !(lost_carrier || router->diverted_links) || !leased(router))
		return NEXT_FILTER;

	struct receiver receiver = {skb->ifindex};

	if (start)
		bpf_skb_load_bytes(skb, 0, receiver.mac, ETH_ALEN);

	u32 *number = link_numbers.lookup(&receiver);
	struct link *link = number ? link_numbered(*number) : NULL;

	if (!link)
		return NEXT_FILTER;

	u32 dead = *number;

	if (!lost_carrier && !link->is_diverted) {
		dead = router->failed_link;
		if (!is_u_turn(skb, link) || would_return(skb, repair_of(dead, is_ipv6(skb))))
			return NEXT_FILTER;
	}
	if (!repair_of(dead, is_ipv6(skb)) || !may_repair(skb, start, router))
		return NEXT_FILTER;

	struct link_note note = {bpf_htonl(LINK_TAG), bpf_htons(dead)};

	if (ensure_ethernet(skb, start) || store_ethernet(skb, (u8 *)&note, link->mac))
		return DROP(no_memory);
	return divert(skb, router, dead);
}

/* Each link's backups have a gateway of their own, whose MAC is the link's note. */
static __always_inline int catch_on_backup(struct __sk_buff *skb)
{
	struct self *router = leased(this_router());
	struct link_note note;

	if (!router || bpf_skb_load_bytes(skb, 0, &note, sizeof(note)) ||
	    note.tag != bpf_htonl(LINK_TAG) || !may_repair(skb, ETH_HLEN, router))
		return TC_ACT_SHOT;
	return divert(skb, router, bpf_ntohs(note.link));
}
