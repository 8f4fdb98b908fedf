/* SPDX-License-Identifier: MIT */
/*
 * Longest-prefix match, from an address to the router at which it leaves the network.
 *
 * The kernel's LPM trie branches on one bit a node, so a full table costs some twenty cache misses.
 * A plan never changes under a program, so prefixes.py can build a level-compressed trie
 * (Nilsson and Karlsson, 1999) in two plain arrays instead. The trie looks only at bits that tell
 * prefixes apart; the prefix it ends on is then checked, and failing that, those that cover it.
 */
#pragma once

#define NO_DESTINATION (-1)
#define OWN_ADDRESS (-2)

struct prefix {
	u8 address[16];
	u32 covering; /* the next shorter prefix that holds this one */
	s16 destination;
	u8 length;
} __attribute__((aligned(8)));

/* Entry 0 matches everything and leads nowhere. */
BPF_ARRAY(prefixes, struct prefix, PREFIXES_ROWS);

/*
 * A leaf has no `bits`. In IPv6 its `first` is an index into `prefixes`. An IPv4 prefix fits in the
 * leaf itself, as `first`/`offset` and `destination`, which spares the common case a cache miss.
 */
struct node {
	u32 first; /* of its children */
	u8 offset; /* the address bits that pick a child, never astride bit 64 */
	u8 bits;
	s16 destination;
} __attribute__((aligned(8)));

/* The roots are compiled in. */
BPF_ARRAY(prefix_trie, struct node, PREFIX_TRIE_ROWS);

struct leaf {
	u32 prefix;
};

/* By node: where an IPv4 leaf's prefix stands in `prefixes`, for an address that does not match it.
 */
BPF_ARRAY(ipv4_leaves, struct leaf, IPV4_LEAVES_ROWS);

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

static __always_inline int find_destination(struct packet *packet)
{
	bool ipv6 = packet->ipv6;
	struct node root = ipv6 ? (struct node){IPV6_ROOT} : (struct node){IPV4_ROOT};
	u64 first = root.first, offset = root.offset, bits = root.bits;
	u64 high, low = 0;
	struct node *node = NULL;
	u32 slot = 0;

	if (ipv6) {
		__be64 *address = (__be64 *)&((struct ipv6hdr *)packet->ip)->daddr;

		high = bpf_ntohll(address[0]);
		low = bpf_ntohll(address[1]);
	} else {
		high = (u64)bpf_ntohl(((struct iphdr *)packet->ip)->daddr) << 32;
	}

	for (int level = 0; level < (ipv6 ? IPV6_LEVELS : IPV4_LEVELS) && bits; level++) {
		u64 word = ipv6 && offset >= 64 ? low : high;

		slot = first + (word << (offset & 63) >> (64 - bits));
		node = prefix_trie.lookup(&slot);
		if (unlikely(!node))
			return NO_DESTINATION;
		first = node->first, offset = node->offset, bits = node->bits;
	}

	if (!ipv6 && node) {
		packet->prefix_length = offset;
		if (likely(starts_alike(high, first << 32, offset)))
			return node->destination;

		struct leaf *leaf = ipv4_leaves.lookup(&slot);

		first = leaf ? leaf->prefix : 0;
	}

	for (int tried = 0; tried < (ipv6 ? IPV6_NESTING : IPV4_NESTING); tried++) {
		u32 candidate = first;
		struct prefix *prefix = prefixes.lookup(&candidate);

		if (unlikely(!prefix))
			break;
		packet->prefix_length = prefix->length;
		if (likely(matches(prefix, high, low, ipv6)))
			return prefix->destination;
		first = prefix->covering;
	}
	return NO_DESTINATION;
}
