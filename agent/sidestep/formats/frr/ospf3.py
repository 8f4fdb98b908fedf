"""OSPFv3's database, from the JSON of `show ipv6 ospf6 database detail json`."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from ipaddress import IPv6Address, IPv6Network
from typing import Any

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

COMMAND = "show ipv6 ospf6 database detail json"
KEY = "areaScopedLinkStateDb"


def by_type(lsas: list[Lsa]) -> dict[str, list[Lsa]]:
    found: dict[str, list[Lsa]] = defaultdict(list)
    for lsa in alive(lsas, "age"):
        found[lsa["type"]].append(lsa)
    return found


def _prefix(text: str) -> str:
    """FRR prints a default route without its length."""
    return str(IPv6Network("::/0" if text == "::" else text, strict=False))


def _segment_id(designated: str, interface: str) -> str:
    return f"network {designated}/{interface}"


def _is_virtual(link: Lsa) -> bool:
    return "virtual" in link["type"].casefold()


def _adjacency(router: str, link: Lsa) -> Adjacency:
    far = link["neighborRouterId"], link["neighborInterfaceId"]
    cost, port = int(link["metric"]), link["interfaceId"]
    if link["type"] == "Transit-Network":
        return Adjacency(_segment_id(*far), cost, port=port)
    wire = " ".join(sorted("/".join(end) for end in ((router, port), far)))
    return Adjacency(far[0], cost, wire=wire, port=port, is_virtual=_is_virtual(link))


def _add_router(database: Database, lsa: Lsa) -> None:
    """A router may spread its links over several LSAs."""
    router, links = lsa["advertisingRouter"], lsa["lsaDescription"]
    speaker = database.routers.setdefault(router, Speaker())
    speaker.adjacencies += (_adjacency(router, link) for link in links)
    speaker.overloaded |= not {"R", "V6"} <= set(lsa["options"].split("|"))
    speaker.max_metric |= any(link["metric"] == MAX_LINK_COST for link in links)
    if any(map(_is_virtual, links)):
        database.unsupported.append(f"took the virtual links of {router} for real ones")


def _prefixes(lsa: Lsa) -> Iterator[Prefix]:
    if len(lsa["prefix"]) != lsa["numberOfPrefix"]:
        raise IncompleteError(f"prefixes of the router {lsa['advertisingRouter']} are missing")
    for entry in lsa["prefix"]:
        prefix, options = _prefix(entry["prefix"]), entry["prefixOption"].split("|")
        if "NU" not in options:
            is_own = "LA" in options and prefix.endswith("/128")
            yield Prefix(prefix, int(entry["metric"]), is_own_address=is_own)


def _external(lsa: Lsa) -> External:
    gateway = IPv6Address(lsa.get("forwardingAddress", "::"))
    return External(
        lsa["advertisingRouter"],
        _prefix(lsa["prefix"]),
        int(lsa["metric"]),
        "E" in lsa["bits"],
        None if gateway.is_unspecified else str(gateway),
    )


def _unicast(lsas: list[Lsa]) -> list[Lsa]:
    return [lsa for lsa in lsas if "NU" not in lsa["prefixOptions"].split("|")]


def _local(output: Mapping[str, Any]) -> str | None:
    """The output does not name it, but it has an LSA on each of its own interfaces."""
    seen = [
        {lsa["advertisingRouter"] for lsa in lsas}
        for interface in output["interfaceScopedLinkStateDb"]
        if (lsas := alive(interface["lsa"], "age"))
    ]
    everywhere = set.intersection(*seen) if seen else set()
    return everywhere.pop() if len(everywhere) == 1 else None


def add_area(database: Database, lsas: dict[str, list[Lsa]]) -> None:
    """Its routers and segments, from what `by_type` gives."""
    for lsa in lsas["Router"]:
        _add_router(database, lsa)
    for lsa in lsas["Network"]:
        identity = _segment_id(lsa["advertisingRouter"], lsa["linkStateId"])
        database.segments[identity] = Segment(list(lsa["attachedRouter"]))
    for lsa in lsas["Intra-Prefix"]:
        owner = (
            database.routers.get(lsa["referenceAdv"])
            if lsa["reference"] == "Router"
            else database.segments.get(_segment_id(lsa["referenceAdv"], lsa["referenceId"]))
        )
        if owner:
            owner.prefixes += _prefixes(lsa)


def read_ospf3(output: Mapping[str, Any]) -> Database:
    database = Database("ospf", local=_local(output))
    by_area = {area["areaId"]: by_type(area["lsa"]) for area in output[KEY]}
    area = choose_area(database, {area: lsas["Router"] for area, lsas in by_area.items()}, "OSPFv3")
    if area is None:
        return database
    lsas = by_area[area]
    add_area(database, lsas)

    summaries = _unicast(lsas["Inter-Prefix"])
    add_summaries(
        database,
        ((lsa["advertisingRouter"], _prefix(lsa["prefix"]), int(lsa["metric"])) for lsa in summaries),
    )
    borders = [
        Border(lsa["advertisingRouter"], lsa["destinationRouterId"], int(lsa["metric"]))
        for lsa in lsas["Inter-Router"]
    ]
    # A router in a stub area or an NSSA may hold external LSAs that the others there never see.
    externals = lsas["NSSA"]
    if any("E" in lsa["options"].split("|") for lsa in lsas["Router"]):
        externals = by_type([lsa for part in output["asScopedLinkStateDb"] for lsa in part["lsa"]])[
            "AS-External"
        ]
    add_externals(database, map(_external, _unicast(externals)), borders)
    return database
