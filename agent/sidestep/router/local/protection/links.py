"""All of a router's links together: the rounds of probes, and what follows from them."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial

from sidestep.errors import SidestepError, suggestion
from sidestep.repair.model import Repair
from sidestep.router.local import neighbours
from sidestep.router.local.backups.keeper import Order, Protected
from sidestep.router.local.devices import interface_flags
from sidestep.router.local.model import RouterId, Survey
from sidestep.router.local.protection.link import Protection
from sidestep.router.local.protection.liveness import State
from sidestep.router.local.protection.peers import Peers
from sidestep.router.local.tables import MOST_DEPTH_FIRST_LINKS, LinkFlags, Tables, far_end_key, near_end_key
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.settings import Timers

_REFRESH_MS = 1000
_DEAD_INTERVALS_BEFORE_DOUBT = 2
_FLOOD_MS = 6000
"""Until the survey has seen whether the graph has changed."""
_CONVERGENCE_MS = 120_000
"""Enough for a daemon to rewrite a full table."""


def milliseconds() -> float:
    return time.monotonic() * 1000


def _waypoints(repair: Repair) -> list[RouterId]:
    return [RouterId(repair.family, router) for router in repair.waypoints]


class Links:
    def __init__(
        self,
        tables: Tables,
        timers: Timers,
        events: Events,
        in_background: Callable[[Callable[[], None]], object],
    ) -> None:
        """`in_background` is for whatever may wait for the kernel's lock on routing."""
        self._tables, self._timers, self._events, self._in_background = tables, timers, events, in_background
        self.survey, self.peers = Survey(), Peers(tables, timers.probe_interval)
        self.protections: dict[int, Protection] = {}
        self._drained: dict[tuple[str, str], bool] = {}
        """Whether by force. By interface and neighbour, so that it outlasts the adjacency."""
        self._logged: dict[int, tuple[str, bool]] = {}
        self._preferred: list[int] = []
        self._refreshed_at: dict[int, float] = {}
        self._flags_read_at, self._flooded_at = 0.0, -math.inf

    def name_of(self, protection: Protection) -> str:
        return self.survey.name_of(protection.link.hops[0].router)

    def set_survey(self, survey: Survey) -> None:
        now, before = milliseconds(), self.protections
        self.survey, self.protections = survey, {}
        for link in survey.links:
            if protection := before.pop(link.number, None):
                protection.set_link(link, now)
            self.protections[link.number] = protection or Protection(link, self._tables, self._timers, now)
        for number, gone in before.items():
            self._tables.set_link(gone.link, LinkFlags())
            for family in gone.chosen:
                self._tables.set_repair(gone.link, family, None)
            self._logged.pop(number, None)
        self._tables.set_own_ids(survey.local)
        self._tables.set_own_addresses(survey.own_addresses)
        self._tables.await_answers(probe.id for each in self.protections.values() for probe in each.probes)
        self.peers.set_routers(survey.local, survey.remotes)
        self._preferred = []
        self.read_flags()

    def read_flags(self) -> None:
        self._flags_read_at = now = milliseconds()
        for protection in self.protections.values():
            protection.set_flags(interface_flags(protection.link.ifindex), now)
        self._decide(now)

    def _listen(self, now: float) -> None:
        self.peers.listen(now)
        for protection in self.protections.values():
            for repair in protection.listen(now):
                self.peers.confirm(_waypoints(repair), now)

    def _agree_on_drains(self) -> None:
        told: dict[RouterId, tuple[set[int], set[int]]] = {}
        for protection in self.protections.values():
            link, hop = protection.link, protection.link.hops[0]
            peer, (drained, avoided) = (
                self.peers.get(hop.neighbour),
                told.setdefault(hop.neighbour, (set(), set())),
            )
            protection.is_drained = (link.interface, hop.router) in self._drained
            protection.is_forced = self._drained.get((link.interface, hop.router), False)
            protection.is_drained_by_neighbour = bool(
                peer and any(peer.heard[0]) and far_end_key(link, hop) in peer.heard[0]
            )
            if protection.is_drained:
                drained.add(near_end_key(link, hop))
            if protection.is_drained_by_neighbour and protection.is_diverted:
                avoided.add(near_end_key(link, hop))
        for router, (drained, avoided) in told.items():
            self.peers.tell(router, frozenset(drained), frozenset(avoided))

    def neighbour_sends(self, protection: Protection) -> bool:
        link, hop = protection.link, protection.link.hops[0]
        peer = self.peers.get(hop.neighbour)
        return not (protection.liveness.is_dead or (peer and far_end_key(link, hop) in peer.heard[1]))

    def _depth_first_bits(self) -> dict[int, int]:
        """By the number of each link that can take such packets. A failure does not move the others' bits."""
        peers = ((each, self.peers.get(each.link.hops[0].neighbour)) for each in self.protections.values())
        known = [each for each, peer in peers if peer and peer.cookie][:MOST_DEPTH_FIRST_LINKS]
        return {each.link.number: 1 << place for place, each in enumerate(known) if each.leads_to_agent}

    def _is_converging(self, now: float) -> bool:
        return (
            now - self._flooded_at < _FLOOD_MS
            or now - 1000 * self.survey.graph_changed_at < _CONVERGENCE_MS
            or any(each.liveness.is_dead and each.link.is_in_database for each in self.protections.values())
        )

    def hear_flood(self) -> None:
        self._flooded_at = milliseconds()
        self._tables.set_converging(True)

    def _decide(self, now: float) -> None:
        self._agree_on_drains()

        def preference(protection: Protection) -> tuple[bool, ...]:
            liveness = protection.liveness
            return (
                protection.link.is_adjacent,
                not liveness.is_dead,
                liveness.is_watched,
                protection.state == State.UP,
            )

        ranked = sorted(self.protections.values(), key=preference)
        if (preferred := [protection.link.number for protection in ranked]) != self._preferred:
            self._preferred = preferred
            self._tables.set_hops([protection.link for protection in ranked])
        bits = self._depth_first_bits()
        for protection in self.protections.values():
            protection.decide(self.protections, bits, now)
        self._tables.set_converging(self._is_converging(now))
        for protection in self.protections.values():
            self._keep_neighbour(protection, now)
            self._log(protection)

    def _keep_neighbour(self, protection: Protection, now: float) -> None:
        link = protection.link
        if not (protection.liveness.is_dead and protection.is_diverted):
            self._refreshed_at.pop(link.number, None)
        elif now - self._refreshed_at.get(link.number, 0) >= _REFRESH_MS:
            self._refreshed_at[link.number] = now
            for gateway in (link.gateways or frozenset()) - link.static_gateways:
                self._in_background(
                    partial(neighbours.keep_reachable, link.ifindex, gateway, link.neighbour_mac)
                )

    def _log(self, protection: Protection) -> None:
        link, state = protection.link, protection.state
        if self._logged.get(link.number) != (state, protection.is_diverted):
            self._logged[link.number], name = (state, protection.is_diverted), self.name_of(protection)
            outcome = (
                "" if state == State.UP else ", repaired" if protection.is_diverted else ", not repaired"
            )
            text = f"{link.interface} to {name} is {state}{outcome}"
            self._events.add("link", text, interface=link.interface, neighbour=name, state=state)

    def _doubt_echoes(self, protection: Protection, now: float) -> None:
        link, liveness = protection.link, protection.liveness
        is_overdue = now - liveness.since > _DEAD_INTERVALS_BEFORE_DOUBT * 1000 * link.dead_seconds
        if liveness.state == State.SILENT and is_overdue and link.is_adjacent and self.survey.is_current:
            liveness.stop_watching(now)

    def probe_round(self) -> bool:
        """True if a link's last chance has begun, so that `judge` is due after it."""
        now = milliseconds()
        self._listen(now)
        if now - self._flags_read_at >= _REFRESH_MS:
            self.read_flags()
        protections = self.protections.values()
        for protection in protections:
            self._doubt_echoes(protection, now)
            protection.liveness.judge(now)
        self._decide(now)
        is_well = not any(
            each.link.is_in_database and (each.liveness.is_dead or each.liveness.is_in_doubt)
            for each in protections
        )
        for protection in protections:
            protection.probe(now)
            for repair, test in protection.tests.items():
                if is_well and test and test.passed_at and not test.is_passing(now) and test.sent_at == now:
                    self.peers.ask_now(_waypoints(repair))
        self.peers.greet(now, may_give_up=is_well)
        return any(
            each.liveness.is_watched
            and not each.liveness.is_dead
            and each.liveness.unanswered >= self._timers.probe_multiplier
            for each in protections
        )

    def judge(self) -> None:
        now = milliseconds()
        self._listen(now)
        for protection in self.protections.values():
            protection.liveness.judge(now)
        self._decide(now)

    def order(self) -> Order:
        now = milliseconds()
        return Order(
            tuple(
                Protected(
                    link.number,
                    link.ifindex,
                    link.gateways,
                    protection.backed_families(now, self.survey.own_defaults),
                    link.is_in_database,
                    link.backups_keep_interface,
                )
                for protection in self.protections.values()
                for link in [protection.link]
            ),
            self.survey.daemon,
        )

    def _named(self, target: str) -> Iterator[Protection]:
        for protection in self.protections.values():
            ids = (hop.router for hop in protection.link.hops)
            if target in (protection.link.interface, self.name_of(protection), *ids):
                yield protection

    def drain(self, target: str, drained: bool, force: bool) -> list[str]:
        """Returns the interfaces."""
        if not (going := list(self._named(target))):
            known = [
                name
                for each in self.protections.values()
                for name in (each.link.interface, self.name_of(each))
            ]
            raise SidestepError(f"{target!r} is no neighbour or link{suggestion(target, known)}")
        staying = {number: each for number, each in self.protections.items() if each not in going}
        for each in going if drained and not force else ():
            ready = (repair for repair in each.tests if each.is_ready(repair, staying, milliseconds()))
            if not each.liveness.is_dead and not any(repair.ends_at_neighbour for repair in ready):
                raise SidestepError(
                    f"no other way leads to a Sidestep agent at {self.name_of(each)!r}; "
                    "give --force to drain what can be drained"
                )
        names = {(each.link.interface, each.link.hops[0].router) for each in going}
        self._drained = {name: forced for name, forced in self._drained.items() if name not in names}
        self._drained |= dict.fromkeys(names if drained else (), force)
        self._decide(milliseconds())
        return sorted({interface for interface, _ in names})
