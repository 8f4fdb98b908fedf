/* SPDX-License-Identifier: MIT */
/* What a scheme may know of the router: which ports are up, and where a packet came in. */
#pragma once

#define NO_PORT (-1)
#define NO_MARK 0

/* The way to one neighbour, or an uplink. Parallel links are members of one port. */
struct port {
	u16 up;
	u16 interface; /* the cheapest live member, as an index into `interfaces` */
	char neighbour[28];
};

/* By place in the rotation, then the uplinks. One write to this map marks a failure. */
BPF_ARRAY(ports, struct port, PORTS + UPLINKS ?: 1);

/* How this program's frames cross a link: see handover.h. */
#define WAY_PLAIN 0
#define WAY_TAGGED 1
#define WAY_CLOSED 2 /* the neighbour lacks the plan, so the port is down */

/* One end of a link, or an edge. */
struct interface {
	u32 ifindex;                /* 0 while the device does not exist */
	u16 mtu;                    /* on a link, the smaller of its two ends' */
	s16 port;                   /* NO_PORT on an edge */
	u8 neighbour_mac[ETH_ALEN]; /* with `mac`, the start of an outgoing frame */
	u8 mac[ETH_ALEN];
	u16 index; /* its own, here and in `devices` */
	u8 ready;  /* these three are told to the neighbour: see probe.h */
	u8 in_use;
	u8 drained;
	u8 by_kernel; /* an edge that XDP cannot serve rightly */
	u16 vlan;
	u16 own_mtu;
	u8 way;
	char name[33]; /* fills a cache line */
};

/* Core interfaces, then edges, then the two ends of the veth pair to the router's own stack. */
BPF_ARRAY(interfaces, struct interface, INTERFACES);
#define STACK_IN (INTERFACES - 2)  /* we read the stack's packets here */
#define STACK_OUT (INTERFACES - 1) /* the stack sends them here */

/* The same interfaces as redirect targets. For a VLAN, the device below it. */
BPF_DEVMAP(devices, INTERFACES);

/* What a scheme's step() decides. A port of NO_PORT drops the packet. */
struct hop {
	int port;
	u32 mark;
	struct port *row; /* the port's, if the step has it at hand */
};

#define HOP(out_port, new_mark) ((struct hop){(out_port), (new_mark)})
#define NO_HOP HOP(NO_PORT, NO_MARK)

static __always_inline struct port *live_row(int number)
{
	struct port *port = ports.lookup(&number);

	return port && port->up ? port : NULL;
}

/* It leads out of the network, to a prefix that other routers have too. */
static __always_inline bool is_uplink(int port)
{
	return UPLINKS && port >= PORTS;
}

/* False for NO_PORT too. */
static __always_inline bool live(int number)
{
	return live_row(number);
}

static __always_inline struct interface *interface_at(int index)
{
	return interfaces.lookup(&index);
}

/* The verifier inlines array look-ups, so at a router's usual degree a scan beats a hash. */
static __always_inline struct interface *find_interface(u32 ifindex, int first, int end)
{
	struct interface *found = NULL;

	for (int index = first; index < end; index++) {
		struct interface *interface = interface_at(index);

		if (interface && interface->ifindex == ifindex) {
			found = interface;
			break;
		}
	}
	/* Or with one interface clang compares again, and the verifier sees no test for NULL. */
	asm volatile("" : "+r"(found));
	return found;
}

/* `ingress` is the ifindex of a core interface, or 0 where the packet enters the network. */
static __always_inline int in_port(u32 ingress)
{
	struct interface *interface = ingress ? find_interface(ingress, 0, CORE_INTERFACES) : NULL;

	return interface ? interface->port : NO_PORT;
}
