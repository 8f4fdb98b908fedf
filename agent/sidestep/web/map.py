"""A topology as the page draws it."""

from collections import Counter
from collections.abc import Container
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from sidestep.drawing.layout import lay_out
from sidestep.topology.graph import Graph, shortest_tree
from sidestep.topology.model import Topology


class Map:
    def __init__(self, topology: Topology) -> None:
        self._topology, self._graph = topology, Graph.of(topology)

    @cached_property
    def positions(self) -> list[list[float]]:
        return self._lay_out(self._topology)

    @cached_property
    def positions_by_hops(self) -> list[list[float]]:
        unplaced = tuple(replace(router, position=None) for router in self._topology.routers)
        return self._lay_out(replace(self._topology, routers=unplaced))

    def _lay_out(self, topology: Topology) -> list[list[float]]:
        return [[round(float(x), 3), round(float(y), 3)] for x, y in lay_out(topology, self._graph)]

    def view(self, exits: Container[int] = ()) -> dict[str, Any]:
        """`exits` are the routers that have an uplink."""
        topology, costs = self._topology, self._graph.costs
        names = [router.name for router in topology.routers]
        members = Counter(frozenset((link.a, link.b)) for link in topology.links)
        return {
            "routers": [{"name": name, "exit": router in exits} for router, name in enumerate(names)],
            "positions": self.positions,
            "is_placed": any(router.position for router in topology.routers),
            "links": [
                {
                    "a": names[a],
                    "b": names[b],
                    "costs": [costs[a][b], costs[b][a]],
                    "members": members[frozenset((names[a], names[b]))],
                }
                for a, b in self._graph.links
            ],
            "groups": [asdict(group) for group in topology.groups],
        }


def farthest(graph: Graph, router: int | None) -> int:
    """From that router, or else from the one with most links."""
    start = max(range(len(graph)), key=lambda each: len(graph.costs[each])) if router is None else router
    return list(shortest_tree(graph.weights, start).distance)[-1]
