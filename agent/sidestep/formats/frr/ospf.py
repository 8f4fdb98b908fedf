"""What OSPFv2 and OSPFv3 have in common: ages, areas, and routes from beyond the area."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sidestep.formats.frr.database import Database, Kind, Prefix, id_order

Lsa = Mapping[str, Any]

MAX_LINK_COST = 0xFFFF
_INFINITY = 0xFFFFFF
_MAX_AGE = 3600
_DO_NOT_AGE = 0x8000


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


def alive(lsas: Iterable[Lsa], age_key: str) -> list[Lsa]:
    return [lsa for lsa in lsas if lsa[age_key] & ~_DO_NOT_AGE < _MAX_AGE]


def choose_area(database: Database, router_lsas: Mapping[str, Sequence[Lsa]], version: str) -> str | None:
    """Of a border router's areas, the lowest in which it is not alone: so the backbone, if it has that."""
    areas = [area for area, lsas in router_lsas.items() if lsas]
    areas.sort(key=lambda area: (len(router_lsas[area]) == 1, id_order(area)))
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
