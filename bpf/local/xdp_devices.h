/* SPDX-License-Identifier: MIT */
/* The devices between which forward.c forwards, and whether one can take a frame right now. */
#pragma once

#define DEVICE_SLOTS 4096
#define RP_FILTER_STRICT 1

struct device {
	u32 ifindex;
	u8 mac[ETH_ALEN];
	u8 forwards_ipv4; /* what arrives on it */
	u8 forwards_ipv6;
	u8 sends;
	u8 rp_filter;
	u8 is_veth;
	u8 unused;
	u64 address; /* of its net_device. The program finds that itself. */
};

/* Both by slot. */
BPF_ARRAY(xdp_devices, struct device, DEVICE_SLOTS);

/* bcc's own has no lookup. */
#define BPF_READABLE_DEVMAP(name, rows)                                                            \
	struct name##_table_t {                                                                    \
		u32 key;                                                                           \
		int leaf;                                                                          \
		int *(*lookup)(u32 *);                                                             \
		u64 (*redirect_map)(int, int);                                                     \
		u32 max_entries;                                                                   \
	};                                                                                         \
	__attribute__((section("maps/devmap"))) struct name##_table_t name = {.max_entries = rows}

BPF_READABLE_DEVMAP(redirects, DEVICE_SLOTS);

static __always_inline u32 slot_of(u32 ifindex)
{
	return ifindex % DEVICE_SLOTS;
}

static __always_inline struct device *device_at(int slot)
{
	return xdp_devices.lookup(&slot);
}

static __always_inline struct device *device_of(u32 ifindex)
{
	struct device *device = device_at(slot_of(ifindex));

	return device && device->ifindex == ifindex ? device : NULL;
}

#ifdef DEVICE_STATE_OFFSET

#include "device_state.h"

/* 0 if it cannot be read. */
static __always_inline u64 word_at(u64 address)
{
	u64 word;

	read_kernel(&word, sizeof(word), (void *)address);
	return word;
}

/* A devmap's value lies in a struct that points to the device. */
static __always_inline u64 find_address(u32 slot)
{
	u64 value = (u64)redirects.lookup(&slot);

	if (!value)
		return 0;

	u64 device = word_at(value + FROM_VALUE_TO_DEVICE);

	/* Before Linux 6.3 nothing else tells whether the driver sends for XDP. */
	return word_at(word_at(device + DEVICE_OPERATIONS_OFFSET) + TRANSMIT_OFFSET) ? device : 0;
}

#ifdef DEVICE_TYPE

#define FEATURE_TRANSMITS (1 << 2) /* NETDEV_XDP_ACT_NDO_XMIT */

/* The loader puts bpf_rdonly_cast in place of this helper. */
static void *(*typed_pointer)(u64, u32) = (void *)BPF_FUNC_get_current_task;

/* A veth loses the feature the moment that its far end's XDP program goes. */
static __always_inline bool is_ready(u64 address)
{
	void *device = typed_pointer(address, DEVICE_TYPE);

	return has_carrier(*(unsigned long *)(device + DEVICE_STATE_OFFSET)) &&
	       *(u32 *)(device + DEVICE_FEATURES_OFFSET) & FEATURE_TRANSMITS;
}

#else

#define is_ready(address) has_carrier(word_at(address + DEVICE_STATE_OFFSET))

#endif

/* As in carrier.h, since the kernel's routes still lead here for a while after the carrier goes. */
static __always_inline bool can_send_now(struct device *device, u32 slot)
{
	if (unlikely(!device->address))
		device->address = find_address(slot);
	return device->address && is_ready(device->address);
}

#else

#define can_send_now(device, slot) true

#endif
