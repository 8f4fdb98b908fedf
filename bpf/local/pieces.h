/* SPDX-License-Identifier: MIT */
/*
 * A full-size packet has no room for our headers. IP fragments would not do: the kernel makes
 * none for a tunnel over IPv6, and firewalls drop them. So a large packet travels in equal pieces
 * that fit any link, the last of which may overlap the one before.
 */
#pragma once

#define LARGEST_PIECE 1136 /* with all headers, within IPv6's smallest MTU */
#define MOST_PIECES 9
#define LARGEST_PACKET 10000

struct copy {
	u8 bytes[LARGEST_PACKET + LARGEST_PIECE]; /* the verifier adds the two largest numbers */
};

BPF_PERCPU_ARRAY(copies, struct copy, 1);

struct piece_name {
	__be32 link;
	u32 serial;
	u32 piece;
};

struct piece {
	u8 bytes[LARGEST_PIECE];
};

/* Those that wait for the last of their packet. */
BPF_LRU_HASH(early_pieces, struct piece_name, struct piece, 2048);

static __always_inline u32 piece_count(u32 length)
{
	return (length + LARGEST_PIECE - 2) / (LARGEST_PIECE - 1);
}

/* The last starts at an even offset, or the NIC's checksum of it would not hold for the whole. */
static __always_inline u32 piece_size(u32 length)
{
	u32 size = (length + piece_count(length) - 1) / piece_count(length);

	return size + ((size ^ length) & 1);
}

static __always_inline bool is_last_piece(struct tunnel *tunnel)
{
	return tunnel->piece + 1 >= piece_count(bpf_ntohl(tunnel->length));
}

static __always_inline struct copy *own_copy(void)
{
	int only = 0;

	return copies.lookup(&only);
}

/* The frame is used for each piece in turn. */
static __always_inline int send_in_pieces(struct __sk_buff *skb, struct leg *leg, u8 dscp,
                                          struct tunnel *tunnel)
{
	u32 length = skb->len - ETH_HLEN, count = piece_count(length);
	u32 size = piece_size(length), headers = outer_size(leg->is_ipv6);
	struct copy *copy = own_copy();

	if (!copy || length > LARGEST_PACKET)
		return DROP(too_big);
	if (bpf_skb_load_bytes(skb, ETH_HLEN, copy->bytes, within(length, LARGEST_PACKET)) ||
	    resize_front(skb, headers + size - length, leg->is_ipv6))
		return DROP(no_memory);
	tunnel->serial = bpf_get_prandom_u32();
	if (store_leg(skb, leg, dscp, tunnel))
		return DROP(no_memory);
	for (u32 piece = 0; piece < MOST_PIECES && piece < count; piece++) {
		u32 offset = piece + 1 < count ? piece * size : length - size;
		u8 *bytes = copy->bytes + within(offset + 1, LARGEST_PACKET) - 1;

		tunnel->piece = piece;
		if (store(skb, headers - sizeof(*tunnel), tunnel, sizeof(*tunnel)) ||
		    store(skb, headers, bytes, within(size, LARGEST_PIECE)))
			return DROP(no_memory);
		bpf_clone_redirect(skb, leg->link->ifindex, 0);
	}
	return CONSUMED;
}

static __always_inline int keep_piece(struct __sk_buff *skb, struct tunnel *tunnel)
{
	struct piece_name name = {tunnel->subject, tunnel->serial, tunnel->piece};
	u32 start = ETH_HLEN + outer_size(is_ipv6(skb));
	struct piece *piece = (struct piece *)own_copy();

	if (!piece ||
	    bpf_skb_load_bytes(skb, start, piece->bytes, within(skb->len - start, LARGEST_PIECE)))
		return DROP(no_memory);
	early_pieces.update(&name, piece);
	return CONSUMED;
}

/* The first byte of the packet whose last piece this is, or 0 if that has not come. */
static __always_inline u8 first_byte(struct __sk_buff *skb, struct tunnel *tunnel)
{
	struct piece_name name = {tunnel->subject, tunnel->serial, 0};
	u8 byte = 0;

	if (tunnel->piece) {
		struct piece *first = early_pieces.lookup(&name);

		return first ? first->bytes[0] : 0;
	}
	bpf_skb_load_bytes(skb, ETH_HLEN + outer_size(is_ipv6(skb)), &byte, 1);
	return byte;
}

/* Put the earlier pieces, if any, in place of the outer headers. All took one path, in order. */
static __always_inline long restore_packet(struct __sk_buff *skb, struct tunnel *tunnel)
{
	struct piece_name name = {tunnel->subject, tunnel->serial};
	u32 present = skb->len - ETH_HLEN, size = present - outer_size(is_ipv6(skb));
	u32 length = bpf_ntohl(tunnel->length);
	u8 version = first_byte(skb, tunnel) >> 4;

	if (!version || length < size || length > (tunnel->piece + 1) * size ||
	    resize_front(skb, length - present, version == 6))
		return -1;
	for (u32 number = 0; number < MOST_PIECES && number < tunnel->piece; number++) {
		name.piece = number;

		struct piece *piece = early_pieces.lookup(&name);

		if (!piece || store(skb, number * size, piece->bytes, within(size, LARGEST_PIECE)))
			return -1;
		early_pieces.delete(&name);
	}
	bpf_set_hash_invalid(skb);
	return 0;
}
