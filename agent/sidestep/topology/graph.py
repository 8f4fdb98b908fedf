"""The numbered, simple graph that algorithms work on, and shortest paths in it."""

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from sidestep.topology.model import Topology

Pair = tuple[int, int]
"""A link (a bundle, where links are parallel), as its two routers, the lower first."""

Weights = Sequence[Mapping[int, int]] | Mapping[int, Mapping[int, int]]

_COST_RESOLUTION = 10**6
_HOPS_PER_COST = 1 << 16


def pair(a: int, b: int) -> Pair:
    return (a, b) if a < b else (b, a)


def weight(cost: float) -> int:
    """An exact, positive stand-in for a cost: sums compare by cost, then by hops, so zero costs are safe."""
    return round(cost * _COST_RESOLUTION) * _HOPS_PER_COST + 1


def cost_part(weights: int) -> int:
    """Of a sum of weights: the same for paths of equal cost, whatever their hops."""
    return weights // _HOPS_PER_COST


@dataclass(frozen=True)
class Graph:
    costs: list[dict[int, float]]
    """costs[router][neighbour]: of the cheapest member in that direction. Neighbours are in rising order."""
    weights: list[dict[int, int]]
    """The same as `weight`s, for path finding."""

    @classmethod
    def of(cls, topology: Topology) -> "Graph":
        found: list[dict[int, float]] = [{} for _ in topology.routers]
        for link in topology.links:
            a, b = topology.number(link.a), topology.number(link.b)
            for near, far, cost in ((a, b, link.cost), (b, a, link.cost_from(link.b))):
                found[near][far] = min(cost, found[near].get(far, cost))
        return cls._weighted([dict(sorted(row.items())) for row in found])

    @classmethod
    def _weighted(cls, costs: list[dict[int, float]]) -> "Graph":
        return cls(costs, [{far: weight(cost) for far, cost in row.items()} for row in costs])

    def with_outside(self, uplinks: Mapping[int, float]) -> "Graph":
        """With one more node, the last, to which one-way links of these costs lead from these routers."""
        rows = (row | {len(self): uplinks[n]} if n in uplinks else row for n, row in enumerate(self.costs))
        return self._weighted([*rows, {}])

    @cached_property
    def inward(self) -> list[dict[int, int]]:
        """inward[router][neighbour]: the weight from the neighbour to the router."""
        rows: list[dict[int, int]] = [{} for _ in self.weights]
        for router, row in enumerate(self.weights):
            for far, step in row.items():
                rows[far][router] = step
        return rows

    def __len__(self) -> int:
        return len(self.costs)

    @property
    def links(self) -> list[Pair]:
        return [(a, b) for a, row in enumerate(self.costs) for b in row if a < b]


@dataclass(frozen=True)
class Tree:
    """Shortest paths to one root. Routers that cannot reach it are absent."""

    next_hop: dict[int, int]
    """Every router but the root."""
    distance: dict[int, int]
    """In weights. Routers stand nearest first, so each comes after its next hop."""


def shortest_tree(weights: Weights, root: int, usable: Callable[[int, int], bool] | None = None) -> Tree:
    """Dijkstra's algorithm, O(m log n). Of equal paths, the lowest-numbered next hop wins.

    Where directions differ, give it `Graph.inward`. `usable(router, next_hop)` can rule hops out.
    """
    next_hop: dict[int, int] = {}
    distance: dict[int, int] = {}
    queue = [(0, root, root)]
    while queue:
        length, router, via = heapq.heappop(queue)
        if router in distance:
            continue
        distance[router] = length
        next_hop[router] = via
        for far, step in weights[router].items():
            if far not in distance and (usable is None or usable(far, router)):
                heapq.heappush(queue, (length + step, far, router))
    del next_hop[root]
    return Tree(next_hop, distance)
