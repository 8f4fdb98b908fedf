/* SPDX-License-Identifier: MIT */
/* The carriers: a mark is a DSCP code point, or one MPLS label with a TTL of its own. */
#pragma once

#define LABEL_SIZE 4
#define LABEL_BOTTOM 0x100

/* RFC 3032: label (20 bits), class (3), bottom of stack (1), TTL (8). */
static __always_inline bool read_label(struct packet *packet, __be16 *protocol)
{
	__be32 *label = packet->ip;
	u8 *version = (u8 *)(label + 1);

	if (unlikely(!holds(packet->ctx, version + 1)))
		return reject(packet, REASON_truncated);

	u32 entry = bpf_ntohl(*label);

	packet->ip = version;
	packet->mark = (entry >> 12) - LABEL_BASE;
	packet->label_ttl = entry & 0xff;
	*protocol = *version >> 4 == 6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	if (unlikely(packet->mark - 1 >= MARKS || !(entry & LABEL_BOTTOM)))
		return reject(packet, REASON_bad_header);
	return true;
}

static __always_inline u32 mark_overhead(u32 mark)
{
	return MPLS && mark != NO_MARK ? LABEL_SIZE : 0;
}

static __always_inline bool stays_labelled(struct packet *packet, u32 mark)
{
	return MPLS && packet->mark != NO_MARK && mark != NO_MARK;
}

/* Between push and pop only the label's TTL runs down. The router's own packets spend none here. */
static __always_inline bool ttl_ends_here(struct packet *packet, u32 mark)
{
	struct ipv6hdr *ipv6 = packet->ip;
	struct iphdr *ipv4 = packet->ip;

	if (stays_labelled(packet, mark))
		return packet->label_ttl <= 1;
	return packet->origin != OWN_STACK && (packet->ipv6 ? ipv6->hop_limit : ipv4->ttl) <= 1;
}

static __always_inline void spend_ttl(struct packet *packet, u32 mark)
{
	if (!stays_labelled(packet, mark) && packet->origin != OWN_STACK)
		decrement_ttl(packet);
}

#if MPLS

static __always_inline void read_dscp_mark(struct packet *packet)
{
}

/* Push, swap or pop. A change of length spoils every pointer into the packet. */
static __always_inline bool write_mark(struct packet *packet, u32 mark)
{
	struct xdp_md *ctx = packet->ctx;
	u32 entry = (LABEL_BASE + mark) << 12 | packet->dscp >> 3 << 9 | LABEL_BOTTOM;

	if (likely(packet->mark == NO_MARK && mark == NO_MARK))
		return true;
	if (stays_labelled(packet, mark)) {
		((__be32 *)packet->ip)[-1] = bpf_htonl(entry | (packet->label_ttl - 1));
		return true;
	}
	if (mark != NO_MARK && bpf_xdp_adjust_head(ctx, -LABEL_SIZE))
		return false;

	struct ethhdr *outer = (void *)(long)ctx->data;
	struct ethhdr *inner = (void *)outer + LABEL_SIZE;

	if (!holds(ctx, inner + 1))
		return false;
	if (mark != NO_MARK) {
		outer->h_proto = bpf_htons(ETH_P_MPLS_UC);
		*(__be32 *)(outer + 1) = bpf_htonl(entry | LABEL_TTL);
		return true;
	}
	copy_macs(inner, outer); /* the kernel may be next, and it checks them */
	inner->h_proto = packet->ipv6 ? bpf_htons(ETH_P_IPV6) : bpf_htons(ETH_P_IP);
	return !bpf_xdp_adjust_head(ctx, LABEL_SIZE);
}

#else

struct code_point {
	u8 mark;
	u8 class;      /* the DSCP that a packet with this mark gets back */
	u8 first_code; /* in `mark_codes`, for a packet of this class; 0 unless the class is kept */
};

/* By DSCP. */
BPF_ARRAY(code_points, struct code_point, 64);

struct mark_code {
	u8 dscp;
};

/* The code point of each mark for the first class, then the same for each other one. */
BPF_ARRAY(mark_codes, struct mark_code, SIZED_AT_LOAD);

static __always_inline void set_dscp(struct packet *packet, u32 dscp)
{
	__be16 *start = packet->ip;
	u32 shift = packet->ipv6 ? 6 : 2;
	__be16 before = *start;
	__be16 after = bpf_htons((bpf_ntohs(before) & ~(0x3f << shift)) | dscp << shift);

	*start = after;
	if (!packet->ipv6) {
		struct iphdr *ip = packet->ip;

		ip->check = ~fold((u16)~ip->check + (u16)~before + after); /* RFC 1624 */
	}
}

static __always_inline void read_dscp_mark(struct packet *packet)
{
	int dscp = packet->dscp;

	if (likely(!(CODE_POINTS_IN_USE >> dscp & 1)))
		return;
	if (packet->origin != CORE) {
		set_dscp(packet, packet->dscp = 0);
		return;
	}

	struct code_point *point = code_points.lookup(&dscp);

	if (point) {
		packet->mark = point->mark;
		packet->dscp = point->class;
	}
}

static __always_inline bool write_mark(struct packet *packet, u32 mark)
{
	int dscp = packet->dscp;

	if (likely(mark == packet->mark))
		return true;
	if (mark == NO_MARK) {
		set_dscp(packet, dscp);
		return true;
	}

	struct code_point *class = code_points.lookup(&dscp);
	int index = (class ? class->first_code : 0) + mark - 1;
	struct mark_code *code = mark_codes.lookup(&index);

	if (code)
		set_dscp(packet, code->dscp);
	return code;
}

#endif
