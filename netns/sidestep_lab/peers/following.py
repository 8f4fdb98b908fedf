"""FRR on every router of a lab, and beside it an agent that follows it."""

from contextlib import closing

import networkx as nx

from sidestep.router.commands.report import Report
from sidestep_lab.lab import Lab
from sidestep_lab.peers.frr import FrrRouting, kernel_routes
from sidestep_lab.peers.frr_config import Protocol
from sidestep_lab.peers.frr_daemons import sockets_of
from sidestep_lab.peers.linux import link_ifindexes


class FollowRouting:
    """FRR has the tuned peers' timers, but an ordinary priority, as on a router.

    All routers share the lab's CPUs. At a real-time priority, the daemons that one end of a cut wakes
    would keep the kernel from announcing the other end until the whole network had converged.
    """

    def __init__(self, protocol: Protocol) -> None:
        self.frr = FrrRouting(protocol, tuned=True, bfd=protocol == "isis", real_time=False)

    def start(self, lab: Lab) -> None:
        self.frr.start(lab)
        lab.agents.follow(self.frr.protocol, {name: sockets_of(lab, name) for name in lab.layout.sites})
        lab.agents.start(lab.layout.sites)

    def next_hops(self, lab: Lab, router: str) -> dict[str, tuple[set[str], set[str]]]:
        """For each prefix that the plan sends on: the neighbours that it takes, and those that FRR does."""
        neighbours = {ifindex: end.neighbour for end, ifindex in link_ifindexes(lab, router).items()}
        theirs = kernel_routes(lab.site(router).namespace)
        with closing(Report(lab.agents.home(router))) as report:
            ends = {end.interface: end.neighbour for end in lab.layout.ends_of(router)}
            names = {port["neighbour"]: ends[port["interface"]] for port in report.ports()}
            return {
                row["prefix"]: (
                    {names[far] for far in row["next_hops"]},
                    {neighbours[ifindex] for ifindex in theirs.get(row["prefix"], ())},
                )
                for row in report.routes()
                if row["next_hop"] != "local"
            }

    def unsettled(self, lab: Lab) -> str | None:
        """Once FRR has converged, each part of the network must run one plan of just its working links."""
        if wrong := self.frr.unsettled(lab):
            return wrong
        failures = lab.failures
        working = [end for end in lab.layout.ends[::2] if not failures.is_down(lab.layout, end)]
        graph: nx.MultiGraph[str] = nx.MultiGraph([(end.router, end.neighbour) for end in working])
        for part in nx.connected_components(graph):
            if not all(map(lab.agents.pid, part)):
                continue
            size = {"routers": len(part), "links": graph.subgraph(part).number_of_edges()}
            for router in sorted(part):
                status = lab.agents.status(router) or {}
                follow = status.get("follow") or {}
                if (follow.get("state"), follow.get("database")) != ("current", size) or status["change"]:
                    return f"{router!r} does not yet run the plan of its database"
        return None
