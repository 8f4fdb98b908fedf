"""Packets lost while the routers converge, after a link fails, returns or changes its cost."""

import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any

from sidestep import Topology, make_plan
from sidestep.console.output import note
from sidestep_lab.bench.failover import RATE
from sidestep_lab.bench.following.contestants import Contestant
from sidestep_lab.bench.following.micro_loops import most_exposed
from sidestep_lab.lab import Lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_daemons import Daemon
from sidestep_lab.scenario.actions import LinkName, Links
from sidestep_lab.scenario.bgp_cut import seconds_of_loss
from sidestep_lab.traffic import Delivery, Stream
from sidestep_lab.upstream import UPSTREAM

_PAIRS = (("fails", "returns"), ("cost-up", "cost-down"))
"""The second of each undoes the first."""
EVENTS = tuple(event for pair in _PAIRS for event in pair)
_LEAD_SECONDS, _UNDISTURBED_SECONDS = 0.2, 0.5


def _set_cost(lab: Lab, link: LinkName, cost: int) -> None:
    for router, neighbour in (link, link[::-1]):
        (end,) = lab.ends_between(router, neighbour)
        commands = "configure terminal", f"interface {end.interface}", f"ip ospf cost {cost}"
        Daemon(lab, router, "ospfd").ask(*commands)
    topology = lab.plan.topology
    links = (replace(each, cost=cost) if {each.a, each.b} == {*link} else each for each in topology.links)
    lab.store(make_plan(replace(topology, links=tuple(links))), lab.layout)  # `settle` goes by its costs


def _actions(lab: Lab, link: LinkName) -> dict[str, Callable[[], None]]:
    """The higher cost is more than any other path has, so all traffic leaves the link."""
    topology = lab.plan.topology
    (usual,) = topology.links_between(*link)
    return {
        "fails": partial(Links((link,), "carrier").apply, lab),
        "returns": partial(Links((link,), None).apply, lab),
        "cost-up": partial(_set_cost, lab, link, int(sum(each.cost for each in topology.links))),
        "cost-down": partial(_set_cost, lab, link, int(usual.cost)),
    }


def _under_traffic(lab: Lab, frr: FrrRouting, source: str, act: Callable[[], None]) -> Delivery:
    """The TTL is short for the reason that `cut_under_traffic` gives, but leaves room to escape a loop."""
    ttl, seconds = 3 * len(lab.layout.sites), 3 * lab.routing.patience(lab)
    with Stream(lab, source, UPSTREAM, rate=RATE, seconds=seconds, ttl=ttl) as stream:
        time.sleep(_LEAD_SECONDS)
        act()
        time.sleep(_UNDISTURBED_SECONDS)
        lab.settle()
        frr.await_end_of_flooding(lab)
        lab.settle()  # a late LSA may have moved routes again
    return stream.delivery


def convergence(
    name: str, topology: Topology, routes: int, contestant: Contestant, events: Collection[str], rounds: int
) -> Iterator[dict[str, Any]]:
    """A row for each event. Either end of the link goes first in turn."""
    plan, (source, border, link, loops) = make_plan(topology), most_exposed(topology)
    title = f"{topology.name}, {routes:,} routes, {contestant.title}"
    note(f"{title}: from {source} to {border}; loops can form at {', '.join(map(' - '.join, loops))}")
    options = FollowOptions(bgp=routes, borders=[border], without=() if contestant.has_agents else plan.names)
    frr = contestant.frr(bfd=False)
    runs: dict[str, list[Delivery]] = {event: [] for pair in _PAIRS if {*pair} & {*events} for event in pair}
    with Lab(name, FollowRouting("ospf", options, frr)).running(plan, contestant.timers) as lab:
        for turn in range(rounds):
            actions = _actions(lab, link[::-1] if turn % 2 else link)
            for event, own in runs.items():
                own.append(_under_traffic(lab, frr, source, actions[event]))
                note(f"{title}: {event}: lost {own[-1].lost:,} of {own[-1].sent:,}")
    for event in events:
        yield {
            "network": topology.name,
            "routes": routes,
            "link": " - ".join(link),
            "event": event,
            "routing": contestant.title,
            "median_lost": median(run.lost for run in runs[event]),
            "lost": [run.lost for run in runs[event]],
            "duplicated": sum(run.duplicated for run in runs[event]),
            "median_seconds_of_loss": round(median(map(seconds_of_loss, runs[event])), 4),
        }
