"""A router's link state, from its OSPF databases and the neighbours that its daemon lists."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sidestep.formats.igp.areas import area_of, shared_segment
from sidestep.formats.igp.database import Database, id_order
from sidestep.topology.linkstate import Adjacent, LinkState


class Neighbour(NamedTuple):
    router: str
    address: str
    state: str
    """As RFC 2328 spells it."""
    interface: str
    area: str
    cost: int
    dead_seconds: int
    segment: str | None
    """The one that the interface is on, if it has a designated router."""


def ospf_link_state(
    family: int, local: str, databases: dict[str, Database], neighbours: Sequence[Neighbour], suffix: str = ""
) -> LinkState:
    """`databases` are by area. `suffix` tells the areas of one instance from those of another."""
    databases = {each.area: Database("ospf") for each in neighbours} | databases
    areas = {
        name: area_of(databases[name], family, name + suffix, local)
        for name in sorted(databases, key=id_order)
    }
    adjacent = []
    for each in neighbours:
        segment = shared_segment(areas[each.area], each.segment, each.router)
        adjacent.append(
            Adjacent(
                family,
                areas[each.area].name,
                each.router,
                each.interface,
                each.address,
                each.cost,
                segment,
                # Two routers also stay in 2-Way until a designated one is elected, but have no segment then.
                is_ready=each.state == "Full" or (each.state == "2-Way" and segment is not None),
                dead_seconds=each.dead_seconds,
            )
        )
    return LinkState(list(areas.values()), adjacent)


def merged(states: Iterable[LinkState]) -> LinkState:
    """In a fixed order, so that equal states compare equal."""
    states = list(states)
    return LinkState(
        sorted((area for state in states for area in state.areas), key=lambda area: area.family),
        sorted(
            (each for state in states for each in state.adjacent),
            key=lambda each: (each.family, each.area, each.interface, each.router, each.address),
        ),
    )
