/* SPDX-License-Identifier: MIT */
/* Describing a packet to bpf_fib_lookup(), and reading its answer. */
#pragma once

#define IP_FRAGMENT_OFFSET 0x1fff
#define PROTOCOL_ICMPV6 58
#define ICMP_ERROR_TYPES (1 << 3 | 1 << 4 | 1 << 5 | 1 << 11 | 1 << 12)
#define IP_MORE_FRAGMENTS 0x2000
#define ICMPV6_FIRST_INFORMATIONAL 128
#define DHCP_CLIENT_PORT 68

static __always_inline bool is_icmp_error(u8 type)
{
	return type < 32 && ICMP_ERROR_TYPES >> type & 1;
}

/* An offer goes to an address that we do not hold yet. The client listens before routing, but after
 * XDP. */
static __always_inline bool is_for_dhcp_client(struct packet *packet)
{
	struct iphdr *ip = packet->ip;
	__be16 *ports = packet->ip + ip->ihl * 4;

	return ip->protocol == IPPROTO_UDP && holds(packet->ctx, ports + 2) &&
	       ports[1] == bpf_htons(DHCP_CLIENT_PORT);
}

/*
 * Adds the ports, which rules and multipath routes may go by. Returns false where the kernel would
 * look deeper: past an extension header, or into a tunnel or the packet that an error quotes.
 */
static __always_inline bool describe_transport(struct packet *packet, void *transport,
                                               struct bpf_fib_lookup *query)
{
	__be16 *ports = transport;
	u8 *type = transport;

	if (!holds(packet->ctx, ports + 2))
		return false;
	if (query->l4_protocol == IPPROTO_TCP || query->l4_protocol == IPPROTO_UDP) {
		query->sport = ports[0];
		query->dport = ports[1];
		return true;
	}
	if (packet->ipv6)
		return query->l4_protocol == PROTOCOL_ICMPV6 && *type >= ICMPV6_FIRST_INFORMATIONAL;
	return query->l4_protocol == IPPROTO_ICMP && !is_icmp_error(*type);
}

/* Returns whether the query holds all that the kernel's own forwarding would go by. */
static __always_inline bool describe_flow(struct packet *packet, struct bpf_fib_lookup *query)
{
	query->tot_len = packet->length;
	if (packet->ipv6) {
		struct ipv6hdr *ip = packet->ip;

		query->family = AF_INET6;
		query->l4_protocol = ip->nexthdr;
		query->flowinfo =
			(*(__be32 *)ip & bpf_htonl(0x003fffff)) | bpf_htonl(packet->dscp << 22);
		__builtin_memcpy(query->ipv6_src, &ip->saddr, sizeof(ip->saddr));
		__builtin_memcpy(query->ipv6_dst, &ip->daddr, sizeof(ip->daddr));
		return describe_transport(packet, ip + 1, query);
	}

	struct iphdr *ip = packet->ip;

	query->family = AF_INET;
	query->l4_protocol = ip->protocol;
	query->tos = packet->dscp << 2;
	query->ipv4_src = ip->saddr;
	query->ipv4_dst = ip->daddr;
	if (ip->frag_off & bpf_htons(IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET))
		return true; /* the kernel reads no ports of a fragment either */
	return describe_transport(packet, packet->ip + ip->ihl * 4, query);
}

/* The look-up replaces the destination by the gateway, if there is one. Only gateways share a
 * route. */
static __always_inline bool has_gateway(struct packet *packet, const struct bpf_fib_lookup *answer)
{
	if (!packet->ipv6)
		return answer->family != AF_INET ||
		       answer->ipv4_dst != ((struct iphdr *)packet->ip)->daddr;

	u32 *wanted = (u32 *)&((struct ipv6hdr *)packet->ip)->daddr;

	return (answer->ipv6_dst[0] ^ wanted[0]) | (answer->ipv6_dst[1] ^ wanted[1]) |
	       (answer->ipv6_dst[2] ^ wanted[2]) | (answer->ipv6_dst[3] ^ wanted[3]);
}
