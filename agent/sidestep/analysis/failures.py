"""Sets of failed links, routers and groups, as bit masks, and who can still reach a destination under one."""

import random
from collections.abc import Iterable, Iterator, Sequence

from sidestep.plan import Plan, link_named
from sidestep.topology.budget import Budget
from sidestep.topology.graph import Graph, Pair, pair, shortest_tree


def places(mask: int) -> Iterator[int]:
    """Where the set bits are, highest first."""
    while mask:
        place = mask.bit_length() - 1
        yield place
        mask ^= 1 << place


class Parts:
    """All that can fail, one bit each: the links, then the routers, then the shared-risk groups."""

    def __init__(self, graph: Graph, groups: Sequence[Iterable[Pair]] = ()) -> None:
        self.graph = graph
        self.links = graph.links
        self.all_links = (1 << len(self.links)) - 1
        self.all_routers = ((1 << len(graph)) - 1) << len(self.links)
        place = {link: place for place, link in enumerate(self.links)}
        self.needs = [
            {far: 1 << place[pair(router, far)] | self.router(router) | self.router(far) for far in row}
            for router, row in enumerate(graph.costs)
        ]
        """needs[router][neighbour]: what must be up for that hop."""
        self._first_group = len(self.links) + len(graph)
        self.all_groups = ((1 << len(groups)) - 1) << self._first_group
        for number, group in enumerate(groups, self._first_group):
            for a, b in group:
                self.needs[a][b] = self.needs[b][a] = self.needs[a][b] | 1 << number

    @classmethod
    def towards(cls, plan: Plan, destination: int) -> "Parts":
        """The uplinks of a shared destination are links too."""
        groups = [[link_named(plan, *link) for link in group.links] for group in plan.topology.groups]
        return cls(plan.graph_to(destination)[0], groups)

    def router(self, number: int) -> int:
        return 1 << (len(self.links) + number)

    def links_in(self, mask: int) -> list[Pair]:
        return sorted(self.links[place] for place in places(mask & self.all_links))

    def routers_in(self, mask: int) -> list[int]:
        return sorted(places((mask & self.all_routers) >> len(self.links)))

    def groups_in(self, mask: int) -> list[int]:
        return sorted(places(mask >> self._first_group))

    def count(self, mask: int) -> tuple[int, int, int]:
        """The numbers of links, routers and groups."""
        links, routers = (mask & self.all_links).bit_count(), (mask & self.all_routers).bit_count()
        return links, routers, mask.bit_count() - links - routers

    def dead_links(self, failed: int) -> set[Pair]:
        beside = (pair(router, far) for router in self.routers_in(failed) for far in self.needs[router])
        return {*self.links_in(failed), *beside}

    def draw(self, rng: random.Random, size: Budget, destination: int) -> int:
        """A random failure set of exactly this size that spares the destination."""
        links = rng.sample(range(len(self.links)), min(size.links, len(self.links)))
        others = rng.sample(range(len(self.graph) - 1), size.routers)
        groups = rng.sample(list(places(self.all_groups)), size.groups)
        return sum(1 << n for n in links + groups) + sum(self.router(n + (n >= destination)) for n in others)

    def shortest_paths(self, destination: int) -> dict[int, int]:
        """The parts on each router's shortest path, itself included, with nothing failed."""
        paths = {destination: self.router(destination)}
        for router, via in shortest_tree(self.graph.inward, destination).next_hop.items():
            paths[router] = paths[via] | self.needs[router][via]
        return paths


class Reach:
    """Which routers have a path to the destination under one failure set.

    A search ends at the first router whose shortest path is whole, so it stays near the failures.
    """

    def __init__(self, parts: Parts, shortest_paths: dict[int, int], failed: int) -> None:
        self._parts, self._shortest, self._failed = parts, shortest_paths, failed
        self._known: dict[int, int] = {}

    def path(self, start: int) -> int:
        """The parts on some surviving path, or 0 if the router is cut off."""
        if start not in self._shortest or self._parts.router(start) & self._failed:
            return 0
        found = {start: self._parts.router(start)}
        queue = [start]
        for router in queue:
            onward = self._known.get(router, self._shortest[router])
            if not onward:
                break
            if not onward & self._failed:
                self._known[start] = found[router] | onward
                return self._known[start]
            for far, needs in self._parts.needs[router].items():
                if far not in found and not needs & self._failed:
                    found[far] = found[router] | needs
                    queue.append(far)
        self._known.update(dict.fromkeys(found, 0))
        return 0
