/* SPDX-License-Identifier: MIT */
/* What the agent tells the programs, and what they tell it. */
#pragma once

#define MOST_LINKS 1024
#define NO_LINK 0xffff
#define MOST_DEPTH_FIRST_LINKS 64
#define MOST_ROUTERS 16384
#define HELLO_SIZE 96

#define BPF_LRU_HASH(name, key, value, rows) BPF_TABLE("lru_hash", key, value, name, rows)
#define BPF_SPARSE_HASH(name, key, value, rows)                                                    \
	BPF_F_TABLE("hash", key, value, name, rows, BPF_F_NO_PREALLOC)

struct self {
	u64 lease;       /* on the monotonic clock. After it no repair begins here. */
	u64 cookie;      /* told only to routers of the database */
	u64 echo_cookie; /* told to nobody */
	__be32 keys[2];  /* this router's, for IPv4 and IPv6 */
	u32 diverted_links;
	u32 is_converging; /* routers may disagree, so packets are watched for loops */
	u32 divert_ifindex;
	u32 wrap_ifindex;
};

BPF_ARRAY(self, struct self, 1);

/* One neighbour on one interface. A segment has a link for each of its other routers. */
struct link {
	u32 ifindex;
	u32 mtu;
	u8 neighbour_mac[ETH_ALEN];
	u8 mac[ETH_ALEN];
	u8 is_dead;
	u8 is_diverted;
	u8 is_enabled; /* the interface is up, with or without carrier */
	u8 has_strict_rp_filter;
	u32 has_alternates;  /* for depth-first forwarding */
	u64 depth_first_bit; /* 0 unless the link works, and so does the neighbour's agent */
	__be32 key;          /* its row of `hops` */
	__be32 neighbour;
};

BPF_ARRAY(own_links, struct link, MOST_LINKS);

struct link_order {
	u16 links[MOST_DEPTH_FIRST_LINKS + 2];
};

/* By a link's number: that link, its alternates, and NO_LINK. */
BPF_ARRAY(link_orders, struct link_order, MOST_LINKS);

/* By a link's number: how many of its packets no router could deliver. */
BPF_ARRAY(dead_ends, u64, MOST_LINKS);

/* The router's IPv4 addresses. */
BPF_SPARSE_HASH(own_addresses, __be32, u8, 65536);

struct receiver {
	u32 ifindex;
	u8 mac[ETH_ALEN]; /* zero where the link is not Ethernet */
	u16 zero;
};

/* The number of the link that a frame is about to take. */
BPF_HASH(link_numbers, struct receiver, u32, MOST_LINKS);

/* By twice a link's number, plus one for IPv6: the header that its packets get. */
BPF_ARRAY(repairs, struct tunnel, 2 * MOST_LINKS);

struct addresses {
	u8 source[16]; /* an IPv4 address takes the first four */
	u8 destination[16];
};

struct hop {
	u32 link;
	__be32 router;
	u32 is_ipv6;
	struct addresses addresses;
};

/* By the key of a neighbour, or of one link to it. */
BPF_SPARSE_HASH(hops, __be32, struct hop, 8 * MOST_LINKS);

struct waypoint {
	u64 cookie;
	struct addresses addresses;
};

/* By the key of any router of the database. */
BPF_SPARSE_HASH(waypoints, __be32, struct waypoint, MOST_ROUTERS);

/* Those of all waypoints. */
BPF_SPARSE_HASH(cookies, u64, u8, MOST_ROUTERS);

struct answer {
	u32 serial;
	u32 kind; /* an agent changes that of an echo, and plain forwarding does not */
};

/* By the id of an echo or a test: the latest that has come back. */
BPF_SPARSE_HASH(answers, __be32, struct answer, 32 * MOST_LINKS);

struct hello {
	u8 payload[HELLO_SIZE];
};

BPF_QUEUE(hellos, struct hello, 256);

/* NULL once the agent has stopped, died or hung. */
static __always_inline struct self *leased(struct self *router)
{
	return router && bpf_ktime_get_coarse_ns() < router->lease ? router : NULL;
}

static __always_inline struct self *this_router(void)
{
	int only = 0;

	return self.lookup(&only);
}

static __always_inline struct link *link_numbered(u32 number)
{
	return own_links.lookup(&number);
}

static __always_inline struct hop *hop_to(__be32 key)
{
	return hops.lookup(&key);
}

/* NULL if the link has none that is ready. */
static __always_inline struct tunnel *repair_of(u32 link, bool is_ipv6)
{
	int row = 2 * link + is_ipv6;
	struct tunnel *repair = repairs.lookup(&row);

	return repair && repair->route.via[0] ? repair : NULL;
}
