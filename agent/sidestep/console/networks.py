"""Opening the NETWORK argument of a command."""

from pathlib import Path
from typing import Any

from sidestep.console.output import note
from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.planfile import is_plan_file, load_plan
from sidestep.planner import make_plan
from sidestep.schemes import DEFAULT_SCHEME
from sidestep.sources import load_topology
from sidestep.topology.model import Topology


def open_topology(network: str, cost: str | None = None) -> Topology:
    topology = load_topology(network, cost=cost)
    if topology.notes:
        note(f"{network}: {'; '.join(topology.notes)}")
    return topology


def open_plan(
    network: str,
    scheme: str | None = None,
    carrier: str | None = None,
    cost: str | None = None,
    **options: Any,
) -> Plan:
    """Read a plan file, or plan a topology. `options` are those of `make_plan`."""
    if is_plan_file(Path(network)):
        plan = load_plan(network)
        same = scheme in (None, plan.scheme) and carrier in (None, "auto", plan.carrier.name)
        if not same or cost or any(options.values()):
            raise SidestepError(
                f"{network} is already planned, for {plan.scheme} over {plan.carrier.name}; "
                "give its topology to plan it another way"
            )
    else:
        plan = make_plan(open_topology(network, cost), scheme or DEFAULT_SCHEME, carrier or "auto", **options)
    for warning in plan.warnings:
        note(f"warning: {warning}")
    return plan
