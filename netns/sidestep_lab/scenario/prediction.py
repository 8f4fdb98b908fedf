"""What should become of packets while certain things are broken."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import networkx as nx

from sidestep import Plan
from sidestep.carrier import HOST_TTL
from sidestep.plan import Trace
from sidestep.schemes.ecmp import equal_ports
from sidestep_lab.failures import Failures
from sidestep_lab.layout import Layout
from sidestep_lab.traffic import Journey


class Prediction:
    def __init__(self, plan: Plan, layout: Layout, failures: Failures) -> None:
        self._plan, self._dead, self._uplinks = plan, failures.dead_bundles(layout), failures.uplinks
        sites = (layout.sites[router] for router in failures.uplinks)
        self._unplugged_hosts = {site.name for site in sites if site.edges[0] in site.uplinks}

    @cached_property
    def _islands(self) -> dict[str, int]:
        names = self._plan.names
        graph: nx.Graph[str] = nx.Graph((names[a], names[b]) for a, b in self._plan.graph.links)
        graph.add_nodes_from(names)
        graph.remove_edges_from(self._dead)
        return {name: n for n, island in enumerate(nx.connected_components(graph)) for name in island}

    def connected(self, source: str, destination: str) -> bool:
        plan = self._plan
        exits = {plan.names[router] for router in plan.exits_of(plan.destination(destination))}
        exits -= self._unplugged_hosts if destination in exits else self._uplinks
        return source not in self._unplugged_hosts and self._islands[source] in map(self._islands.get, exits)

    def trace(self, source: str, destination: str, dscp: int = 0, via: Sequence[str] = ()) -> Trace:
        """Where ECMP has a choice, it follows `via`."""
        if source in self._unplugged_hosts:
            return Trace("dropped", [source], [], "no_path")
        trace = self._plan.trace(
            source, destination, self._dead, failed_uplinks=self._uplinks, via=via, dscp=dscp
        )
        lost_at_the_edge = trace.delivered and destination in self._unplugged_hosts
        return replace(trace, outcome="dropped", reason="no_path") if lost_at_the_edge else trace

    def is_certain(self, source: str, destination: str, dscp: int = 0) -> bool:
        """Whether packets either all arrive or are all lost, whatever ECMP picks."""
        plan, target = self._plan, self._plan.destination(destination)
        ways, outcomes = [[source]], set()
        reached = {source}
        for way in ways:
            trace = self.trace(source, destination, dscp, way)
            outcomes.add(trace.delivered)
            for place, router in enumerate(map(plan.topology.number, trace.path)):
                equal = (plan.far_ends[router][port] for port in equal_ports(plan.tables[router], target))
                for name in {plan.names[far] for far in equal if far != plan.outside} - reached:
                    if name in self.trace(source, destination, dscp, [*trace.path[: place + 1], name]).path:
                        reached.add(name)
                        ways.append([*trace.path[: place + 1], name])
        return len(outcomes) == 1


def disagreement(journey: Journey, trace: Trace) -> str | None:
    """None if the real packet went as the model says: the same routers, the same marks, the same end."""
    # The model stops where a loop closes, and the real packet goes on until its TTL ends.
    hops = min(len(trace.marks), len(journey.marks)) if trace.outcome == "loop" else None
    circled = trace.outcome != "loop" or hops == len(trace.marks) or len(journey.marks) >= HOST_TTL - 1
    seen = (journey.delivered, journey.path[1:][:hops], journey.marks[:hops])
    if circled and seen == (trace.delivered, trace.path[1:][:hops], trace.marks[:hops]):
        return None
    return f"took {journey}; the model says {Journey(trace.delivered, trace.path, trace.marks)}"
