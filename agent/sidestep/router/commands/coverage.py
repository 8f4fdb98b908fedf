"""The shares of a router's routes and links that are protected, and what keeps the rest from it. No I/O."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from sidestep.router.local.status import Level

Row = dict[str, Any]


class _Gap(NamedTuple):
    """Why something has no tested repair."""

    protection: Level
    port: int | None
    cause: str
    cure: str


_UNWRITTEN = _Gap(
    Level.NONE, None, "their backups are not written", "wait a moment, or mend what is noted of their link"
)
_LABELLED = _Gap(Level.NONE, None, "they label or wrap their packets", "protect those paths by other means")


def _worst(gaps: Iterable[_Gap | None]) -> _Gap | None:
    return max(filter(None, gaps), key=lambda gap: list(Level).index(gap.protection), default=None)


def _gap_of_link(port: Row, family: int | None = None) -> _Gap | None:
    """A link that has no repair at all lists only the families of its IGP."""
    repairs = [repair for repair in port["repairs"] if repair["family"] == family] or port["repairs"]
    return _worst(
        _Gap(Level(repair["protection"]), port["port"], repair["why_not"], repair["cure"])
        for repair in repairs
        if repair["why_not"]
    )


def _gap_of_routes(kind: Row, ports: dict[int, Row]) -> _Gap | None:
    """A prefix with several next hops is as protected as the worst of them."""
    if not kind["links"]:
        return _LABELLED
    known = [ports[number] for number in kind["links"] if number in ports]
    gap = _worst(_gap_of_link(port, kind["family"]) for port in known)
    if kind["has_backup"] and len(known) == len(kind["links"]):
        return gap
    return gap._replace(protection=Level.NONE) if gap else _UNWRITTEN


def _shares(counts: Counter[_Gap | None]) -> Row:
    levels = Counter[Level]()
    for gap, count in counts.items():
        levels[gap.protection if gap else Level.TESTED] += count
    total = counts.total()
    return {
        "total": total,
        "protected": levels[Level.TESTED],
        "depth_first": levels[Level.DEPTH_FIRST],
        "unprotected": levels[Level.NONE],
        "share": levels[Level.TESTED] / total if total else None,
    }


def coverage(ports: Sequence[Row], census: Row | None) -> Row:
    """`ports` and `census` are the agent's. Without the latter, only links are counted."""
    by_number = {port["port"]: port for port in ports}
    adjacent = [port for port in ports if port["is_adjacent"]]
    links, routes = Counter(map(_gap_of_link, adjacent)), Counter[_Gap | None]()
    for kind in census["kinds"] if census else ():
        routes[_gap_of_routes(kind, by_number)] += kind["count"]

    def row(gap: _Gap) -> Row:
        port = {} if gap.port is None else by_number[gap.port]
        place = {key: port.get(key) for key in ("interface", "neighbour")}
        return place | gap._asdict() | {"routes": routes[gap] if census else None}

    return {
        "routes": _shares(routes) if census else None,
        "links": _shares(links),
        "gaps": [row(gap) for gap in sorted(filter(None, links | routes), key=lambda gap: -routes[gap])],
        "other_routes": census and census["others"],
        "dead_neighbour": {
            "depth_first_links": sum(port["can_go_depth_first"] for port in adjacent),
            "neighbours_without_sidestep": sorted(
                {port["neighbour"] for port in adjacent if not port["runs_sidestep"]}
            ),
        },
    }
