"""What a packet knows once it has met some dead links, and where it goes from there."""

from collections.abc import Iterable
from typing import NamedTuple

from sidestep.schemes.recall.paths import Path, Paths
from sidestep.topology.budget import Budget
from sidestep.topology.graph import Pair

Explanation = tuple[int, int, int, int]
"""The arcs of the routers and groups that it takes for dead; the links, routers and groups left to it."""
ANY_ARC = -1


class Memory(NamedTuple):
    met: int
    """Both arcs of each dead link."""
    explanations: set[Explanation]
    suspects: tuple[int, ...]
    """The arcs of each router or group of which two links were dead."""
    fallible: int
    """The arcs that could be dead too, within a budget."""


def _fallible(explanations: Iterable[Explanation]) -> int:
    arcs = 0
    for blamed, links, routers, groups in explanations:
        if links or routers or groups:
            return ANY_ARC
        arcs |= blamed
    return arcs


class Reasoner:
    def __init__(self, paths: Paths, budgets: Iterable[Budget], groups: Iterable[Iterable[Pair]]) -> None:
        self.paths = paths
        self._groups = sorted({sum(paths.links.get(link, 0) for link in group) for group in groups} - {0})
        explanations = {(0, each.links, each.routers, each.groups * bool(self._groups)) for each in budgets}
        self.blank = Memory(0, explanations, (), ANY_ARC)

    def after(self, memory: Memory, blocked: Path) -> tuple[Memory, Path] | None:
        """The first link of a path is dead. None if no way is left, or no budget explains that."""
        paths, arc, far = self.paths, blocked.arc, blocked.rest.router
        explanations, suspects = set(), memory.suspects
        for explanation in memory.explanations:
            blamed, links, routers, groups = explanation
            if blamed & arc:
                explanations.add(explanation)
                risks = (risk for risk in (paths.into[far], *self._groups) if risk & blamed == risk)
                suspects += tuple(risk for risk in risks if risk & arc and risk not in suspects)
                continue
            if links:
                explanations.add((blamed, links - 1, routers, groups))
            if routers and far != paths.exit:  # without the exit there is nothing to deliver
                explanations.add((blamed | paths.into[far], links, routers - 1, groups))
            if groups:
                explanations.update((blamed | g, links, routers, groups - 1) for g in self._groups if g & arc)
        if not explanations:
            return None

        banned = met = memory.met | paths.both_ways[arc]
        path = None
        for suspect in suspects:
            if way_round := paths.avoiding(blocked.router, banned | suspect):
                path, banned = way_round, banned | suspect
            elif not paths.avoiding(blocked.router, met | suspect):  # were it dead, we would be cut off
                explanations = {each for each in explanations if each[0] & suspect != suspect}
        if explanations and (path := path or paths.avoiding(blocked.router, met)):
            return Memory(met, explanations, suspects, _fallible(explanations)), path
        return None
