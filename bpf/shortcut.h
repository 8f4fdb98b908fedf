/* SPDX-License-Identifier: MIT */
/*
 * The route cache, of a plan's last router and of local/forward.c. It remembers what
 * bpf_fib_lookup() answered, which costs more than all the rest.
 * An answer is used again only while the kernel would give the same:
 *
 * - Each change that the kernel announces ends all answers, before whoever made it is answered.
 * - None is kept until the agent has seen that, after the change, routes go by the address alone.
 *   That also covers IPv4's removals, which are announced before they happen.
 * - The caller uses none once the agent has gone, since announcements are heard on its socket.
 * - What is never announced, such as a route's expiry, shows within 256 ticks of the kernel.
 */
#pragma once

#define RTM_NEWNEIGH 28
#define RTM_GETNEIGH 30
#define ANSWER_TICK_BITS 8
#define IPV4_BLOCK bpf_htonl(0xffffff00)
#define IPV6_BLOCK bpf_htonll(0xffffffffffff0000)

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

struct cached_route {
	u64 address[2]; /* IPv4 in the second word */
	u32 ingress;
	u32 epoch;
	u8 macs[2 * ETH_ALEN];
	u16 edge;    /* the caller's number for the way out */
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
BPF_ALIGNED_ARRAY(cached_routes, struct cached_route, SIZED_AT_LOAD);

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
	u64 *ipv6 = (u64 *)&((struct ipv6hdr *)packet->ip)->daddr;
	struct iphdr *ipv4 = packet->ip;

	if (packet->ipv6)
		return !packet->by_block ? ipv6[word] : word ? 0 : ipv6[0] & IPV6_BLOCK;
	return !word ? 0 : packet->by_block ? ipv4->daddr & IPV4_BLOCK : ipv4->daddr;
}

/* The top bit tells a block from its first address. */
static __always_inline u32 ingress_word(struct packet *packet)
{
	return packet->ingress | (u32)packet->by_block << 31;
}

static __always_inline bool is_about(const struct cached_route *answer, struct packet *packet)
{
	return answer->ingress == ingress_word(packet) &&
	       answer->address[0] == address_word(packet, 0) &&
	       answer->address[1] == address_word(packet, 1);
}

static __always_inline bool is_anothers(const struct cached_route *answer, struct packet *packet,
                                        u32 epoch)
{
	return answer->epoch == epoch && !is_about(answer, packet);
}

/* Where the packet's answer is or belongs. `epoch` is read before the kernel is asked. */
static __always_inline struct cached_route *find_answer(struct packet *packet, u32 *epoch)
{
	int only = 0;
	struct changes *changes = host_changes.lookup(&only);

	if (packet->origin == OWN_STACK || !changes)
		return NULL;
	*epoch = *(volatile u32 *)&changes->all + (bpf_jiffies64() >> ANSWER_TICK_BITS);

	u64 folded = address_word(packet, 0) ^ address_word(packet, 1) ^ packet->ingress;
	u32 hash = (folded ^ folded >> 32) * 0x9e3779b97f4a7c15ull >> (64 - ANSWER_BITS);
	u32 slot = bpf_get_smp_processor_id() << ANSWER_BITS | hash;
	struct cached_route *answer = cached_routes.lookup(&slot);

	if (!answer || likely(!is_anothers(answer, packet, *epoch)))
		return answer;
	slot ^= 1;
	return cached_routes.lookup(&slot);
}

static __always_inline bool is_tcp_or_udp(struct packet *packet)
{
	u8 protocol = packet->ipv6 ? ((struct ipv6hdr *)packet->ip)->nexthdr
	                           : ((struct iphdr *)packet->ip)->protocol;

	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP;
}

/* Other protocols may have to reach a gateway through the kernel: see describe_transport(). */
static __always_inline bool applies(const struct cached_route *answer, struct packet *packet,
                                    u32 epoch)
{
	return answer->epoch == epoch && is_about(answer, packet) &&
	       packet->length <= answer->longest && (!answer->by_gateway || is_tcp_or_udp(packet));
}

/* NULL unless answers may be kept now. */
static __always_inline struct warrant *current_warrant(void)
{
	int only = 0;
	struct changes *changes = host_changes.lookup(&only);
	struct warrant *given = warrant.lookup(&only);

	return changes && given && given->routing == changes->routing && given->hosts ? given
	                                                                              : NULL;
}

static __always_inline void remember(struct cached_route *answer, struct packet *packet, u32 epoch,
                                     u32 edge, const void *macs, bool by_gateway)
{
	struct warrant *given = current_warrant();

	if (!given || (by_gateway ? !given->gateways : packet->by_block))
		return;
	if (is_anothers(answer, packet, epoch))
		return;
	answer->address[0] = address_word(packet, 0);
	answer->address[1] = address_word(packet, 1);
	answer->ingress = ingress_word(packet);
	answer->epoch = epoch;
	copy_macs(answer->macs, macs);
	answer->edge = edge;
	answer->longest = packet->length;
	answer->by_gateway = by_gateway;
}
