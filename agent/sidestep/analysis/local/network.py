"""A network as its routing daemons see it, for one address family. Routers go by their numbers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import or_
from typing import NamedTuple

from sidestep.analysis.failures import Parts
from sidestep.errors import SidestepError, suggestion
from sidestep.formats.finish import clean_name
from sidestep.repair.graph import Graph as AreaGraph
from sidestep.topology.graph import Graph, pair
from sidestep.topology.linkstate import Area, LinkState
from sidestep.topology.model import Group, Link, Router, Topology
from sidestep.wording import counted

_COST_RESOLUTION = 10**6
_PARALLEL = "parallel links are taken to fail together"


class Port(NamedTuple):
    """All that joins a router to one neighbour fails together, so the cheapest link stands for it."""

    area: int
    cost: int
    segment: str | None


@dataclass(frozen=True)
class Network:
    topology: Topology
    """Its names, links and groups. The links of a segment are a mesh."""
    family: int
    ids: list[str]
    """What the areas call each router. The agent breaks ties by these."""
    areas: list[Area]

    @cached_property
    def names(self) -> list[str]:
        return [router.name for router in self.topology.routers]

    @cached_property
    def numbers(self) -> dict[str, int]:
        """By id."""
        return {identity: number for number, identity in enumerate(self.ids)}

    @cached_property
    def graphs(self) -> list[AreaGraph]:
        return list(map(AreaGraph.of_area, self.areas))

    @cached_property
    def ports(self) -> list[dict[int, Port]]:
        """By router and neighbour."""
        found = _ports(self.areas)
        return [{self.numbers[far]: port for far, port in found[near].items()} for near in self.ids]

    @cached_property
    def parts(self) -> Parts:
        number = self.topology.number
        groups = [[pair(number(a), number(b)) for a, b in group.links] for group in self.topology.groups]
        return Parts(Graph.of(self.topology), groups)

    @cached_property
    def touching(self) -> list[int]:
        """By router: the parts whose failure would kill a link of its own."""
        return [reduce(or_, needs.values(), 0) for needs in self.parts.needs]

    def router(self, name: str) -> int:
        """The number of a router, by its name or its id."""
        is_id = name in self.numbers and name not in self.names
        return self.numbers[name] if is_id else self.topology.number(name)

    def group(self, name: str) -> tuple[tuple[str, str], ...]:
        groups = {group.name: group.links for group in self.topology.groups}
        if name not in groups:
            raise SidestepError(f"{self.topology.name} has no group {name!r}{suggestion(name, groups)}")
        return groups[name]

    def failed(self, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> int:
        """As a set of `parts`."""
        failed = sum(map(self.parts.router, set(map(self.router, routers))))
        for a, b in links:
            needs = self.parts.needs[self.router(a)]
            if self.router(b) not in needs:
                neighbours = ", ".join(self.names[far] for far in needs) or "none"
                raise SidestepError(
                    f"no link joins {a!r} and {b!r}; the neighbours of {a!r} are: {neighbours}"
                )
            failed |= needs[self.router(b)] & self.parts.all_links
        return failed


def _adjacencies(area: Area) -> Iterator[tuple[int, str, str, str]]:
    """Each as its cost, its two routers, and its segment or nothing."""
    for near in (node for node in area.costs if node not in area.segments):
        for node, cost in area.costs[near].items():
            if node in area.segments:
                yield from ((cost, near, far, node) for far in area.costs[node] if far != near)
            else:
                yield cost, near, node, ""


def _ports(areas: Sequence[Area]) -> dict[str, dict[str, Port]]:
    ports: dict[str, dict[str, Port]] = {
        node: {} for area in areas for node in area.costs if node not in area.segments
    }
    for number, area in enumerate(areas):
        for cost, near, far, segment in sorted(_adjacencies(area)):
            ports[near].setdefault(far, Port(number, cost, segment or None))
    return ports


def _names(areas: Sequence[Area], ids: Iterable[str]) -> dict[str, str]:
    """By id. Of several routers with one hostname, the first keeps it."""
    hostnames = {router: clean_name(name) for area in areas for router, name in area.hostnames.items()}
    named: dict[str, str] = {}
    for router in ids:
        name = hostnames.get(router) or router
        while name in named:
            name += f"#{router}"
        named[name] = router
    return {router: name for name, router in named.items()}


def _groups(areas: Sequence[Area], names: dict[str, str]) -> Iterator[Group]:
    """A segment's switch may fail, or one router's port on it."""
    members = (area.costs[segment] for area in areas for segment in area.segments)
    segments = {tuple(name for router, name in names.items() if router in each) for each in members}
    for number, routers in enumerate(sorted(each for each in segments if len(each) > 2), 1):
        links = tuple(combinations(routers, 2))
        yield Group(f"segment{number}", links)
        for router in routers:
            yield Group(f"segment{number}-{router}", tuple(link for link in links if router in link))


def _shape(areas: Sequence[Area]) -> list[object]:
    """All that repairs depend on. A segment's id differs between OSPFv2 and OSPFv3."""
    return [
        (sorted(each[:3] for each in _adjacencies(area)), area.no_transit, AreaGraph.of_area(area).addressed)
        for area in areas
    ]


def _notes(state: LinkState, areas: Sequence[Area]) -> Iterator[str]:
    family = areas[0].family
    others = [area for area in state.areas if area.family != family and area.links]
    if others and _shape(others) != _shape(areas):
        other = others[0].family
        yield f"this is IPv{family}, and IPv{other} differs in links, costs or loopbacks (--family {other})"
    if len(areas) > 1:
        yield f"routes between {counted(len(areas), 'area')} are taken to use the cheapest border router"
    if any(area.links > len({frozenset(each[1:3]) for each in _adjacencies(area)}) for area in areas):
        yield _PARALLEL
    if one_sided := sum(area.one_sided for area in areas):
        yield f"left out {counted(one_sided, 'link')} that only one end announces"


def of_link_state(name: str, state: LinkState, family: int | None = None) -> Network:
    """Without a `family`, the first that has links."""
    families = [area.family for area in state.areas if area.links]
    if not families:
        raise SidestepError(f"the database of {name} has no links; wait until this router has a neighbour")
    if family not in (None, *families):
        raise SidestepError(f"the database of {name} has no links for IPv{family}; leave --family out")
    areas = [area for area in state.areas if area.family == (family or families[0]) and area.links]
    ports = _ports(areas)
    names = _names(areas, ports)
    links = tuple(
        Link(names[a], names[b], ports[a][b].cost, reverse_cost=ports[b][a].cost)
        for a in ports
        for b in ports[a]
        if a < b
    )
    topology = Topology(
        name,
        tuple(map(Router, names.values())),
        links,
        notes=tuple(_notes(state, areas)),
        groups=tuple(_groups(areas, names)),
    )
    return Network(topology, areas[0].family, list(ports), areas)


def of_topology(topology: Topology, family: int = 4) -> Network:
    """As one area of point-to-point links, in which every router announces a loopback."""
    ids = [f"{number:05}" for number in range(len(topology.routers))]
    costs = {
        near: {ids[far]: max(1, round(cost * _COST_RESOLUTION)) for far, cost in row.items()}
        for near, row in zip(ids, Graph.of(topology).costs, strict=True)
    }
    loopbacks: dict[str, tuple[str, ...]] = {router: (router,) for router in ids}
    area = Area(family, "", ids[0], costs, frozenset(), frozenset(), loopbacks, {}, len(topology.links), 0)
    if len({frozenset((link.a, link.b)) for link in topology.links}) < len(topology.links):
        topology = replace(topology, notes=(*topology.notes, _PARALLEL))
    return Network(topology, family, ids, [area])
