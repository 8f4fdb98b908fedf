"""Fitting a lab's routers for the kernel's own forwarding, which needs an address on every link."""

import socket
from ipaddress import ip_interface, ip_network

from sidestep import SidestepError, Topology
from sidestep.topology.addressing import fill_addresses
from sidestep_lab import cabling, namespaces
from sidestep_lab.lab import Lab
from sidestep_lab.layout import End, Layout, Site

LINK_ADDRESSES = ip_network("198.18.0.0/15")
"""Set aside for benchmarks by RFC 2544."""
_NUD_PERMANENT = 0x80


def link_address(end: End, version: int) -> str:
    return str(LINK_ADDRESSES[end.number]) if version == 4 else f"fe80::{end.number % 2 + 1}"


def lan_prefixes(site: Site) -> dict[int, str]:
    """By IP version. The peers route these alone, since a lab's traffic is between its hosts."""
    return {
        version: str(ip_network((lan.host, lan.length), strict=False)) for version, lan in site.lans.items()
    }


def loopbacks(topology: Topology) -> dict[str, dict[int, str]]:
    """By router and IP version: its first own address, or the one that a lab would give it."""
    return {
        router.name: {own.version: str(own.ip) for own in map(ip_interface, reversed(router.addresses))}
        for router in fill_addresses(topology).routers
    }


def add_loopbacks(lab: Lab) -> None:
    for router, addresses in loopbacks(lab.plan.topology).items():
        with namespaces.netlink_in(lab.site(router).namespace) as netlink:
            cabling.bring_up(netlink, "lo", list(addresses.values()))


def _check_addresses_are_free(layout: Layout) -> None:
    for site in layout.sites.values():
        prefix = lan_prefixes(site).get(4)
        if prefix and ip_network(prefix).overlaps(LINK_ADDRESSES):
            raise SidestepError(
                f"Linux and FRR number their links from {LINK_ADDRESSES}, where {site.name!r} has {prefix}; "
                "give it another prefix"
            )


def link_ifindexes(lab: Lab, router: str) -> dict[End, int]:
    with namespaces.entered(lab.site(router).namespace):
        return {end: socket.if_nametoindex(end.interface) for end in lab.layout.ends_of(router)}


def prepare_links(lab: Lab, *, know_neighbours: bool = True) -> None:
    layout = lab.layout
    _check_addresses_are_free(layout)
    ifindexes, macs = {}, {}
    for site in layout.sites.values():
        with namespaces.netlink_in(site.namespace) as netlink:
            for end in layout.ends_of(site.name):
                cabling.bring_up(
                    netlink, end.interface, (f"{link_address(end, 4)}/31", f"{link_address(end, 6)}/64")
                )
                cabling.face_xdp(end.interface)
                (device,) = netlink.link("get", ifname=end.interface)
                ifindexes[end], macs[end] = device["index"], device.get("address")
    if not know_neighbours:
        return
    # Like Sidestep, they know their neighbours before a failure: no repair waits for ARP.
    for site in layout.sites.values():
        with namespaces.netlink_in(site.namespace) as netlink:
            for end in layout.ends_of(site.name):
                far = layout.far_end(end)
                for version in (4, 6):
                    netlink.neigh(
                        "replace",
                        ifindex=ifindexes[end],
                        dst=link_address(far, version),
                        lladdr=macs[far],
                        state=_NUD_PERMANENT,
                    )
