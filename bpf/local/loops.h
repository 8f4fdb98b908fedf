/* SPDX-License-Identifier: MIT */
/*
 * Finding packets that loop. One that leaves by the same interface again, with a lower TTL, is in a
 * loop whatever its length or cause, and nothing else is: a hairpin leaves by each link once.
 */
#pragma once

#define FINGERPRINT_WORDS 20
#define SENT_PACKETS 65536
#define GOLDEN_RATIO 0x9e3779b97f4a7c15ULL

struct fingerprint {
	u32 hash;
	u8 ttl;
};

struct sent {
	u32 hash;
	u32 ifindex;
	u16 ttl;
	u16 laps;
};

/* By a part of the hash. A packet whose row is taken by another is found a lap later. */
BPF_ARRAY(sent_packets, struct sent, SENT_PACKETS);

/* It leaves out what changes on the way: ECN, the TTL, checksums, and the lengths that GRO adds up.
 */
static __always_inline struct fingerprint fingerprint_of(struct __sk_buff *skb, u32 start)
{
	u32 words[FINGERPRINT_WORDS] = {};
	struct fingerprint result;
	u64 hash = 0;

	bpf_skb_load_bytes(skb, start, words, within(skb->len - start, sizeof(words)));
	if (is_ipv6(skb)) {
		result.ttl = ((u8 *)words)[offsetof(struct ipv6hdr, hop_limit)];
		words[0] = words[1] = words[11] = words[14] = 0;
	} else {
		result.ttl = ((u8 *)words)[offsetof(struct iphdr, ttl)];
		words[0] = words[2] = words[6] = words[9] = 0;
	}
#pragma unroll
	for (int word = 0; word < FINGERPRINT_WORDS; word += 2) {
		hash = (hash ^ words[word] ^ (u64)words[word + 1] << 32) * GOLDEN_RATIO;
		hash ^= hash >> 32;
	}
	result.hash = hash;
	return result;
}

static __always_inline struct sent *row_of(struct fingerprint packet)
{
	int row = packet.hash % SENT_PACKETS;

	return sent_packets.lookup(&row);
}

static __always_inline bool has_left_before(struct fingerprint packet, struct sent *sent)
{
	return sent->hash == packet.hash && sent->ttl > packet.ttl;
}

/* How often the packet has left by this interface before. */
static __always_inline u32 count_lap(struct __sk_buff *skb, struct fingerprint packet)
{
	struct sent *sent = row_of(packet);

	if (!sent)
		return 0;

	bool is_again = has_left_before(packet, sent) && sent->ifindex == skb->ifindex;
	u16 laps = is_again ? sent->laps + 1 : 0;

	*sent = (struct sent){packet.hash, skb->ifindex, packet.ttl, laps};
	return laps;
}

static __always_inline bool is_from_own_address(struct __sk_buff *skb, u32 start)
{
	__be32 source;

	return !is_ipv6(skb) &&
	       !bpf_skb_load_bytes(skb, start + offsetof(struct iphdr, saddr), &source, 4) &&
	       own_addresses.lookup(&source);
}
