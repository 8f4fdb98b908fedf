"""Which of a database's adjacencies are links: those that both ends announce, between routers still there."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

from sidestep.formats.igp.database import Adjacency, Database, DatabaseError, Speaker
from sidestep.topology.check import MAX_LINKS


class End(NamedTuple):
    router: str
    adjacency: Adjacency


class Wire(NamedTuple):
    a: End
    b: End
    segment: str | None = None


@dataclass(frozen=True)
class Wiring:
    """Routers are given by id, and all is in the order of the database's routers."""

    routers: list[str]
    """Those connected to the local router."""
    wires: list[Wire]
    """A segment has one between each two of its routers."""
    segments: dict[str, list[End]]
    one_sided: list[End]


def _order(adjacency: Adjacency) -> tuple[int, str, str]:
    return adjacency.cost, adjacency.wire or "", adjacency.address or ""


def _subnet_costs(a: Speaker, b: Speaker) -> list[tuple[int, int]]:
    """Each end announces a link's subnet at the link's cost."""
    theirs = {each.prefix: each.cost for each in b.prefixes}
    return sorted((each.cost, theirs[each.prefix]) for each in a.prefixes if each.prefix in theirs)


def _pair_up(
    a: Speaker, b: Speaker, ours: list[Adjacency], theirs: list[Adjacency]
) -> Iterator[tuple[Adjacency, Adjacency]]:
    """Parallel links are matched by name, else by their subnets' costs, else cheapest with cheapest.

    What is matched is taken out of the lists.
    """
    for near in list(ours):
        if far := next((far for far in theirs if near.wire and far.wire == near.wire), None):
            yield ours.pop(ours.index(near)), theirs.pop(theirs.index(far))
    for cost, reverse in _subnet_costs(a, b) if ours[1:] or theirs[1:] else ():
        costs, reverses = [each.cost for each in ours], [each.cost for each in theirs]
        if cost in costs and reverse in reverses:
            yield ours.pop(costs.index(cost)), theirs.pop(reverses.index(reverse))
    while ours and theirs:
        yield ours.pop(0), theirs.pop(0)


def _connected(database: Database, wires: list[Wire]) -> set[str]:
    """The local router's part, or else the largest. A dead router's announcements stay for up to an hour."""
    neighbours: dict[str, set[str]] = {router: set() for router in database.routers}
    for a, b, _ in wires:
        neighbours[a.router].add(b.router)
        neighbours[b.router].add(a.router)
    parts: list[set[str]] = []
    for start in database.routers:
        if start in neighbours:
            part, front = set(), {start}
            while front:
                part |= front
                front = set().union(*map(neighbours.pop, front)) - part
            parts.append(part)
    return max(parts, key=lambda part: (database.local in part, len(part)))


def find_wiring(database: Database) -> Wiring:
    waiting: dict[tuple[str, str], list[Adjacency]] = defaultdict(list)
    for router, speaker in database.routers.items():
        for adjacency in sorted(speaker.adjacencies, key=_order):
            waiting[router, adjacency.far].append(adjacency)
    numbers = {router: number for number, router in enumerate(database.routers)}
    wires: list[Wire] = []
    segments: dict[str, list[End]] = defaultdict(list)
    for (router, far), ours in waiting.items():
        if far in database.segments and router in database.segments[far].routers:
            segments[far].append(End(router, ours[0]))
            ours.clear()
        elif (far, router) in waiting and numbers[router] < numbers[far]:
            pairs = _pair_up(database.routers[router], database.routers[far], ours, waiting[far, router])
            wires += (Wire(End(router, near), End(far, back)) for near, back in pairs)
    if len(wires) + sum(len(ends) * (len(ends) - 1) // 2 for ends in segments.values()) > MAX_LINKS:
        raise DatabaseError(f"the network has more than the limit of {MAX_LINKS:,} links")
    wires += (Wire(a, b, segment) for segment, ends in segments.items() for a, b in combinations(ends, 2))
    wires.sort(
        key=lambda w: (numbers[w.a.router], numbers[w.b.router], _order(w.a.adjacency), _order(w.b.adjacency))
    )
    here = _connected(database, wires)
    return Wiring(
        [router for router in database.routers if router in here],
        [wire for wire in wires if wire.a.router in here],
        {segment: ends for segment, ends in segments.items() if ends[0].router in here},
        [End(router, each) for (router, _), left in waiting.items() if router in here for each in left],
    )
