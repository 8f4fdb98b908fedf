/* SPDX-License-Identifier: MIT */
/* Which packets forward.c must leave to Linux, or to local repair. */
#pragma once

#define SMALLEST_PAYLOAD (ETH_ZLEN - ETH_HLEN)
#define TCP_CHECKSUM_WORD 8
#define UDP_CHECKSUM_WORD 3
#define FAR_TRAVELLED 32

static __always_inline u8 ttl_of(struct packet *packet)
{
	return packet->ipv6 ? ((struct ipv6hdr *)packet->ip)->hop_limit
	                    : ((struct iphdr *)packet->ip)->ttl;
}

static __always_inline u32 header_size(struct packet *packet)
{
	return packet->ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr);
}

/*
 * A veth's far end may have left the checksum to a NIC, and XDP would lose the note that says so.
 * The field then holds the sum of the pseudo-header. A finished one seldom does.
 */
static __always_inline bool may_lack_checksum(struct packet *packet, bool is_udp)
{
	u16 *transport = packet->ip + header_size(packet);
	u32 *words = packet->ip;
	u64 sum = bpf_htons(packet->length - header_size(packet));

	sum += bpf_htons(is_udp ? IPPROTO_UDP : IPPROTO_TCP);
#pragma unroll
	for (int word = 2; word < 10; word++)
		if (packet->ipv6 || word == 3 || word == 4) /* the addresses */
			sum += words[word];
	if (is_udp)
		return fold(sum) == transport[UDP_CHECKSUM_WORD];
	return !holds(packet->ctx, transport + TCP_CHECKSUM_WORD + 1) ||
	       fold(sum) == transport[TCP_CHECKSUM_WORD];
}

/* Sound TCP or UDP, in one piece and one page, with no options, and not for a tunnel of ours. */
static __always_inline bool is_ordinary(struct packet *packet, const struct device *in)
{
	struct udphdr *ports = packet->ip + header_size(packet);
	struct ipv6hdr *ipv6 = packet->ip;
	struct iphdr *ipv4 = packet->ip;

	if (!holds(packet->ctx, ports + 1) || !is_tcp_or_udp(packet) || ttl_of(packet) <= 1)
		return false;
	if (!packet->ipv6 && (*(u8 *)ipv4 != 0x45 ||
	                      ipv4->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET)))
		return false;
	if (!(packet->ipv6 ? parse_ipv6(packet) : parse_ipv4(packet)) || !may_leave_link(packet))
		return false;

	u64 present = (void *)(long)packet->ctx->data_end - packet->ip;
	bool is_udp = (packet->ipv6 ? ipv6->nexthdr : ipv4->protocol) == IPPROTO_UDP;

	/* Linux cuts off what follows the packet. Ethernet's padding would only come back. */
	if (present != packet->length && (present < packet->length || present > SMALLEST_PAYLOAD))
		return false;
	if (is_udp &&
	    (ports->dest == bpf_htons(TUNNEL_PORT) || ports->dest == bpf_htons(DHCP_CLIENT_PORT)))
		return false;
	return !in->is_veth || !may_lack_checksum(packet, is_udp);
}

/*
 * The tc programs find a loop by seeing a packet leave twice. In a loop of two routers it turns
 * back, so they see it at once. In a longer one they do after 32 hops from a TTL of 64, 128 or 255.
 */
static __always_inline bool may_be_looping(struct packet *packet, struct self *router)
{
	return router->is_converging && !((ttl_of(packet) - 1) & FAR_TRAVELLED);
}

static __always_inline bool is_under_repair(struct self *router, const struct device *out,
                                            const u32 *macs)
{
	if (likely(!router->diverted_links && !router->is_converging))
		return false;

	struct receiver receiver = {out->ifindex};

	__builtin_memcpy(receiver.mac, macs, ETH_ALEN);

	u32 *number = link_numbers.lookup(&receiver);
	struct link *link = number ? link_numbered(*number) : NULL;

	return link && (link->is_dead || link->is_diverted);
}

/* Linux takes no IPv4 packet from one of its own addresses, nor one that fails rp_filter. */
static __always_inline bool has_valid_source(struct packet *packet, const struct device *in,
                                             const struct device *out)
{
	if (packet->ipv6)
		return true;

	struct iphdr *ip = packet->ip;
	__be32 source = ip->saddr;

	if (likely(!in->rp_filter))
		return !own_addresses.lookup(&source);

	struct udphdr *ports = (void *)(ip + 1);
	struct bpf_fib_lookup back = {.family = AF_INET,
	                              .l4_protocol = ip->protocol,
	                              .sport = ports->dest,
	                              .dport = ports->source,
	                              .ifindex = out->ifindex,
	                              .tos = packet->dscp << 2,
	                              .ipv4_src = ip->daddr,
	                              .ipv4_dst = source};
	int found = bpf_fib_lookup(packet->ctx, &back, sizeof(back), 0);

	return (found == BPF_FIB_LKUP_RET_SUCCESS || found == BPF_FIB_LKUP_RET_NO_NEIGH) &&
	       (in->rp_filter != RP_FILTER_STRICT || back.ifindex == in->ifindex);
}
