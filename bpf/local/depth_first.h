/* SPDX-License-Identifier: MIT */
/*
 * Depth-first forwarding (RFC 6971), for a packet that no tested repair can help. Each router that
 * it reaches has Linux route it, and tries that link first and then its order. A router that has
 * seen it, or has no link left, sends it back. So it crosses a link at most once each way, and
 * finds any router that has a way out for it, with no knowledge of what has failed.
 */
#pragma once

#define MOST_HOPS 4096 /* in case routers forget their visits */
#define TICKETS 65536
#define UNREACHABLE_NS 50000000ULL /* short, as convergence may bring a way */
#define MOST_DEAD_ENDS 100         /* in that time, before only known destinations are tried */

struct visit {
	u64 crossed; /* the bits of links */
	u16 parent;  /* the link over which the packet first came, or NO_LINK if it began here */
	u16 routed;  /* the link of its route */
	u16 last;    /* the link from which it may return */
	u16 hops;
	u32 is_looping; /* so it is no worse off on the link of its route */
	u32 unused;
};

/* By a packet's id. */
BPF_LRU_HASH(visits, u32, struct visit, 65536);

struct ticket {
	u32 hash;
	u32 packet;
};

/* By tc_index, which a packet keeps while Linux routes it. */
BPF_ARRAY(tickets, struct ticket, TICKETS);

struct destination {
	u8 address[16];
};

/* When a packet for it last came back from all links, or 0. */
BPF_LRU_HASH(destinations, struct destination, u64, 65536);

struct budget {
	u64 since;
	u64 dead_ends;
};

BPF_ARRAY(budget, struct budget, 1);

static __always_inline void give_ticket(struct __sk_buff *skb, u32 id)
{
	int row = id % (TICKETS - 1) + 1;
	struct ticket *ticket = tickets.lookup(&row);

	if (ticket)
		*ticket = (struct ticket){fingerprint_of(skb, ETH_HLEN).hash, id};
	skb->tc_index = row;
}

/* The packet's id, or 0. One that Linux has put into another tunnel, or translated, has none. */
static __always_inline u32 take_ticket(struct __sk_buff *skb, struct fingerprint packet)
{
	int row = skb->tc_index;
	struct ticket *ticket = row ? tickets.lookup(&row) : NULL;

	if (!ticket || ticket->hash != packet.hash)
		return 0;
	skb->tc_index = 0;
	return ticket->packet;
}

static __always_inline struct destination destination_of(struct __sk_buff *skb)
{
	struct destination found = {};

	if (is_ipv6(skb))
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, daddr), &found, 16);
	else
		bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct iphdr, daddr), &found, 4);
	return found;
}

static __always_inline struct budget *budget_at(u64 now)
{
	int only = 0;
	struct budget *found = budget.lookup(&only);

	if (found && now - found->since > UNREACHABLE_NS)
		*found = (struct budget){now};
	return found;
}

/* A packet that no router can deliver crosses every link, so few such may be sent. */
static __always_inline bool is_worth_sending(struct __sk_buff *skb)
{
	struct destination destination = destination_of(skb);
	u64 *failed_at = destinations.lookup(&destination), never = 0;

	if (failed_at && !*failed_at)
		return true;

	u64 now = bpf_ktime_get_coarse_ns();
	struct budget *spent = budget_at(now);

	if ((failed_at && now - *failed_at < UNREACHABLE_NS) || !spent ||
	    spent->dead_ends >= MOST_DEAD_ENDS)
		return false;
	destinations.update(&destination, &never);
	return true;
}

static __always_inline void note_dead_end(struct __sk_buff *skb, u32 link)
{
	struct destination destination = destination_of(skb);
	u64 now = bpf_ktime_get_coarse_ns(), *of_link = dead_ends.lookup(&link);
	struct budget *spent = budget_at(now);

	destinations.update(&destination, &now);
	if (spent && of_link) {
		spent->dead_ends++;
		++*of_link;
	}
}

/* The whole way counts as one hop, as a tunnel does. */
static __always_inline void give_back_hop(struct __sk_buff *skb)
{
	u32 at = is_ipv6(skb) ? offsetof(struct ipv6hdr, nexthdr) : offsetof(struct iphdr, ttl);
	__be16 before = 0, after;

	bpf_skb_load_bytes(skb, ETH_HLEN + at, &before, sizeof(before));
	after = bpf_htons(bpf_ntohs(before) + (is_ipv6(skb) ? 1 : 1 << 8));
	bpf_skb_store_bytes(skb, ETH_HLEN + at, &after, sizeof(after),
	                    is_ipv6(skb) ? BPF_F_RECOMPUTE_CSUM : 0);
	if (!is_ipv6(skb))
		bpf_l3_csum_replace(skb, ETH_HLEN + offsetof(struct iphdr, check), before, after,
		                    2);
}

static __always_inline struct visit *begin_visit(u32 id, u32 link, u32 parent, u32 hops)
{
	struct link *came_over = link_numbered(parent);
	struct visit visit = {came_over ? came_over->depth_first_bit : 0, parent, link, NO_LINK,
	                      hops};

	visits.update(&id, &visit);
	return visits.lookup(&id);
}

static __always_inline u32 new_packet_id(void)
{
	return bpf_get_prandom_u32() | 1;
}

static __always_inline struct link *any_alternate(u32 link)
{
	struct link_order *order = link_orders.lookup(&link);

	return order ? link_numbered(order->links[1]) : NULL;
}

/* The first that is still to be tried. */
static __always_inline u32 next_link(struct visit *visit)
{
	u32 routed = visit->routed;
	struct link_order *order = link_orders.lookup(&routed);

	for (int place = 0; order && place < MOST_DEPTH_FIRST_LINKS + 1; place++) {
		u32 number = order->links[place];
		struct link *link = link_numbered(number);

		if (!link)
			break;
		if (link->depth_first_bit & ~visit->crossed) {
			visit->crossed |= link->depth_first_bit;
			return number;
		}
	}
	return NO_LINK;
}
