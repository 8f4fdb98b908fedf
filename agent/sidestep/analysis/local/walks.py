"""What becomes of every packet for one router while a set of failures stays down."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sidestep.analysis.failures import Reach
from sidestep.analysis.fates import Verdict
from sidestep.analysis.local.repairs import Repairs
from sidestep.analysis.local.routers import Routers
from sidestep.analysis.local.steps import Packet, Step, Steps
from sidestep.carrier import HOST_TTL
from sidestep.plan import Outcome, Trace

MOST_CHOICES = 16
"""Of equal next hops, multiplied along one search. Each makes another search, so they cannot share walks."""


class Fate(NamedTuple):
    """From one router on. Where equal next hops give a packet several, the worst."""

    loops: bool
    is_dropped: bool
    routings: int
    """Each costs one of its TTL. A tunnel or a search costs none."""
    is_untried: bool
    """Some choices of equal next hops were left out."""
    consulted: int


@dataclass(frozen=True)
class Model:
    routers: Routers
    repairs: Repairs
    ttl: int

    @classmethod
    def of(cls, routers: Routers, ttl: int = HOST_TTL) -> "Model":
        return cls(routers, Repairs(routers), ttl)

    def trace(
        self,
        source: str,
        destination: str,
        failed_links: Iterable[tuple[str, str]] = (),
        failed_routers: Iterable[str] = (),
        via: Iterable[str] = (),
    ) -> Trace:
        """Walk one packet. Its marks say how each hop is made."""
        network = self.routers.network
        walks = Walks(
            Destination(self, network.router(destination)), network.failed(failed_links, failed_routers)
        )
        return walks.trace(network.router(source), list(map(network.router, via)))


class Destination:
    """It remembers what happens with nothing failed."""

    def __init__(self, model: Model, destination: int) -> None:
        self.model, self.destination, self.goal = model, destination, destination
        self.parts, self.routes = model.routers.network.parts, model.routers.routes_to(destination)
        self.shortest_paths = self.parts.shortest_paths(destination)
        self.usual = {destination: Fate(False, False, 1, False, 0)}
        for router, next_hops in list(self.routes.items())[1:]:
            consulted = 0
            for far in next_hops:
                consulted |= self.parts.needs[router][far] | self.usual[far].consulted
            routings = 1 + max(self.usual[far].routings for far in next_hops)
            self.usual[router] = Fate(False, False, routings, False, consulted)

    def meets(self, source: int, failed: int) -> bool:
        return source in self.usual and bool(self.usual[source].consulted & failed)


_DROPPED = Fate(False, True, 0, False, 0)


class Walks:
    """Under one failure set. Each state of a packet is stepped once, however many sources lead to it."""

    def __init__(self, destination: Destination, failed: int, model: Model | None = None) -> None:
        """Another `model` of the same network has the same routes."""
        self._to, self._failed, self._model = destination, failed, model or destination.model
        self._steps = Steps(self._model.routers, self._model.repairs, failed)
        self._fates: dict[Packet, Fate] = {}
        self._is_everywhere = (
            len(self._model.routers.running) == len(destination.routes) == len(destination.parts.needs)
        )
        self.reach = Reach(destination.parts, destination.shortest_paths, failed)

    def judge(self, source: int) -> tuple[Verdict | None, int]:
        """The verdict (None if the source is cut off), and the only parts whose failure could change it."""
        if source not in self._to.routes:
            return None, 0
        fate = self.fate(Packet(source))
        if fate.loops or fate.is_dropped:
            path = self.reach.path(source)
            return ("loop" if fate.loops else "dropped") if path else None, fate.consulted | path
        verdict: Verdict = "untried" if fate.is_untried else "delivered"
        return "ttl" if fate.routings >= self._model.ttl else verdict, fate.consulted

    def _known(self, packet: Packet | str) -> Fate | None:
        if isinstance(packet, str):
            return _DROPPED
        usual = self._to.usual.get(packet.router)
        if usual and not usual.consulted & self._failed and packet.handed_to is None:
            return usual
        if packet.search:
            if not (path := self.reach.path(packet.router)):
                return _DROPPED
            # With no bare hop to take, a search tries every router that it can reach, in whatever order.
            if self._is_everywhere:
                return Fate(False, False, 1, False, path)
        return self._fates.get(packet)

    def _next_hops(self, packet: Packet) -> tuple[int, ...]:
        """Linux gives a packet the same one of equal next hops each time."""
        if packet.handed_to is not None:
            return (packet.handed_to,)
        earlier = tuple(each.to for each in packet.sent if each.router == packet.router and each.was_routed)
        return earlier or self._to.routes.get(packet.router, ())

    def _options(self, packet: Packet) -> tuple[list[Step], Fate]:
        """The steps, and what they add to a fate."""
        next_hops, is_untried = self._next_hops(packet), False
        if packet.search and len(next_hops) > 1:
            choices = packet.search.choices * len(next_hops)
            if is_untried := choices > MOST_CHOICES:
                next_hops = next_hops[:1]
            packet = packet._replace(search=packet.search._replace(choices=min(choices, MOST_CHOICES)))
        steps, consulted = self._steps.of(packet, next_hops)
        return steps, Fate(False, False, 0, is_untried, consulted)

    def fate(self, start: Packet) -> Fate:
        if known := self._known(start):
            return known
        parts = self._to.parts
        # Should a step lead back to a state, it is not known yet what that depends on.
        looping = Fate(True, False, 0, False, parts.all_links | parts.all_routers | parts.all_groups)
        self._fates[start] = looping
        stack = [(start, *self._options(start))]
        while stack:
            packet, steps, own = stack[-1]
            loops, is_dropped, routings, is_untried, consulted = own
            for step in steps:
                if not (fate := self._known(step.then)):
                    assert isinstance(step.then, Packet)
                    self._fates[step.then] = looping
                    stack.append((step.then, *self._options(step.then)))
                    break
                loops, is_dropped = loops or fate.loops, is_dropped or fate.is_dropped
                routings = max(routings, step.ttl_spent + fate.routings)
                is_untried |= fate.is_untried
                consulted |= fate.consulted
            else:
                self._fates[packet] = Fate(loops, is_dropped, routings, is_untried, consulted)
                stack.pop()
        return self._fates[start]

    def loses(self, router: int, next_hop: int) -> bool:
        """Whether a packet with TTL to spare can be lost, if this router's route takes that next hop."""
        steps, _ = self._steps.of(Packet(router), (next_hop,))
        return any(fate.loops or fate.is_dropped for fate in map(self._after, steps))

    def _after(self, step: Step) -> Fate:
        return self.fate(step.then) if isinstance(step.then, Packet) else _DROPPED

    def trace(self, source: int, via: Sequence[int] = ()) -> Trace:
        """Of equal next hops the packet takes the first in `via`, and otherwise the worst."""
        path, marks, visited = [source], list[str](), set[Packet]()

        def ended(outcome: Outcome, reason: str | None = None) -> Trace:
            names = self._model.routers.network.names
            return Trace(outcome, [names[router] for router in path], marks, reason)

        if self._failed & self._to.parts.router(source):
            return ended("dropped", "router_down")
        packet, ttl = Packet(source), self._model.ttl
        while packet not in visited:
            visited.add(packet)
            is_lost = any(self.fate(packet)[:2])
            if ttl <= 1 and packet.handed_to is None and not is_lost:
                return ended("dropped", "ttl")
            if packet.router == self._to.goal and packet.handed_to is None:
                return ended("delivered")
            wanted = tuple(far for far in via if far in self._next_hops(packet))[:1]
            steps, _ = self._steps.of(packet, wanted) if wanted else self._options(packet)
            step = max(steps, key=lambda step: self._after(step)[:3])
            path += step.path
            marks += [step.how] * len(step.path)
            if isinstance(step.then, str):
                return ended("dropped", step.then)
            packet, ttl = step.then, ttl - step.ttl_spent
        return ended("loop")
