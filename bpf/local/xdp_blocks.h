/* SPDX-License-Identifier: MIT */
/*
 * One cached route serves a whole block, a /24 or a /48, unless routes tell its addresses apart. A
 * row for each address would miss the CPU's caches more often than the kernel's IPv4 trie does.
 */
#pragma once

/* A bit for each value of a block's last 16 bits. The agent writes them before the warrant. */
struct blocks {
	u8 bits[8192];
};

BPF_ARRAY(split_blocks, struct blocks, 1);

static __always_inline bool is_in_whole_block(struct packet *packet)
{
	int only = 0;
	struct blocks *split = split_blocks.lookup(&only);
	u8 *last = packet->ipv6 ? (u8 *)&((struct ipv6hdr *)packet->ip)->daddr + 4
	                        : (u8 *)&((struct iphdr *)packet->ip)->daddr + 1;
	u64 number = bpf_ntohs(*(__be16 *)last);

	asm volatile("" : "+r"(number)); /* older verifiers need the mask, which clang would drop */
	return split && !(split->bits[number >> 3 & 0x1fff] >> (number & 7) & 1);
}
