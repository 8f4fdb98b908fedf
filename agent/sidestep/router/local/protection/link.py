"""One link's protection: probing it, testing the ways round it, and choosing whether and how to divert."""

import math
from collections.abc import Mapping, Set

from sidestep.repair.model import Leg, Repair
from sidestep.router.host.devices import IFF_UP
from sidestep.router.local.devices import IFF_RUNNING
from sidestep.router.local.model import FAMILIES, Link
from sidestep.router.local.protection.liveness import Liveness, State
from sidestep.router.local.protection.probes import Probe
from sidestep.router.local.tables import ECHO, PLAIN_ECHO, TEST, LinkFlags, Tables, route_of
from sidestep.router.runtime.settings import Timers

_TEST_MS, _PLAIN_ECHO_MS = 1000, 2000
_EARLY_TRIES, _EARLY_MS = 5, 200
"""A new repair's waypoints may not yet have each other's cookies."""
_BACKUPS_LINGER_MS = 5000
"""A full table's backups should not go and come for every change of repair."""


def _is_due(probe: Probe, usual_pause: float, now: float) -> bool:
    is_early = probe.passed_at is None and probe.tries <= _EARLY_TRIES
    return now - probe.sent_at >= (_EARLY_MS if is_early else usual_pause)


class Protection:
    """Times are in milliseconds."""

    def __init__(self, link: Link, tables: Tables, timers: Timers, now: float) -> None:
        self.link, self._tables, self._timers = link, tables, timers
        self.liveness = Liveness(timers, since=now)
        self.echo, self._plain_echo = (Probe(tables, timers, kind, ()) for kind in (ECHO, PLAIN_ECHO))
        self.tests: dict[Repair, Probe | None] = {}
        """The best first. A packet that is handed straight to a neighbour needs only that link's echoes."""
        self.chosen: dict[int, Repair | None] = dict.fromkeys(FAMILIES)
        self.alternates: tuple[int, ...] = ()
        """The links by which its packets can be sent depth first, should no repair be ready."""
        self.is_drained = self.is_forced = self.is_drained_by_neighbour = self.is_diverted = False
        self.flags = 0
        """Of the interface. 0 once that is gone."""
        self._had_repair_at: dict[int, float] = {}
        self._written: object = None
        self._had_alternates_at = -math.inf
        self._dead_ends = tables.dead_ends(link)
        self._was_only_link = False
        """While it last worked."""
        self._has_dead_ends = False
        """Since it failed, a packet has found no router with a way to its destination."""
        self._outdated: dict[Repair, float] = {}
        self.set_link(link, now)

    @property
    def probes(self) -> list[Probe]:
        return [self.echo, self._plain_echo, *filter(None, self.tests.values())]

    @property
    def state(self) -> str:
        if self.liveness.is_dead or not (self.is_drained or self.is_drained_by_neighbour):
            return self.liveness.state.value
        return "drained" if self.is_drained else "drained-by-neighbour"

    def _test_of(self, repair: Repair) -> Probe | None:
        if repair in self.tests or not repair.waypoints:
            return self.tests.get(repair)
        route = route_of(repair.family, repair.legs, repair.first_link)
        return Probe(self._tables, self._timers, TEST, route, self._tables.test_payload(repair))

    def set_link(self, link: Link, now: float) -> None:
        """A repair in use stays until those that replace it have been tested."""
        if link.is_adjacent and not self.link.is_adjacent:
            self.liveness.end_hold_down(now)
        self.link, hop, repairs = link, link.hops[0], link.repairs
        self.echo.route = self._plain_echo.route = route_of(
            hop.family, [Leg(hop.router, hop.router)], link.number
        )
        families = {hop.family for hop in link.hops}
        self._outdated = {
            repair: self._outdated.get(repair, now)
            for repair in self.chosen.values()
            if repair and repair not in repairs and repair.waypoints and repair.family in families
        }
        self.tests = {repair: self._test_of(repair) for repair in (*repairs, *self._outdated)}
        self.chosen = {
            family: repair if repair in self.tests else None for family, repair in self.chosen.items()
        }

    def set_flags(self, flags: int, now: float) -> None:
        self.flags = flags
        self.liveness.set_carrier(bool(flags & IFF_RUNNING), now)

    def listen(self, now: float) -> list[Repair]:
        """Returns the repairs whose tests have just come back."""
        if self.echo.listen(now):
            self.liveness.echoed(now)
        self._plain_echo.listen(now)
        return [repair for repair, test in self.tests.items() if test and test.listen(now)]

    def _passes(self, repair: Repair, test: Probe, now: float) -> bool:
        liveness, timers = self.liveness, self._timers
        if test.passed_at is None:
            return False
        if liveness.state == State.HOLD_DOWN:  # the link works, so only a flawless repair is as good
            return test.overdue(now) < timers.probe_interval
        if not repair.way_back_is_clear and (liveness.is_dead or liveness.is_in_doubt):
            return test.passed_at >= liveness.unanswered_since - 2 * _TEST_MS - timers.patience
        # The silence may be that of a dead router or agent, so the test must be younger than it.
        is_fresh = liveness.state != State.SILENT or test.passed_at >= int(liveness.unanswered_since)
        return is_fresh and test.is_passing(now)

    def _may_bypass_neighbour(self) -> bool:
        """Not while the link works, nor if only its agent returned echoes: that may just have stopped."""
        liveness, passed_at = self.liveness, self._plain_echo.passed_at
        if liveness.state == State.SILENT:
            lately = liveness.unanswered_since - 2 * _PLAIN_ECHO_MS - self._timers.patience
            return passed_at is not None and passed_at >= lately
        return self.state in (State.UP, State.NO_CARRIER) or self.is_forced

    @property
    def needs_agent_for_echoes(self) -> bool:
        """Then a dead neighbour cannot be told from one whose agent has stopped."""
        plain = self._plain_echo
        return self.liveness.is_watched and plain.passed_at is None and plain.tries > _EARLY_TRIES

    def is_ready(self, repair: Repair, others: Mapping[int, "Protection"], now: float) -> bool:
        first, test = others.get(repair.first_link), self.tests[repair]
        if not first or first.liveness.is_dead or first.is_drained or first.is_drained_by_neighbour:
            return False
        if not (repair.ends_at_neighbour or self._may_bypass_neighbour()):
            return False
        if now - self._outdated.get(repair, now) > _TEST_MS and not self.liveness.is_dead:
            return False
        return not test or self._passes(repair, test, now)

    @property
    def leads_to_agent(self) -> bool:
        """The link is in use, and it was the neighbour's agent that returned the latest echo."""
        is_in_use = not (self.liveness.is_dead or self.is_diverted)
        return is_in_use and self.echo.returned_kind == PLAIN_ECHO

    def _choose_alternates(self, bits: Mapping[int, int], now: float) -> None:
        usable = tuple(number for number in self.link.alternates if number in bits)
        self.alternates = usable if not self.liveness.is_dead or self._may_bypass_neighbour() else ()
        if self.alternates:
            self._had_alternates_at = now
        if self.liveness.is_dead:
            self._has_dead_ends |= self._tables.dead_ends(self.link) != self._dead_ends
        else:
            self._dead_ends, self._has_dead_ends = self._tables.dead_ends(self.link), False
            self._was_only_link = any(ways.is_only_link for ways in self.link.ways.values())

    def decide(self, others: Mapping[int, "Protection"], bits: Mapping[int, int], now: float) -> None:
        """`bits` has the links that can take packets depth first."""
        self._choose_alternates(bits, now)
        ready = [repair for repair in self.tests if self.is_ready(repair, others, now)]
        if self.liveness.is_dead and any(repair.ends_at_neighbour for repair in self.tests):
            # If the tunnel fails too, the neighbour is probably dead, and an LFA may lead straight to it.
            ready = [
                each for each in ready if each.ends_at_neighbour or each.first_link not in self.alternates
            ]
        for family in FAMILIES:
            fit = [repair for repair in ready if repair.serves(family)]
            self.chosen[family] = min(fit, key=lambda repair: self._rank(repair, others), default=None)
            if fit or (self.liveness.state == State.HOLD_DOWN and family in self._had_repair_at):
                self._had_repair_at[family] = now
        self.is_diverted = bool(ready and self.state != State.UP) or bool(
            self.alternates and self.liveness.is_dead
        )
        bit = bits.get(self.link.number, 0)
        flags = LinkFlags(self.liveness.is_dead, self.is_diverted, bool(self.flags & IFF_UP), bit)
        if (decision := (self.link, flags, self.alternates, *self.chosen.values())) != self._written:
            self._written = decision
            for family, repair in self.chosen.items():
                self._tables.set_repair(self.link, family, repair)
            self._tables.set_link(self.link, flags, self.alternates)

    def _rank(self, repair: Repair, others: Mapping[int, "Protection"]) -> tuple[bool, ...]:
        first = others[repair.first_link]
        is_tested = bool(self.tests[repair]) or first.liveness.is_watched
        return (
            first.link.lowest_device == self.link.lowest_device,
            not repair.ends_at_neighbour,
            not is_tested,
        )

    def backed_families(self, now: float, own_defaults: Set[int]) -> frozenset[int]:
        """Backups that only go depth first must not hide a default route that would do better."""
        linger = self._timers.patience if self.liveness.state == State.NO_CARRIER else _BACKUPS_LINGER_MS
        backed = {family for family, then in self._had_repair_at.items() if now - then <= linger}
        if now - self._had_alternates_at <= linger:
            prefers_default = self._was_only_link or self._has_dead_ends
            backed |= set(FAMILIES) - (own_defaults if prefers_default else set())
        return frozenset(backed)

    def is_settled(self) -> bool:
        """Whether each probe has come back or has had its chances."""
        return self.liveness.is_dead or all(
            probe.passed_at is not None or probe.tries > _EARLY_TRIES
            for probe in self.probes
            if probe is not self._plain_echo
        )

    def probe(self, now: float) -> None:
        """Once a round."""
        liveness, timers = self.liveness, self._timers
        is_in_doubt = liveness.is_in_doubt and not liveness.is_dead
        for repair, test in self.tests.items():
            if test:
                is_urgent = is_in_doubt or (self.is_diverted and repair in self.chosen.values())
                is_urgent |= test.is_passing(now) and test.overdue(now) > 0
                is_urgent |= liveness.is_dead and now - liveness.since <= timers.patience
                if is_urgent or _is_due(test, _TEST_MS, now):
                    test.send(now)
        if liveness.state == State.NO_CARRIER:
            return
        if liveness.is_watched or _is_due(self.echo, _TEST_MS, now):
            self.echo.send(now)
            liveness.probed(now)
        if _is_due(self._plain_echo, _PLAIN_ECHO_MS, now):
            self._plain_echo.send(now)
