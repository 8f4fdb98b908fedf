/* SPDX-License-Identifier: MIT */
/*
 * "Too big" answers. The kernel sends every other ICMP error, but cannot send this one: it knows
 * neither the port that the scheme chose nor whether a label must fit.
 */
#pragma once

#define IP_DONT_FRAGMENT 0x4000

/* The longest errors that RFC 1812 and RFC 4443 allow. Core MTUs are larger, so the quote is full.
 */
#define IPV4_ERROR_SIZE 576
#define IPV6_ERROR_SIZE 1280

#define ANSWER_GAP_NS 1000000ull
#define ANSWER_BURST 50

struct icmp_too_big {
	u8 type;
	u8 code;
	u16 checksum;
	__be32 mtu;
};

/* When this CPU's next answer is due, if all so far had kept to the rate. */
BPF_PERCPU_ARRAY(icmp_pace, u64, 1);

static __always_inline bool within_rate(void)
{
	int only = 0;
	u64 *due = icmp_pace.lookup(&only);
	u64 now = bpf_ktime_get_ns();

	if (!due || *due > now + ANSWER_BURST * ANSWER_GAP_NS)
		return false;
	*due = (*due > now ? *due : now) + ANSWER_GAP_NS;
	return true;
}

/* If not, the kernel fragments or answers, for the smallest MTU of any core interface. */
static __always_inline bool can_answer_too_big(struct packet *packet)
{
	struct iphdr *ipv4 = packet->ip;

	if (packet->ipv6)
		return IPV6_SOURCE_HIGH || IPV6_SOURCE_LOW;
	return IPV4_SOURCE && ipv4->frag_off & bpf_htons(IP_DONT_FRAGMENT);
}

/* No error about an error or a later fragment. An ICMPv6 error is never too big. */
static __always_inline bool may_answer_ipv4(struct packet *packet)
{
	struct iphdr *ip = packet->ip;
	u8 *type = packet->ip + ip->ihl * 4;

	if (ip->frag_off & bpf_htons(IP_FRAGMENT_OFFSET) || !holds(packet->ctx, type + 1))
		return false;
	return ip->protocol != IPPROTO_ICMP || !is_icmp_error(*type);
}

/* bpf_csum_diff() takes at most 512 bytes, in whole words. */
static __always_inline u16 checksum(void *start, u32 size, u32 sum)
{
#pragma unroll
	for (u32 done = 0; done < size; done += 512)
		sum = bpf_csum_diff(NULL, 0, start + done, size - done < 512 ? size - done : 512,
		                    sum);
	return ~fold(sum);
}

static __always_inline void write_ipv4_error(struct iphdr *ip, u32 mtu)
{
	struct icmp_too_big *icmp = (void *)(ip + 1);
	struct iphdr *quoted = (void *)(icmp + 1);

	*ip = (struct iphdr){.version = 4,
	                     .ihl = 5,
	                     .tot_len = bpf_htons(IPV4_ERROR_SIZE),
	                     .frag_off = bpf_htons(IP_DONT_FRAGMENT),
	                     .ttl = 64,
	                     .protocol = IPPROTO_ICMP};
	ip->saddr = IPV4_SOURCE;
	ip->daddr = quoted->saddr;
	ip->check = checksum(ip, sizeof(*ip), 0);
	*icmp = (struct icmp_too_big){.type = 3, .code = 4, .mtu = bpf_htonl(mtu)};
	icmp->checksum = checksum(icmp, IPV4_ERROR_SIZE - sizeof(*ip), 0);
}

static __always_inline void write_ipv6_error(struct ipv6hdr *ip, u32 mtu)
{
	struct icmp_too_big *icmp = (void *)(ip + 1);
	struct ipv6hdr *quoted = (void *)(icmp + 1);
	const u16 payload = IPV6_ERROR_SIZE - sizeof(*ip);
	const u64 source[2] = {IPV6_SOURCE_HIGH, IPV6_SOURCE_LOW};

	*(__be32 *)ip = bpf_htonl(6 << 28);
	ip->payload_len = bpf_htons(payload);
	ip->nexthdr = PROTOCOL_ICMPV6;
	ip->hop_limit = 64;
	__builtin_memcpy(&ip->saddr, source, sizeof(source));
	ip->daddr = quoted->saddr;
	*icmp = (struct icmp_too_big){.type = 2, .mtu = bpf_htonl(mtu)};
	/* The pseudo-header's addresses lie just before the message; the seed is the rest of it. */
	icmp->checksum = checksum(&ip->saddr, 2 * sizeof(ip->saddr) + payload,
	                          bpf_htons(payload) + bpf_htons(PROTOCOL_ICMPV6));
}

/* Turns the packet into its own error message. */
static __always_inline enum reason answer_too_big(struct packet *packet, u32 mtu)
{
	struct xdp_md *ctx = packet->ctx;
	bool ipv6 = packet->ipv6;
	int added = sizeof(struct icmp_too_big) +
	            (ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	int size = ETH_HLEN + (ipv6 ? IPV6_ERROR_SIZE : IPV4_ERROR_SIZE);

	if ((!ipv6 && !may_answer_ipv4(packet)) || !within_rate())
		return REASON_unanswered;
	if (!write_mark(packet, NO_MARK) || bpf_xdp_adjust_head(ctx, -added) ||
	    bpf_xdp_adjust_tail(ctx, size - bpf_xdp_get_buff_len(ctx)))
		return REASON_no_room;

	struct ethhdr *eth = (void *)(long)ctx->data;

	if (!holds(ctx, (void *)eth + size))
		return REASON_no_room;
	copy_macs(eth, (void *)eth + added);
	turn_back(eth);
	eth->h_proto = ipv6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	if (ipv6)
		write_ipv6_error((void *)(eth + 1), mtu);
	else
		write_ipv4_error((void *)(eth + 1), mtu);
	if (packet->origin == EDGE)
		return REASON_too_big_edge;
	/* Sent as if by our own stack, so that it is routed and protected like any packet. */
	return devices.redirect_map(STACK_OUT, 0) == XDP_REDIRECT ? REASON_too_big
	                                                          : REASON_no_device;
}
