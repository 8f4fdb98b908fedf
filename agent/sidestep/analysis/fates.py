"""What becomes of every packet for one destination while a set of failures stays down."""

from functools import lru_cache
from operator import mul
from typing import Literal

from sidestep.analysis.failures import Parts, Reach
from sidestep.carrier import LABEL_TTL, outlives_ttl
from sidestep.plan import Plan
from sidestep.schemes.base import NO_MARK, NO_PORT

Verdict = Literal["delivered", "untried", "stranded", "dropped", "loop", "ttl"]
"""Only flapping strands a packet: it is led to a cut-off router and dropped there, which is no fault.

Only local repair leaves one untried: it is delivered on the choices of ECMP that were tried, of too many.
"""
LOSSES: tuple[Verdict, ...] = ("dropped", "loop", "ttl")

State = tuple[int, int, int]
"""Router, in-port and mark: all that a step depends on, besides the live ports."""
Move = tuple[tuple[State, ...], int]
"""The states that can be next (none for a drop, several under ECMP), and the parts consulted."""
Fate = tuple[Verdict, int, bytes]
"""From a state on: the end, the parts consulted, and for each hop whether it is marked (for the TTL)."""

_outlives_ttl = lru_cache(maxsize=1 << 17)(outlives_ttl)


_ON_UPLINK = -1
"""In place of a mark: the packet has left its last router, so this is no hop between two."""


def marked(state: State) -> bytes:
    return b"\1" if state[2] > NO_MARK else b"\0" if state[2] == NO_MARK else b""


class Forwarding:
    """A plan's step function towards one destination. It remembers what happens with nothing failed."""

    def __init__(self, plan: Plan, destination: int, ttl: int) -> None:
        self.plan, self.destination, self.ttl = plan, destination, ttl
        self.parts, self.goal = Parts.towards(plan, destination), min(destination, plan.outside)
        self.safe_hops = min(ttl, LABEL_TTL) - 2
        """No path of this many hops or fewer can outlive its TTL."""
        self.shortest_paths = self.parts.shortest_paths(self.goal)
        self._usual_moves: dict[State, Move] = {}
        self.usual = Fates(self, 0)

    def move(self, state: State, failed: int) -> Move:
        usual = self._usual_moves.get(state)
        if usual is None:
            usual = self._usual_moves[state] = self._ask(state, 0)
        return self._ask(state, failed) if usual[1] & failed else usual

    def _ask(self, state: State, failed: int) -> Move:
        plan, (router, in_port, mark) = self.plan, state
        far_ends, needs = plan.far_ends[router], self.parts.needs[router]
        consulted = 0

        def live(port: int) -> bool:
            nonlocal consulted
            consulted |= needs[far_ends[port]]
            return not needs[far_ends[port]] & failed

        onward: tuple[State, ...] = ()
        for port, leaving in plan.hops(router, self.destination, in_port, mark, live):
            far = far_ends[port]
            onward += (
                (far, NO_PORT, _ON_UPLINK)
                if far == plan.outside
                else (far, plan.ports[far][router], leaving),
            )
        return onward, consulted

    def badness(self, fate: Fate) -> tuple[bool, bool, bool, int]:
        """Of the fates of a packet without a mark, the greatest is lost after any earlier hops if any is."""
        verdict, _, hops = fate
        unspent = sum(map(mul, hops, hops[1:])) if self.plan.carrier.name == "mpls" else 0
        return verdict == "loop", verdict == "dropped", self.outlives_ttl(hops), len(hops) - unspent

    def outlives_ttl(self, hops: bytes) -> bool:
        return _outlives_ttl(self.plan.carrier.name, hops, self.ttl) is not None

    def meets(self, source: int, failed: int) -> bool:
        """Does the packet come upon any of these failures?"""
        return bool(self.usual.fate((source, NO_PORT, NO_MARK))[1] & failed)


class Fates:
    """Walks under one failure set. Each state is stepped once, however many sources lead to it.

    Where ECMP gives a packet several, its fate is the worst.
    """

    def __init__(self, forwarding: Forwarding, failed: int) -> None:
        self._forwarding, self._failed = forwarding, failed
        self._fates: dict[State, Fate] = {}
        self._reach = Reach(forwarding.parts, forwarding.shortest_paths, failed)

    def judge(self, source: int) -> tuple[Verdict | None, int]:
        """The verdict (None if the source is cut off), and the only parts whose failure could change it."""
        verdict, consulted, hops = self.fate((source, NO_PORT, NO_MARK))
        if verdict != "delivered":
            path = self._reach.path(source)
            return verdict if path else None, consulted | path
        if len(hops) > self._forwarding.safe_hops and self._forwarding.outlives_ttl(hops):
            return "ttl", consulted
        return verdict, consulted

    def fate(self, state: State) -> Fate:
        forwarding, failed, fates = self._forwarding, self._failed, self._fates
        trail: dict[State, Move] = {}
        fate: Fate
        while True:
            if state in fates:
                fate = fates[state]
                break
            if state[0] == forwarding.goal:
                fate = "delivered", 0, b""
                break
            if failed:
                fate = forwarding.usual._fates.get(state) or forwarding.usual.fate(state)
                if not fate[1] & failed:
                    break
            if state in trail:
                fate = "loop", _consulted_since(trail, state), b""
                break
            onward, consulted = move = forwarding.move(state, failed)
            if len(onward) != 1:
                fate = self._worst(state, onward, consulted)
                break
            trail[state], state = move, onward[0]
        while trail:
            state, (onward, consulted) = trail.popitem()
            hops = marked(onward[0]) + fate[2]
            fate = fates[state] = fate[0], fate[1] | consulted, hops
        return fate

    def _by_way_of(self, onward: State) -> Fate:
        verdict, consulted, hops = self.fate(onward)
        return verdict, consulted, marked(onward) + hops

    def _worst(self, state: State, choices: tuple[State, ...], consulted: int) -> Fate:
        parts = self._forwarding.parts
        # Should a choice lead back here, it is not known yet what that depends on.
        self._fates[state] = "loop", parts.all_links | parts.all_routers | parts.all_groups, b""
        fates = [self._by_way_of(onward) for onward in choices]
        worst: Fate = max(fates, key=self._forwarding.badness, default=("dropped", 0, b""))
        for fate in fates:
            consulted |= fate[1]
        self._fates[state] = worst[0], consulted, worst[2]
        return self._fates[state]

    def worst_choices(self, source: int) -> list[int]:
        """The next hops that ECMP must pick for the packet to meet its fate."""
        forwarding, state = self._forwarding, (source, NO_PORT, NO_MARK)
        picked, seen = [], set()
        while state not in seen and state[0] != forwarding.goal:
            seen.add(state)
            if not (choices := forwarding.move(state, self._failed)[0]):
                break
            state = max(choices, key=lambda onward: forwarding.badness(self._by_way_of(onward)))
            picked += [state[0]] if len(choices) > 1 and state[0] != forwarding.plan.outside else []
        return picked


def _consulted_since(trail: dict[State, Move], first: State) -> int:
    consulted = 0
    for state, move in reversed(trail.items()):
        consulted |= move[1]
        if state == first:
            break
    return consulted
