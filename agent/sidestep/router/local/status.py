"""What the agent tells `show` and `check`: each link's protection, and whatever is wrong."""

import socket
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import Any, NamedTuple

from sidestep.repair.model import Repair
from sidestep.router.bpf.definitions import constant
from sidestep.router.local.backups.keeper import Progress
from sidestep.router.local.model import FAMILIES
from sidestep.router.local.protection.link import Protection
from sidestep.router.local.protection.links import Links, milliseconds
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import BACKUP
from sidestep.wording import some_of

Row = dict[str, Any]
_PORT = f"UDP port {constant('local/header.h', 'TUNNEL_PORT')}"
_BOUND_TO_LINK = "so its routes are not repaired if it is set down or ignores routes without carrier"


class Level(StrEnum):
    """How well something is protected, the best first."""

    TESTED = "tested"
    """A repair is ready, and has passed its test."""
    DEPTH_FIRST = "depth-first"
    """Packets would search for a way, which no test has shown to exist."""
    NONE = "none"


class _Shortfall(NamedTuple):
    cause: str
    cure: str
    is_fault: bool = True
    """If not, the network allows no better."""


def _is_drained(protection: Protection) -> bool:
    return protection.is_drained or protection.is_drained_by_neighbour


def _interface_name(ifindex: int) -> str:
    try:
        return socket.if_indextoname(ifindex)
    except OSError:
        return "an interface that is gone"


class Status:
    def __init__(self, links: Links, progress: Progress) -> None:
        self._links, self._survey, self._progress, self._now = links, links.survey, progress, milliseconds()
        self._routes = dict(progress.routes)
        kinds = progress.census.kinds if progress.census else ()
        self._routed = {(link, kind.family) for kind, _ in kinds for link in kind.links}
        protections = list(links.protections.values())
        in_use = {
            (each.link.interface, each.link.hops[0].router) for each in protections if each.link.is_adjacent
        }
        self._shown = [
            each
            for each in protections
            if each.link.is_adjacent
            or (each.flags and (each.link.interface, each.link.hops[0].router) not in in_use)
        ]
        self.has_backups = progress.order == links.order()
        self.has_tested = links.peers.are_known and all(each.is_settled() for each in protections)

    def _describe(self, repair: Repair) -> str:
        name_of, stops = self._survey.name_of, []
        for leg in repair.legs:
            stops.append(name_of(leg.via))
            if leg.to and leg.to != leg.via:
                stops += ("...", name_of(leg.to))
        first = self._links.protections.get(repair.first_link)
        kind = "tunnel" if repair.ends_at_neighbour else "remote LFA" if repair.waypoints else "LFA"
        return f"{kind} by {first.link.interface if first else 'a link that is gone'}: {' > '.join(stops)}"

    def _tested_at(self, protection: Protection, repair: Repair) -> float | None:
        """As a time of day, in seconds."""
        first = self._links.protections[repair.first_link]
        test = protection.tests[repair] or (first.echo if first.liveness.is_watched else None)
        if test is None or test.passed_at is None:
            return None
        return time.time() - (self._now - test.passed_at) / 1000

    def _why_none_is_ready(self, repairs: tuple[Repair, ...]) -> _Shortfall:
        firsts = [self._links.protections.get(repair.first_link) for repair in repairs]
        if all(first and _is_drained(first) for first in firsts):
            drained = some_of(sorted({first.link.interface for first in firsts if first}))
            return _Shortfall(
                f"its way round, by {drained}, is drained", "undrain that when the work is done"
            )
        return _Shortfall(
            f"no repair passes its test, such as the {self._describe(repairs[0])}",
            "see that those links work, that those agents run, and that no firewall or tc filter "
            f"takes {_PORT}",
        )

    def _shortfall(self, protection: Protection, family: int) -> _Shortfall | None:
        """Why it has no tested repair."""
        link, repair, survey = protection.link, protection.chosen[family], self._survey
        ways, neighbour = link.ways.get(family), self._links.name_of(protection)
        wait = f"wait for {survey.daemon}"
        if repair and self._tested_at(protection, repair) is None:
            first = survey.name_of(repair.legs[0].via)
            return _Shortfall(
                f"its repair is untested, as {first} returns no echo", f"let {first} forward {_PORT}"
            )
        if repair:
            return None
        if all(hop.family != family for hop in link.hops):
            return _Shortfall(
                f"it has routes but no IGP for IPv{family}, so it needs a tunnel",
                f"run Sidestep on {neighbour}",
            )
        if ways is None or not (link.is_in_database or ways.repairs):
            return _Shortfall("the database does not have it", wait)
        if ways.is_only_link:
            cure = wait if survey.is_changing else "add a link that makes one"
            return _Shortfall(f"no other way leads to {neighbour}", cure, is_fault=survey.is_changing)
        if not ways.repairs:
            needed = some_of([survey.name_of(router) for router in ways.needs])
            cure = f"run Sidestep on {needed}" if needed else "give each router a loopback that it announces"
            return _Shortfall("no neighbour is loop-free, and no waypoint leads round it", cure)
        return self._why_none_is_ready(ways.repairs)

    def _runs_sidestep(self, protection: Protection) -> bool:
        peers = (self._links.peers.get(hop.neighbour) for hop in protection.link.hops)
        return any(peer and peer.runs_sidestep for peer in peers)

    def _still_crossing(self, protection: Protection) -> Iterator[Problem]:
        """What a drain has not moved off the link."""
        if not _is_drained(protection) or protection.liveness.is_dead or not protection.link.is_adjacent:
            return
        link, neighbour = protection.link, self._links.name_of(protection)

        def problem(what: str, cure: str) -> Problem:
            return Problem(self._subject(protection), f"it is drained, but {what}", cure)

        repairs = {family: protection.chosen[family] for family in self._families(protection)}
        if unmoved := [family for family, repair in repairs.items() if not repair]:
            which = f"IPv{unmoved[0]} " * (len(unmoved) < len(repairs))
            yield problem(
                f"this router still sends {which}traffic on it, as no tunnel passes its test",
                f"see that another way leads to {neighbour}, and that Sidestep runs there",
            )
        firsts = [self._links.protections[repair.first_link].link for repair in repairs.values() if repair]
        if first := next((each for each in firsts if each.lowest_device == link.lowest_device), None):
            yield problem(
                f"its way round leaves by {first.interface}, on the same device",
                f"add a way to {neighbour} by another device",
            )
        if protection.is_drained and self._links.neighbour_sends(protection):
            cure = "see `sidestep check` there" if self._runs_sidestep(protection) else "run Sidestep there"
            yield problem(f"{neighbour} still sends on it", cure)

    def _families(self, protection: Protection) -> list[int]:
        """Those of its IGPs. With a repair for one, also the other if it has routes of that."""
        link, families = protection.link, {hop.family for hop in protection.link.hops}
        if any(protection.chosen.values()):
            families |= {family for family in FAMILIES if (link.number, family) in self._routed}
        return sorted(families)

    def _repair_row(self, protection: Protection, family: int) -> Row:
        repair, shortfall = protection.chosen[family], self._shortfall(protection, family)
        without_test = Level.DEPTH_FIRST if protection.alternates and not repair else Level.NONE
        return {
            "family": family,
            "repair": repair and self._describe(repair),
            "next_hop": repair and self._survey.name_of(repair.legs[0].via),
            "tested": repair and self._tested_at(protection, repair),
            "protection": without_test if shortfall else Level.TESTED,
            "why_not": shortfall and shortfall.cause,
            "cure": shortfall and shortfall.cure,
        }

    def links(self) -> list[Row]:
        return [
            {
                "port": link.number,
                "neighbour": self._links.name_of(each),
                "neighbour_id": link.hops[0].router,
                "interface": link.interface,
                "up": each.state == "up",
                "active": each.state == "up" and link.is_adjacent,
                "state": each.state,
                "ifindex": link.ifindex,
                "gateways": sorted(gateway.hex() for gateway in link.gateways or ()),
                "mtu": link.mtu,
                "neighbour_mac": link.neighbour_mac.hex(":"),
                "neighbour_plan": None,
                "plan_differs": False,
                "neighbour_sends": self._links.neighbour_sends(each),
                "failures": each.liveness.failures,
                "is_repairing": each.is_diverted,
                "is_adjacent": link.is_adjacent,
                "is_drained_here": each.is_drained,
                "still_crossing": [problem._asdict() for problem in self._still_crossing(each)],
                "can_go_depth_first": bool(each.alternates),
                "runs_sidestep": self._runs_sidestep(each),
                "returns_echoes": each.liveness.is_watched,
                "routes": self._routes.get(link.number, 0),
                "repairs": [self._repair_row(each, family) for family in self._families(each)],
            }
            for each in self._shown
            for link in [each.link]
        ]

    def census(self) -> Row | None:
        if not (census := self._progress.census):
            return None
        return {
            "kinds": [kind._asdict() | {"count": count} for kind, count in census.kinds],
            "others": {
                "count": census.others,
                "interfaces": list(map(_interface_name, census.other_ifindexes)),
            },
        }

    def _subject(self, protection: Protection) -> str:
        return f"{protection.link.interface} to {self._links.name_of(protection)}"

    def faults(self) -> Iterator[Problem]:
        """Whatever makes the router less protected than its network allows."""
        survey, progress = self._survey, self._progress
        yield from survey.problems
        adjacent = [each for each in self._shown if each.link.is_adjacent]
        if not adjacent and survey.is_current:
            yield Problem(
                survey.daemon, "it has no neighbour", "wait for one, or see that the protocol is configured"
            )
        for each in adjacent:
            shortfalls = {family: self._shortfall(each, family) for family in self._families(each)}
            for family, shortfall in shortfalls.items():
                if (
                    shortfall
                    and shortfall.is_fault
                    and not (each.liveness.is_dead and not each.link.is_in_database)
                ):
                    which = f" for IPv{family}" * (len(set(shortfalls.values())) > 1)
                    yield Problem(self._subject(each) + which, shortfall.cause, shortfall.cure)
            yield from self._still_crossing(each)
        if progress.refusal:
            yield Problem(
                "backups", f"the kernel refused some ({progress.refusal})", "see its log and its memory"
            )

    def pending(self) -> Iterator[Problem]:
        """What should pass by itself."""
        if self._survey.serial < 0:
            yield Problem(self._survey.daemon, "it has not been read yet", "wait a moment")
        elif not self.has_tested:
            yield Problem("repairs", "their first tests are under way", "wait a moment")
        elif self._progress.slow_listener:
            problem = f"they wait for netlink port {self._progress.slow_listener} to read the news of routes"
            cure = f"if this lasts, see to that process, which probably belongs to {self._survey.daemon}"
            yield Problem("backups", problem, cure)
        elif not self.has_backups:
            yield Problem("backups", "they are being written", "wait a moment")

    def limits(self) -> Iterator[Problem]:
        """What is as good as the network allows, but worth knowing."""
        for each in (each for each in self._shown if each.link.is_adjacent):
            subject, link = self._subject(each), each.link
            if not each.liveness.is_watched and each.is_settled():
                problem = "the neighbour returns no echo, so only a loss of carrier is repaired"
                yield Problem(subject, problem, f"run Sidestep there, or let it forward {_PORT}")
            if each.needs_agent_for_echoes:
                problem = (
                    "only the neighbour's agent returns echoes, so the router's silent death is not repaired"
                )
                yield Problem(subject, problem, f"let it forward {_PORT}")
            if link.has_strict_rp_filter:
                yield Problem(subject, f"its rp_filter is strict, {_BOUND_TO_LINK}", "set rp_filter to 2")
            if link.named_by_firewall:
                yield Problem(
                    subject,
                    f"the firewall ({some_of(link.named_by_firewall)}) looks at the out-interface, "
                    f"{_BOUND_TO_LINK}",
                    f"have those rules treat {BACKUP} like {link.interface}, and use snat for masquerade",
                )
