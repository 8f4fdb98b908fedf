"""What OSPFv2 and OSPFv3 have in common: ages, areas, and routes from beyond the area."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass

from sidestep.formats.igp.database import Database, Kind, Prefix, id_order

MAX_LINK_COST = 0xFFFF
_INFINITY = 0xFFFFFF
MAX_AGE = 3600


@dataclass(frozen=True)
class External:
    router: str
    prefix: str
    metric: int
    is_type_2: bool
    gateway: str | None


@dataclass(frozen=True)
class Border:
    """An area border router's way to a router in another area that has external routes."""

    router: str
    far: str
    cost: int


def choose_area(database: Database, routers: Mapping[str, Sized], version: str) -> str | None:
    """Of a border router's areas, the lowest in which it is not alone: so the backbone, if it has that."""
    areas = [area for area in routers if len(routers[area])]
    areas.sort(key=lambda area: (len(routers[area]) == 1, id_order(area)))
    if areas[1:]:
        database.unsupported.append(f"read only area {areas[0]} of {version}, not {', '.join(areas[1:])}")
    return areas[0] if areas else None


def add_summaries(database: Database, summaries: Iterable[tuple[str, str, int]]) -> None:
    """Each is a border router, a prefix and a cost."""
    for router, prefix, cost in summaries:
        if router in database.routers and cost < _INFINITY:
            database.routers[router].prefixes.append(Prefix(prefix, cost, Kind.INTER_AREA))


def add_externals(database: Database, externals: Iterable[External], borders: Iterable[Border]) -> None:
    """A route from another area is put on the border routers that lead to its origin (RFC 2328, 16.4)."""
    ways: dict[str, dict[str, int]] = {router: {router: 0} for router in database.routers}
    for border in borders:
        if (
            border.far not in database.routers
            and border.router in database.routers
            and border.cost < _INFINITY
        ):
            ways.setdefault(border.far, {})[border.router] = border.cost
    for route in externals:
        if route.metric >= _INFINITY:
            continue
        kind, inner, outer = (
            (Kind.EXTERNAL_2, 0, route.metric) if route.is_type_2 else (Kind.EXTERNAL_1, route.metric, 0)
        )
        for router, distance in ways.get(route.router, {}).items():
            cost = inner if route.gateway else inner + distance
            database.routers[router].prefixes.append(Prefix(route.prefix, cost, kind, outer, route.gateway))
