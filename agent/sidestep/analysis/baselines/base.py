"""What `evaluate` asks of a scheme or a baseline, and the shortest paths that the baselines share."""

from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from math import fsum
from typing import NamedTuple, Protocol

from sidestep.topology.blocks import Block, find_blocks, is_bridge
from sidestep.topology.graph import Graph, Pair, Tree, pair, shortest_tree

Dead = frozenset[Pair]
"""The links that are down. A dead router is all its links."""


class Delivery(NamedTuple):
    path: list[int]
    header_bits: int = 0
    in_time: bool = True
    """False if the TTL ends on the way."""


class Contender(Protocol):
    def send(self, source: int, destination: int, dead: Dead) -> Delivery | None:
        """None if the packet is dropped or loops."""

    def entries(self, router: int) -> int:
        """How many values the router stores for forwarding and repair."""


class Routes:
    def __init__(self, graph: Graph, routers_fail: bool = False) -> None:
        self.graph = graph
        self.routers_fail = routers_fail
        """Whether an operator would configure protection against the failure of routers."""
        self.usual = cache(lambda root: shortest_tree(graph.inward, root))
        self.without = lru_cache(maxsize=512)(self._without)

    def _without(self, root: int, dead: Dead) -> Tree:
        return shortest_tree(self.graph.inward, root, lambda a, b: pair(a, b) not in dead)

    def cost(self, path: list[int]) -> float:
        return fsum(self.graph.costs[near][far] for near, far in pairwise(path))

    @cached_property
    def blocks(self) -> list[Block]:
        return find_blocks(self.graph)

    @cached_property
    def _bridges(self) -> set[Pair]:
        return {pair(*block) for block in self.blocks if is_bridge(block)}

    def primaries(self, router: int) -> dict[int, int]:
        """The router's next hop for each destination that it can reach."""
        return {far: self.usual(far).next_hop[router] for far in self.usual(router).next_hop}

    def protectable(self, router: int) -> int:
        """For how many destinations the router's primary link is no bridge."""
        return sum(pair(router, via) not in self._bridges for via in self.primaries(router).values())


def follow(next_hop: Mapping[int, int], start: int) -> list[int]:
    """The path from `start` to the root of a tree."""
    path = [start]
    while path[-1] in next_hop:
        path.append(next_hop[path[-1]])
    return path


def first_failure(path: list[int], dead: Dead) -> int | None:
    """The place in the path of the first router whose link onward is down."""
    return next((place for place, hop in enumerate(pairwise(path)) if pair(*hop) in dead), None)
