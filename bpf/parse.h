/* SPDX-License-Identifier: MIT */
/* Reading and checking Ethernet and IP headers. Options and extension headers pass unread. */
#pragma once

#define AF_INET 2
#define AF_INET6 10

enum origin {
	CORE,
	EDGE,
	OWN_STACK,
};

/* Everything is inlined, so this lives in registers and its constant fields fold away. */
struct packet {
	struct xdp_md *ctx;
	void *ip;
	enum origin origin;
	u32 ingress; /* the ifindex of the interface that it came in on, be that a VLAN or a bond */
	enum reason fault; /* set by what cannot go on with it */
	bool ipv6;
	u32 length; /* of the IP packet */
	u32 mark;   /* as it arrived */
	u32 label_ttl;
	u32 dscp;      /* its class, once any mark is taken away */
	bool by_block; /* its route is cached for its whole /24 or /48 */
};

static __always_inline bool holds(struct xdp_md *ctx, void *end)
{
	return end <= (void *)(long)ctx->data_end;
}

static __always_inline struct ethhdr *ethernet(struct xdp_md *ctx)
{
	struct ethhdr *eth = (void *)(long)ctx->data;

	return holds(ctx, eth + 1) ? eth : NULL;
}

static __always_inline bool is_group_address(const u8 *mac)
{
	return mac[0] & 1;
}

/* Word by word: memcpy() knows no alignment here and would move single bytes. */
static __always_inline void copy_macs(void *to, const void *from)
{
	u32 first = ((u32 *)from)[0], second = ((u32 *)from)[1], third = ((u32 *)from)[2];

	((u32 *)to)[0] = first;
	((u32 *)to)[1] = second;
	((u32 *)to)[2] = third;
}

static __always_inline void turn_back(struct ethhdr *eth)
{
	u16 *macs = (u16 *)eth;

#pragma unroll
	for (int i = 0; i < 3; i++) {
		u16 destination = macs[i];

		macs[i] = macs[i + 3];
		macs[i + 3] = destination;
	}
}

/* XDP runs before the kernel's check of the MAC, and a switch floods frames for other hosts. */
static __always_inline bool is_addressed_to(struct xdp_md *ctx, const u8 *mac)
{
	struct ethhdr *eth = ethernet(ctx);

	if (!eth)
		return false;

	u16 *wanted = (u16 *)eth->h_dest, *ours = (u16 *)mac;

	return is_group_address(eth->h_dest) ||
	       (wanted[0] == ours[0] && wanted[1] == ours[1] && wanted[2] == ours[2]);
}

static __always_inline u16 fold(u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

static __always_inline bool reject(struct packet *packet, enum reason fault)
{
	packet->fault = fault;
	return false;
}

static __always_inline bool is_whole(struct packet *packet)
{
	struct xdp_md *ctx = packet->ctx;

	if (likely(packet->length <= (u64)((void *)(long)ctx->data_end - packet->ip)))
		return true;

	/* A jumbo frame goes on in further pages. */
	u64 before = packet->ip - (void *)(long)ctx->data;

	asm volatile("" : "+r"(before)); /* or clang adds the length to a pointer first */
	return before + packet->length <= bpf_xdp_get_buff_len(ctx) ||
	       reject(packet, REASON_truncated);
}

/* The checks of RFC 1812, section 5.2.2. */
static __always_inline bool parse_ipv4(struct packet *packet)
{
	struct iphdr *ip = packet->ip;
	u32 *words = packet->ip;

	if (unlikely(!holds(packet->ctx, ip + 1)))
		return reject(packet, REASON_truncated);

	u64 sum = (u64)words[0] + words[1] + words[2] + words[3] + words[4];

	packet->length = bpf_ntohs(ip->tot_len);
	if (unlikely(*(u8 *)ip != 0x45 || packet->length < sizeof(*ip))) {
		u32 options[10] = {};
		u64 size = ip->ihl * 4 - sizeof(*ip);
		u32 at = packet->ip - (void *)(long)packet->ctx->data + sizeof(*ip);

		if (ip->version != 4 || packet->length < ip->ihl * 4 || ip->ihl < 5)
			return reject(packet, REASON_bad_header);
		if (!load_bytes(packet->ctx, at, options, size, sizeof(options)))
			return reject(packet, REASON_truncated);
		sum += (u32)bpf_csum_diff(NULL, 0, options, sizeof(options), 0);
	}
	if (unlikely(fold(sum) != 0xffff))
		return reject(packet, REASON_bad_checksum);
	packet->dscp = ip->tos >> 2;
	return is_whole(packet);
}

static __always_inline bool parse_ipv6(struct packet *packet)
{
	struct ipv6hdr *ip = packet->ip;

	if (unlikely(!holds(packet->ctx, ip + 1)))
		return reject(packet, REASON_truncated);
	if (unlikely(ip->version != 6))
		return reject(packet, REASON_bad_header);
	packet->length = sizeof(*ip) + bpf_ntohs(ip->payload_len);
	packet->dscp = bpf_ntohs(*(__be16 *)ip) >> 6 & 0x3f;
	return is_whole(packet);
}

static __always_inline void decrement_ttl(struct packet *packet)
{
	struct ipv6hdr *ipv6 = packet->ip;
	struct iphdr *ipv4 = packet->ip;

	if (packet->ipv6) {
		ipv6->hop_limit--;
	} else {
		u32 check = ipv4->check + bpf_htons(0x0100);

		ipv4->check = check + (check >= 0xffff);
		ipv4->ttl--;
	}
}

/* Not 0/8, loopback, link-local, multicast, reserved or broadcast. */
static __always_inline bool is_global_ipv4(const __be32 *address)
{
	u8 first = *(u8 *)address;

	return first - 1u < 223 && first != 127 && *(__be16 *)address != bpf_htons(0xa9fe);
}

/* Not ::/16 (unspecified, loopback, mapped IPv4), link-local or multicast. */
static __always_inline bool is_global_ipv6(const struct in6_addr *address)
{
	u16 first = bpf_ntohs(*(__be16 *)address);

	return first - 1u < 0xfeff && (first & 0xffc0) != 0xfe80;
}

static __always_inline bool may_leave_link(struct packet *packet)
{
	struct ipv6hdr *ipv6 = packet->ip;
	struct iphdr *ipv4 = packet->ip;

	if (packet->ipv6)
		return likely(is_global_ipv6(&ipv6->saddr) && is_global_ipv6(&ipv6->daddr));
	return likely(is_global_ipv4(&ipv4->saddr) && is_global_ipv4(&ipv4->daddr));
}
