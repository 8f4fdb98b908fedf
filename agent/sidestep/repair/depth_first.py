"""The order in which a router tries its links for a packet that is forwarded depth first (RFC 6971).

Any order delivers the packet. This one keeps its path short.
"""

import math
from collections.abc import Collection

from sidestep.repair.graph import Graph
from sidestep.repair.paths import Exit


def alternates(graph: Graph, router: str, link: Exit, exits: Collection[Exit]) -> tuple[int, ...]:
    """The other links, for a packet whose route leads over this one. Those nearest to its far end first."""
    left = graph.distances_round(link.neighbour, frozenset(), router)

    def rank(way: Exit) -> tuple[bool, bool, float, int, str, int]:
        return (
            way.neighbour in graph.no_transit and way.neighbour != link.neighbour,
            way.device == link.device,
            way.cost + left.get(way.neighbour, math.inf),
            -len(graph.costs.get(way.neighbour, ())),
            way.neighbour,
            way.link,
        )

    return tuple(way.link for way in sorted(exits, key=rank) if way.link != link.link)
