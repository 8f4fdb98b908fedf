"""Prefixes that are on several routers. Those that have the same exits are one more destination."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from sidestep.topology.graph import Graph
from sidestep.topology.model import Topology


class Uplink(NamedTuple):
    """The one-way link from a router to a destination that it shares with others."""

    router: int
    cost: float
    edge: str | None
    """None for any of the router's edges."""


@dataclass(frozen=True)
class Shared:
    prefixes: tuple[str, ...]
    uplinks: tuple[Uplink, ...]

    @cached_property
    def costs(self) -> dict[int, float]:
        """By router."""
        return {uplink.router: uplink.cost for uplink in self.uplinks}


def shared_destinations(topology: Topology) -> list[Shared]:
    """They are numbered after the routers, in this order."""
    owners = Counter(chain.from_iterable(router.prefixes for router in topology.routers))
    uplinks: dict[str, list[Uplink]] = {prefix: [] for prefix, count in owners.items() if count > 1}
    for number, router in enumerate(topology.routers if uplinks else ()):
        stated = {way.prefix: Uplink(number, way.cost, way.edge) for way in router.exits}
        plain = Uplink(number, 0, None)
        for prefix in filter(uplinks.__contains__, router.prefixes):
            uplinks[prefix].append(stated.get(prefix, plain))
    alike: dict[tuple[Uplink, ...], list[str]] = {}
    for prefix, own in uplinks.items():
        alike.setdefault(tuple(own), []).append(prefix)
    return [Shared(tuple(prefixes), own) for own, prefixes in alike.items()]


class Network:
    """The destinations and ports of a topology whose rotation is chosen.

    Towards a shared destination the graph has one more node, `outside`. A router's ports to that come after
    those to its neighbours, one for each edge that its uplinks name.
    """

    topology: Topology
    graph: Graph

    def neighbours(self) -> list[list[int]]:
        """By router and port."""
        raise NotImplementedError

    @cached_property
    def shared(self) -> list[Shared]:
        return shared_destinations(self.topology)

    @cached_property
    def outside(self) -> int:
        return len(self.topology.routers)

    @property
    def destinations(self) -> int:
        return self.outside + len(self.shared)

    @cached_property
    def ports(self) -> list[dict[int, int]]:
        """ports[router][neighbour] is the port that leads there."""
        return [{far: port for port, far in enumerate(row)} for row in self.neighbours()]

    @cached_property
    def uplink_edges(self) -> list[list[str | None]]:
        """By router, in the order of its ports."""
        edges: list[dict[str | None, None]] = [{} for _ in self.ports]
        for uplink in chain.from_iterable(each.uplinks for each in self.shared):
            edges[uplink.router][uplink.edge] = None
        return list(map(list, edges))

    @cached_property
    def far_ends(self) -> list[list[int]]:
        """By router and port, uplinks included."""
        rows = zip(self.neighbours(), self.uplink_edges, strict=True)
        return [row + [self.outside] * len(edges) for row, edges in rows]

    def port(self, router: int, far: int, destination: int) -> int:
        if far != self.outside:
            return self.ports[router][far]
        (edge,) = (up.edge for up in self.shared[destination - far].uplinks if up.router == router)
        return len(self.ports[router]) + self.uplink_edges[router].index(edge)

    def exits_of(self, destination: int) -> list[int]:
        """The routers where packets for it may leave the network."""
        shared = destination - self.outside
        return [destination] if shared < 0 else list(self.shared[shared].costs)

    def destinations_at(self, router: int) -> set[int]:
        return {router, *(n for n, each in enumerate(self.shared, self.outside) if router in each.costs)}

    def graph_to(self, destination: int) -> tuple[Graph, int]:
        """The graph that its packets travel in, and the node that they are for."""
        if destination < self.outside:
            return self.graph, destination
        return self.graph.with_outside(self.shared[destination - self.outside].costs), self.outside


def beyond_format_1(topology: Topology, shared: list[Shared]) -> str | None:
    """Something in the topology that only `recall` can honour."""
    if shared:
        return f"the prefix {shared[0].prefixes[0]} on several routers"
    if uneven := next((link for link in topology.links if link.cost != link.cost_from(link.b)), None):
        return f"a cost for each direction of the link {uneven.a} - {uneven.b}"
    return f"the shared-risk group {topology.groups[0].name!r}" if topology.groups else None
