"""The kernel routes and rules that lead into the plan.

The main table gets them at a high metric, for the router's own traffic. What comes in on our interfaces and
is forwarded by the kernel (to be fragmented, or from a kernel edge) is first looked up in a table of our own,
so that no other route can carry it off.
"""

import errno
import socket
import struct
from collections.abc import Collection, Iterable, Iterator
from ipaddress import ip_address, ip_network
from typing import Any, NamedTuple

from pyroute2.netlink.rtnl import RTM_DELROUTE, RTM_GETROUTE, RTM_GETRULE, RTM_NEWROUTE

from sidestep.router.host import netlink
from sidestep.router.host.needs import Needs
from sidestep.router.host.netlink import attribute, attributes, number, text
from sidestep.router.runtime.home import STACK_IN
from sidestep.wording import counted

ROUTE_METRIC = 4096
"""Higher than usual, so that the operator's routes, a management default above all, win there."""
TRANSIT_TABLE = 0x88B5
RULE_PRIORITY = 32765
"""The last before the main table's, so that the operator's rules come first."""
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_MAIN_TABLE = 254
_STANDARD_RULES = {(0, 255), (32766, 254), (32767, 253)}
_ROUTE = struct.Struct("BB3xBBB4x")  # rtmsg: family, length, protocol, scope, type
_STATIC, _UNICAST, _ANY_DISTANCE, _ANY_SCOPE = 4, 1, 0, 255
_HEADER = struct.Struct("BBBB3xB4x")  # rtmsg and fib_rule_hdr: family, prefix lengths, tos, type or action
_RTA_DST, _RTA_OIF, _RTA_PRIORITY, _RTA_PREFSRC, _RTA_TABLE = 1, 4, 6, 7, 15
_FRA_IIFNAME, _FRA_PRIORITY, _FRA_FWMARK, _FRA_TABLE, _FRA_FWMASK = 3, 6, 10, 15, 16
_TO_TABLE, _UNREACHABLE = 1, 7


class Rule(NamedTuple):
    family: int
    priority: int
    interface: str
    action: int
    table: int
    on_mark: bool = False

    @property
    def is_ours(self) -> bool:
        return self.priority == RULE_PRIORITY and (self.table == TRANSIT_TABLE or self.interface == STACK_IN)

    @property
    def is_operators(self) -> bool:
        return not self.is_ours and (self.priority, self.table) not in _STANDARD_RULES


def read_rules() -> list[Rule]:
    rules = []
    for message in netlink.dump(netlink.ROUTE, RTM_GETRULE, bytes(_HEADER.size)):
        family, *_, action = _HEADER.unpack_from(message)
        if family in FAMILIES.values():
            found = attributes(message, _HEADER.size)
            priority, table = number(found.get(_FRA_PRIORITY)), number(found.get(_FRA_TABLE))
            on_mark = _FRA_FWMARK in found or _FRA_FWMASK in found
            rules.append(Rule(family, priority, text(found.get(_FRA_IIFNAME)), action, table, on_mark))
    return rules


def _change_rule(changer: Any, verb: str, rule: Rule) -> None:
    target = {"table": rule.table} if rule.table else {}
    changer.rule(
        verb, family=rule.family, priority=rule.priority, iifname=rule.interface, action=rule.action, **target
    )


def ensure_rules(
    changer: Any, rules: Iterable[Rule], families: Collection[int], interfaces: Collection[str]
) -> Iterator[str]:
    """What XDP hands back on STACK_IN has no way on, and is answered so."""
    wanted = set()
    for family in (FAMILIES[version] for version in families):
        wanted |= {Rule(family, RULE_PRIORITY, name, _TO_TABLE, TRANSIT_TABLE) for name in interfaces}
        wanted.add(Rule(family, RULE_PRIORITY, STACK_IN, _UNREACHABLE, 0))
    present = {rule for rule in rules if rule.is_ours}
    for verb, done, wrong in (("add", "added", wanted - present), ("del", "removed", present - wanted)):
        for rule in sorted(wrong):
            _change_rule(changer, verb, rule)
        if wrong:
            yield f"{done} {len(wrong)} rules"


def _read_table(table: int, ifindex: int) -> dict[str, str | None]:
    """Our routes there, each with its preferred source address."""
    found = {}
    for family in FAMILIES.values():
        only = _HEADER.pack(family, 0, 0, 0, 0) + attribute(_RTA_TABLE, table) + attribute(_RTA_OIF, ifindex)
        try:
            dumped = netlink.dump(netlink.ROUTE, RTM_GETROUTE, only)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EOPNOTSUPP):  # no such table, or no IPv6
                raise
            continue
        for message in dumped:
            length, route = message[1], attributes(message, _HEADER.size)
            if message[0] == family and number(route.get(_RTA_PRIORITY)) == ROUTE_METRIC:
                address = route.get(_RTA_DST) or bytes(4 if family == socket.AF_INET else 16)
                source = str(ip_address(route[_RTA_PREFSRC])) if _RTA_PREFSRC in route else None
                found[f"{ip_address(address)}/{length}"] = source
    return found


def _change_route(verb: str, prefix: str, table: int, ifindex: int, source: str | None) -> None:
    network, adding = ip_network(prefix), verb == "replace"
    kinds = (_STATIC, _ANY_DISTANCE, _UNICAST) if adding else (0, _ANY_SCOPE, 0)
    body = _ROUTE.pack(FAMILIES[network.version], network.prefixlen, *kinds)
    body += attribute(_RTA_DST, network.network_address.packed) + attribute(_RTA_TABLE, table)
    body += attribute(_RTA_OIF, ifindex) + attribute(_RTA_PRIORITY, ROUTE_METRIC)
    body += attribute(_RTA_PREFSRC, ip_address(source).packed) if source else b""
    netlink.change(netlink.ROUTE, RTM_NEWROUTE if adding else RTM_DELROUTE, body, replacing=adding)


def ensure_routes(ifindex: int, needs: Needs) -> Iterator[str]:
    """It adds before it removes, and IPv4 before IPv6, which a host may refuse."""
    # With a preferred source, ICMP errors name the router by the same address whichever way it is reached.
    sources = {":" in address: address for address in reversed(needs.addresses)}
    changes: list[tuple[str, str, int, str | None]] = []
    for table, prefixes in ((_MAIN_TABLE, needs.routes), (TRANSIT_TABLE, needs.transit or [])):
        wanted, present = {p: sources.get(":" in p) for p in prefixes}, _read_table(table, ifindex)
        changes += [("replace", prefix, table, source) for prefix, source in wanted.items() - present.items()]
        changes += [("del", prefix, table, None) for prefix in present.keys() - wanted.keys()]
    for verb, prefix, table, source in sorted(changes, key=lambda c: (":" in c[1], c[0] == "del")):
        _change_route(verb, prefix, table, ifindex, source)
    if changes:
        yield f"set {counted(len(changes), 'route')} right"


def remove_rules(changer: Any) -> None:
    """The routes go with the veth pair."""
    list(ensure_rules(changer, read_rules(), (), ()))
