"""From a topology to a plan."""

from collections.abc import Sequence
from dataclasses import replace

from sidestep.carrier import HOST_TTL, MOST_HOPS, Carrier, TooFewCodePoints, check_options, dscp_carrier
from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.queries.lengths import hops_beyond, longest_path
from sidestep.schemes import DEFAULT_SCHEME, scheme_named
from sidestep.schemes.base import Problem
from sidestep.topology.addressing import fill_addresses
from sidestep.topology.blocks import find_blocks
from sidestep.topology.check import check_topology
from sidestep.topology.graph import Graph, shortest_tree
from sidestep.topology.model import Topology


def make_plan(
    topology: Topology,
    scheme: str = DEFAULT_SCHEME,
    carrier: str = "auto",
    *,
    layers: int | None = None,
    kept_classes: Sequence[int] = (),
    code_points: Sequence[int] = (),
) -> Plan:
    """Compute every router's tables. The same input always gives the same plan.

    `layers` asks `rrl` for more layers than it needs. Over `dscp`, repaired packets get back any of the
    `kept_classes`, and marks may use `code_points` besides pool 2.
    """
    from sidestep.topology.embedding import embed  # networkx: not for a running agent

    build = scheme_named(scheme).build
    if not isinstance(topology, Topology):
        raise SidestepError(f"make_plan takes a Topology, not {topology!r:.60}; get one from load_topology")
    check_topology(topology)
    check_options(carrier, kept_classes, code_points)
    if layers is not None:
        _check_layers(topology, scheme, layers)

    if not any(router.prefixes or router.addresses for router in topology.routers):
        topology = fill_addresses(topology)
    graph = Graph.of(topology)
    blocks = find_blocks(graph)
    embedding = embed(topology, graph, blocks)
    solution = build(Problem(topology, graph, blocks, embedding, layers))
    plan = Plan(
        topology,
        scheme,
        Carrier("mpls"),
        solution.marks,
        embedding.rotation,
        embedding.planar,
        embedding.genus,
        embedding.one_face_links,
        solution.tables,
        solution.details,
        solution.warnings,
    )
    plan = _with_reach_warnings(plan, solution.usual_column)
    if carrier == "mpls":
        return plan

    try:
        dscp = dscp_carrier(len(plan.marks), kept_classes, code_points)
    except TooFewCodePoints as error:
        if carrier == "dscp":
            raise
        return _because(plan, error.shortfall)
    hops = hops_beyond(plan, blocks, MOST_HOPS, solution.extra_hops) if plan.marks else None
    if hops is None:
        return replace(plan, carrier=dscp)
    too_long = f"with at most one failure a path can take {hops} hops, which outlives a TTL of {HOST_TTL}"
    if carrier == "auto":
        return _because(plan, too_long)
    warning = f"{too_long}; with --carrier mpls, the hops of a marked packet spend none of it"
    return replace(plan, carrier=dscp, warnings=[*plan.warnings, warning])


def _check_layers(topology: Topology, scheme: str, layers: int) -> None:
    if scheme != "rrl":
        raise SidestepError(f"{scheme} has no layers; use --scheme rrl, or leave out --layers")
    if topology.layers:
        raise SidestepError(f"{topology.name} has layers written by hand; remove them, or leave out --layers")
    if type(layers) is not int or not 1 <= layers <= len(topology.routers):
        raise SidestepError(
            f"--layers must be from 1 to {len(topology.routers)}, the number of routers, not {layers!r}"
        )


def _with_reach_warnings(plan: Plan, usual_column: str) -> Plan:
    """Say which packets cannot arrive even while nothing has failed."""
    warnings = list(plan.warnings)
    reached = shortest_tree(plan.graph.weights, 0).distance
    if apart := [name for router, name in enumerate(plan.names) if router not in reached]:
        warnings.append(
            f"{plan.topology.name} is not connected: no path joins {plan.names[0]} and {apart[0]}, for "
            "example, and packets between such routers are dropped"
        )
    if len(plan.names) > MOST_HOPS and (hops := longest_path(plan, usual_column)) > MOST_HOPS:
        warnings.append(
            f"with nothing failed a path can take {hops} hops, so hosts need a TTL of {hops + 2} or more"
        )
    return replace(plan, warnings=warnings)


def _because(plan: Plan, reason: str) -> Plan:
    """Record why `auto` chose mpls."""
    return replace(plan, details=plan.details | {"carrier_reason": reason})
