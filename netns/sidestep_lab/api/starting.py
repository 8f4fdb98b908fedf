"""Bringing a lab up, or finding one that is."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any

from sidestep import Plan, SidestepError, Topology, make_plan
from sidestep.console.networks import open_plan
from sidestep.console.router_options import timers_of
from sidestep.files import write_atomically
from sidestep.planfile import is_plan_file
from sidestep_lab.api.running import RunningLab
from sidestep_lab.lab import DEFAULT_NAME, LAB_TIMERS, Lab, timers_for
from sidestep_lab.layout import USUAL_MTU
from sidestep_lab.peers import new_routing, open_lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.replanning import with_addresses

Network = str | PathLike[str] | Topology | Plan
_serial_numbers = count(1)


def lab_plan(
    network: Network,
    scheme: str | None = None,
    carrier: str | None = None,
    cost: str | None = None,
    earlier: Topology | None = None,
    **options: Any,
) -> Plan:
    """As `open_plan`, with an address for every host and router that the topology leaves without."""
    if isinstance(network, Plan):
        if scheme not in (None, network.scheme) or carrier not in (None, "auto", network.carrier.name):
            raise SidestepError(
                f"the plan is for {network.scheme} over {network.carrier.name}; "
                "give its topology to plan it another way"
            )
        return with_addresses(network, earlier)
    if isinstance(network, Topology):
        return with_addresses(make_plan(network, scheme, carrier or "auto", **options), earlier)
    plan = open_plan(os.fspath(network), scheme, carrier, cost, **options)
    return plan if is_plan_file(Path(network)) else with_addresses(plan, earlier)


def first_plan(
    network: Network,
    routing: str,
    scheme: str | None,
    carrier: str | None,
    cost: str | None = None,
    **options: Any,
) -> Plan:
    if routing.startswith("follow"):
        if scheme or carrier or any(value for name, value in options.items() if name != "ecmp"):
            raise SidestepError("routers that follow a daemon need no plan; leave out --scheme and the like")
        scheme, options["ecmp"] = "recall", True
    return lab_plan(network, scheme, carrier, cost, **options)


@contextmanager
def up(
    network: Network,
    *,
    scheme: str | None = None,
    carrier: str | None = None,
    routing: str = "sidestep",
    name: str | None = None,
    mtu: int = USUAL_MTU,
    probe_interval: float | None = None,
    probe_multiplier: int = LAB_TIMERS.probe_multiplier,
    hold_down: float = LAB_TIMERS.hold_down,
    hold_down_max: float = LAB_TIMERS.hold_down_max,
    frr: str = "stock",
    bgp: int = 0,
    bgp6: int = 0,
    borders: Sequence[str] = (),
    without: Sequence[str] = (),
    bird: Sequence[str] = (),
) -> Iterator[RunningLab]:
    """A lab for the length of a `with` block, which starts once every link is in use.

    The lab is removed however the block ends: in the main thread, on SIGTERM and SIGHUP too. `network` is
    what the command takes, a `Topology` or a `Plan`. Times are in milliseconds. `frr` and the keywords
    after it are for the routings that follow a daemon.
    """
    routers = new_routing(routing, FollowOptions(frr, bgp, bgp6, borders, without, bird))
    lab = Lab(f"python-{os.getpid()}-{next(_serial_numbers)}" if name is None else name, routers)
    plan = first_plan(network, routing, scheme, carrier)
    interval = timers_for(plan).probe_interval if probe_interval is None else probe_interval
    if not 1 <= interval <= 60_000 or probe_multiplier < 1 or min(hold_down, hold_down_max) < 0:
        raise SidestepError(
            "probe_interval is from 1 to 60,000 ms, probe_multiplier at least 1, and no hold-down is negative"
        )
    with lab.running(plan, timers_of(interval, probe_multiplier, hold_down, hold_down_max), mtu):
        write_atomically(lab.routing_file, routing)
        yield RunningLab(lab)


def attach(name: str = DEFAULT_NAME) -> RunningLab:
    """A lab that is up already, as after `sidestep-lab up`. It stays up."""
    return RunningLab(open_lab(name))
