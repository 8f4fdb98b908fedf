"""Opening the NETWORK argument of a command."""

from pathlib import Path
from typing import Any

from sidestep.console.options import links_named
from sidestep.console.output import note
from sidestep.console.progress import progress_stages
from sidestep.errors import SidestepError
from sidestep.plan import Plan, group_named
from sidestep.planfile import is_plan_file, load_plan
from sidestep.planner import make_plan
from sidestep.sources import load_topology
from sidestep.topology.model import Topology


def open_topology(
    network: str, cost: str | None = None, frr_sockets: Path | None = None, bird_socket: Path | None = None
) -> Topology:
    topology = load_topology(network, cost=cost, frr_sockets=frr_sockets, bird_socket=bird_socket)
    if topology.notes:
        note(f"{network}: {'; '.join(topology.notes)}")
    return topology


def plan_with_progress(
    topology: Topology, scheme: str | None, carrier: str | None, jobs: int | None, **options: Any
) -> Plan:
    given = {name: value for name, value in options.items() if value is not None}
    with progress_stages("planning") as stages:
        return make_plan(topology, scheme or None, carrier or "auto", jobs=jobs, progress=stages, **given)


def links_down(plan: Plan, link_ends: list[str] | None, groups: list[str] | None) -> list[tuple[str, str]]:
    """From --fail and --fail-group."""
    return [*links_named(link_ends), *(link for group in groups or () for link in group_named(plan, group))]


def open_plan(
    network: str,
    scheme: str | None = None,
    carrier: str | None = None,
    cost: str | None = None,
    *,
    jobs: int | None = None,
    frr_sockets: Path | None = None,
    bird_socket: Path | None = None,
    **options: Any,
) -> Plan:
    """Read a plan file, or plan a topology. `options` are those of `make_plan`."""
    if frr_sockets is None and bird_socket is None and is_plan_file(Path(network)):
        plan = load_plan(network)
        same = scheme in (None, plan.scheme) and carrier in (None, "auto", plan.carrier.name)
        if not same or cost or any(options.values()):
            raise SidestepError(
                f"{network} is already planned, for {plan.scheme} over {plan.carrier.name}; "
                "give its topology to plan it another way"
            )
    else:
        topology = open_topology(network, cost, frr_sockets, bird_socket)
        plan = plan_with_progress(topology, scheme, carrier, jobs, **options)
    for warning in plan.warnings:
        note(f"warning: {warning}")
    return plan
