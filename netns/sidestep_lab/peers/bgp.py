"""BGP on top of a lab's IGP.

Each border learns the upstream's prefixes from its host, and has an iBGP session with every other router.
Only borders have routes to tell, so this does the work of a full mesh with fewer sessions and no reflector.
"""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from sidestep_lab import processes
from sidestep_lab.lab import Lab
from sidestep_lab.peers.bird import Bird
from sidestep_lab.peers.frr import FrrRouting, Ways
from sidestep_lab.peers.frr_daemons import Daemon
from sidestep_lab.peers.kernel_routes import interfaces_by_prefix
from sidestep_lab.peers.linux import loopbacks
from sidestep_lab.peers.upstream_hosts import LAB_AS, UPSTREAM_AS, Speaker, create_upstream
from sidestep_lab.upstream import Upstream
from sidestep_lab.waiting import wait_for

_GLANCE_SECONDS, _IDLE_SHARE = 0.2, 0.15


class Neighbour(NamedTuple):
    address: str
    remote_as: int = LAB_AS
    is_passive: bool = False


def configuration(identifier: str, neighbours: Iterable[Neighbour]) -> str:
    """An upstream has a policy for what it sends, and none for what it gets, so FRR sends it nothing."""
    lines = ["log timestamp precision 6", "ip prefix-list all permit any", "ipv6 prefix-list all permit any"]
    lines += (f"router bgp {LAB_AS}", f" bgp router-id {identifier}", " no bgp default ipv4-unicast")
    for address, remote_as, is_passive in neighbours:
        on, is_internal = f" neighbor {address}", remote_as == LAB_AS
        lines += [f"{on} remote-as {remote_as}", *[f"{on} update-source lo"] * is_internal]
        lines += [f"{on} passive"] * is_passive
        lines += (f" address-family ipv{6 if ':' in address else 4} unicast", f" {on} activate")
        lines += (f" {on} {'next-hop-self' if is_internal else 'prefix-list all in'}", " exit-address-family")
    return "\n".join((*lines, "exit", ""))


def _bird_configuration(own_addresses: dict[int, str], neighbours: Iterable[Neighbour]) -> str:
    """`own_addresses` are by IP version. An upstream is sent nothing."""
    lines = []
    for address, remote_as, is_passive in neighbours:
        family, is_internal = 6 if ":" in address else 4, remote_as == LAB_AS
        export = "export where source = RTS_BGP; next hop self;" if is_internal else "export none;"
        lines += ["protocol bgp {", f"  local {own_addresses[family] * is_internal} as {LAB_AS};"]
        lines += [f"  neighbor {address} as {remote_as};", *["  passive;"] * is_passive]
        lines += [f"  ipv{family} {{ import all; {export} }};", "}"]
    return "\n".join((*lines, ""))


def start_bgpd(lab: Lab, router: str, neighbours: Iterable[Neighbour]) -> None:
    daemon = Daemon(lab, router, "bgpd")
    daemon.start(configuration(loopbacks(lab.plan.topology)[router][4], neighbours))
    wait_for(daemon.is_ready, f"bgpd of {router!r}")


def is_busy(lab: Lab, routers: Iterable[str], frr: FrrRouting | None = None) -> bool:
    """Whether the daemons are at work. Reading a large table meanwhile would only slow them."""
    daemon = frr.daemon if frr else Daemon
    pids = {daemon(lab, router, program).pid() for router in routers for program in ("bgpd", "zebra")}
    before = sum(map(processes.cpu_seconds, pids))
    time.sleep(_GLANCE_SECONDS)
    return sum(map(processes.cpu_seconds, pids)) - before > _IDLE_SHARE * _GLANCE_SECONDS


def routes_by_way_of(
    lab: Lab, router: str, family: int, wanted: set[str], runs_bird: bool = False
) -> tuple[int, int]:
    """How many of the kernel's BGP routes leave by none but these interfaces, and how many it has."""
    routes = interfaces_by_prefix(lab.site(router).namespace, family, "bird" if runs_bird else "bgp")
    if runs_bird:  # its routes all have one protocol
        announced = Upstream(lab).prefix_file(family).read_text().split()
        routes = {prefix: routes[prefix] for prefix in announced if prefix in routes}
    return sum(bool(used) and used <= wanted for used in routes.values()), len(routes)


class Bgp:
    def __init__(self, frr: FrrRouting, borders: Sequence[str], counts: Mapping[int, int]) -> None:
        """`counts` is of the upstream's prefixes, by IP version."""
        self._frr, self._borders, self._counts = frr, borders, counts

    def prepare(self, lab: Lab) -> None:
        create_upstream(lab, self._borders, self._counts)

    def _neighbours(self, lab: Lab, router: str) -> Iterator[Neighbour]:
        is_border, addresses = router in self._borders, loopbacks(lab.plan.topology)
        for family in self._counts:
            for other in lab.layout.sites if is_border else self._borders:
                if other != router:
                    yield Neighbour(addresses[other][family])
            if is_border:
                yield Neighbour(lab.site(router).lans[family].host, UPSTREAM_AS, is_passive=True)

    def start(self, lab: Lab) -> None:
        """Once the IGP has converged: a session that fails at first may wait two minutes to try again."""
        for router in lab.layout.sites:
            if self._frr.runs_bird(router):
                own = loopbacks(lab.plan.topology)[router]
                Bird(lab, router).add_bgp(_bird_configuration(own, self._neighbours(lab, router)))
            else:
                start_bgpd(lab, router, self._neighbours(lab, router))
        for border in self._borders:
            for family in self._counts:
                lan = lab.site(border).lans[family]
                Speaker(lab, border, family).start(lan.gateway, lan.host)

    def _ways_out(self, lab: Lab, ways: Ways, router: str) -> set[str]:
        """The interfaces towards the nearest borders."""
        if router in self._borders:
            return {lab.site(router).edges[0]}
        reached = [ways[router, border] for border in self._borders if (router, border) in ways]
        if len(set(map(self._frr.runs_bird, self._borders))) > 1:  # their loopbacks have different costs
            return {interface for way in reached for interface in way.interfaces}
        least = min((way.cost for way in reached), default=0)
        return {interface for way in reached if way.cost == least for interface in way.interfaces}

    def unsettled(self, lab: Lab) -> str | None:
        ways = self._frr.shortest_ways(lab)
        for router in lab.layout.sites:
            wanted = self._ways_out(lab, ways, router)
            for family, count in self._counts.items():
                due = count if wanted else 0
                right, present = routes_by_way_of(lab, router, family, wanted, self._frr.runs_bird(router))
                if (right, present) != (due, due):
                    return (
                        f"the IPv{family} BGP routes of {router!r} have not converged: {right:,} of {due:,}"
                    )
        return None
