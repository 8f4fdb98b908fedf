"""OSPFv2's database, from the JSON of `show ip ospf database KIND json`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from sidestep.formats.draft import counted_note
from sidestep.formats.frr.lsas import Lsa, alive
from sidestep.formats.igp.database import Adjacency, Database, IncompleteError, Prefix, Segment, Speaker
from sidestep.formats.igp.ospf import (
    MAX_LINK_COST,
    Border,
    External,
    add_externals,
    add_summaries,
    choose_area,
)

KEYS = {
    "router": "routerLinkStates",
    "network": "networkLinkStates",
    "summary": "summaryLinkStates",
    "asbr-summary": "asbrSummaryLinkStates",
    "external": "asExternalLinkStates",
    "nssa-external": "nssaExternalLinkStates",
}
"""Under which key each KIND of the command has its LSAs."""

_IS_BORDER, _HAS_EXTERNALS, _IS_HOST = 0x01, 0x02, 0x80
_INTERFACE_INDEXES = IPv4Network("0.0.0.0/8")
"""What an unnumbered link has in place of an address."""


def command(kind: str) -> str:
    return f"show ip ospf database {kind} json"


def lsas_of(output: Mapping[str, Any], kind: str, area: str, needed: object = True) -> list[Lsa]:
    """A command may be left out where the router LSAs show that it has nothing to add."""
    if KEYS[kind] not in output:
        if needed:
            raise IncompleteError(f"the output of `{command(kind)}` is missing")
        return []
    found = output[KEYS[kind]]
    return alive(found if kind == "external" else found["areas"].get(area, ()), "lsaAge")


def _network(lsa: Lsa) -> IPv4Network:
    return IPv4Network((lsa["linkStateId"], lsa["networkMask"]), strict=False)


def _links(lsa: Lsa) -> list[Lsa]:
    links = list(lsa.get("routerLinks", {}).values())
    if len(links) != lsa["numOfLinks"]:
        raise IncompleteError(f"links of the router {lsa['advertisingRouter']} are missing")
    return links


def _is_virtual(link: Lsa) -> bool:
    return "virtual" in link["linkType"].casefold()


def _point_to_point(link: Lsa, stubs: list[tuple[IPv4Network, int]]) -> Adjacency:
    """The link's subnet is announced apart, as a stub network of the same cost."""
    far, cost = link["neighborRouterId"], int(link["tos0Metric"])
    address = IPv4Address(link["routerInterfaceAddress"])
    around = [(price != cost, -net.prefixlen, net) for net, price in stubs if address in net]
    subnet = min(around)[2] if around and address not in _INTERFACE_INDEXES else None
    adjacency = Adjacency(far, cost, port=str(address), is_virtual=_is_virtual(link))
    if subnet is None or subnet.prefixlen == 32:
        return adjacency
    return replace(adjacency, address=f"{address}/{subnet.prefixlen}", wire=str(subnet))


def _speaker(lsa: Lsa, networks: Mapping[str, Lsa]) -> Speaker:
    speaker, links = Speaker(overloaded=bool(lsa["flags"] & _IS_HOST)), _links(lsa)
    stubs = [
        (IPv4Network((link["networkAddress"], link["networkMask"]), strict=False), int(link["tos0Metric"]))
        for link in links
        if "networkAddress" in link
    ]
    for net, cost in stubs:
        is_loopback = net.prefixlen == 32 and (not cost or str(net[0]) == lsa["advertisingRouter"])
        speaker.prefixes.append(Prefix(str(net), cost, is_own_address=is_loopback))
    for link in links:
        if designated := link.get("designatedRouterAddress"):
            known, port = networks.get(designated), str(IPv4Address(link["routerInterfaceAddress"]))
            address = f"{port}/{_network(known).prefixlen}" if known else None
            speaker.adjacencies.append(
                Adjacency(f"network {designated}", int(link["tos0Metric"]), address, port=port)
            )
        elif "networkAddress" not in link:
            speaker.adjacencies.append(_point_to_point(link, stubs))
    speaker.max_metric = any(each.cost == MAX_LINK_COST for each in speaker.adjacencies)
    return speaker


def _networks(lsas: list[Lsa], routers: list[Lsa]) -> dict[str, Lsa]:
    """By the designated router's address. One that changed its id leaves an LSA behind, which gives way."""
    claims = {
        (lsa["advertisingRouter"], link.get("routerInterfaceAddress"))
        for lsa in routers
        for link in _links(lsa)
    }

    def freshness(lsa: Lsa) -> tuple[bool, int]:
        return (lsa["advertisingRouter"], lsa["linkStateId"]) in claims, len(_attached(lsa))

    return {lsa["linkStateId"]: lsa for lsa in sorted(lsas, key=freshness)}


def _attached(lsa: Lsa) -> list[str]:
    return list(lsa["attachedRouters" if "attachedRouters" in lsa else "attchedRouters"])  # sic


def _external(lsa: Lsa) -> External:
    gateway = IPv4Address(lsa.get("nssaForwardAddress") or lsa["forwardAddress"])
    return External(
        lsa["advertisingRouter"],
        str(_network(lsa)),
        int(lsa["metric"]),
        lsa["metricType"].startswith("E2"),
        None if gateway.is_unspecified else str(gateway),
    )


def _doubtful_links(routers: list[Lsa]) -> Iterator[str]:
    """Those that look like a wire of their own, and are not."""
    virtual, multipoint = [], []
    for lsa in routers:
        links = [link for link in _links(lsa) if "neighborRouterId" in link]
        if any(map(_is_virtual, links)):
            virtual.append(lsa["advertisingRouter"])
        if len({link["routerInterfaceAddress"] for link in links}) < len(links):
            multipoint.append(lsa["advertisingRouter"])
    yield from counted_note("took the virtual links of {} for real ones", "router", virtual)
    yield from counted_note("links of {} share an address, and may fail together", "router", multipoint)


def add_area(database: Database, routers: list[Lsa], network_lsas: list[Lsa]) -> None:
    """Its routers and segments."""
    networks = _networks(network_lsas, routers)
    database.routers = {lsa["advertisingRouter"]: _speaker(lsa, networks) for lsa in routers}
    for designated, lsa in networks.items():
        database.segments[f"network {designated}"] = Segment(_attached(lsa), [Prefix(str(_network(lsa)), 0)])


def read_ospf2(output: Mapping[str, Any]) -> Database:
    """`output` has the keys of all the commands' answers."""
    database = Database("ospf", local=output["routerId"])
    if KEYS["router"] not in output:
        raise IncompleteError(f"the output of `{command('router')}` is missing")
    by_area = {area: lsas_of(output, "router", area) for area in output[KEYS["router"]]["areas"]}
    if (area := choose_area(database, by_area, "OSPFv2")) is None:
        return database
    routers = by_area[area]

    has_transit = any("designatedRouterAddress" in link for lsa in routers for link in _links(lsa))
    add_area(database, routers, lsas_of(output, "network", area, has_transit))
    database.unsupported += _doubtful_links(routers)

    has_border = any(lsa["flags"] & _IS_BORDER for lsa in routers)
    summaries = lsas_of(output, "summary", area, has_border)
    add_summaries(
        database,
        ((lsa["advertisingRouter"], str(_network(lsa)), int(lsa["tos0Metric"])) for lsa in summaries),
    )
    borders = [
        Border(lsa["advertisingRouter"], lsa["linkStateId"], int(lsa["tos0Metric"]))
        for lsa in lsas_of(output, "asbr-summary", area, has_border)
    ]
    # A router in a stub area or an NSSA may hold external LSAs that the others there never see.
    options = {option for lsa in routers for option in lsa["options"].split("|")}
    if kind := "external" if "E" in options else "nssa-external" if "N/P" in options else None:
        needed = any(lsa["flags"] & (_IS_BORDER | _HAS_EXTERNALS) for lsa in routers)
        add_externals(database, map(_external, lsas_of(output, kind, area, needed)), borders)
    return database
