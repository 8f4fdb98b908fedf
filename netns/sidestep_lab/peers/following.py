"""FRR on every router of a lab, and beside it an agent that follows it."""

import networkx as nx

from sidestep_lab.lab import Lab
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_config import Protocol
from sidestep_lab.peers.frr_daemons import sockets_of


class FollowRouting:
    """FRR is tuned as the peers are, so that it differs from them only by Sidestep."""

    def __init__(self, protocol: Protocol) -> None:
        self.frr = FrrRouting(protocol, tuned=True, bfd=protocol == "isis")

    def start(self, lab: Lab) -> None:
        self.frr.start(lab)
        lab.agents.follow(self.frr.protocol, {name: sockets_of(lab, name) for name in lab.layout.sites})
        lab.agents.start(lab.layout.sites)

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
