"""Builders work destination by destination, across all routers. These helpers turn that into tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from sidestep.parallel import Result
from sidestep.schemes.base import Problem, Table, Tables
from sidestep.topology.blocks import Block, exits
from sidestep.topology.graph import Weights, shortest_tree

Column = list[list[int]]
"""One column of one table, at every router: column[router][row]."""


def each_exit(
    problem: Problem, blocks: Iterable[Block], work: Callable[[Block, int], Result]
) -> Iterator[tuple[Block, list[int], Result]]:
    """For each exit of each block: the block, the destinations behind that exit, and what `work` finds."""
    tasks = [(block, *found) for block in blocks for found in exits(problem.graph, block)]
    results = problem.each("tables", lambda task: work(task[0], task[1]), tasks)
    return ((task[0], task[2], result) for task, result in zip(tasks, results, strict=True))


def each_tree(
    problem: Problem, stage: str, weights: Weights
) -> Iterator[tuple[dict[int, int], dict[int, int]]]:
    """For each destination: every router's port on its shortest path there, and its hops."""

    def towards(destination: int) -> tuple[dict[int, int], dict[int, int]]:
        next_hop = shortest_tree(weights, destination).next_hop
        return as_ports(problem, next_hop), hop_counts(next_hop, destination)

    return problem.each(stage, towards, range(len(problem.graph)))


def blank(problem: Problem, value: int) -> Column:
    """A column with a row for each destination."""
    return [[value] * len(problem.graph) for _ in range(len(problem.graph))]


def fill(column: Column, rows: Iterable[int], values: Mapping[int, int]) -> None:
    """Write each router's value into all these rows of its table."""
    for row in rows:
        for router, value in values.items():
            column[router][row] = value


def as_ports(problem: Problem, neighbours: Mapping[int, int]) -> dict[int, int]:
    """From a neighbour of each router to the port that leads there."""
    ports = problem.ports
    return {router: ports[router][far] for router, far in neighbours.items()}


def table(**columns: Column) -> list[Table]:
    """One table at every router."""
    return [dict(zip(columns, own, strict=True)) for own in zip(*columns.values(), strict=True)]


def by_router(**tables: list[Table]) -> list[Tables]:
    return [dict(zip(tables, own, strict=True)) for own in zip(*tables.values(), strict=True)]


def hop_counts(next_hop: Mapping[int, int], root: int) -> dict[int, int]:
    """Each router's hops to the root. `next_hop` must list the routers nearest first, as a `Tree` does."""
    hops = {root: 0}
    for router, via in next_hop.items():
        hops[router] = hops[via] + 1
    return hops
