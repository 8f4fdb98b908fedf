/* SPDX-License-Identifier: MIT */
/*
 * The last router remembers what bpf_fib_lookup() answered, which costs more than all the rest.
 * An answer is used again only while the kernel would give the same:
 *
 * - Each change that the kernel announces ends all answers, before whoever made it is answered.
 * - None is kept until the agent has seen that, after the change, routes go by the address alone.
 *   That also covers IPv4's removals, which are announced before they happen.
 * - All end with the agent, since announcements are heard on its socket.
 * - What is never announced, such as a route's expiry, shows within 256 ticks of the kernel.
 */
#pragma once

#define RTM_NEWNEIGH 28
#define RTM_GETNEIGH 30
#define ANSWER_TICK_BITS 8

struct changes {
	u32 all;
	u32 routing; /* all but those of neighbours */
};

BPF_ARRAY(host_changes, struct changes, 1);

/* Which answers depended on the address alone when `routing` changes had been announced. */
struct warrant {
	u32 routing;
	u8 hosts;
	u8 gateways;
};

BPF_ARRAY(warrant, struct warrant, 1);

/* An idle socket of the agent's. Of what XDP can read, only this goes when a process dies. */
BPF_XSKMAP(witness, 1);

struct answer {
	u64 address[2]; /* IPv4 in the second word */
	u32 ingress;
	u32 epoch;
	u8 macs[2 * ETH_ALEN];
	u16 edge;    /* in `interfaces` */
	u16 longest; /* packet that the route's MTU is known to allow */
	u8 by_gateway;
	u8 rest_of_cache_line[23];
};

/* Only a mappable array starts on a cache line. */
#define BPF_ALIGNED_ARRAY(name, row, rows)                                                         \
	BPF_F_TABLE("array", int, row, name, rows, BPF_F_MMAPABLE)

/*
 * For each CPU in turn, two places for each hash of address and ingress. Who comes first in an
 * epoch keeps one. A per-CPU array would cost a second cache miss, for the row's pointer.
 */
BPF_ALIGNED_ARRAY(answers, struct answer, SIZED_AT_LOAD);

/* A filter for a netlink socket that hears of links, addresses, routes, rules and neighbours. */
int sidestep_changes(struct __sk_buff *skb)
{
	int only = 0;
	struct changes *changes = host_changes.lookup(&only);
	u16 type = 0;

	if (!changes)
		return 0;
	bpf_skb_load_bytes(skb, sizeof(u32), &type, sizeof(type));
	if (type < RTM_NEWNEIGH || type > RTM_GETNEIGH)
		__sync_fetch_and_add(&changes->routing, 1);
	__sync_fetch_and_add(&changes->all, 1);
	return 0; /* nobody reads the socket */
}

static __always_inline u64 address_word(struct packet *packet, int word)
{
	if (packet->ipv6)
		return ((u64 *)&((struct ipv6hdr *)packet->ip)->daddr)[word];
	return word ? ((struct iphdr *)packet->ip)->daddr : 0;
}

static __always_inline bool is_about(const struct answer *answer, struct packet *packet)
{
	return answer->ingress == packet->ingress &&
	       answer->address[0] == address_word(packet, 0) &&
	       answer->address[1] == address_word(packet, 1);
}

static __always_inline bool is_anothers(const struct answer *answer, struct packet *packet,
                                        u32 epoch)
{
	return answer->epoch == epoch && !is_about(answer, packet);
}

/* Where the packet's answer is or belongs. `epoch` is read before the kernel is asked. */
static __always_inline struct answer *find_answer(struct packet *packet, u32 *epoch)
{
	int only = 0;
	struct changes *changes = host_changes.lookup(&only);

	if (packet->origin == OWN_STACK || !changes || !witness.lookup(&only))
		return NULL;
	*epoch = *(volatile u32 *)&changes->all + (bpf_jiffies64() >> ANSWER_TICK_BITS);

	u64 folded = address_word(packet, 0) ^ address_word(packet, 1) ^ packet->ingress;
	u32 hash = (folded ^ folded >> 32) * 0x9e3779b97f4a7c15ull >> (64 - ANSWER_BITS);
	u32 slot = bpf_get_smp_processor_id() << ANSWER_BITS | hash;
	struct answer *answer = answers.lookup(&slot);

	if (!answer || likely(!is_anothers(answer, packet, *epoch)))
		return answer;
	slot ^= 1;
	return answers.lookup(&slot);
}

static __always_inline bool is_tcp_or_udp(struct packet *packet)
{
	u8 protocol = packet->ipv6 ? ((struct ipv6hdr *)packet->ip)->nexthdr
	                           : ((struct iphdr *)packet->ip)->protocol;

	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

/* Other protocols may have to reach a gateway through the kernel: see describe_transport(). */
static __always_inline bool applies(const struct answer *answer, struct packet *packet, u32 epoch)
{
	return answer->epoch == epoch && is_about(answer, packet) &&
	       packet->length <= answer->longest && (!answer->by_gateway || is_tcp_or_udp(packet));
}

static __always_inline void remember(struct answer *answer, struct packet *packet, u32 epoch,
                                     u32 edge, const void *macs, bool by_gateway)
{
	int only = 0;
	struct changes *changes = host_changes.lookup(&only);
	struct warrant *given = warrant.lookup(&only);

	if (!changes || !given || given->routing != changes->routing ||
	    !(by_gateway ? given->gateways : given->hosts))
		return;
	if (is_anothers(answer, packet, epoch))
		return;
	answer->address[0] = address_word(packet, 0);
	answer->address[1] = address_word(packet, 1);
	answer->ingress = packet->ingress;
	answer->epoch = epoch;
	copy_macs(answer->macs, macs);
	answer->edge = edge;
	answer->longest = packet->length;
	answer->by_gateway = by_gateway;
}
