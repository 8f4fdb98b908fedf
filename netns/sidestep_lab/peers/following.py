"""FRR or BIRD on every router of a lab, perhaps with BGP, and beside it agents that follow it."""

from typing import Any

import networkx as nx

from sidestep_lab.lab import Lab
from sidestep_lab.peers.bgp import Bgp, is_busy
from sidestep_lab.peers.bird import ALL, Bird, MixedRouting
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_config import Protocol
from sidestep_lab.peers.frr_daemons import sockets_of
from sidestep_lab.waiting import wait_for

_SLOWEST_ROUTES_A_SECOND = 2000
"""Of all routers together. It only bounds a wait."""


def _unsettled_agent(lab: Lab, router: str, status: dict[str, Any], size: dict[str, int]) -> str | None:
    if (status.get("follow") or {}).get("database") != size:
        return f"the agent of {router!r} has not read the daemon's latest database"
    failures = lab.failures
    for end in lab.layout.ends_of(router):
        state = status["links"].get(end.interface, {}).get("state", "unknown")
        if state != "drained" and (state == "up") == failures.is_down(lab.layout, end):
            return f"the link from {router!r} to {end.neighbour!r} is still {state}"
    if not (status.get("is_settled") and status["backups"]["is_complete"]):
        return f"the agent of {router!r} is still preparing its repairs"
    return None


def _unsettled_agents(lab: Lab) -> str | None:
    """Each agent that runs must know just the working links of its part of the network."""
    failures = lab.failures
    working = [end for end in lab.layout.ends[::2] if not failures.is_down(lab.layout, end)]
    graph: nx.MultiGraph[str] = nx.MultiGraph([(end.router, end.neighbour) for end in working])
    for part in nx.connected_components(graph):
        size = {"routers": len(part), "links": graph.subgraph(part).number_of_edges()}
        for router in filter(lab.agents.pid, sorted(part)):
            if wrong := _unsettled_agent(lab, router, lab.agents.status(router) or {}, size):
                return wrong
    return None


class FollowRouting:
    """FRR has an ordinary priority, as on a router, even where it is tuned.

    All routers share the lab's CPUs. At a real-time priority, the daemons that one end of a cut wakes
    would keep the kernel from announcing the other end until the whole network had converged.
    """

    def __init__(
        self, protocol: Protocol, options: FollowOptions | None = None, frr: FrrRouting | None = None
    ) -> None:
        """`frr` is for settings that the options have no name for."""
        self.options = options or FollowOptions()
        tuned = self.options.frr == "tuned"
        if self.options.bird and not frr:
            frr = MixedRouting(self.options.bird, tuned=tuned)
        self.frr = frr or FrrRouting(
            protocol, tuned=tuned, bfd=protocol == "isis", real_time=False, full=True
        )

    def _flags(self, lab: Lab, router: str) -> list[str]:
        if self.frr.runs_bird(router):
            return ["--follow=ospf", f"--bird-socket={Bird(lab, router).socket}"]
        return [f"--follow={self.frr.protocol}", f"--frr-sockets={sockets_of(lab, router)}"]

    def _bgp(self, lab: Lab) -> Bgp | None:
        counts = self.options.prefix_counts
        return Bgp(self.frr, self.options.borders or lab.plan.names[-1:], counts) if counts else None

    def patience(self, lab: Lab) -> float:
        routes = sum(self.options.prefix_counts.values()) * len(lab.layout.sites)
        return self.frr.patience(lab) + routes / _SLOWEST_ROUTES_A_SECOND

    def start(self, lab: Lab) -> None:
        for name in (*self.options.borders, *self.options.without, *set(self.options.bird) - {ALL}):
            lab.site(name)  # a wrong name shows at once
        self.options.save(lab)
        if bgp := self._bgp(lab):
            bgp.prepare(lab)
        self.frr.start(lab)
        lab.agents.follow({name: self._flags(lab, name) for name in lab.layout.sites})
        lab.agents.start(name for name in lab.layout.sites if name not in self.options.without)
        wait_for(lambda: not self.frr.unsettled(lab), "the IGP to converge", self.frr.patience(lab), 0.2)
        if bgp:
            bgp.start(lab)
        self.frr.await_end_of_flooding(lab)

    def unsettled(self, lab: Lab) -> str | None:
        """The slowest question comes last."""
        if (bgp := self._bgp(lab)) and is_busy(lab, lab.layout.sites, self.frr):
            return "BGP is still at work"
        return self.frr.unsettled(lab) or _unsettled_agents(lab) or (bgp.unsettled(lab) if bgp else None)
