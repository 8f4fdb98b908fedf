/* SPDX-License-Identifier: MIT */
/*
 * Longest-prefix match, from an address to the router at which it leaves the network.
 *
 * The kernel's LPM trie branches on one bit a node, so a full table costs some twenty cache misses.
 * A plan never changes under a program, so prefixes.py can build a level-compressed trie
 * (Nilsson and Karlsson, 1999) in plain arrays instead. The trie looks only at bits that tell
 * prefixes apart; the prefix it ends on is then checked, and failing that, those that cover it.
 */
#pragma once

#define NO_DESTINATION (-1)
#define OWN_ADDRESS (-2)
#define ASK_THE_TRIE (-3)

struct prefix {
	u8 address[16];
	u32 covering; /* the next shorter prefix that holds this one */
	s16 destination;
	u8 length;
} __attribute__((aligned(8)));

/* Entry 0 matches everything and leads nowhere. */
BPF_ARRAY(prefixes, struct prefix, SIZED_AT_LOAD);

/*
 * A leaf has no `bits`. It holds a copy of its prefix, which spares the common case a cache miss:
 * the length in `offset`, and in IPv4 the address in `first`.
 */
struct node {
	u32 first; /* of its children */
	u8 offset; /* the address bits that pick a child, never astride bit 64 */
	u8 bits;
	s16 destination;
} __attribute__((aligned(8)));

/* The same, but a leaf's `first` is where its prefix stands in `prefixes`. */
struct ipv6_node {
	u32 first;
	u8 offset;
	u8 bits;
	s16 destination;
	u64 start; /* the upper half of a leaf's address */
};

/* The roots are settings. */
BPF_ARRAY(ipv4_trie, struct node, SIZED_AT_LOAD);
BPF_ARRAY(ipv6_trie, struct ipv6_node, SIZED_AT_LOAD);

struct leaf {
	u32 prefix;
};

/* By node: where an IPv4 leaf's prefix stands in `prefixes`, for an address that is not in it. */
BPF_ARRAY(ipv4_leaves, struct leaf, SIZED_AT_LOAD);

struct direct_row {
	s16 destinations[256];
};

/*
 * Once the trie outgrows the cache, each of its levels is a miss. This takes one: by an address's
 * first two bytes and then its third, the destination of each /24 that has no longer prefix.
 */
BPF_ARRAY(ipv4_direct, struct direct_row, SIZED_AT_LOAD);

static __always_inline bool starts_alike(u64 a, u64 b, u64 length)
{
	return !((a ^ b) & ~(~0ull >> length));
}

static __always_inline bool matches(const struct prefix *prefix, u64 high, u64 low, bool ipv6)
{
	u64 length = prefix->length;
	u64 start = bpf_ntohll(((__be64 *)prefix->address)[0]);

	if (!ipv6 || length < 64)
		return starts_alike(high, start, length);
	low ^= bpf_ntohll(((__be64 *)prefix->address)[1]);
	return high == start && (length == 64 || !(low >> (128 - length)));
}

/* Tries a prefix and then those that cover it. */
static __always_inline int match_upwards(struct packet *packet, u32 candidate, u64 high, u64 low)
{
	for (long left = packet->ipv6 ? IPV6_NESTING : IPV4_NESTING; left > 0; left--) {
		u32 row = candidate;
		struct prefix *prefix = prefixes.lookup(&row);

		if (unlikely(!prefix))
			break;
		if (likely(matches(prefix, high, low, packet->ipv6)))
			return prefix->destination;
		candidate = prefix->covering;
	}
	return NO_DESTINATION;
}

static __always_inline int find_directly(u64 address)
{
	u32 index = address >> 48;
	struct direct_row *row = ipv4_direct.lookup(&index);

	return row ? row->destinations[(u8)(address >> 40)] : ASK_THE_TRIE;
}

static __always_inline int find_ipv4(struct packet *packet)
{
	u64 address = (u64)bpf_ntohl(((struct iphdr *)packet->ip)->daddr) << 32;
	u64 first = IPV4_ROOT_FIRST, offset = IPV4_ROOT_OFFSET, bits = IPV4_ROOT_BITS;

	if (IPV4_DIRECT) {
		int destination = find_directly(address);

		if (likely(destination != ASK_THE_TRIE))
			return destination;
	}
	for (long left = IPV4_LEVELS; left > 0; left--) {
		u32 slot = first + (address << offset >> (64 - bits));
		struct node *node = ipv4_trie.lookup(&slot);

		if (unlikely(!node))
			return NO_DESTINATION;
		first = node->first, offset = node->offset, bits = node->bits;
		if (bits)
			continue;
		if (likely(starts_alike(address, first << 32, offset)))
			return node->destination;

		struct leaf *leaf = ipv4_leaves.lookup(&slot);

		first = leaf ? leaf->prefix : 0;
		break;
	}
	return match_upwards(packet, first, address, 0);
}

static __always_inline int find_ipv6(struct packet *packet)
{
	__be64 *address = (__be64 *)&((struct ipv6hdr *)packet->ip)->daddr;
	u64 high = bpf_ntohll(address[0]), low = bpf_ntohll(address[1]);
	u64 first = IPV6_ROOT_FIRST, offset = IPV6_ROOT_OFFSET, bits = IPV6_ROOT_BITS;

	for (long left = IPV6_LEVELS; left > 0; left--) {
		u32 slot = first + ((offset < 64 ? high : low) << (offset & 63) >> (64 - bits));
		struct ipv6_node *node = ipv6_trie.lookup(&slot);

		if (unlikely(!node))
			return NO_DESTINATION;
		first = node->first, offset = node->offset, bits = node->bits;
		if (bits)
			continue;
		if (likely(offset - 1 < 64 && !((high ^ node->start) >> (64 - offset))))
			return node->destination;
		break;
	}
	return match_upwards(packet, first, high, low);
}

static __always_inline int find_destination(struct packet *packet)
{
	return packet->ipv6 ? find_ipv6(packet) : find_ipv4(packet);
}
