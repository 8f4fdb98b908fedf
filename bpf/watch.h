/* SPDX-License-Identifier: MIT */
/*
 * A filter for the agent's netlink socket. It runs as the kernel announces a loss of carrier, so
 * the port is marked before the agent has even been woken, however busy the CPUs. The agent then
 * reads the same message and comes to the same result; only it ever brings a port up.
 */
#pragma once

#define RTM_NEWLINK 16
#define RTM_DELLINK 17
#define CARRIER_FLAGS (0x1 | 0x10000) /* IFF_UP and IFF_LOWER_UP */
#define KEEP_MESSAGE (-1)

/* struct nlmsghdr, then struct ifinfomsg. */
struct link_message {
	u32 length;
	u16 type;
	u8 rest_of_header[10];
	u8 family;
	u8 device_type[3];
	u32 ifindex;
	u32 flags;
};

static __always_inline void lose_uplinks(u32 ifindex)
{
	for (int number = PORTS; number < PORTS + UPLINKS; number++) {
		struct port *uplink = live_row(number);
		struct interface *edge = uplink ? interface_at(uplink->interface) : NULL;

		if (edge && edge->ifindex == ifindex)
			uplink->up = false;
	}
}

int sidestep_watch(struct __sk_buff *skb)
{
	struct link_message message;

	if (bpf_skb_load_bytes(skb, 0, &message, sizeof(message)) || message.family)
		return KEEP_MESSAGE;
	if (message.type != RTM_DELLINK &&
	    (message.type != RTM_NEWLINK || (message.flags & CARRIER_FLAGS) == CARRIER_FLAGS))
		return KEEP_MESSAGE;
	lose_uplinks(message.ifindex);

	struct interface *dead = find_interface(message.ifindex, 0, CORE_INTERFACES);
	int number = dead ? dead->port : NO_PORT;
	struct port *port = ports.lookup(&number);

	if (!dead || !port)
		return KEEP_MESSAGE;
	dead->in_use = false;
	for (int index = 0; index < CORE_INTERFACES; index++) {
		struct interface *member = interface_at(index);

		if (member && member->port == number && member->in_use) {
			port->interface = index; /* a bundle's members stand cheapest first */
			return KEEP_MESSAGE;
		}
	}
	port->up = false;
	return KEEP_MESSAGE;
}
