/* SPDX-License-Identifier: MIT */
/*
 * VLANs and bonds. Native XDP sees frames on the device below them, a trunk, so a map says which of
 * our interfaces a frame is for. Its tag is taken off on the way in and put on on the way out, and
 * the rest of the router sees plain Ethernet.
 */
#pragma once

#define TAG_SIZE 4
#define VLAN_ID_MASK 0xfff

struct tag {
	__be16 protocol;
	__be16 control; /* priority, then the VLAN's id */
};

/* From a frame's (ingress ifindex << 16 | VLAN or 0) to an index in `interfaces`. */
BPF_HASH(trunk_members, u64, u32, SIZED_AT_LOAD);

static __always_inline bool pop_tag(struct xdp_md *ctx)
{
	void *start = (void *)(long)ctx->data;

	if (!holds(ctx, start + TAG_SIZE + ETH_HLEN))
		return false;
	copy_macs(start + TAG_SIZE, start);
	return !bpf_xdp_adjust_head(ctx, TAG_SIZE);
}

static __always_inline bool push_tag(struct xdp_md *ctx, u16 control)
{
	if (bpf_xdp_adjust_head(ctx, -TAG_SIZE))
		return false;

	void *start = (void *)(long)ctx->data;

	if (!holds(ctx, start + TAG_SIZE + ETH_HLEN))
		return false;
	copy_macs(start, start + TAG_SIZE);
	*(struct tag *)(start + 2 * ETH_ALEN) =
		(struct tag){bpf_htons(ETH_P_8021Q), bpf_htons(control)};
	return true;
}

/* 0 for a frame without a tag. */
static __always_inline u16 read_tag(struct xdp_md *ctx)
{
	struct tag *tag = (void *)(long)ctx->data + 2 * ETH_ALEN;

	if (!holds(ctx, tag + 1) || tag->protocol != bpf_htons(ETH_P_8021Q))
		return 0;
	return bpf_ntohs(tag->control);
}
