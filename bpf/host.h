/* SPDX-License-Identifier: MIT */
/* Beyond the edges the host's own routes, rules and neighbours apply. This is how we ask about
 * them. */
#pragma once

/* 1 while the host may have an IPsec policy, which XDP would skip. The kernel then serves all
 * edges. */
BPF_ARRAY(ipsec, u32, 1);

/* 1 while the host has routing rules of its own. */
BPF_ARRAY(policy_routing, u32, 1);

/* An idle socket of the agent's. Of what XDP can read, only this goes when a process dies. */
BPF_XSKMAP(witness, 1);

struct stranger {
	u32 ifindex;
	u32 family;
	u8 address[16];
};

/* Hosts and gateways whose MAC is wanted. A firewall may stop the packet that would ask for it. */
BPF_QUEUE(strangers, struct stranger, 32);

static __always_inline bool is_served_by_kernel(const struct interface *edge)
{
	int only = 0;
	u32 *has_ipsec = ipsec.lookup(&only);

	return edge->by_kernel || !has_ipsec || *has_ipsec;
}

static __always_inline bool has_agent(void)
{
	int only = 0;

	return witness.lookup(&only);
}

static __always_inline bool has_policy_routing(void)
{
	int only = 0;
	u32 *has_rules = policy_routing.lookup(&only);

	return !has_rules || *has_rules;
}

/*
 * A filter for the agent's IPsec netlink socket. It runs as the kernel announces a policy, before
 * whoever added that has been answered. Only the agent clears the flag.
 */
int sidestep_ipsec(struct __sk_buff *skb)
{
	int only = 0;
	u32 *has_ipsec = ipsec.lookup(&only);

	if (has_ipsec)
		*has_ipsec = 1;
	return skb->len;
}

static __always_inline void ask_for_mac(const struct bpf_fib_lookup *answer)
{
	struct stranger stranger = {answer->ifindex, answer->family};

	__builtin_memcpy(stranger.address, answer->ipv6_dst, sizeof(stranger.address));
	strangers.push(&stranger, 0);
}
