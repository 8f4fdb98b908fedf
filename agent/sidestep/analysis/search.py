"""Counting the verdicts of all failure sets for one destination, without trying each.

A verdict depends only on a few *decisive* parts: those that the packet consulted, and for a lost packet a
path that it could have taken. A larger failure set either spares them all, and then has the same verdict
and is counted by a binomial, or has a first one among them, and is left to that part's branch.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from math import comb, prod
from typing import NamedTuple, Protocol

from sidestep.analysis.failures import Parts, places
from sidestep.analysis.fates import LOSSES, Verdict
from sidestep.topology.budget import Budget

Packet = tuple[int, int]
"""A source, and the parts that this branch takes to be up."""

_KEPT_LOSSES = 20

Judge = Callable[[int], tuple[Verdict | None, int]]
"""Under one failure set, from a source to its verdict (None if it is cut off) and its decisive parts."""


class Towards(Protocol):
    """How a network forwards to one destination."""

    parts: Parts
    destination: int
    goal: int
    """Its node in the graph of `parts`."""
    shortest_paths: dict[int, int]

    def meets(self, source: int, failed: int) -> bool: ...


class Kind(NamedTuple):
    failures: int
    verdict: Verdict
    met_failure: bool


class Loss(NamedTuple):
    """Ordered smallest first."""

    failures: int
    verdict: Verdict
    destination: int
    source: int
    failed: int


@lru_cache(maxsize=4096)
def _supersets(free: tuple[int, ...], left: tuple[int, ...]) -> list[tuple[int, int]]:
    """For each mix of further failures among the free parts: its size, and how many sets have it."""
    mixes = product(*(range(min(most) + 1) for most in zip(free, left, strict=True)))
    return [(sum(mix), prod(map(comb, free, mix))) for mix in mixes]


class Search:
    def __init__(self, forwarding: Towards, under: Callable[[int], Judge], budget: Budget) -> None:
        self._forwarding, self._under, self._budget = forwarding, under, budget
        self._parts = parts = forwarding.parts
        ends = parts.router(forwarding.goal)
        self._packets = [
            (source, ends | parts.router(source))
            for source in sorted(forwarding.shortest_paths)
            if source != forwarding.goal
        ]
        self._cases: Counter[Kind] = Counter()
        self._losses: dict[Verdict, list[Loss]] = {verdict: [] for verdict in LOSSES}

    def everything(self) -> tuple[Counter[Kind], list[Loss]]:
        """The number of cases of each kind within the budget, and the smallest losses."""
        self._branch(0, self._packets, self._budget)
        return self._findings()

    def only(self, failure_sets: Iterable[int]) -> tuple[Counter[Kind], list[Loss]]:
        for failed in failure_sets:
            self._branch(failed, [packet for packet in self._packets if not packet[1] & failed], Budget())
        return self._findings()

    def probe(self, rng: random.Random, enough: int) -> int:
        """Estimate how many verdicts `everything` needs from one random descent (Knuth, 1975)."""
        if not self._packets:
            return 0
        (source, up), failed, left = rng.choice(self._packets), 0, self._budget
        total = width = len(self._packets)
        while total < enough:
            verdict, decisive = self._under(failed)(source)
            options = list(places(decisive & self._fallible(left) & ~(up | failed)))
            if verdict is None or not options:
                break
            width *= len(options)
            total += width
            chosen = rng.randrange(len(options))
            up |= sum(1 << place for place in options[:chosen])
            failed, left = failed | 1 << options[chosen], self._spend(left, options[chosen])
        return total

    def _findings(self) -> tuple[Counter[Kind], list[Loss]]:
        return self._cases, [loss for losses in self._losses.values() for loss in losses]

    def _fallible(self, left: Budget) -> int:
        parts = self._parts
        return (
            (left.links and parts.all_links)
            | (left.routers and parts.all_routers)
            | (left.groups and parts.all_groups)
        )

    def _spend(self, left: Budget, place: int) -> Budget:
        links, routers, groups = self._parts.count(1 << place)
        return Budget(left.links - links, left.routers - routers, left.groups - groups)

    def _branch(self, failed: int, packets: list[Packet], left: Budget) -> None:
        judge, meets = self._under(failed), self._forwarding.meets
        fallible = self._fallible(left) & ~failed
        branches: dict[int, list[Packet]] = defaultdict(list)
        tally: dict[tuple[Verdict, bool, tuple[int, int, int]], int] = defaultdict(int)
        examples: dict[Verdict, int] = {}
        free = (0, 0, 0)
        for source, up in packets:
            verdict, decisive = judge(source)
            if verdict is None:
                continue
            if fallible:
                for place in places(decisive & fallible & ~up):
                    branches[place].append((source, up))
                    up |= 1 << place
                free = self._parts.count(fallible & ~up)
            tally[verdict, meets(source, failed), free] += 1
            examples[verdict] = source

        size = failed.bit_count()
        for (verdict, met, free), sources in tally.items():
            for more, sets in _supersets(free, (left.links, left.routers, left.groups)):
                self._cases[Kind(size + more, verdict, met)] += sources * sets
        for verdict in examples.keys() & LOSSES:
            loss = Loss(size, verdict, self._forwarding.destination, examples[verdict], failed)
            self._losses[verdict] = sorted([*self._losses[verdict], loss])[:_KEPT_LOSSES]
        for place, affected in branches.items():
            self._branch(failed | 1 << place, affected, self._spend(left, place))
