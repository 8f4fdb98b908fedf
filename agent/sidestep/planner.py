"""From a topology to a plan."""

from collections.abc import Sequence
from dataclasses import astuple, replace

from sidestep.carrier import (
    HOST_TTL,
    LABEL_TTL,
    MOST_HOPS,
    Carrier,
    TooFewCodePoints,
    check_options,
    dscp_carrier,
)
from sidestep.errors import SidestepError
from sidestep.parallel import Stages
from sidestep.plan import Plan
from sidestep.queries.lengths import hops_beyond, longest_path
from sidestep.schemes import DEFAULT_SCHEME, SCHEMES, scheme_named
from sidestep.schemes.base import Problem, Solution
from sidestep.schemes.ecmp import add_tables as add_equal_paths
from sidestep.schemes.recall.tables import DEFAULT_BUDGETS
from sidestep.topology.addressing import fill_addresses
from sidestep.topology.blocks import find_blocks
from sidestep.topology.budget import Budget
from sidestep.topology.check import check_topology
from sidestep.topology.destinations import beyond_format_1, shared_destinations
from sidestep.topology.graph import Graph, shortest_tree
from sidestep.topology.model import Topology

_WORTH_FORKING = {"recall": 30}
_OTHERS_WORTH_FORKING = 150
"""Routers."""
_MOST_DESTINATIONS = 0x7FFF


def make_plan(
    topology: Topology,
    scheme: str | None = None,
    carrier: str = "auto",
    *,
    layers: int | None = None,
    kept_classes: Sequence[int] = (),
    code_points: Sequence[int] = (),
    protect: Sequence[str] = (),
    ecmp: bool = False,
    repaired_classes: Sequence[int] = (),
    jobs: int | None = 1,
    progress: Stages | None = None,
) -> Plan:
    """Compute every router's tables. The same input always gives the same plan, with any number of `jobs`.

    The scheme is `detour`, or `recall` where the topology or `protect` needs that. `protect` lists budgets
    such as "links=1,routers=1". `layers` asks `rrl` for more layers than it needs. Over `dscp`, repaired
    packets get back any of the `kept_classes`, and marks may use `code_points` besides pool 2. With
    `repaired_classes`, no other packets are repaired. `jobs` processes work on it, or one a core for None.
    `progress(stage)` gives the function that is called with the tasks done and all tasks of that stage.
    """
    from sidestep.topology.embedding import embed  # networkx: not for a running agent

    if scheme is not None:
        scheme_named(scheme)
    if not isinstance(topology, Topology):
        raise SidestepError(f"make_plan takes a Topology, not {topology!r:.60}; get one from load_topology")
    check_topology(topology)
    check_options(carrier, kept_classes, code_points, repaired_classes)
    scheme = _choose_scheme(topology, scheme, bool(protect), ecmp)
    budgets = _budgets(topology, protect)
    if layers is not None:
        _check_layers(topology, scheme, layers)

    if not any(router.prefixes or router.addresses for router in topology.routers):
        topology = fill_addresses(topology)
    graph = Graph.of(topology)
    blocks = find_blocks(graph)
    embedding = embed(
        topology, graph, blocks, progress("embedding") if progress else None, anneal=scheme != "recall"
    )
    jobs = jobs if len(graph) >= _WORTH_FORKING.get(scheme, _OTHERS_WORTH_FORKING) else 1
    problem = Problem(topology, graph, blocks, embedding, layers, budgets, ecmp, jobs, progress)
    solution = SCHEMES[scheme].build(problem)
    equal_hops = add_equal_paths(problem, solution.tables) if ecmp else None
    plan = Plan(
        topology,
        scheme,
        Carrier("mpls", repaired_classes=tuple(sorted(set(repaired_classes)))),
        solution.marks,
        embedding.rotation,
        embedding.planar,
        embedding.genus,
        embedding.one_face_links,
        solution.tables,
        solution.details,
        solution.warnings,
    )
    plan = _with_reach_warnings(plan, solution, equal_hops)
    if carrier == "mpls":
        return plan

    try:
        dscp = dscp_carrier(len(plan.marks), kept_classes, code_points, repaired_classes)
    except TooFewCodePoints as error:
        if carrier == "dscp":
            raise
        return _because(plan, error.shortfall)
    too_long = _path_too_long(plan, problem, solution, equal_hops) if plan.marks else None
    if too_long is None:
        return replace(plan, carrier=dscp)
    too_long += f", which outlives a TTL of {HOST_TTL}"
    if carrier == "auto":
        return _because(plan, too_long)
    warning = f"{too_long}; with --carrier mpls, the hops of a marked packet spend none of it"
    return replace(plan, carrier=dscp, warnings=[*plan.warnings, warning])


def _choose_scheme(topology: Topology, wanted: str | None, has_budgets: bool, ecmp: bool) -> str:
    shared = shared_destinations(topology)
    if len(topology.routers) + len(shared) > _MOST_DESTINATIONS:
        raise SidestepError(
            f"prefixes are shared in {len(shared):,} different ways; give more the same exits"
        )
    need = beyond_format_1(topology, shared) or ("--protect" if has_budgets else None)
    scheme = wanted or ("recall" if need else DEFAULT_SCHEME)
    if need and scheme != "recall":
        raise SidestepError(f"{scheme} cannot honour {need}; use --scheme recall")
    if ecmp and not SCHEMES[scheme].takes_ecmp:
        raise SidestepError(f"{scheme} cannot spread flows; leave out --ecmp, or use recall, detour or rrl")
    return scheme


def _budgets(topology: Topology, protect: Sequence[str]) -> list[Budget]:
    """A topology's groups are protected against whatever else is asked."""
    budgets = [
        Budget.parse(text) for text in ([protect] if isinstance(protect, str) and protect else protect)
    ]
    with_groups = any(budget.groups for budget in budgets)
    if with_groups and not topology.groups:
        raise SidestepError(f"{topology.name} has no shared-risk groups; list them under `groups`")
    alone = [Budget(groups=1)] if topology.groups and not with_groups else []
    return sorted({*(budgets or DEFAULT_BUDGETS), *alone}, key=astuple, reverse=True)


def _path_too_long(plan: Plan, problem: Problem, solution: Solution, equal_hops: int | None) -> str | None:
    if solution.most_hops is not None:
        bound, when = solution.most_hops, "under the failures that it is protected against a path may"
    elif equal_hops is not None and solution.extra_hops is not None:
        bound, when = equal_hops + solution.extra_hops, "with at most one failure a path may"
    else:
        progress = problem.stages("path lengths") if problem.stages else None
        bound = hops_beyond(plan, problem.blocks, MOST_HOPS, solution.extra_hops, progress) or 0
        when = "with at most one failure a path can"
    return f"{when} take {bound} hops" if bound > MOST_HOPS else None


def _check_layers(topology: Topology, scheme: str, layers: int) -> None:
    if scheme != "rrl":
        raise SidestepError(f"{scheme} has no layers; use --scheme rrl, or leave out --layers")
    if topology.layers:
        raise SidestepError(f"{topology.name} has layers written by hand; remove them, or leave out --layers")
    if type(layers) is not int or not 1 <= layers <= len(topology.routers):
        raise SidestepError(
            f"--layers must be from 1 to {len(topology.routers)}, the number of routers, not {layers!r}"
        )


def _with_reach_warnings(plan: Plan, solution: Solution, equal_hops: int | None) -> Plan:
    """Say which packets cannot arrive even while nothing has failed."""
    warnings = list(plan.warnings)
    reached = shortest_tree(plan.graph.weights, 0).distance
    if apart := [name for router, name in enumerate(plan.names) if router not in reached]:
        warnings.append(
            f"{plan.topology.name} is not connected: no path joins {plan.names[0]} and {apart[0]}, for "
            "example, and packets between such routers are dropped"
        )
    usual_column = SCHEMES[plan.scheme].usual_column
    if len(plan.names) > MOST_HOPS and (hops := equal_hops or longest_path(plan, usual_column)) > MOST_HOPS:
        warnings.append(
            f"with nothing failed a path can take {hops} hops, so hosts need a TTL of {hops + 2} or more"
        )
    if (solution.most_hops or 0) > LABEL_TTL:
        warnings.append(
            f"a repair may take {solution.most_hops} hops, which outlives even a label's TTL; "
            "`sidestep verify` counts such losses"
        )
    for router, edges in zip(plan.topology.routers, plan.uplink_edges, strict=True):
        if None in edges and len(router.edges) > 1:
            warnings.append(
                f"{router.name} stays an exit for its shared prefixes while any of its edges has carrier; "
                "name the uplink, as in {prefix: 0.0.0.0/0, edge: NAME}"
            )
    return replace(plan, warnings=warnings)


def _because(plan: Plan, reason: str) -> Plan:
    """Record why `auto` chose mpls."""
    return replace(plan, details=plan.details | {"carrier_reason": reason})
