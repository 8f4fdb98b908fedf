"""FRR's IS-IS or OSPF on every router of a lab, with its default timers or tuned."""

import json
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from socket import AF_INET, AF_INET6

from sidestep.topology.graph import shortest_tree
from sidestep_lab import namespaces
from sidestep_lab.lab import Lab
from sidestep_lab.layout import End
from sidestep_lab.peers.frr_config import Protocol, configurations, end_metrics
from sidestep_lab.peers.frr_daemons import Daemon, require_frr
from sidestep_lab.peers.linux import lan_prefixes, link_ifindexes, prepare_links
from sidestep_lab.processes import stopped_process
from sidestep_lab.waiting import wait_for

_ROUTE_PROTOCOLS = (187, 188)  # RTPROT_ISIS, RTPROT_OSPF


def kernel_routes(namespace: str) -> dict[str, set[int]]:
    """The interfaces by which each prefix from FRR leaves."""
    with namespaces.netlink_in(namespace) as netlink:
        return {
            f"{route.get('dst')}/{route['dst_len']}": {hop["oif"] for hop in route.get("multipath") or ()}
            or {route.get("oif")}
            for family in (AF_INET, AF_INET6)
            for route in netlink.get_routes(family=family)
            if route["proto"] in _ROUTE_PROTOCOLS
        }


def _shortest_ways(lab: Lab, protocol: Protocol, working: list[End]) -> dict[tuple[str, str], set[End]]:
    """For each (router, destination) that is connected, the ends that begin a shortest path."""
    topology = lab.plan.topology
    ways: dict[tuple[str, str], set[End]] = {}
    metrics, number = end_metrics(topology, protocol), topology.number
    inward: list[dict[int, int]] = [{} for _ in topology.routers]
    for end in sorted(working, key=lambda end: -metrics[end.number]):
        inward[number(end.neighbour)][number(end.router)] = metrics[end.number]
    for destination in lab.plan.names:
        distance = shortest_tree(inward, number(destination)).distance
        for end in working:
            near, far = number(end.router), number(end.neighbour)
            if near in distance and distance[near] == metrics[end.number] + distance[far]:
                ways.setdefault((end.router, destination), set()).add(end)
    return ways


class FrrRouting:
    """Tuned, and unless `bfd` is off, BFD runs at the lab's probe interval and multiplier.

    Its daemons then have a real-time priority. Without `real_time` only bfdd does, against false alarms.
    """

    def __init__(
        self, protocol: Protocol = "isis", *, tuned: bool, bfd: bool = True, real_time: bool = True
    ) -> None:
        require_frr()
        self.protocol: Protocol = protocol
        self.tuned, self.bfd = tuned, tuned and bfd
        self._real_time = tuned and real_time

    def _texts(self, lab: Lab, router: str) -> dict[str, str]:
        options = {"tuned": self.tuned, "bfd": self.bfd}
        return configurations(lab.plan.topology, lab.layout, router, lab.timers, self.protocol, **options)

    def start(self, lab: Lab) -> None:
        texts = {router: self._texts(lab, router) for router in lab.layout.sites}  # a fault shows at once
        prepare_links(lab)
        for router, own in texts.items():
            self._start_daemons(lab, router, own)

    def start_on(self, lab: Lab, router: str) -> None:
        self._start_daemons(lab, router, self._texts(lab, router))

    def _start_daemons(self, lab: Lab, router: str, texts: dict[str, str]) -> None:
        daemons = {Daemon(lab, router, program): text for program, text in texts.items()}
        for daemon, text in daemons.items():
            daemon.start(text)
            wait_for(daemon.is_ready, f"{daemon.program} of {router!r}")
        for daemon in daemons:
            if self._real_time or daemon.program == "bfdd":
                daemon.make_real_time()

    def stop_on(self, lab: Lab, router: str, how: signal.Signals = signal.SIGTERM) -> None:
        for program in reversed(self._texts(lab, router)):
            Daemon(lab, router, program).stop(how)

    @contextmanager
    def held_still(self, lab: Lab, *programs: str) -> Iterator[None]:
        """For the block, these daemons run on no router. By default, that is all of them."""
        daemons = [
            Daemon(lab, router, program)
            for router in lab.layout.sites
            for program in programs or self._texts(lab, router)
        ]
        with ExitStack() as stack:
            for pid in [daemon.pid() for daemon in daemons]:
                stack.enter_context(stopped_process(pid))
            yield

    def _wrong_routes(self, lab: Lab, working: list[End]) -> Iterator[str]:
        ways = _shortest_ways(lab, self.protocol, working)
        for router, site in lab.layout.sites.items():
            routes, ifindexes = kernel_routes(site.namespace), link_ifindexes(lab, router)
            for destination in lab.layout.sites.values():
                wanted = {ifindexes[end] for end in ways.get((router, destination.name), ())}
                used = [routes.get(prefix, set()) for prefix in lan_prefixes(destination).values()]
                # Any of the equal paths will do: zebra does not always put back one that has recovered.
                if not all(ways_out <= wanted and bool(ways_out) == bool(wanted) for ways_out in used):
                    yield f"the route from {router!r} to {destination.name!r} has not converged"

    def _missing_sessions(self, lab: Lab, working: list[End]) -> Iterator[str]:
        """A BFD session comes up a second or so after its adjacency, and protects nothing until then."""
        for router in lab.layout.sites:
            sessions = json.loads(Daemon(lab, router, "bfdd").ask("show bfd peers json"))
            up = {session.get("interface") for session in sessions if session["status"] == "up"}
            for end in working:
                if end.router == router and end.interface not in up:
                    yield f"BFD from {router!r} to {end.neighbour!r} is not up"

    def unsettled(self, lab: Lab) -> str | None:
        failures = lab.failures
        working = [end for end in lab.layout.ends if not failures.is_down(lab.layout, end)]
        wrong = next(self._wrong_routes(lab, working), None)
        return wrong or (next(self._missing_sessions(lab, working), None) if self.bfd else None)
