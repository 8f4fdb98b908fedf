"""Shortest paths to one exit of one block, without any given links.

An *arc* is a link in one direction, and a set of arcs is a bit mask. Link n has the bits 2n and 2n + 1.
"""

from heapq import heappop, heappush

from sidestep.topology.blocks import Block
from sidestep.topology.graph import Pair, pair, shortest_tree

_TIE_BITS = 28


class Path:
    """There is one object for each, so paths share their tails."""

    __slots__ = ("arc", "arcs", "longer", "rest", "router")

    def __init__(self, router: int, arc: int, rest: "Path | None") -> None:
        self.router, self.arc = router, arc
        self.rest: Path = rest or self
        self.arcs: int = arc | rest.arcs if rest else 0
        self.longer: dict[int, Path] = {}

    def preceded_by(self, router: int, arc: int) -> "Path":
        if (path := self.longer.get(router)) is None:
            path = self.longer[router] = Path(router, arc, self)
        return path


class Paths:
    def __init__(self, block: Block, exit_router: int) -> None:
        self.exit = exit_router
        self.links: dict[Pair, int] = {}
        """Both arcs of each."""
        self.into = dict.fromkeys(block, 0)
        """The arcs that lead to each router."""
        self.both_ways: dict[int, int] = {}
        """By arc."""
        inward: Block = {router: {} for router in block}
        arcs = {}
        for router, row in block.items():
            for far, weight in row.items():
                link = self.links.setdefault(pair(router, far), 3 << 2 * len(self.links))
                arc = arcs[router, far] = link // 3 << (router > far)
                inward[far][router], self.both_ways[arc] = weight, link
                self.into[far] |= arc
        self.tree = tree = shortest_tree(inward, exit_router)
        self.primary = {exit_router: Path(exit_router, 0, None)}
        for router, via in tree.next_hop.items():
            self.primary[router] = self.primary[via].preceded_by(router, arcs[router, via])

        def surcharge(router: int, far: int) -> int:
            """Over the primary path. A scattered tie-breaker makes all searches agree on equal ways."""
            if far == tree.next_hop[router]:
                return 0
            extra = block[router][far] + tree.distance[far] - tree.distance[router]
            return (extra << _TIE_BITS) + 4096 + arcs[router, far].bit_length() * 2654435761 % 4093

        self._onward = {
            router: [(surcharge(router, far), far, arcs[router, far]) for far in block[router]]
            for router in tree.next_hop
        }
        self._first_repairs: dict[int, Path | None] = {}

    def avoiding(self, start: int, banned: int) -> Path | None:
        primary = self.primary[start]
        if banned & primary.arc:  # the way round this one link mostly misses the others too
            if start not in self._first_repairs:
                self._first_repairs[start] = self._search(start, primary.arc)
            path = self._first_repairs[start]
            if path is None or not path.arcs & banned:
                return path
        return self._search(start, banned)

    def _search(self, start: int, banned: int) -> Path | None:
        """A*, whose estimate is exact from the first router that has its primary path left."""
        primary, onward = self.primary, self._onward
        came_by: dict[int, tuple[int, int]] = {}
        queue = [(0, start, start, 0)]
        while queue:
            spent, router, previous, arc = heappop(queue)
            if router in came_by:
                continue
            came_by[router] = previous, arc
            path = primary[router]
            if not path.arcs & banned:
                while router != start:
                    router, arc = came_by[router]
                    path = path.preceded_by(router, arc)
                return path
            for surcharge, far, arc in onward[router]:
                if far not in came_by and not arc & banned:
                    heappush(queue, (spent + surcharge, far, router, arc))
        return None
