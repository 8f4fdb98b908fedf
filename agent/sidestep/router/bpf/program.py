"""The router program, compiled for one router of one plan, with the tables that never change filled in."""

from collections import Counter
from collections.abc import Iterable, Sequence
from ipaddress import ip_address, ip_network
from itertools import chain
from typing import Any

from sidestep.carrier import LABEL_BASE, LABEL_TTL
from sidestep.files import shipped
from sidestep.plan import Plan
from sidestep.router.bpf.compiler import Module
from sidestep.router.bpf.legend import legend_tables, text_sizes
from sidestep.router.bpf.prefixes import OWN_ADDRESS, PrefixTrie
from sidestep.schemes import SCHEMES
from sidestep.topology.addressing import owned_prefixes

STACK_INTERFACES = 2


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


def _ecmp_parts(plan: Plan, router: int) -> tuple[dict[str, dict[str, Any]], dict[str, object]]:
    """Its tables and its defines, beyond those of the plan."""
    if not plan.ecmp:
        return {}, {"ECMP": 0}
    name, last, most = plan.names[router], list[int](), 1
    for far in plan.rotation[router]:
        costs = sorted(link.cost_from(name) for link in plan.topology.links_between(name, plan.names[far]))
        for count in Counter(costs).values():
            last += [len(last) + count - 1] * count
            most = max(most, count)
    most_ports = max(plan.tables[router]["spreads"]["count"])
    return {"equal_links": {"last": last}}, {
        "ECMP": 1,
        "MOST_EQUAL_PORTS": most_ports,
        "MOST_EQUAL_LINKS": most,
    }


def _as_mask(dscps: Iterable[int]) -> str:
    return f"{sum(1 << dscp for dscp in dscps):#x}ull"


def _family_defines(trie: PrefixTrie, own_addresses: Sequence[str]) -> dict[str, object]:
    defines: dict[str, object] = {}
    for version, shape in ((4, trie.ipv4), (6, trie.ipv6)):
        source = next((a.packed for a in map(ip_address, own_addresses) if a.version == version), b"")
        defines |= {
            f"IPV{version}_ROOT": ",".join(map(str, shape.root)),
            f"IPV{version}_LEVELS": shape.levels,
            f"IPV{version}_NESTING": shape.nesting,
            f"IPV{version}_SOURCE": ",".join(map(str, source)),
            f"HAS_IPV{version}_SOURCE": int(bool(source)),
        }
    return defines


def router_trie(plan: Plan, router: int, host_addresses: Sequence[str]) -> PrefixTrie:
    """`host_addresses` stay local whatever the plan says, so a default route cannot carry them off."""
    addresses = (*plan.topology.routers[router].addresses, *host_addresses)
    local = ((str(ip_network(address)), OWN_ADDRESS) for address in addresses)
    return PrefixTrie(chain(owned_prefixes(plan.topology), local))


def build_program(
    plan: Plan,
    router: int,
    core_interfaces: int,
    edges: int,
    host_addresses: Sequence[str] = (),
    trie: PrefixTrie | None = None,
    trunks: bool = False,
    handover: bool = False,
    follow: bool = False,
) -> Module:
    """`trie` saves building the same one again.

    `trunks` adds the program for VLANs and bonds, and `handover` that for running beside another plan.
    `follow` leaves to the kernel what is the kernel's beside FRR.
    """
    own_addresses = (*plan.topology.routers[router].addresses, *host_addresses)
    trie = trie or router_trie(plan, router, host_addresses)
    tables: dict[str, dict[str, Any]] = {**plan.tables[router], **trie.tables, **_carrier_tables(plan)}
    legend = legend_tables(plan, router, trie)
    ecmp_tables, ecmp_defines = _ecmp_parts(plan, router)
    tables |= legend | ecmp_tables
    defines = {
        "SELF": router,
        "DESTINATIONS": plan.destinations,
        "PORTS": len(plan.rotation[router]),
        "UPLINKS": len(plan.uplink_edges[router]),
        "CORE_INTERFACES": core_interfaces,
        "INTERFACES": core_interfaces + edges + STACK_INTERFACES,
        "TRUNKS": int(trunks),
        "HANDOVER": int(handover),
        "FOLLOW": int(follow),
        "MARKS": len(plan.marks),
        "ENTRY_MARKS": int(plan.scheme == "rrl"),
        "MPLS": int(plan.carrier.name == "mpls"),
        "LABEL_BASE": LABEL_BASE,
        "LABEL_TTL": LABEL_TTL,
        "CODE_POINTS_IN_USE": _as_mask(plan.carrier.code_points),
        "REPAIRED_CLASSES": _as_mask(plan.carrier.repaired_classes or range(64)),
        "USUAL_COLUMN": SCHEMES[plan.scheme].usual_column,
        **ecmp_defines,
        **text_sizes(legend),
        **_family_defines(trie, own_addresses),
        **{f"{name.upper()}_ROWS": max(1, *map(len, table.values())) for name, table in tables.items()},
    }
    folder = shipped("bpf")
    twin = folder / "schemes" / f"{SCHEMES[plan.scheme].program}.h"
    module = Module(folder / "router.c", defines, {"scheme.h": twin})
    for name, table in tables.items():
        module.maps[name].fill(table)
    return module
