"""Ear routing, which survives two flapping links in a planar network.

The idea is from Dai, Foerster and Schmid (OPODIS 2025). This is a reconstruction from their slides, and
simpler than their scheme: it walks faces in one direction only.

A packet runs left along its ear, and right after it meets a dead link. Blocked that way too, it knows
that both failures lie on this ear, and walks the face across the second to that face's router of lowest
rank. `ears` uses shortest paths up to the first dead link; `ears-1bit` runs along ears from the start.
"""

from dataclasses import replace
from itertools import pairwise

from sidestep.errors import SidestepError
from sidestep.schemes.base import NO_MARK, NO_PORT, Hop, Live, Problem, Solution, Tables
from sidestep.schemes.columns import as_ports, blank, by_router, each_exit, fill, table
from sidestep.schemes.cycles import block_cycles, why_not_planar
from sidestep.schemes.ear_decomposition import Decomposer
from sidestep.topology.blocks import Block
from sidestep.topology.faces import within
from sidestep.topology.graph import Pair, shortest_tree

PORT_COLUMNS = frozenset({"primary", "left", "right", "across", "following"})
SHORT, EAR, FACE = NO_MARK, 1, 2

# The column `action`: what a FACE packet does when it comes in on a port.
START_LEFT = 0
"""The port is outside the block in which the router's ear lies."""
FOLLOW_FACE = 1
GO_RIGHT = 2
"""The router is the exit of that port's face."""


def build(problem: Problem) -> Solution:
    if problem.embedding.genus:
        cure = "remove the pins, or use" if problem.embedding.planar else "use"
        raise SidestepError(
            f"{why_not_planar(problem)}, and ear routing needs a planar embedding; "
            f"{cure} --scheme detour, or recall"
        )
    count, ports, cycles = len(problem.graph), problem.ports, block_cycles(problem)
    routes = {name: blank(problem, NO_PORT) for name in ("primary", "left", "right", "across")}
    actions = [[START_LEFT] * (len(row) * count) for row in ports]
    decomposers = {id(b): Decomposer(within(problem.embedding.rotation, b)) for b in problem.blocks}

    def decompose(block: Block, exit_router: int) -> tuple[list[dict[int, int]], set[Pair]]:
        decomposer = decomposers[id(block)]
        ears = decomposer.ears(exit_router)
        left = as_ports(problem, {router: near for ear in ears for near, router in pairwise(ear[:-1])})
        right = {router: cycles[router]["following"][port] for router, port in left.items()}
        across = {router: cycles[router]["following"][port] for router, port in right.items()}
        primary = as_ports(problem, shortest_tree(block, exit_router).next_hop)
        return [primary, left, right, across], set(decomposer.exit_arrivals(ears))

    for block, destinations, (columns, face_exits) in each_exit(problem, problem.blocks, decompose):
        for column, values in zip(routes.values(), columns, strict=True):
            fill(column, destinations, values)
        for router in columns[1]:
            for near in block[router]:
                action = GO_RIGHT if (near, router) in face_exits else FOLLOW_FACE
                for destination in destinations:
                    actions[router][ports[router][near] * count + destination] = action
    tables = by_router(routes=table(**routes), arrivals=table(action=actions), cycles=cycles)
    return Solution(tables, ["EAR", "FACE"])


def build_one_bit(problem: Problem) -> Solution:
    return replace(build(problem), marks=["FACE"])


def step(tables: Tables, destination: int, in_port: int, mark: int, live: Live) -> Hop | None:
    routes = tables["routes"]
    primary, left = routes["primary"][destination], routes["left"][destination]
    if primary == NO_PORT:
        return None
    action = START_LEFT
    if mark == FACE and in_port != NO_PORT:
        action = tables["arrivals"]["action"][in_port * len(routes["left"]) + destination]
    if action == FOLLOW_FACE:
        port = tables["cycles"]["following"][in_port]
        return (port, FACE) if live(port) else None
    turned = action == GO_RIGHT or (mark == EAR and in_port == left)
    tried = []  # a flapping link is judged once a hop
    for port, onward in (
        (primary if mark == SHORT else NO_PORT, SHORT),
        (NO_PORT if turned else left, EAR),
        (routes["right"][destination], EAR),
        (routes["across"][destination], FACE),
    ):
        if port != NO_PORT and port not in tried:
            if live(port):
                return port, onward
            tried.append(port)
    return None


def step_one_bit(tables: Tables, destination: int, in_port: int, mark: int, live: Live) -> Hop | None:
    """With no SHORT, an unmarked packet is in the state EAR."""
    hop = step(tables, destination, in_port, mark + EAR, live)
    return hop and (hop[0], hop[1] - EAR)
