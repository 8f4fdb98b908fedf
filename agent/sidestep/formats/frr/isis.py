"""IS-IS's database, from its LSPs."""

import re
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

from sidestep.formats.draft import counted_note
from sidestep.formats.frr.lsps import SYSTEM_ID, Lsp, hostname_of, hostnames, identify, split_levels
from sidestep.formats.igp.database import Adjacency, Database, IncompleteError, Prefix, Segment, Speaker

_STANDARD, _IPV6 = "ipv4-unicast", "ipv6-unicast"
"""Topologies. The standard one has IPv6 too, unless that has its own."""
_DEFAULTS = {"IPv4": "0.0.0.0/0", "IPv6": "::/0"}
_MAX_LINK_COST = 0xFFFFFE
_MAX_PREFIX_COST = 0xFE000000
"""Dearer prefixes are not for routing (RFC 5305)."""
_NARROW = ("IS", "IP", "IP External")
_NEIGHBOURS = ("IS", "Extended", "MT")
_REACHABILITY = re.compile(
    r"(?P<title>IS|Extended|MT|IP|IP External|(?:Extended|MT) IP|(?:MT )?IPv6) Reachability: "
    r"(?P<target>\S+) \(Metric: (?P<cost>\d+)\)(?P<marks>(?: Down)?(?: External)?)(?: (?P<topology>\S.*))?"
)


class _Reach(NamedTuple):
    target: str
    cost: int
    topology: str
    is_neighbour: bool
    is_narrow: bool
    is_imported: bool


@lru_cache(maxsize=1 << 15)  # a running router's database is read again and again
def _reach(line: str) -> _Reach:
    found = _REACHABILITY.fullmatch(line)
    if not found or found["title"].startswith("MT") != bool(found["topology"]):
        raise IncompleteError(f"cannot read {line!r:.80}")
    title, target = found["title"], found["target"]
    if title not in _NEIGHBOURS:
        target = str(ip_network(target, strict=False))
    elif not re.fullmatch(rf"{SYSTEM_ID}\.[0-9a-f]{{2}}", target):
        raise IncompleteError(f"cannot read {line!r:.80}")
    return _Reach(
        target.removesuffix(".00"),
        int(found["cost"]),
        found["topology"] or _STANDARD,
        title in _NEIGHBOURS,
        title in _NARROW,
        title == "IP External" or bool(found["marks"]),
    )


def _announced(lsps: list[Lsp]) -> Iterator[_Reach]:
    return (_reach(line) for lsp in lsps for line in lsp.lines if "Reachability:" in line)


def _reaches(lsps: list[Lsp], topology: str) -> list[_Reach]:
    """With `metric-style transition` all is announced twice, and the wide metric is the true one."""
    reaches = [reach for reach in _announced(lsps) if reach.topology == topology]
    wide = {reach.target for reach in reaches if not reach.is_narrow}
    return [reach for reach in reaches if not (reach.is_narrow and reach.target in wide)]


def _families(lsps: list[Lsp]) -> set[str]:
    return {family.strip() for text in lsps[0].values("Protocols Supported") for family in text.split(",")}


def _topologies(lsps: list[Lsp]) -> dict[str, list[str]]:
    """With the flags of each."""
    listed = (text.split() for lsp in lsps for text in lsp.values("MT Router Info"))
    return {name: flags for name, *flags in listed} or {_STANDARD: []}


def _speaker(lsps: list[Lsp], topology: str, attaching: bool) -> Speaker:
    flags = _topologies(lsps)[topology]
    overloaded = lsps[0].overloaded if topology == _STANDARD else "Overload" in flags
    routed = frozenset(family for family in (4, 6) if f"IPv{family}" in _families(lsps))
    speaker = Speaker(hostname_of(lsps), overloaded=overloaded, families=routed)
    own = {
        f"{address}/{128 if ':' in address else 32}"
        for lsp in lsps
        for title in ("IPv4 Interface Address", "IPv6 Interface Address", "TE Router ID", "IPv6 TE Router ID")
        for address in lsp.values(title)
    }
    for reach in _reaches(lsps, topology):
        if reach.is_neighbour:
            speaker.adjacencies.append(Adjacency(reach.target, reach.cost))
            speaker.max_metric |= reach.cost >= _MAX_LINK_COST
        elif reach.cost <= _MAX_PREFIX_COST:
            is_own = reach.target in own
            speaker.prefixes.append(
                Prefix(reach.target, reach.cost, is_own_address=is_own, is_imported=reach.is_imported)
            )
    if attaching and lsps[0].attached and not overloaded:
        families = _families(lsps) & _DEFAULTS.keys()
        if _IPV6 in _topologies(lsps):
            families &= {"IPv6" if topology == _IPV6 else "IPv4"}
        speaker.prefixes += (Prefix(_DEFAULTS[family], 0) for family in sorted(families))
    return speaker


def _own_lsps(lsps: list[Lsp]) -> list[Lsp]:
    return [lsp for lsp in lsps if not lsp.pseudonode]


def _read_topology(systems: dict[str, list[Lsp]], topology: str, attaching: bool) -> Database:
    database = Database("isis")
    for identity, lsps in systems.items():
        if lsps[0].is_own:
            database.local = identity
        if topology in _topologies(_own_lsps(lsps)):
            database.routers[identity] = _speaker(_own_lsps(lsps), topology, attaching)
        for number in (lsp.pseudonode for lsp in lsps if lsp.pseudonode and not lsp.fragment):
            # One pseudonode serves all topologies (RFC 5120).
            reaches = _reaches([lsp for lsp in lsps if lsp.pseudonode == number], _STANDARD)
            members = [reach.target for reach in reaches if reach.is_neighbour]
            database.segments[f"{identity}.{number:02x}"] = Segment(members)
    return database


def _oddities(systems: dict[str, list[Lsp]], attaching: bool) -> Iterator[str]:
    routers = [(hostname_of(lsps) or identity, _own_lsps(lsps)) for identity, lsps in systems.items()]
    styles = [{reach.is_narrow for reach in _announced(lsps) if reach.is_neighbour} for _, lsps in routers]
    if {True} in styles and {False} in styles:
        yield "took narrow and wide metrics alike, though a router that has one style ignores the other"
    families = set().union(*(_families(lsps) for _, lsps in routers))
    if not any(_IPV6 in _topologies(lsps) for _, lsps in routers):
        lacking = [name for name, lsps in routers if set() < _families(lsps) < families]
        yield from counted_note("both families pass through {} with only one", "router", lacking)
    others = {name for _, lsps in routers for name in _topologies(lsps)} - {_STANDARD, _IPV6}
    yield from counted_note("left out {}", "further topology ID", sorted(others))
    if attaching:
        attached = [name for name, lsps in routers if lsps[0].attached]
        yield from counted_note("level 2 appears only as a default route at {}", "router", attached)


def read_topologies(systems: dict[str, list[Lsp]], *, attaching: bool) -> Database:
    """`attaching`: whether the attached bit stands for a default route, as it does in level 1 alone."""
    database, ipv6 = (_read_topology(systems, topology, attaching) for topology in (_STANDARD, _IPV6))
    database.ipv6 = ipv6 if ipv6.routers else None
    return database


def _read_level(systems: dict[str, list[Lsp]], *, attaching: bool) -> Database:
    database = read_topologies(systems, attaching=attaching)
    database.unsupported += _oddities(systems, attaching)
    return database


def _announcements(database: Database) -> list[object]:
    return [database.routers, database.segments, database.ipv6 and _announcements(database.ipv6)]


def read_isis(text: str) -> Database:
    """Of a router in both levels, level 2, unless it is alone there."""
    names = hostnames(text)
    levels = {level: identify(lsps, names) for level, lsps in split_levels(text).items()}
    if not levels:
        return Database("isis")
    chosen = max(levels, key=lambda level: (len(levels[level]) > 1, level))
    database = _read_level(levels.pop(chosen), attaching=chosen == 1)
    for level, systems in levels.items():
        other = _read_level(systems, attaching=False)
        if len(systems) > 1 and _announcements(other) != _announcements(database):
            database.unsupported.append(f"read only level {chosen}, not level {level}, which differs")
    return database
