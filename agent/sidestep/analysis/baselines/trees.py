"""Redundant trees (Medard et al., 1999), rooted at the destination and used only for repair."""

from collections.abc import Iterator
from functools import cache

from sidestep.analysis.baselines.base import Dead, Delivery, Routes, first_failure, follow
from sidestep.topology.blocks import Block, is_bridge
from sidestep.topology.graph import shortest_tree

_HEADER_BITS = 2
"""Unmarked, red or blue."""


def _ear(block: Block, start: int, router: int, placed: set[int], exit_router: int) -> list[int]:
    """The shortest way from `start` over its neighbour `router` and unplaced routers to a placed one."""

    def usable(far: int, near: int) -> bool:
        return near not in placed and (far != start or (start == exit_router and near != router))

    tree = shortest_tree(block, router, usable)
    end = next(far for far in tree.distance if far in placed)
    return [start, *reversed(follow(tree.next_hop, end))]


def rising_hops(block: Block, exit_router: int) -> Iterator[tuple[int, int]]:
    """Direct the links upwards in an order of the routers that has the exit at both ends.

    The order grows ear by ear, so every router has a neighbour above it and one below. A path that only
    rises and one that only falls then share nothing but their ends.
    """
    order: list[int] = []
    placed, highest = {exit_router}, set()
    for router, via in shortest_tree(block, exit_router).next_hop.items():
        if router in placed:
            continue
        ear = _ear(block, via, router, placed, exit_router)
        if ear[0] == exit_router:
            place = order.index(ear[-1]) if ear[-1] != exit_router else 0
        else:
            if ear[-1] != exit_router and order.index(ear[-1]) < order.index(ear[0]):
                ear.reverse()
            place = order.index(ear[0]) + 1
        order[place:place] = ear[1:-1]
        placed.update(ear)
        if ear[-1] == exit_router:
            highest.add(ear[-2])
    height = {router: place for place, router in enumerate(order)}
    for router in order:
        for far in block[router]:
            if far == exit_router:
                yield (router, far) if router in highest else (far, router)
            elif height[router] < height[far]:
                yield router, far


class RedundantTrees:
    """A router that finds its link down moves the packet to a tree that avoids the next hop, for good."""

    def __init__(self, routes: Routes) -> None:
        self._routes = routes
        self.trees = cache(self._build)

    def _build(self, destination: int) -> list[dict[int, int]]:
        """The next hops of the red tree and of the blue one."""
        distance = self._routes.usual(destination).distance
        red: set[tuple[int, int]] = set()
        for block in self._routes.blocks:
            if is_bridge(block):
                red.update((near, far) for near in block for far in block[near])
            elif min(block) in distance:
                red.update(rising_hops(block, min(block, key=distance.__getitem__)))
        weights = self._routes.graph.inward
        return [
            shortest_tree(weights, destination, lambda near, far: (near, far) in red).next_hop,
            shortest_tree(weights, destination, lambda near, far: (far, near) in red).next_hop,
        ]

    def send(self, source: int, destination: int, dead: Dead) -> Delivery | None:
        path = follow(self._routes.usual(destination).next_hop, source)
        place = first_failure(path, dead)
        if place is None:
            return Delivery(path)
        router, lost = path[place : place + 2]
        ways = (follow(tree, router) for tree in self.trees(destination))
        way = min(ways, key=lambda way: (way[1] == lost, lost in way, self._routes.cost(way)))
        return Delivery(path[:place] + way, _HEADER_BITS) if first_failure(way, dead) is None else None

    def entries(self, router: int) -> int:
        """Primary, red and blue, and which of the two to repair with."""
        return 3 * len(self._routes.primaries(router)) + self._routes.protectable(router)
