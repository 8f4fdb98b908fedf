"""Finding the ways round one link. No I/O.

A repair leads to the neighbour that the packet was for, so it needs no prefix. It goes from waypoint to
waypoint: routers that run Sidestep. Others are crossed by their own routes, where those keep clear of
the link (RFC 7490). It ends at the neighbour if that runs Sidestep, and otherwise at a router whose own
route to the neighbour keeps clear (RFC 5286).
"""

import heapq
from collections.abc import Collection, Iterator, Sequence, Set
from typing import NamedTuple

from sidestep.repair.graph import Cut, Graph, both_ways
from sidestep.repair.model import MOST_LEGS, Leg, Repair, Ways

_FIRST_LINKS_TRIED = 2
_MOST_CROSSED = 32
"""Routers without Sidestep from which one search goes on. Each costs a run of Dijkstra's algorithm."""


class Exit(NamedTuple):
    """A link of this router."""

    link: int
    device: int
    """The lowest that carries it."""
    neighbour: str
    cost: int
    segment: str | None = None


class _Path(NamedTuple):
    cost: int
    first_link: int
    legs: tuple[Leg, ...]


class _Search:
    """A* over waypoints, guided by the distance that is left without the cut."""

    def __init__(self, graph: Graph, start: str, target: str, cut: Cut, waypoints: Set[str]) -> None:
        self._graph, self._start, self._target = graph, start, target
        self._cut, self._waypoints = cut, waypoints
        self._left = graph.distances_round(target, cut, start)

    def _is_routed_clear(self, via: str, to: str) -> bool:
        """Whether the daemons' routes from that neighbour lead to that waypoint, and avoid the cut."""
        graph = self._graph
        distance = graph.distances_from(via).get(to)
        is_usable = to != via and to in graph.addressed and to in self._left and distance is not None
        is_usable &= to == self._target or to not in graph.no_transit
        return is_usable and graph.keeps_clear(via, to, distance or 0, self._cut, self._start)

    def _legs(self, via: str, may_cross: bool) -> Iterator[tuple[Leg, int]]:
        """Each with its cost from the neighbour on."""
        graph, target = self._graph, self._target
        if via in self._waypoints:
            yield Leg(via, via), 0
        elif via != target and may_cross:
            distances = graph.distances_from(via)
            yield from (
                (Leg(via, to), distances[to]) for to in self._waypoints if self._is_routed_clear(via, to)
            )
        rest = graph.distances_to(target)[via]
        if via == target or graph.keeps_clear(via, target, rest, self._cut, self._start):
            yield Leg(via), rest

    def _run(self, exits: Sequence[Exit]) -> list[_Path]:
        front: list[tuple[int, int, _Path]] = []
        handed_over: list[_Path] = []
        reached: set[str] = set()
        crossed: set[str] = set()

        def leave_for(via: str, path: _Path) -> None:
            if via not in self._left or (via in self._graph.no_transit and via != self._target):
                return
            may_cross = via not in crossed and len(crossed) < _MOST_CROSSED
            if via not in self._waypoints:
                crossed.add(via)
            for leg, cost in self._legs(via, may_cross):
                longer = _Path(path.cost + cost, path.first_link, (*path.legs, leg))
                if leg.to:
                    heapq.heappush(front, (longer.cost + self._left[leg.to], self._left[leg.to], longer))
                else:
                    handed_over.append(longer)

        for way_out in sorted(exits, key=lambda way: way.cost + self._left.get(way.neighbour, 0)):
            leave_for(way_out.neighbour, _Path(way_out.cost, way_out.link, ()))
        tunnels: list[_Path] = []
        while front and not tunnels and (self._target in self._waypoints or not handed_over):
            *_, path = heapq.heappop(front)
            if (here := path.legs[-1].to) == self._target:
                tunnels.append(path)
            elif here not in reached:
                reached.add(here)
                for via, cost in self._graph.neighbours(here, self._cut):
                    leave_for(via, path._replace(cost=path.cost + cost))
        return tunnels + sorted(handed_over, key=lambda path: (len(path.legs), path))[:1]

    def _shortened(self, path: _Path) -> _Path:
        """If it has too many legs for the header, waypoints are crossed like other routers."""
        legs, place = list(path.legs), 0
        while len(legs) > MOST_LEGS and place < len(legs):
            via = legs[place].via
            for last in range(len(legs) - 1, place, -1):
                if legs[last].to and self._is_routed_clear(via, legs[last].to):
                    legs[place : last + 1] = [Leg(via, legs[last].to)]
                    break
            place += 1
        return path._replace(legs=tuple(legs))

    def paths(self, exits: Sequence[Exit]) -> list[_Path]:
        """The best that ends at the target, and the best that is handed over, where they exist."""
        return [path for path in map(self._shortened, self._run(exits)) if len(path.legs) <= MOST_LEGS]

    def shortest(self, exits: Sequence[Exit]) -> tuple[Leg, ...]:
        """However many legs it has."""
        return next((path.legs for path in self._run(exits) if path.legs[-1].to), ())


def _failures(graph: Graph, router: str, link: Exit) -> list[Cut]:
    """On a segment, what failed may be the switch, the neighbour's port or ours. Tests will tell."""
    members = graph.costs.get(link.segment or "", {})
    if not link.segment or not {router, link.neighbour} <= members.keys():
        return [both_ways([(router, link.neighbour)])]
    groups = [list(members), [link.neighbour], [router]] if len(members) > 2 else [list(members)]
    return [both_ways((member, link.segment) for member in group) for group in groups]


def _cases(
    graphs: Sequence[Graph], router: str, link: Exit, exits: Collection[Exit]
) -> Iterator[tuple[Graph, Cut, list[Exit]]]:
    """Each graph that has the neighbour, with each failure, and the links that it leaves us."""
    for graph in graphs:
        if link.neighbour in graph.routers:
            for cut in _failures(graph, router, link):
                usable = [way for way in exits if way.link != link.link and way.neighbour in graph.routers]
                yield graph, cut, [way for way in usable if (router, way.segment) not in cut]


def _way_back(
    graph: Graph, router: str, legs: tuple[Leg, ...], cut: Cut, waypoints: Set[str]
) -> tuple[tuple[Leg, ...], bool]:
    stops = [router, *(leg.to for leg in legs if leg.to)]
    if all(leg.to in (leg.via, "") for leg in legs):
        return tuple(Leg(stop, stop) for stop in reversed(stops[:-1])), True
    for avoided in (cut, frozenset()):
        exits = [Exit(0, 0, via, cost) for via, cost in graph.neighbours(stops[-1], avoided)]
        for path in _Search(graph, stops[-1], router, avoided, waypoints | {router}).paths(exits):
            if path.legs[-1].to:
                return path.legs, bool(avoided)
    return (), False


def _others(exits: Sequence[Exit], taken: int, link: Exit) -> list[Exit]:
    """Those to try next. If the one taken would fail with the link's own device, then none that would."""
    device = next(way.device for way in exits if way.link == taken)
    return [way for way in exits if way.link != taken and not way.device == device == link.device]


def _repairs(
    family: int, graphs: Sequence[Graph], router: str, link: Exit, exits: Collection[Exit], peers: Set[str]
) -> Iterator[Repair]:
    neighbours = {way.neighbour for way in exits} | {link.neighbour}
    addressed = {each for graph in graphs for each in graph.addressed}
    for graph, cut, usable in _cases(graphs, router, link, exits):
        # A distant router with no address cannot be asked whether it runs Sidestep, but a test can try it.
        unknown = graph.routers - addressed - neighbours - {router}
        for waypoints in dict.fromkeys((frozenset(peers | unknown), frozenset(peers))):
            search, left, is_parallel = _Search(graph, router, link.neighbour, cut, waypoints), usable, True
            for tried in range(_FIRST_LINKS_TRIED + 1):
                if tried == _FIRST_LINKS_TRIED:  # parallel links may fail, or be drained, together
                    left = [way for way in left if way.neighbour != link.neighbour] if is_parallel else []
                paths = search.paths(left)
                is_parallel &= all(path.legs[0].via == link.neighbour for path in paths[:1])
                for path in paths:
                    # Only the link's own area decides whether another router's routes keep clear of it.
                    if path.legs[-1].to or graph is graphs[0]:
                        way_back, is_clear = _way_back(graph, router, path.legs, cut, waypoints)
                        if way_back or not path.legs[0].to:
                            yield Repair(family, path.first_link, path.legs, way_back, is_clear)
                left = _others(left, paths[0].first_link, link) if paths else []


def _needed(
    graphs: Sequence[Graph], router: str, link: Exit, exits: Collection[Exit], peers: Set[str]
) -> tuple[str, ...] | None:
    """One router that would make a repair, or else all on the shortest way round. None if there is none."""
    for graph, cut, usable in _cases(graphs, router, link, exits):
        if legs := _Search(graph, router, link.neighbour, cut, graph.routers).shortest(usable):
            lacking = tuple(leg.via for leg in legs if leg.via not in peers)
            for other in lacking:
                if _Search(graph, router, link.neighbour, cut, peers | {other}).paths(usable):
                    return (other,)
            return lacking
    return None


def find_ways(
    family: int, graphs: Sequence[Graph], router: str, link: Exit, exits: Collection[Exit], peers: Set[str]
) -> Ways:
    """`graphs` are the router's areas, that of the link first. `peers` run Sidestep."""
    own = graphs[0]
    segment = own.costs.get(link.segment or "", {})
    if link.neighbour not in (segment if router in segment else own.costs[router]):
        own = own.with_link(router, link.neighbour, link.cost)
    graphs = [own, *graphs[1:], Graph.joining([own, *graphs[1:]])] if graphs[1:] else [own]
    devices = {way.link: way.device for way in exits}
    repairs = sorted(
        dict.fromkeys(_repairs(family, graphs, router, link, exits, peers)),
        key=lambda repair: (devices[repair.first_link] == link.device, not repair.ends_at_neighbour),
    )
    needs = _needed(graphs, router, link, exits, peers) if not repairs else ()
    return Ways(tuple(repairs), needs is None, needs or ())
