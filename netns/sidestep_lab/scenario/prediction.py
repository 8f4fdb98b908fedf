"""What should become of packets while certain things are broken."""

from functools import cached_property

import networkx as nx

from sidestep import Plan
from sidestep.carrier import HOST_TTL
from sidestep.plan import Trace
from sidestep_lab.failures import Failures
from sidestep_lab.layout import Layout
from sidestep_lab.traffic import Journey


class Prediction:
    def __init__(self, plan: Plan, layout: Layout, failures: Failures) -> None:
        self._plan, self._dead = plan, failures.dead_bundles(layout)

    @cached_property
    def _islands(self) -> dict[str, int]:
        names = self._plan.names
        graph: nx.Graph[str] = nx.Graph((names[a], names[b]) for a, b in self._plan.graph.links)
        graph.add_nodes_from(names)
        graph.remove_edges_from(self._dead)
        return {name: n for n, island in enumerate(nx.connected_components(graph)) for name in island}

    def connected(self, source: str, destination: str) -> bool:
        return self._islands[source] == self._islands[destination]

    def trace(self, source: str, destination: str) -> Trace:
        return self._plan.trace(source, destination, self._dead)


def disagreement(journey: Journey, trace: Trace) -> str | None:
    """None if the real packet went as the model says: the same routers, the same marks, the same end."""
    # The model stops where a loop closes, and the real packet goes on until its TTL ends.
    hops = min(len(trace.marks), len(journey.marks)) if trace.outcome == "loop" else None
    circled = trace.outcome != "loop" or hops == len(trace.marks) or len(journey.marks) >= HOST_TTL - 1
    seen = (journey.delivered, journey.path[1:][:hops], journey.marks[:hops])
    if circled and seen == (trace.delivered, trace.path[1:][:hops], trace.marks[:hops]):
        return None
    return f"took {journey}; the model says {Journey(trace.delivered, trace.path, trace.marks)}"
