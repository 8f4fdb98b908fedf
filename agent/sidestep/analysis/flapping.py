"""What can become of a packet when an adversary turns the failed parts up or down afresh at every hop.

A loop is a loss, and so is a drop at a router that has a path round all the unreliable parts. A drop at
any other router is not: the adversary can lead a packet there and shut it in, whatever the scheme.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from sidestep.analysis.failures import Reach, places
from sidestep.analysis.fates import Forwarding, State, Verdict, marked
from sidestep.schemes.base import NO_MARK, NO_PORT


class Choice(NamedTuple):
    """One thing that the adversary can do to a step."""

    onward: State | None
    consulted: int
    down: int


class Prospect(NamedTuple):
    """All runs from a state on. Where one loops, the other fields may be incomplete."""

    loops: bool
    consulted: int
    drops: int
    """A bit for each router that may drop the packet."""
    deliveries: frozenset[bytes]
    """For the runs that arrive and are hardest on the TTL, whether each hop is marked."""


_LOOP = Prospect(True, 0, 0, frozenset())

_TTL_BURDENS: tuple[Callable[[bytes], tuple[int, ...]], ...] = (
    lambda hops: (len(hops),),  # the IP TTL under dscp
    lambda hops: (hops.count(b"\0") + hops.count(b"\0\1"), *hops[:1]),  # the IP TTL under mpls
    lambda hops: (len(hops.partition(b"\0")[0]),),  # the TTL of the label that the packet came with
    lambda hops: (max(map(len, hops.split(b"\0"))),),  # that of any later label
)
"""Runs can be exponentially many, but if one outlives its TTL, so does the worst by one of these."""


class FlappingFates:
    """A depth-first search of the states under one set of unreliable parts, shared by all sources."""

    def __init__(self, forwarding: Forwarding, failed: int) -> None:
        self._forwarding, self._failed = forwarding, failed
        self._prospects: dict[State, Prospect] = {}
        self._reach = Reach(forwarding.parts, forwarding.shortest_paths, failed)

    def judge(self, source: int) -> tuple[Verdict | None, int]:
        """The worst verdict (None if the source is cut off), and the parts that could change it."""
        prospect = self._prospect((source, NO_PORT, NO_MARK))
        decisive = prospect.consulted
        if prospect.loops or prospect.drops:
            if not (path := self._reach.path(source)):
                return None, 0
            decisive |= path
        if prospect.loops:
            return "loop", decisive  # more unreliable parts only add runs, so the loop stays
        if path := self._path_from_drop(prospect):
            return "dropped", decisive | path
        if self._outlives_ttl(prospect, b""):
            return "ttl", decisive
        return "stranded" if prospect.drops else "delivered", decisive

    def losing_run(self, source: int, verdict: Verdict) -> list[tuple[State, int]]:
        """The states of a run with this verdict, each with the parts that are down at that moment."""
        state: State | None = (source, NO_PORT, NO_MARK)
        run: list[tuple[State, int]] = []
        seen, hops = set(), b""
        loses: Callable[[Prospect, bytes], object] = {
            "loop": lambda prospect, _: prospect.loops,
            "dropped": lambda prospect, _: self._path_from_drop(prospect),
            "ttl": self._outlives_ttl,
        }[verdict]
        while state and state not in seen and state[0] != self._forwarding.goal:
            seen.add(state)
            choice = next(
                choice
                for choice in self._choices(state)
                if loses(
                    self._prospect(choice.onward) if choice.onward else _dropped_at(state[0]),
                    hops + marked(choice.onward or state),
                )
            )
            run.append((state, choice.down))
            state = choice.onward
            hops += marked(state) if state else b""
        return [*run, (state, 0)] if state and state[0] != self._forwarding.plan.outside else run

    def _path_from_drop(self, prospect: Prospect) -> int:
        return next(filter(None, map(self._reach.path, places(prospect.drops))), 0)

    def _outlives_ttl(self, prospect: Prospect, before: bytes) -> bool:
        forwarding = self._forwarding
        return any(
            len(before) + len(hops) > forwarding.safe_hops and forwarding.outlives_ttl(before + hops)
            for hops in prospect.deliveries
        )

    def _choices(self, state: State, down: int = 0, up: int = 0) -> Iterator[Choice]:
        onward, consulted = self._forwarding.move(state, down)
        yield from (Choice(each, consulted, down) for each in onward or (None,))
        for place in places(consulted & self._failed & ~(down | up)):
            yield from self._choices(state, down | 1 << place, up)
            up |= 1 << place

    def _prospect(self, start: State) -> Prospect:
        prospects = self._prospects
        stack: list[tuple[State, list[Choice] | None]] = [(start, None)]
        while stack:
            state, choices = stack.pop()
            if choices:
                prospects[state] = self._combined(state, choices)
            elif state in prospects:
                continue
            elif settled := self._settled(state):
                prospects[state] = settled
            else:
                prospects[state] = _LOOP  # true of any state that leads back here before this one is done
                choices = list(self._choices(state))
                stack.append((state, choices))
                stack.extend([(choice.onward, None) for choice in choices if choice.onward])
        return prospects[start]

    def _settled(self, state: State) -> Prospect | None:
        """The prospect of a packet that is delivered without meeting an unreliable part."""
        verdict, consulted, hops = self._forwarding.usual.fate(state)
        if verdict == "delivered" and not consulted & self._failed:
            return Prospect(False, consulted, 0, frozenset([hops]))
        return None

    def _combined(self, state: State, choices: list[Choice]) -> Prospect:
        loops, consulted, drops = False, 0, 0
        deliveries: list[bytes] = []
        for choice in choices:
            after = self._prospects[choice.onward] if choice.onward else _dropped_at(state[0])
            loops |= after.loops
            consulted |= choice.consulted | after.consulted
            drops |= after.drops
            if choice.onward and not loops:
                deliveries.extend(map(marked(choice.onward).__add__, after.deliveries))
        if len(deliveries) > len(_TTL_BURDENS):
            deliveries = [max(deliveries, key=burden) for burden in _TTL_BURDENS]
        return Prospect(loops, consulted, drops, frozenset(deliveries))


def _dropped_at(router: int) -> Prospect:
    return Prospect(False, 0, 1 << router, frozenset())
