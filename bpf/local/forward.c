/* SPDX-License-Identifier: MIT */
/*
 * --xdp: forwarding by the kernel's own routes. It takes only packets that Linux would simply send
 * on, and never drops one. All others go up unchanged, to Linux and the programs of repair.c.
 */
/* clang-format off */
#define BPF_LICENSE Dual MIT/GPL
/* clang-format on */

#include <uapi/linux/if_ether.h>
#include <uapi/linux/in.h>
#include <uapi/linux/ip.h>
#include <uapi/linux/ipv6.h>
#include <uapi/linux/udp.h>

#include "../settings.h"
#include "../counters.h"
#include "../parse.h"
#include "../flow.h"
#include "../hidden_tags.h"
#include "../shortcut.h"
#include "header.h"
#include "tables.h"
#include "xdp_devices.h"
#include "xdp_blocks.h"
#include "xdp_checks.h"

/* Announced changes of what XDP would skip: netfilter, IPsec, tc, and the devices' sysctls. */
BPF_ARRAY(policy_changes, u64, 1);

/* Their number when the agent last found that XDP may forward. It is 0 while XDP may not. */
BPF_ARRAY(policy_checked, u64, 1);

/* A filter for netlink sockets. It runs before whoever made the change has been answered. */
int sidestep_policy(struct __sk_buff *skb)
{
	int only = 0;
	u64 *changes = policy_changes.lookup(&only);

	if (changes)
		__sync_fetch_and_add(changes, 1);
	return 1; /* a byte is enough to wake the agent */
}

static __always_inline bool is_policy_checked(void)
{
	int only = 0;
	u64 *changes = policy_changes.lookup(&only), *checked = policy_checked.lookup(&only);

	return changes && checked && *changes == *checked;
}

struct next_hop {
	u32 macs[3];
	u32 slot;
};

/* REASON_forwarded if there is one. */
static __always_inline enum reason find_next_hop(struct packet *packet, struct next_hop *next)
{
	u32 epoch = 0;
	struct cached_route *kept = NULL;

	if (likely(current_warrant())) {
		packet->by_block = is_in_whole_block(packet);
		kept = find_answer(packet, &epoch);
	}
	if (likely(kept && applies(kept, packet, epoch))) {
		copy_macs(next->macs, kept->macs);
		next->slot = kept->edge;
		return REASON_forwarded;
	}

	struct bpf_fib_lookup answer = {.ifindex = packet->ingress};

	describe_flow(packet, &answer);

	int found = bpf_fib_lookup(packet->ctx, &answer, sizeof(answer), 0);

	if (found != BPF_FIB_LKUP_RET_SUCCESS)
		return found == BPF_FIB_LKUP_RET_NOT_FWDED ? REASON_local : REASON_slow_path;
	if (!device_of(answer.ifindex))
		return REASON_kernel_edge;
	__builtin_memcpy(next->macs, answer.dmac, ETH_ALEN);
	__builtin_memcpy((u8 *)next->macs + ETH_ALEN, answer.smac, ETH_ALEN);
	next->slot = slot_of(answer.ifindex);
	if (kept)
		remember(kept, packet, epoch, next->slot, next->macs, has_gateway(packet, &answer));
	return REASON_forwarded;
}

static __always_inline enum reason forward(struct packet *packet, struct self *router,
                                           const struct device *in)
{
	struct next_hop next;

	if (unlikely(!(packet->ipv6 ? in->forwards_ipv6 : in->forwards_ipv4)))
		return REASON_kernel_edge;
	if (unlikely(!is_ordinary(packet, in) || may_be_looping(packet, router)))
		return REASON_slow_path;

	enum reason reason = find_next_hop(packet, &next);

	if (unlikely(reason != REASON_forwarded))
		return reason;

	struct device *out = device_at(next.slot);

	if (unlikely(!out || !out->sends))
		return REASON_kernel_edge;
	/* A packet that turns back may be looping, or call for an ICMP redirect. */
	if (unlikely(out == in || !can_send_now(out, next.slot) ||
	             is_under_repair(router, out, next.macs) || !has_valid_source(packet, in, out)))
		return REASON_slow_path;
	if (redirects.redirect_map(next.slot, XDP_PASS) != XDP_REDIRECT)
		return REASON_kernel_edge;

	/* The decision is final: only now does the packet change. */
	decrement_ttl(packet);
	copy_macs(packet->ip - ETH_HLEN, next.macs);
	return REASON_forwarded;
}

static __always_inline enum reason receive(struct xdp_md *ctx)
{
	struct self *router = leased(this_router());
	u32 ingress = ctx->ingress_ifindex;
	struct device *in = device_of(ingress);
	struct ethhdr *eth = ethernet(ctx);

	if (unlikely(!router || !is_policy_checked()))
		return REASON_standing_by;
	if (unlikely(!in))
		return REASON_kernel_edge;
	if (unlikely(!eth || is_group_address(eth->h_dest)))
		return REASON_local;
	if (unlikely(!is_addressed_to(ctx, in->mac)))
		return REASON_other_host;
	if (in->is_veth && unlikely(has_hidden_tag(ctx)))
		return REASON_other_vlan;

	struct packet packet = {.ctx = ctx, .origin = EDGE, .ingress = ingress, .ip = eth + 1};
	__be16 protocol = ((__be16 *)eth)[ETH_ALEN]; /* packed: h_proto is read bytewise */

	/* Two calls, so that each family gets code without the other's branches. */
	if (protocol == bpf_htons(ETH_P_IP))
		return forward(&packet, router, in);
	packet.ipv6 = true;
	if (protocol == bpf_htons(ETH_P_IPV6))
		return forward(&packet, router, in);
	return protocol == bpf_htons(ETH_P_8021Q) ? REASON_other_vlan : REASON_local;
}

int sidestep_xdp(struct xdp_md *ctx)
{
	return conclude(ctx, receive(ctx));
}
