/* SPDX-License-Identifier: MIT */
/*
 * Local repair beside a routing daemon. Linux forwards, and these tc programs touch only what it
 * sends to a dead neighbour or round a loop:
 *
 *   a link's egress -----.
 *                         +--> veth --> wrap --> waypoints --> unwrap --> the dead link's ingress
 *   a backup route ------'
 *
 * A packet that loops, or that meets a second failure, goes on depth first: from each router's veth
 * to the next one's, and through Linux in each.
 */
/* clang-format off */
#define BPF_LICENSE Dual MIT/GPL
/* clang-format on */

#include <uapi/linux/if_ether.h>
#include <uapi/linux/if_packet.h>
#include <uapi/linux/in.h>
#include <uapi/linux/in6.h>
#include <uapi/linux/ip.h>
#include <uapi/linux/ipv6.h>
#include <uapi/linux/pkt_cls.h>
#include <uapi/linux/udp.h>

#include "header.h"
#include "tables.h"
#include "counters.h"
#include "frames.h"
#include "carrier.h"
#include "notes.h"
#include "loops.h"
#include "tickets.h"
#include "catch.h"
#include "legs.h"
#include "pieces.h"
#include "dead_ends.h"
#include "depth_first.h"
#include "wrap.h"
#include "unwrap.h"

int sidestep_out(struct __sk_buff *skb)
{
	return catch_on_link(skb, ETH_HLEN);
}

int sidestep_in(struct __sk_buff *skb)
{
	return receive_on_link(skb, ETH_HLEN);
}

/* For links that carry bare IP, such as tun, WireGuard and GRE. */
int sidestep_out_ip(struct __sk_buff *skb)
{
	return catch_on_link(skb, 0);
}

int sidestep_in_ip(struct __sk_buff *skb)
{
	return receive_on_link(skb, 0);
}

int sidestep_backup(struct __sk_buff *skb)
{
	return catch_on_backup(skb);
}

int sidestep_wrap(struct __sk_buff *skb)
{
	struct self *router = this_router();
	struct note note;

	if (!router || !load_note(skb, &note))
		return TC_ACT_SHOT;
	if (note.link == bpf_htons(FROM_AGENT))
		return send_for_agent(skb, router);
	return serve_note(skb, &note);
}
