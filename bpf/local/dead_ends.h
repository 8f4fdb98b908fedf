/* SPDX-License-Identifier: MIT */
/* A depth-first packet that no router can deliver crosses every link, so few such may be sent. */
#pragma once

#define UNREACHABLE_NS 50000000ULL /* short, as convergence may bring a way */
#define MOST_DEAD_ENDS 100         /* in that time, before only known destinations are tried */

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
