"""The router program, set up for one router of one plan, with the tables that never change filled in."""

import struct
from collections import Counter
from collections.abc import Iterable, Sequence
from ipaddress import ip_address, ip_network
from itertools import chain
from typing import Any

from sidestep.carrier import LABEL_BASE, LABEL_TTL
from sidestep.files import shipped
from sidestep.plan import Plan
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.legend import legend_tables, text_widths
from sidestep.router.bpf.loader import TAKES_FRAGMENTS, Module
from sidestep.router.bpf.prefixes import OWN_ADDRESS, PrefixTrie
from sidestep.schemes import SCHEMES
from sidestep.topology.addressing import owned_prefixes

STACK_INTERFACES = 2
ANSWER_BITS = 13
_WAYS_IN = 64
"""The most members of a bond below one interface."""


def _carrier_tables(plan: Plan) -> dict[str, dict[str, Any]]:
    carrier, marks = plan.carrier, len(plan.marks)
    if carrier.name == "mpls":
        return {}
    points = {"mark": [0] * 64, "class": [0] * 64, "first_code": [0] * 64}
    for place, kept in enumerate(carrier.classes):
        points["first_code"][kept] = place * marks
        for mark, point in enumerate(carrier.code_points[place * marks : (place + 1) * marks], 1):
            points["mark"][point], points["class"][point] = mark, kept
    return {"code_points": points, "mark_codes": {"dscp": carrier.code_points}}


def _ecmp_parts(plan: Plan, router: int) -> tuple[dict[str, dict[str, Any]], dict[str, int]]:
    """Its tables and its settings, beyond those of the plan."""
    if not plan.ecmp:
        return {}, {}
    name, last, most = plan.names[router], list[int](), 1
    for far in plan.rotation[router]:
        costs = sorted(link.cost_from(name) for link in plan.topology.links_between(name, plan.names[far]))
        for count in Counter(costs).values():
            last += [len(last) + count - 1] * count
            most = max(most, count)
    most_ports = max(plan.tables[router]["spreads"]["count"])
    return {"equal_links": {"last": last}}, {"MOST_EQUAL_PORTS": most_ports, "MOST_EQUAL_LINKS": most}


def _as_mask(dscps: Iterable[int]) -> int:
    return sum(1 << dscp for dscp in dscps)


def _family_settings(trie: PrefixTrie, own_addresses: Sequence[str]) -> dict[str, int]:
    settings = {"IPV4_DIRECT": int(trie.is_direct)}
    for version, shape in ((4, trie.ipv4), (6, trie.ipv6)):
        settings |= {f"IPV{version}_ROOT_{part.upper()}": n for part, n in shape.root._asdict().items()}
        settings |= {f"IPV{version}_LEVELS": shape.levels, f"IPV{version}_NESTING": shape.nesting}
    sources = {address.version: address.packed for address in map(ip_address, reversed(own_addresses))}
    (settings["IPV4_SOURCE"],) = struct.unpack("I", sources.get(4, bytes(4)))
    settings["IPV6_SOURCE_HIGH"], settings["IPV6_SOURCE_LOW"] = struct.unpack("QQ", sources.get(6, bytes(16)))
    return settings


def router_trie(plan: Plan, router: int, host_addresses: Sequence[str]) -> PrefixTrie:
    """`host_addresses` stay local whatever the plan says, so a default route cannot carry them off."""
    addresses = (*plan.topology.routers[router].addresses, *host_addresses)
    local = ((str(ip_network(address)), OWN_ADDRESS) for address in addresses)
    return PrefixTrie(chain(owned_prefixes(plan.topology), local))


def _defines(plan: Plan) -> dict[str, object]:
    """Each combination is compiled once."""
    return {
        "MPLS": int(plan.carrier.name == "mpls"),
        "ECMP": int(plan.ecmp),
        "ENTRY_MARKS": int(plan.scheme == "rrl"),
        "USUAL_COLUMN": SCHEMES[plan.scheme].usual_column,
        "LABEL_BASE": LABEL_BASE,
        "LABEL_TTL": LABEL_TTL,
        "ANSWER_BITS": ANSWER_BITS,
    }


def build_program(
    plan: Plan,
    router: int,
    core_interfaces: int,
    edges: int,
    host_addresses: Sequence[str] = (),
    trie: PrefixTrie | None = None,
    trunks: bool = False,
    handover: bool = False,
    native: bool = True,
) -> Module:
    """`trie` saves building the same one again.

    `trunks` adds the program for VLANs and bonds, and `handover` that for running beside another plan.
    In `native` mode it takes frames of several pages.
    """
    own_addresses = (*plan.topology.routers[router].addresses, *host_addresses)
    trie = trie or router_trie(plan, router, host_addresses)
    tables: dict[str, dict[str, Any]] = {**plan.tables[router], **trie.tables, **_carrier_tables(plan)}
    legend = legend_tables(plan, router, trie)
    ecmp_tables, ecmp_settings = _ecmp_parts(plan, router)
    tables |= legend | ecmp_tables
    ports, uplinks = len(plan.rotation[router]), len(plan.uplink_edges[router])
    interfaces = core_interfaces + edges + STACK_INTERFACES
    rows = {name: max(1, *map(len, table.values())) for name, table in tables.items()} | {
        "ports": ports + uplinks or 1,
        "interfaces": interfaces,
        "devices": interfaces,
        "requests": core_interfaces or 1,
        "cached_routes": libbpf.possible_cpus() << ANSWER_BITS,
        "entry_marks": plan.destinations,
        "trunk_members": _WAYS_IN * interfaces * trunks,
        "turns": _WAYS_IN * interfaces * handover,
        **({} if handover else {"slots": 0}),
    }
    settings = {
        "SELF": router,
        "DESTINATIONS": plan.destinations,
        "PORTS": ports,
        "UPLINKS": uplinks,
        "CORE_INTERFACES": core_interfaces,
        "INTERFACES": interfaces,
        "TRUNKS": int(trunks),
        "MARKS": len(plan.marks),
        "COLOURS": rows.get("detours", 0) // plan.destinations,
        "CODE_POINTS_IN_USE": _as_mask(plan.carrier.code_points),
        "REPAIRED_CLASSES": _as_mask(plan.carrier.repaired_classes or range(64)),
        **ecmp_settings,
        **_family_settings(trie, own_addresses),
    }
    folder = shipped("bpf")
    module = Module(
        folder / "router.c",
        _defines(plan),
        {"scheme.h": folder / "schemes" / f"{SCHEMES[plan.scheme].program}.h"},
        settings=settings,
        rows=rows,
        widths=text_widths(legend),
        flags=TAKES_FRAGMENTS * native,
    )
    for name, table in tables.items():
        module.maps[name].fill(table)
    return module
