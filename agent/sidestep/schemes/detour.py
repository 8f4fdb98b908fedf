"""The default scheme: a precomputed shortest way round the first failure, cycle following for any more.

All of it is per block and per exit, the router where packets for a destination leave the block. The
marks are DETOUR(1) to DETOUR(colours), then ARMED, then FACE(1) to FACE(levels). A packet loses its mark on
the hop into the exit; any earlier, and two failures could bounce it for ever.

Building takes a shortest-path tree for each exit and a short search for each router in it.
"""

from functools import partial
from typing import NamedTuple

from sidestep.schemes.base import NO_MARK, NO_PORT, Hop, Live, Problem, Solution, Tables
from sidestep.schemes.columns import Column, as_ports, blank, by_router, each_exit, fill, hop_counts, table
from sidestep.schemes.cycles import block_cycles, first_live, why_not_planar
from sidestep.schemes.detour_paths import RESUME, assign_colour, find_detours
from sidestep.topology.blocks import Block, is_bridge
from sidestep.topology.graph import Tree, shortest_tree

PORT_COLUMNS = frozenset({"primary", "detour", "exit", "port", "following"})
NO_COLOUR = 0
"""The detour's first hop is enough, so the packet leaves ARMED."""


def levels(block: Block, exit_router: int, tree: Tree) -> dict[int, int]:
    """A distance to the exit that does not grow along a chain, so that few marks can hold it."""
    level = {exit_router: 0}
    for router, via in tree.next_hop.items():
        level[router] = level[via] + (via == exit_router or len(block[via]) > 2)
    del level[exit_router]
    return level


class _TowardsExit(NamedTuple):
    routes: dict[str, dict[int, int]]
    """By column and router."""
    colours: list[dict[int, int]]
    extra_hops: int


def _towards(problem: Problem, block: Block, exit_router: int) -> _TowardsExit:
    tree = shortest_tree(block, exit_router)
    beside_exit = dict.fromkeys(block[exit_router], exit_router)
    routes = {"primary": as_ports(problem, tree.next_hop), "exit": as_ports(problem, beside_exit)}
    if is_bridge(block):
        return _TowardsExit(routes, [], 0)
    hops, extra_hops = hop_counts(tree.next_hop, exit_router), 0
    colours: list[dict[int, int]] = []
    first_hop, colour_of = {}, {}
    # Long detours have most to disagree with, so they choose their colours first.
    for detour in sorted(find_detours(block, exit_router, tree), key=lambda found: -len(found.path)):
        path = detour.path
        colour = assign_colour(colours, path) if len(path) > 2 else NO_COLOUR
        for place in range(detour.owners):
            first_hop[path[place]] = path[place + 1]
            colour_of[path[place]] = colour if place + 2 < len(path) else NO_COLOUR
        extra_hops = max(extra_hops, len(path) - 1 + hops[path[-1]] - hops[path[0]])
    level = levels(block, exit_router, tree)
    routes |= {"detour": as_ports(problem, first_hop), "colour": colour_of, "level": level}
    return _TowardsExit(routes, colours, extra_hops)


class _Builder:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.routes = {
            "primary": blank(problem, NO_PORT),
            "detour": blank(problem, NO_PORT),
            "colour": blank(problem, NO_COLOUR),
            "level": blank(problem, 0),
            "exit": blank(problem, NO_PORT),
        }
        self.entries: Column = [[] for _ in problem.ports]
        self.colours = self.levels = self.extra_hops = 0

    def add_exit(self, found: _TowardsExit, destinations: list[int]) -> None:
        for column, values in found.routes.items():
            fill(self.routes[column], destinations, values)
        for index, entries in enumerate(found.colours):
            self._add_colour(index, entries, destinations)
        self.levels = max([self.levels, *found.routes.get("level", {}).values()])
        self.extra_hops = max(self.extra_hops, found.extra_hops)

    def _add_colour(self, index: int, entries: dict[int, int], destinations: list[int]) -> None:
        count = len(self.entries)
        if index == self.colours:
            self.colours += 1
            for own in self.entries:
                own += [NO_PORT] * count
        onward = {router: far for router, far in entries.items() if far != RESUME}
        rows = (index * count + destination for destination in destinations)
        fill(self.entries, rows, as_ports(self.problem, onward))

    def marks(self) -> list[str]:
        return [
            *(f"DETOUR({colour})" for colour in range(1, self.colours + 1)),
            *(["ARMED"] if self.levels else []),
            *(f"FACE({level})" for level in range(1, self.levels + 1)),
        ]


def build(problem: Problem) -> Solution:
    builder = _Builder(problem)
    for _, destinations, found in each_exit(problem, problem.blocks, partial(_towards, problem)):
        builder.add_exit(found, destinations)
    tables = by_router(
        routes=table(**builder.routes), detours=table(port=builder.entries), cycles=block_cycles(problem)
    )
    warnings = []
    if problem.embedding.genus:
        warnings.append(
            f"{why_not_planar(problem)}: detour repairs any one link or router, but can lose packets to "
            "several failures at once; `sidestep verify --links 2` counts them, and --scheme recall "
            "repairs any two links"
        )
    details = {"colours": builder.colours, "levels": builder.levels}
    return Solution(tables, builder.marks(), details, warnings, builder.extra_hops)


def step(tables: Tables, destination: int, in_port: int, mark: int, live: Live) -> Hop | None:
    routes = tables["routes"]
    primary = routes["primary"][destination]
    if primary == NO_PORT:
        return None
    if mark == NO_MARK and live(primary):
        return primary, NO_MARK
    hop = _repair(tables, destination, in_port, mark, live)
    if hop and hop[0] == routes["exit"][destination]:
        return hop[0], NO_MARK
    return hop


def _repair(tables: Tables, destination: int, in_port: int, mark: int, live: Live) -> Hop | None:
    routes, entries, following = tables["routes"], tables["detours"]["port"], tables["cycles"]["following"]
    primary, level, count = routes["primary"][destination], routes["level"][destination], len(routes["level"])
    armed = len(entries) // count + 1
    if mark == NO_MARK:
        port = routes["detour"][destination]
        if port != NO_PORT and live(port):
            return port, routes["colour"][destination] or armed
    elif mark < armed:
        port = entries[(mark - 1) * count + destination]
        if port != NO_PORT and live(port):
            return port, mark
    elif armed < mark <= armed + level:
        return None if in_port == NO_PORT else first_live(following, following[in_port], mark, live)
    if live(primary):
        return primary, armed
    return first_live(following, following[primary], armed + level, live)
