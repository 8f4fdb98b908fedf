/* SPDX-License-Identifier: MIT */
/*
 * While the network changes plan, a router has two programs, and this one stands before them. A
 * neighbour tags the frames of the plan that we hold but do not yet run. The tag takes the place of
 * the EtherType, so it costs no MTU; the first bits behind it tell what that was.
 */
#pragma once

#define ETH_P_TAGGED 0x88B6 /* IEEE 802 local experimental */

#define NO_SLOT 255

/* The core, edge and trunk programs of the running plan, then those of the held one. */
BPF_PROG_ARRAY(slots, 6);

struct turn {
	u8 plain; /* both in `slots` */
	u8 tagged;
};

/* By a frame's (ingress ifindex << 16 | VLAN or 0). */
BPF_HASH(turns, u64, struct turn, SIZED_AT_LOAD);

static __always_inline __be16 type_behind_tag(u8 first_byte)
{
	u8 version = first_byte >> 4; /* our labels start with zeros */

	return bpf_htons(version == 4 ? ETH_P_IP : version == 6 ? ETH_P_IPV6 : ETH_P_MPLS_UC);
}

int sidestep_switch(struct xdp_md *ctx)
{
	u16 vlan = read_tag(ctx) & VLAN_ID_MASK;
	u64 key = (u64)ctx->ingress_ifindex << 16 | vlan;
	struct turn *turn = turns.lookup(&key);
	__be16 *type = (void *)(long)ctx->data + 2 * ETH_ALEN + (vlan ? TAG_SIZE : 0);
	u8 *payload = (u8 *)(type + 1);

	if (!turn)
		return conclude(ctx, REASON_other_vlan);

	u32 slot = turn->plain;

	if (holds(ctx, payload + 1) && *type == bpf_htons(ETH_P_TAGGED) &&
	    turn->tagged != NO_SLOT) {
		*type = type_behind_tag(*payload);
		slot = turn->tagged;
	}
	slots.call(ctx, slot);
	return conclude(ctx, REASON_no_device);
}
