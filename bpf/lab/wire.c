/* SPDX-License-Identifier: MIT */
/*
 * The cables of a lab. Each link is two veth pairs that meet here, so that a link can lose frames
 * while both routers keep their carrier, and so that a packet's path can be watched from outside.
 */
/* clang-format off */
#define BPF_LICENSE Dual MIT/GPL
/* clang-format on */

#include <uapi/linux/if_ether.h>

/* By the ifindex that a frame comes in on. Without an entry, that direction is silently dead. */
BPF_DEVMAP(far_ends, IFINDEXES);

/* By the same ifindex: the program of tap.c, while that link is being captured. */
BPF_PROG_ARRAY(taps, IFINDEXES);

/* The last bytes of a packet that asks to be watched. */
struct trailer {
	u64 magic;
	u64 number;
};

struct sighting {
	u64 number;
	u32 ifindex;
	u8 frame[204]; /* as far as the addresses of a packet in a repair's tunnel */
};

BPF_QUEUE(sightings, struct sighting, 32768);

int wire(struct xdp_md *ctx)
{
	struct trailer trailer;
	u32 last = bpf_xdp_get_buff_len(ctx) - sizeof(trailer);
	int verdict = far_ends.redirect_map(ctx->ingress_ifindex, XDP_DROP);

	if (verdict == XDP_REDIRECT && !bpf_xdp_load_bytes(ctx, last, &trailer, sizeof(trailer)) &&
	    trailer.magic == TRACER_MAGIC) {
		struct sighting sighting = {trailer.number, ctx->ingress_ifindex};

		/* The size must be proven above zero: see load_bytes() in counters.h. */
		u64 end = (u64)last + sizeof(trailer) - 1;

		asm volatile("" : "+r"(end));
		if (end >= sizeof(sighting.frame))
			end = sizeof(sighting.frame) - 1;
		asm volatile("" : "+r"(end));
		bpf_xdp_load_bytes(ctx, 0, sighting.frame, end + 1);
		sightings.push(&sighting, 0);
	}
	if (verdict == XDP_REDIRECT)
		taps.call(ctx, ctx->ingress_ifindex);
	return verdict;
}
