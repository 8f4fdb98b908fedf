/* SPDX-License-Identifier: MIT */
/* Sending a packet along the next leg of its route. */
#pragma once

struct leg {
	struct link *link;
	struct addresses *addresses;
	bool is_ipv6;
};

/* Finds the first leg, takes it off the route, and gives the header its waypoint's cookie. */
static __always_inline bool begin_leg(struct tunnel *tunnel, struct leg *leg)
{
	__be32 to = tunnel->route.to[0];
	struct hop *hop = hop_to(tunnel->route.via[0]);
	struct waypoint *waypoint = waypoints.lookup(&to);

	if (!hop || !waypoint || !(leg->link = link_numbered(hop->link)))
		return false;
	leg->is_ipv6 = hop->is_ipv6;
	leg->addresses = to == hop->router ? &hop->addresses : &waypoint->addresses;
	tunnel->cookie = waypoint->cookie;
	take_off_leg(&tunnel->route);
	return true;
}

static __always_inline long store_leg(struct __sk_buff *skb, struct leg *leg, u8 dscp,
                                      struct tunnel *tunnel)
{
	return store_outer(skb, leg->addresses, dscp, tunnel) ||
	       store_ethernet(skb, leg->link->neighbour_mac, leg->link->mac);
}

/* For a frame that has outer headers already, which are replaced. */
static __always_inline int send_on_leg(struct __sk_buff *skb, struct leg *leg, u8 dscp,
                                       struct tunnel *tunnel)
{
	if (resize_front(skb, outer_size(leg->is_ipv6) - outer_size(is_ipv6(skb)), leg->is_ipv6) ||
	    store_leg(skb, leg, dscp, tunnel))
		return DROP(no_memory);
	return bpf_redirect(leg->link->ifindex, 0);
}

static __always_inline struct link *link_to(__be32 key)
{
	struct hop *hop = hop_to(key);

	return hop ? link_numbered(hop->link) : NULL;
}

/* Give Linux a bare packet as if the link had carried it, which needs no carrier. */
static __always_inline int enter_by(struct __sk_buff *skb, struct link *link)
{
	if (!link)
		return DROP(no_repair);
	if (store_ethernet(skb, link->mac, link->neighbour_mac))
		return DROP(no_memory);
	return bpf_redirect(link->ifindex, BPF_F_INGRESS);
}

/* Give a bare packet to a neighbour whose own route avoids the failure (RFC 5286). */
static __always_inline int hand_over(struct __sk_buff *skb, struct link *link)
{
	if (!link)
		return DROP(no_repair);
	if (skb->len - ETH_HLEN > link->mtu)
		return DROP(too_big);
	if (store_ethernet(skb, link->neighbour_mac, link->mac))
		return DROP(no_memory);
	return bpf_redirect(link->ifindex, 0);
}
