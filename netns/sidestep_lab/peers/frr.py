"""FRR's IS-IS, OpenFabric or OSPF on every router of a lab, with its default timers or tuned."""

import json
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from sidestep.topology.graph import shortest_tree
from sidestep_lab.lab import SETTLE_SECONDS, Lab
from sidestep_lab.layout import End
from sidestep_lab.peers.frr_config import Protocol, configurations, end_metrics
from sidestep_lab.peers.frr_daemons import Daemon, require_frr
from sidestep_lab.peers.kernel_routes import interfaces_by_prefix
from sidestep_lab.peers.linux import add_loopbacks, lan_prefixes, loopbacks, prepare_links
from sidestep_lab.processes import stopped_process
from sidestep_lab.waiting import wait_for

_MIN_LS_ARRIVAL_SECONDS = 1
_STOCK_SECONDS = 180
"""IS-IS may take 30 s to miss a neighbour, and 30 s more for each LSP that it has to make."""


class Way(NamedTuple):
    cost: float
    interfaces: set[str]
    """Those that begin a shortest path."""


Ways = dict[tuple[str, str], Way]
"""For each (router, destination) that is connected."""


def _working_ends(lab: Lab) -> list[End]:
    failures = lab.failures
    return [end for end in lab.layout.ends if not failures.is_down(lab.layout, end)]


class FrrRouting:
    """Tuned, and unless `bfd` is off, BFD runs at the lab's probe interval and multiplier.

    Its daemons then have a real-time priority. Without `real_time` only bfdd does, against false alarms.
    A `full` router is as in service: it announces loopback addresses, and finds neighbours by ARP and ND.
    """

    def __init__(
        self,
        protocol: Protocol = "isis",
        *,
        tuned: bool,
        bfd: bool = True,
        real_time: bool = True,
        full: bool = False,
        next_hop_objects: bool = False,
    ) -> None:
        self._require_programs()
        self.protocol: Protocol = protocol
        self.tuned, self.bfd = tuned, tuned and bfd
        self._real_time = tuned and real_time
        self._is_full, self._next_hop_objects = full, next_hop_objects

    def _require_programs(self) -> None:
        require_frr()

    def runs_bird(self, router: str) -> bool:
        return False

    def daemon(self, lab: Lab, router: str, program: str) -> Daemon:
        return Daemon(lab, router, program)

    def patience(self, lab: Lab) -> float:
        return SETTLE_SECONDS if self.tuned else _STOCK_SECONDS

    def _texts(self, lab: Lab, router: str) -> dict[str, str]:
        options = {
            "tuned": self.tuned,
            "bfd": self.bfd,
            "loopback": self._is_full,
            "next_hop_objects": self._next_hop_objects,
        }
        return configurations(lab.plan.topology, lab.layout, router, lab.timers, self.protocol, **options)

    def start(self, lab: Lab) -> None:
        texts = {router: self._texts(lab, router) for router in lab.layout.sites}  # a fault shows at once
        prepare_links(lab, know_neighbours=not self._is_full)
        if self._is_full:
            add_loopbacks(lab)
        for router, own in texts.items():
            self._start_daemons(lab, router, own)

    def start_on(self, lab: Lab, router: str) -> None:
        self._start_daemons(lab, router, self._texts(lab, router))

    def _start_daemons(self, lab: Lab, router: str, texts: dict[str, str]) -> None:
        daemons = {self.daemon(lab, router, program): text for program, text in texts.items()}
        for daemon, text in daemons.items():
            daemon.start(text)
            wait_for(daemon.is_ready, f"{daemon.program} of {router!r}")
        for daemon in daemons:
            if self._real_time or daemon.program == "bfdd":
                daemon.make_real_time()

    def stop_on(self, lab: Lab, router: str, how: signal.Signals = signal.SIGTERM) -> None:
        for program in reversed(self._texts(lab, router)):
            self.daemon(lab, router, program).stop(how)

    @contextmanager
    def held_still(self, lab: Lab, *programs: str) -> Iterator[None]:
        """For the block, these daemons run on no router. By default, that is all of them."""
        daemons = [
            self.daemon(lab, router, program)
            for router in lab.layout.sites
            for program in programs or self._texts(lab, router)
        ]
        with ExitStack() as stack:
            for pid in {daemon.pid() for daemon in daemons}:
                stack.enter_context(stopped_process(pid))
            yield

    def shortest_ways(self, lab: Lab) -> Ways:
        """Over the links that work."""
        topology, working = lab.plan.topology, _working_ends(lab)
        ways: Ways = {}
        metrics, number = end_metrics(topology, self.protocol), topology.number
        inward: list[dict[int, int]] = [{} for _ in topology.routers]
        for end in sorted(working, key=lambda end: -metrics[end.number]):
            inward[number(end.neighbour)][number(end.router)] = metrics[end.number]
        for destination in lab.plan.names:
            distance = shortest_tree(inward, number(destination)).distance
            for end in working:
                near, far = number(end.router), number(end.neighbour)
                if near in distance and distance[near] == metrics[end.number] + distance[far]:
                    way = ways.setdefault((end.router, destination), Way(distance[near], set()))
                    way.interfaces.add(end.interface)
        return ways

    def _announced(self, lab: Lab) -> dict[str, list[str]]:
        """By router, named as `ip` names them."""
        own = loopbacks(lab.plan.topology) if self._is_full else {}
        return {
            name: [*lan_prefixes(site).values(), *(a for v, a in own.get(name, {}).items() if v in site.lans)]
            for name, site in lab.layout.sites.items()
        }

    def _wrong_routes(self, lab: Lab) -> Iterator[str]:
        ways, announced = self.shortest_ways(lab), self._announced(lab)
        for router, site in lab.layout.sites.items():
            protocol = "bird" if self.runs_bird(router) else self.protocol
            ipv4, ipv6 = (interfaces_by_prefix(site.namespace, family, protocol) for family in (4, 6))
            routes = ipv4 | ipv6
            for destination in (name for name in announced if name != router):
                wanted = ways[router, destination].interfaces if (router, destination) in ways else set()
                used = [routes.get(prefix, frozenset()) for prefix in announced[destination]]
                # Any of the equal paths will do: zebra does not always put back one that has recovered.
                if not all(ways_out <= wanted and bool(ways_out) == bool(wanted) for ways_out in used):
                    yield f"the route from {router!r} to {destination!r} has not converged"

    def _missing_sessions(self, lab: Lab) -> Iterator[str]:
        """A BFD session comes up a second or so after its adjacency, and protects nothing until then."""
        working = _working_ends(lab)
        for router in lab.layout.sites:
            sessions = json.loads(Daemon(lab, router, "bfdd").ask("show bfd peers json"))
            up = {session.get("interface") for session in sessions if session["status"] == "up"}
            for end in working:
                if end.router == router and end.interface not in up:
                    yield f"BFD from {router!r} to {end.neighbour!r} is not up"

    def _is_flooding(self, lab: Lab, router: str) -> bool:
        neighbours = json.loads(Daemon(lab, router, "ospfd").ask("show ip ospf neighbor json"))["neighbors"]
        return any(
            # Its name depends on FRR's version.
            each.get("retransmitCounter") or each.get("linkStateRetransmissionListCounter")
            for sessions in neighbours.values()
            for each in sessions
        )

    def await_end_of_flooding(self, lab: Lab) -> None:
        """Stock OSPF ignores an LSA within a second of the last, and gets it again 5 to 10 s later.

        That goes on for a while after a start. A change made meanwhile could loop packets for as long.
        """
        if self.protocol == "ospf" and not self.tuned:
            routers = [router for router in lab.layout.sites if "ospfd" in self._texts(lab, router)]
            wait_for(
                lambda: not any(self._is_flooding(lab, r) for r in routers),
                "OSPF to rest",
                _STOCK_SECONDS,
                0.2,
            )
            time.sleep(_MIN_LS_ARRIVAL_SECONDS)

    def unsettled(self, lab: Lab) -> str | None:
        wrong = next(self._wrong_routes(lab), None)
        return wrong or (next(self._missing_sessions(lab), None) if self.bfd else None)
