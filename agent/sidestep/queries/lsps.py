"""The label-switched paths that give an MPLS network the repairs of an `rrl` plan: the paper's section 5."""

from typing import Any

from sidestep.plan import Plan
from sidestep.queries.layers import path_in
from sidestep.schemes.base import NO_MARK


def lsps_between(plan: Plan, ingress: int, egress: int) -> dict[str, Any] | None:
    """The primary LSP, a global backup in each layer, and a local backup from each router that has one.

    None if no path joins the two.
    """
    primary = list(path_in(plan, ingress, egress))
    if len(primary) < 2:
        return None
    names = plan.names
    layers = range(1, len(plan.marks) + 1)
    return {
        "ingress": names[ingress],
        "egress": names[egress],
        "primary": [names[router] for router in primary],
        "global": [{"layer": layer, "path": _named_path(plan, ingress, egress, layer)} for layer in layers],
        "local": [backup for router in primary[:-1] if (backup := _local_backup(plan, router, egress))],
    }


def _named_path(plan: Plan, source: int, egress: int, layer: int) -> list[str]:
    return [plan.names[router] for router in path_in(plan, source, egress, layer)]


def _local_backup(plan: Plan, router: int, egress: int) -> dict[str, Any] | None:
    routes, neighbours = plan.tables[router]["routes"], plan.rotation[router]
    layer = routes["layer"][egress]
    if layer == NO_MARK:
        return None
    path = [plan.names[router], *_named_path(plan, neighbours[routes["backup"][egress]], egress, layer)]
    next_hop = plan.names[neighbours[routes["primary"][egress]]]
    return {
        "from": path[0],
        "next_hop": next_hop,
        "protects": "link" if next_hop in path else "router",
        "layer": layer,
        "deflected": path != _named_path(plan, router, egress, layer),
        "path": path,
    }
