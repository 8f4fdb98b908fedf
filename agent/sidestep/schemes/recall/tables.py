"""The rows of all blocks as each router's tables, and the step that reads them."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from sidestep.errors import SidestepError
from sidestep.schemes.base import NO_MARK, NO_PORT, Hop, Live, Problem, Solution, Table, Tables
from sidestep.schemes.ecmp import equal_next_hops
from sidestep.schemes.recall.memory import Reasoner
from sidestep.schemes.recall.merging import Choice, Merger
from sidestep.schemes.recall.paths import Paths
from sidestep.schemes.recall.rows import Rows, estimate_states
from sidestep.topology.blocks import Block, exits, find_blocks
from sidestep.topology.budget import Budget
from sidestep.topology.graph import pair, shortest_tree

PORT_COLUMNS = frozenset({"primary", "port"})
NO_CHOICE = 0
"""Entry 0 of `choices` ends every row."""
DEFAULT_BUDGETS = (Budget(links=2), Budget(routers=1))

MOST_STATES, MOST_STATES_AT_ONCE = 40_000_000, 2_000_000
"""In all, for the time; and towards one exit, for the memory."""
_STATES_A_SECOND = 30_000
_SAMPLED_TASKS, _DESCENTS = 8, 24
_MOST_MARKS = 0xFFFF


@dataclass(frozen=True)
class _Task:
    block: Block
    exit: int
    destinations: list[int]


class _Part(NamedTuple):
    """One router's rows towards one exit."""

    primary: int
    otherwise: int
    marks: int
    choices: list[tuple[int, int, int]]
    """Port, mark, and the next choice, counting from 1. The first choice of mark m is the m-th."""
    most_hops: int


def _tasks(problem: Problem) -> list[_Task]:
    tasks = {
        (tuple(block), exit_router): _Task(block, exit_router, destinations)
        for block in problem.blocks
        for exit_router, destinations in exits(problem.graph, block)
    }
    for destination in range(len(problem.graph), problem.destinations):
        graph, goal = problem.graph_to(destination)
        distance = shortest_tree(graph.inward, goal).distance
        for block in (block for block in find_blocks(graph) if next(iter(block)) in distance):
            exit_router = min(block, key=distance.__getitem__)
            # Uplinks join some blocks into one, and leave the others as they were.
            key = tuple(block), destination if exit_router == goal else exit_router
            tasks.setdefault(key, _Task(block, exit_router, [])).destinations.append(destination)
    return list(tasks.values())


def _reasoner(problem: Problem, task: _Task) -> Reasoner:
    number = problem.topology.number
    groups = ({pair(number(a), number(b)) for a, b in group.links} for group in problem.topology.groups)
    return Reasoner(Paths(task.block, task.exit), problem.budgets, groups)


def _check_size(problem: Problem, tasks: list[_Task]) -> None:
    rng, total, largest = random.Random(0), 0, 0
    for size in {len(task.block) for task in tasks} - {2}:
        alike = [task for task in tasks if len(task.block) == size]
        sampled = alike[:: -(-len(alike) // _SAMPLED_TASKS)]
        reasoners = (_reasoner(problem, task) for task in sampled)
        states = sum(estimate_states(each, rng) for each in reasoners for _ in range(_DESCENTS))
        states //= len(sampled) * _DESCENTS
        total, largest = total + states * len(alike), max(largest, states)
    if total > MOST_STATES or largest > MOST_STATES_AT_ONCE:
        budgets, minutes = ", or ".join(map(str, problem.budgets)), total // _STATES_A_SECOND // 60
        raise SidestepError(
            f"protecting {problem.topology.name} against {budgets} takes about {_roughly(total)} states, "
            f"some {_roughly(minutes)} minutes of one core, and the limit is {MOST_STATES:,} "
            f"({MOST_STATES_AT_ONCE:,} a destination); ask for less with --protect"
        )


def _roughly(number: int) -> str:
    digits = len(str(number))
    return f"{round(number, 2 - digits):,}" if digits <= 12 else f"10^{digits - 1}"


def _pack(unmarked: list[Hop], marked: list[list[Hop]], most_hops: int) -> _Part:
    """As linked lists, which share their tails."""
    tails: dict[tuple[int, int, int], int] = {}

    def chain(hops: list[Hop]) -> int:
        following = NO_CHOICE
        for hop in reversed(hops):
            following = tails.setdefault((*hop, following), len(marked) + len(tails) + 1)
        return following

    otherwise = chain(unmarked[1:])
    heads = [(*row[0], chain(row[1:])) for row in marked]
    return _Part(unmarked[0][0], otherwise, len(marked), [*heads, *tails], most_hops)


def _solve(problem: Problem, task: _Task) -> dict[int, _Part]:
    reasoner = _reasoner(problem, task)
    rows, tree = Rows(reasoner), reasoner.paths.tree
    merger, most_hops = Merger(rows), {task.exit: 0}

    def hops(router: int, row: list[Choice]) -> list[Hop]:
        return [(problem.port(router, far, task.destinations[0]), mark) for far, mark in row]

    parts = {}
    for router in tree.next_hop:
        equal = equal_next_hops(task.block, tree, router) if problem.ecmp else ()
        most_hops[router] = max([rows.first[router].hops, *(1 + most_hops[far] for far in equal)])
        marked = [hops(router, row) for row in merger.marked[router]]
        parts[router] = _pack(hops(router, merger.unmarked[router]), marked, most_hops[router])
    return parts


def _blank_tables(destinations: int) -> Tables:
    routes = {"primary": NO_PORT, "otherwise": NO_CHOICE, "first": NO_CHOICE, "marks": 0}
    return {
        "routes": {column: [value] * destinations for column, value in routes.items()},
        "choices": {"port": [NO_PORT], "mark": [NO_MARK], "otherwise": [NO_CHOICE]},
    }


def _add(tables: Tables, part: _Part, destinations: list[int]) -> None:
    routes, choices = tables["routes"], tables["choices"]
    before = len(choices["port"]) - 1
    for port, mark, otherwise in part.choices:
        choices["port"].append(port)
        choices["mark"].append(mark)
        choices["otherwise"].append(otherwise and before + otherwise)
    entry = (part.primary, part.otherwise and before + part.otherwise, part.marks and before + 1, part.marks)
    for column, value in zip(routes.values(), entry, strict=True):
        for destination in destinations:
            column[destination] = value


def _longest_way(tasks: list[_Task], hops: list[dict[int, int]]) -> int:
    """As if the packet met a whole budget of failures in every block."""
    by_destination: dict[int, list[int]] = {}
    for index, task in enumerate(tasks):
        for destination in task.destinations:
            by_destination.setdefault(destination, []).append(index)
    longest, tallest = 0, [max(own.values()) for own in hops]
    for indexes in by_destination.values():
        starting_at: dict[int, list[int]] = {}
        for index in indexes:
            starting_at.setdefault(tasks[index].exit, []).append(index)
        inner = {router for index in indexes for router in hops[index].keys() & starting_at.keys()}
        queue = [(root, 0) for root in starting_at.keys() - inner]
        for exit_router, beyond in queue:
            for index in starting_at[exit_router]:
                longest = max(longest, beyond + tallest[index])
                queue += ((r, beyond + hops[index][r]) for r in hops[index].keys() & starting_at.keys())
    return longest


def build(problem: Problem) -> Solution:
    tasks = _tasks(problem)
    _check_size(problem, tasks)
    tables, hops = [_blank_tables(problem.destinations) for _ in problem.ports], []
    for task, parts in zip(tasks, problem.each("tables", partial(_solve, problem), tasks), strict=True):
        hops.append({router: part.most_hops for router, part in parts.items()})
        for router, part in parts.items():
            _add(tables[router], part, task.destinations)
    marks = max(max(own["routes"]["marks"]) for own in tables)
    if marks > _MOST_MARKS:
        raise SidestepError(
            f"the plan needs {marks:,} marks, which no carrier has; ask for less with --protect"
        )
    details = {"protects": [budget.as_json() for budget in problem.budgets]}
    names = [f"ROW({mark})" for mark in range(1, marks + 1)]
    return Solution(tables, names, details, most_hops=_longest_way(tasks, hops))


def _from(choices: Table, index: int) -> Iterator[Hop]:
    while index != NO_CHOICE:
        yield choices["port"][index], choices["mark"][index]
        index = choices["otherwise"][index]


def row(tables: Tables, destination: int, mark: int) -> Iterator[Hop]:
    """The choices in order. A mark that names no row has none."""
    routes = tables["routes"]
    if mark == NO_MARK and routes["primary"][destination] != NO_PORT:
        yield routes["primary"][destination], NO_MARK
        yield from _from(tables["choices"], routes["otherwise"][destination])
    elif 0 < mark <= routes["marks"][destination]:
        yield from _from(tables["choices"], routes["first"][destination] + mark - 1)


def step(tables: Tables, destination: int, in_port: int, mark: int, live: Live) -> Hop | None:
    for hop in row(tables, destination, mark):
        if live(hop[0]):
            return hop
    return None
