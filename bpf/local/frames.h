/* SPDX-License-Identifier: MIT */
/* Reading and rewriting the front of a frame. Whatever we rewrite has an Ethernet header. */
#pragma once

#ifndef offsetof
#define offsetof __builtin_offsetof
#endif

#define NEXT_FILTER TC_ACT_UNSPEC /* as if we were not there */
#define CONSUMED TC_ACT_SHOT      /* tcx would take TC_ACT_STOLEN for NEXT_FILTER */
#define LARGEST_STEP 0xffe        /* of bpf_skb_adjust_room, and even */
#define IP_HEADERS_DIFFERENCE ((int)(sizeof(struct ipv6hdr) - sizeof(struct iphdr)))
#define DONT_FRAGMENT 0x4000
#define FRAGMENT_OFFSET 0x1fff
#define DSCP_BITS 0xfc

/* From 1 to `most`, in a way that the verifier of Linux 6.1 can follow. */
static __always_inline u64 within(u64 size, u64 most)
{
	size -= 1;
	asm volatile("" : "+r"(size));
	if (size >= most)
		size = most - 1;
	asm volatile("" : "+r"(size));
	return size + 1;
}

static __always_inline bool is_ipv6(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_IPV6);
}

static __always_inline bool is_ip(struct __sk_buff *skb)
{
	return is_ipv6(skb) || skb->protocol == bpf_htons(ETH_P_IP);
}

static __always_inline int outer_size(bool ipv6)
{
	return sizeof(struct iphdr) + IP_HEADERS_DIFFERENCE * ipv6 + sizeof(struct udphdr) +
	       sizeof(struct tunnel);
}

/* An IP header with no options, and the first bytes after it. */
union packet {
	struct {
		struct iphdr ip;
		struct udphdr udp;
	} v4;
	struct {
		struct ipv6hdr ip;
		struct udphdr udp;
	} v6;
};

static __always_inline u8 dscp_of(union packet *packet, bool ipv6)
{
	return (ipv6 ? bpf_ntohs(*(__be16 *)packet) >> 4 : packet->v4.ip.tos) & DSCP_BITS;
}

/* `start` is where the IP header lies. */
static __always_inline long load_packet(struct __sk_buff *skb, u32 start, union packet *packet)
{
	if (is_ipv6(skb))
		return bpf_skb_load_bytes(skb, start, packet, sizeof(packet->v6));
	return bpf_skb_load_bytes(skb, start, packet, sizeof(packet->v4));
}

/* All that most packets cost. One whose headers are not in the linear part needs a closer look. */
static __always_inline bool has_other_port(struct __sk_buff *skb, u32 start)
{
	void *ip = (void *)(long)skb->data + start, *end = (void *)(long)skb->data_end;
	struct udphdr *udp = ip + (is_ipv6(skb) ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));

	return (void *)(udp + 1) <= end && udp->dest != bpf_htons(TUNNEL_PORT);
}

static __always_inline bool load_tunnel(struct __sk_buff *skb, u32 start, union packet *outer,
                                        struct tunnel *tunnel)
{
	if (is_ipv6(skb)) {
		if (outer->v6.ip.nexthdr != IPPROTO_UDP ||
		    outer->v6.udp.dest != bpf_htons(TUNNEL_PORT))
			return false;
	} else if (outer->v4.ip.protocol != IPPROTO_UDP ||
	           outer->v4.udp.dest != bpf_htons(TUNNEL_PORT) || outer->v4.ip.ihl != 5 ||
	           outer->v4.ip.frag_off & bpf_htons(~DONT_FRAGMENT)) {
		return false;
	}
	start += outer_size(is_ipv6(skb)) - sizeof(*tunnel);
	return !bpf_skb_load_bytes(skb, start, tunnel, sizeof(*tunnel)) &&
	       tunnel->version == TUNNEL_VERSION;
}

/* A redirect takes it off again if the next device has none. */
static __always_inline long ensure_ethernet(struct __sk_buff *skb, u32 start)
{
	return start ? 0 : bpf_skb_change_head(skb, ETH_HLEN, 0);
}

/* The NIC's checksum of a received frame leaves this header out, so it is not kept up here. */
static __always_inline long store_ethernet(struct __sk_buff *skb, u8 *destination, u8 *source)
{
	struct ethhdr ethernet = {.h_proto = skb->protocol};

	__builtin_memcpy(ethernet.h_dest, destination, ETH_ALEN);
	__builtin_memcpy(ethernet.h_source, source, ETH_ALEN);
	return bpf_skb_store_bytes(skb, 0, &ethernet, ETH_HLEN, 0);
}

static __always_inline long store(struct __sk_buff *skb, u32 offset, void *bytes, u32 length)
{
	return bpf_skb_store_bytes(skb, ETH_HLEN + offset, bytes, length, BPF_F_RECOMPUTE_CSUM);
}

/*
 * Add or remove bytes after the Ethernet header, and tell the kernel what now lies there. To
 * change its mind about that also changes the length. The tail cannot be trimmed instead, as the
 * kernel refuses that for packets of other tunnels.
 */
static __always_inline long resize_front(struct __sk_buff *skb, int change, bool to_ipv6)
{
	bool from_ipv6 = is_ipv6(skb);

	if (to_ipv6 && !from_ipv6 && bpf_skb_change_proto(skb, bpf_htons(ETH_P_IPV6), 0))
		return -1;
	change -= IP_HEADERS_DIFFERENCE * (to_ipv6 - from_ipv6);
	for (int steps = 0; steps < 3 && change; steps++) {
		int step = change > LARGEST_STEP    ? LARGEST_STEP
		           : change < -LARGEST_STEP ? -LARGEST_STEP
		                                    : change;

		if (bpf_skb_adjust_room(skb, step, BPF_ADJ_ROOM_MAC, 0))
			return -1;
		change -= step;
	}
	if (from_ipv6 && !to_ipv6)
		return bpf_skb_change_proto(skb, bpf_htons(ETH_P_IP), 0);
	return 0;
}

/*
 * Into room that is there. UDP has no checksum, as RFC 6935 allows for tunnels, which also keeps
 * GRO from merging our packets. All have the same ports, so they take the path that was tested.
 */
static __always_inline long store_outer(struct __sk_buff *skb, struct addresses *addresses, u8 dscp,
                                        struct tunnel *tunnel)
{
	u32 length = skb->len - ETH_HLEN;
	struct udphdr udp = {bpf_htons(TUNNEL_PORT), bpf_htons(TUNNEL_PORT)};
	union packet outer = {};

	if (is_ipv6(skb)) {
		*(__be32 *)&outer = bpf_htonl(6 << 28 | dscp << 20);
		udp.len = outer.v6.ip.payload_len = bpf_htons(length - sizeof(outer.v6.ip));
		outer.v6.ip.nexthdr = IPPROTO_UDP;
		outer.v6.ip.hop_limit = MAXTTL;
		__builtin_memcpy(&outer.v6.ip.saddr, addresses->source, 16);
		__builtin_memcpy(&outer.v6.ip.daddr, addresses->destination, 16);
		outer.v6.udp = udp;
		return store(skb, 0, &outer, sizeof(outer.v6)) ||
		       store(skb, sizeof(outer.v6), tunnel, sizeof(*tunnel));
	}
	outer.v4.ip.version = 4;
	outer.v4.ip.ihl = 5;
	outer.v4.ip.tos = dscp;
	outer.v4.ip.tot_len = bpf_htons(length);
	outer.v4.ip.frag_off = bpf_htons(DONT_FRAGMENT);
	outer.v4.ip.ttl = MAXTTL;
	outer.v4.ip.protocol = IPPROTO_UDP;
	__builtin_memcpy(&outer.v4.ip.saddr, addresses->source, 4);
	__builtin_memcpy(&outer.v4.ip.daddr, addresses->destination, 4);

	u32 sum = bpf_csum_diff(NULL, 0, (__be32 *)&outer, sizeof(outer.v4.ip), 0);

	sum = (sum & 0xffff) + (sum >> 16);
	outer.v4.ip.check = ~(sum + (sum >> 16));
	udp.len = bpf_htons(length - sizeof(outer.v4.ip));
	outer.v4.udp = udp;
	return store(skb, 0, &outer, sizeof(outer.v4)) ||
	       store(skb, sizeof(outer.v4), tunnel, sizeof(*tunnel));
}
