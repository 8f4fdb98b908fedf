"""Shortest paths in one area, as the routing daemons find them."""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator, Mapping

from sidestep.topology.linkstate import Area

Costs = Mapping[str, Mapping[str, int]]
Cut = frozenset[tuple[str, str]]
"""The directed edges that a failure takes away."""


def both_ways(edges: Iterable[tuple[str, str]]) -> Cut:
    return frozenset(way for a, b in edges for way in ((a, b), (b, a)))


class Graph:
    """Its nodes are routers and broadcast segments."""

    def __init__(
        self,
        costs: Costs,
        segments: Collection[str] = (),
        no_transit: Collection[str] = (),
        addressed: Collection[str] = (),
        *,
        is_routed: bool = True,
    ) -> None:
        """`addressed` routers have a loopback. Without `is_routed`, the daemons' paths are unknown."""
        self.costs, self.segments, self.no_transit = costs, segments, no_transit
        self.addressed, self.is_routed = addressed, is_routed
        self.routers = frozenset(node for node in costs if node not in segments)
        self._inward: dict[str, dict[str, int]] = {}
        for near, edges in costs.items():
            for far, cost in edges.items():
                self._inward.setdefault(far, {})[near] = cost
        self._from: dict[str, dict[str, int]] = {}
        self._to: dict[str, dict[str, int]] = {}
        self._round: dict[tuple[str, Cut, str], dict[str, int]] = {}

    @classmethod
    def of_area(cls, area: Area) -> "Graph":
        addressed = {router for router, addresses in area.addresses.items() if addresses}
        return cls(area.costs, area.segments, area.no_transit, addressed)

    @classmethod
    def joining(cls, graphs: Collection["Graph"]) -> "Graph":
        """A way round may cross a border router's areas, from neighbour to neighbour."""
        costs: dict[str, dict[str, int]] = {}
        for graph in graphs:
            for near, edges in graph.costs.items():
                costs.setdefault(near, {}).update(edges)
        segments = {segment for graph in graphs for segment in graph.segments}
        no_transit = {router for graph in graphs for router in graph.no_transit}
        return cls(costs, segments, no_transit, is_routed=False)

    def with_link(self, a: str, b: str, cost: int) -> "Graph":
        """As routers see it that have not yet heard of its failure."""
        costs = {**self.costs, a: {b: cost, **self.costs.get(a, {})}, b: {a: cost, **self.costs.get(b, {})}}
        return Graph(costs, self.segments, self.no_transit, self.addressed, is_routed=self.is_routed)

    def _distances(self, start: str, edges: Costs) -> dict[str, int]:
        found: dict[str, int] = {}
        front = [(0, start)]
        while front:
            distance, node = heapq.heappop(front)
            if node not in found:
                found[node] = distance
                if node == start or node not in self.no_transit:
                    for far, cost in edges.get(node, {}).items():
                        if far not in found:
                            heapq.heappush(front, (distance + cost, far))
        return found

    def distances_from(self, router: str) -> dict[str, int]:
        if router not in self._from:
            self._from[router] = self._distances(router, self.costs)
        return self._from[router]

    def distances_to(self, router: str) -> dict[str, int]:
        if router not in self._to:
            self._to[router] = self._distances(router, self._inward)
        return self._to[router]

    def distances_round(self, target: str, cut: Cut, router: str) -> dict[str, int]:
        """To the target, by paths that avoid the cut and the router."""
        if (key := (target, cut, router)) not in self._round:
            inward = dict(self._inward)
            for near, far in cut:
                inward[far] = {node: cost for node, cost in inward.get(far, {}).items() if node != near}
            self._round[key] = self._distances(target, inward | {router: {}})
            self._round[key].pop(router, None)
        return self._round[key]

    def neighbours(self, router: str, cut: Cut = frozenset()) -> Iterator[tuple[str, int]]:
        """Each with its cost, across segments too."""
        for far, cost in self.costs.get(router, {}).items():
            if (router, far) in cut:
                continue
            if far in self.segments:
                yield from ((other, cost) for other, _ in self.neighbours(far, cut) if other != router)
            else:
                yield far, cost

    def keeps_clear(self, start: str, end: str, distance: float, cut: Cut, router: str) -> bool:
        """Whether no shortest path, which has that length, crosses the cut or passes through the router."""

        def through(near: str, far: str, cost: float) -> float:
            before, after = self.distances_to(near), self.distances_from(far)
            return before.get(start, math.inf) + cost + after.get(end, math.inf)

        if not self.is_routed or (end != router and through(router, router, 0) <= distance):
            return False
        return all(through(a, b, self.costs.get(a, {}).get(b, math.inf)) > distance for a, b in cut)
