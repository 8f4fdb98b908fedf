"""The veth pair through which the router's own traffic enters XDP, to be protected like any other.

The plan's addresses and routes all hang on that pair, so deleting it undoes everything here.
"""

from collections.abc import Iterable
from ipaddress import ip_network
from socket import AF_INET, AF_INET6
from typing import Any

from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.router.host.devices import ETHTOOL_SET_TX_CHECKSUM, ethtool
from sidestep.router.runtime.home import STACK_IN, STACK_OUT
from sidestep.topology.addressing import owned_prefixes

ROUTE_METRIC = 4096
"""Higher than usual, so that the operator's own routes, a management default above all, win."""
MOST_KERNEL_ROUTES = 4096
_ALIAS = "sidestep: the router's own traffic"
_IFF_NOARP = 0x80
_IFA_F_NODAD = 0x02


def _ours(netlink: Any) -> int | None:
    for ifindex in netlink.link_lookup(ifname=STACK_OUT):
        if netlink.get_links(ifindex)[0].get("ifalias") == _ALIAS:
            return int(ifindex)
    return None


def check_names_are_free(netlink: Any) -> None:
    for name in (STACK_IN, STACK_OUT):
        if netlink.link_lookup(ifname=name) and _ours(netlink) is None:
            raise SidestepError(
                f"the agent needs the name {name} for a device of its own; rename that interface"
            )


def create(netlink: Any) -> None:
    if _ours(netlink) is None:
        netlink.link("add", ifname=STACK_OUT, kind="veth", peer=STACK_IN)
        netlink.link("set", index=netlink.link_lookup(ifname=STACK_OUT)[0], ifalias=_ALIAS)
    ethtool(STACK_OUT, ETHTOOL_SET_TX_CHECKSUM, 0)  # nothing after XDP would fill it in
    for name in (STACK_IN, STACK_OUT):
        ifindex = netlink.link_lookup(ifname=name)[0]
        netlink.link("set", index=ifindex, flags=_IFF_NOARP, change=_IFF_NOARP)
        netlink.link("set", index=ifindex, state="up")


def remove(netlink: Any) -> None:
    if (ifindex := _ours(netlink)) is not None:
        netlink.link("del", index=ifindex)


def _wanted_routes(plan: Plan, router: int) -> set[str]:
    remote = {prefix for prefix, owner in owned_prefixes(plan.topology) if owner != router}
    if len(remote) <= MOST_KERNEL_ROUTES:
        return remote
    # A full table would cost the kernel minutes and gigabytes, and XDP looks the address up anyway.
    defaults = {"::/0" if ":" in prefix else "0.0.0.0/0" for prefix in remote}
    others = (other for number, other in enumerate(plan.topology.routers) if number != router)
    return defaults | {str(ip_network(address)) for other in others for address in other.addresses}


def _routes(netlink: Any, ifindex: int) -> Iterable[tuple[str, str | None]]:
    """Each of our routes, with its preferred source address."""
    for family, default in ((AF_INET, "0.0.0.0"), (AF_INET6, "::")):
        for route in netlink.get_routes(family=family, oif=ifindex):
            if route.get("priority") == ROUTE_METRIC:
                yield str(ip_network((route.get("dst") or default, route["dst_len"]))), route.get("prefsrc")


def configure(netlink: Any, plan: Plan, router: int) -> None:
    """Bring the pair's addresses and routes in line with the plan, adding before removing."""
    ifindex = _ours(netlink)
    assert ifindex is not None
    own = {ip_network(address) for address in plan.topology.routers[router].addresses}
    held = {ip_network(m.get("address")) for m in netlink.get_addr(index=ifindex) if m["scope"] == 0}
    for verb, addresses in (("add", own - held), ("del", held - own)):
        for address in addresses:
            netlink.addr(
                verb, index=ifindex, address=str(address[0]), prefixlen=address.prefixlen, flags=_IFA_F_NODAD
            )

    # With a preferred source, ICMP errors name the router by the same address whichever way it is reached.
    sources = {":" in address: address for address in reversed(plan.topology.routers[router].addresses)}
    wanted = {prefix: sources.get(":" in prefix) for prefix in _wanted_routes(plan, router)}
    present = dict(_routes(netlink, ifindex))
    changes = [("replace", prefix, source) for prefix, source in wanted.items() - present.items()]
    for verb, prefix, source in changes + [
        ("del", prefix, None) for prefix in present.keys() - wanted.keys()
    ]:
        family = AF_INET6 if ":" in prefix else AF_INET
        preferred = {"prefsrc": source} if source else {}
        netlink.route(verb, dst=prefix, family=family, oif=ifindex, priority=ROUTE_METRIC, **preferred)
