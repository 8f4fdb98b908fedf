/* SPDX-License-Identifier: MIT */
/*
 * A caught packet is sent through a veth pair that has no offloads, and so comes out at wrap.h as
 * single packets with their checksums done. A note in place of its MACs says what to do with it.
 */
#pragma once

#define LINK_TAG 0x02535300
#define FROM_AGENT 0xfffe /* in place of a link */

enum cause {
	LINK_IS_DIVERTED,  /* take its repair */
	GO_DEPTH_FIRST,    /* it has looped, or a repair has handed it to this dead link */
	ROUTED,            /* Linux has routed a depth-first packet to this link */
	ARRIVED,           /* a depth-first packet came over this link, and is still wrapped */
	LEG_IS_DEAD,       /* a wrapped packet was to leave by this link */
	FIRST_LEG_IS_DEAD, /* the same, and it was we who wrapped it */
};

struct note {
	__be32 tag;
	__be16 link;
	u16 cause;
	u32 packet; /* its number, if it was ROUTED */
};

static __always_inline bool is_still_wrapped(struct note *note)
{
	return note->cause >= ARRIVED;
}

static __always_inline int divert(struct __sk_buff *skb, u32 start, struct self *router, u32 link,
                                  enum cause cause, u32 packet)
{
	struct note note = {bpf_htonl(LINK_TAG), bpf_htons(link), cause, packet};

	if (ensure_ethernet(skb, start) || store_ethernet(skb, (u8 *)&note, (u8 *)&note.cause))
		return DROP(no_memory);
	return bpf_redirect(router->divert_ifindex, 0);
}

static __always_inline bool load_note(struct __sk_buff *skb, struct note *note)
{
	return !bpf_skb_load_bytes(skb, 0, note, sizeof(*note)) && note->tag == bpf_htonl(LINK_TAG);
}
