/* SPDX-License-Identifier: MIT */
/* A depth-first packet is bare while Linux routes it. Its tc_index tells us which it is afterwards.
 */
#pragma once

#define TICKETS 0xffff
#define GIVEN_UP 0xffff /* in place of a ticket: the packet is not to be caught again */

struct packet_id {
	u32 number; /* random, and never 0 */
	u32 hash;   /* of its fingerprint */
};

BPF_ARRAY(tickets, struct packet_id, TICKETS);

static __always_inline void give_ticket(struct __sk_buff *skb, struct packet_id id)
{
	int row = id.number % (TICKETS - 1) + 1;

	tickets.update(&row, &id);
	skb->tc_index = row;
}

/* The packet's number, or 0. One that Linux has translated, or put into another tunnel, has none.
 */
static __always_inline u32 take_ticket(struct __sk_buff *skb, struct fingerprint packet)
{
	int row = skb->tc_index;
	struct packet_id *id = row ? tickets.lookup(&row) : NULL;

	if (!id || id->hash != packet.hash)
		return 0;
	skb->tc_index = 0;
	return id->number;
}

static __always_inline bool take_mark_of_giving_up(struct __sk_buff *skb)
{
	bool has_it = skb->tc_index == GIVEN_UP;

	skb->tc_index = 0;
	return has_it;
}
