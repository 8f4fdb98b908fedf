/* SPDX-License-Identifier: MIT */
/*
 * What routers send each other: IP, UDP, this header, and a payload. The router that begins a
 * repair writes the whole route into it, and each waypoint takes off one leg. So routers need
 * agree on nothing, and a repair cannot loop.
 */
#pragma once

#define TUNNEL_PORT 61021 /* above the ports that Linux gives to clients */
#define TUNNEL_VERSION 0xa1
#define MOST_LEGS 8

#define KIND_PACKET 1      /* the payload is a user's IP packet, or a piece of one */
#define KIND_TEST 2        /* the payload begins with the route by which it is to return */
#define KIND_ANSWER 3      /* a test on its way back */
#define KIND_ECHO 4        /* addressed to its sender, so that any router returns it (RFC 9747) */
#define KIND_PLAIN_ECHO 5  /* the same, but left to the neighbour's own forwarding */
#define KIND_HELLO 6       /* from agent to agent */
#define KIND_DEPTH_FIRST 7 /* a user's packet, on one link of its way: depth_first.h */

/*
 * Each leg leaves for the neighbour `via`, and ends at the waypoint `to`: that neighbour, or a
 * router that the daemons' routes lead to from there. With no `to`, the packet is unwrapped and
 * handed to the neighbour. With no `via`, it has arrived. Both are keys made from routers' ids.
 */
struct route {
	__be32 via[MOST_LEGS];
	__be32 to[MOST_LEGS];
};

struct tunnel {
	u64 cookie; /* the secret of the router at which this leg ends */
	u8 version;
	u8 kind;
	u8 piece;
	u8 unused;
	/* The link that a packet goes round, a hello's addressee, or a probe's id. */
	__be32 subject;
	u32 serial;
	/* Of the whole packet. A test has its sender's key here, and an echo its ifindex. */
	__be32 length;
	u32 packet; /* the number of one that goes depth first */
	__be32 hops;
	struct route route;
};

static __always_inline bool has_users_packet(struct tunnel *tunnel)
{
	return tunnel->kind == KIND_PACKET || tunnel->kind == KIND_DEPTH_FIRST;
}

static __always_inline void take_off_leg(struct route *route)
{
#pragma unroll
	for (int leg = 1; leg < MOST_LEGS; leg++) {
		route->via[leg - 1] = route->via[leg];
		route->to[leg - 1] = route->to[leg];
	}
	route->via[MOST_LEGS - 1] = route->to[MOST_LEGS - 1] = 0;
}
