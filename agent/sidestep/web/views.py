"""A plan as the page shows it, in plain data."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from sidestep.analysis.verify import Report, verify
from sidestep.carrier import HOST_TTL
from sidestep.plan import Plan, dead_links
from sidestep.queries.tables import Row, named_row
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.topology.graph import pair, shortest_tree
from sidestep.topology.model import Topology
from sidestep.web.map import Map, farthest
from sidestep.web.questions import Case, Check, Failed

View = dict[str, Any]


def network(plan: Plan, drawn: Map) -> View:
    return drawn.view({router for router, edges in enumerate(plan.uplink_edges) if edges}) | {
        "summary": plan.summary(),
        "schemes": list(SCHEMES),
        "marks": plan.marks,
        "shared": [plan.destination_name(number) for number in range(plan.outside, plan.destinations)],
    }


def first_case(
    plan: Plan, source: str | None, destination: str | None, failed: Failed, via: Sequence[str] = ()
) -> Case:
    """What the page opens with. An end that is not given lies far from the other."""
    end = None if destination is None else plan.destination(destination)
    if source is None:
        source = plan.names[farthest(plan.graph, None if end is None else plan.exits_of(end)[0])]
    end = farthest(plan.graph, plan.topology.number(source)) if end is None else end
    case = Case(source=source, destination=plan.destination_name(end), failed=failed, via=list(via))
    trace(plan, case)  # refuses what the network lacks
    return case


def trace(plan: Plan, case: Case, ttl: int = HOST_TTL) -> View:
    """`connected` tells a scheme's loss from one that nothing could prevent."""
    failed = case.failed
    found = plan.trace(
        case.source,
        case.destination,
        failed.links,
        failed.routers,
        ttl=ttl,
        failed_uplinks=failed.uplinks,
        via=case.via,
    )
    dead = dead_links(plan, failed.links, failed.routers, failed.uplinks)
    graph, root = plan.graph_to(plan.destination(case.destination))
    reached = shortest_tree(graph.inward, root, lambda near, far: pair(near, far) not in dead).distance
    connected = plan.topology.number(case.source) in reached and case.source not in failed.routers
    return asdict(found) | {"connected": connected}


def tables(plan: Plan, name: str, failed: Failed) -> dict[str, list[Row]]:
    """Where packets that enter here go now, the ports, and then the scheme's own tables."""
    router = plan.topology.number(name)
    dead = dead_links(plan, failed.links, failed.routers, failed.uplinks)
    up = [pair(router, far) not in dead for far in plan.far_ends[router]]
    ports = [plan.names[far] for far in plan.rotation[router]]
    ports += (f"uplink {edge or ''}".strip() for edge in plan.uplink_edges[router])

    def port_name(port: int) -> str | None:
        return ports[port] if NO_PORT < port < len(ports) else None

    def way(destination: int) -> Row:
        hops = plan.hops(router, destination, NO_PORT, NO_MARK, up.__getitem__)
        return {
            "destination": plan.destination_name(destination),
            "next_hop": ", ".join(ports[port] for port, _ in hops) or None,
            "mark": plan.mark_name(hops[0][1]) if hops and hops[0][1] else None,
        }

    found = {
        "next hops": [way(number) for number in range(plan.destinations) if number != router],
        "ports": [
            {"port": port, "neighbour": far, "state": "up" if up[port] else "down"}
            for port, far in enumerate(ports)
        ],
    }
    for title, table in plan.tables[router].items():
        rows = (dict(zip(table, cells, strict=True)) for cells in zip(*table.values(), strict=True))
        found[title] = [named_row(plan, title, index, row, port_name) for index, row in enumerate(rows)]
    return found


def check(plan: Plan, budget: Check, ttl: int) -> View:
    report = verify(plan, budget.links, budget.routers, groups=budget.groups, ttl=ttl, samples=budget.samples)
    return findings(plan.topology, report)


def findings(topology: Topology, report: Report) -> View:
    """What `sidestep verify` found, each counterexample as a case for the page to show."""
    groups, examples = {group.name: group.links for group in topology.groups}, []
    for found in report.counterexamples:
        links = [*found.failed_links, *(link for group in found.failed_groups for link in groups[group])]
        failed = Failed(links=links, routers=found.failed_routers, uplinks=found.failed_uplinks)
        case = Case(source=found.source, destination=found.destination, failed=failed, via=found.via)
        examples.append(case.shown() | {"outcome": found.outcome, "path": found.path})
    return {"cases": report.cases, "lost": report.lost, "samples": report.samples, "examples": examples}
