"""Packets lost to one failed link, by network, size of table and kind of failure."""

import random
from collections.abc import Iterator, Mapping
from itertools import groupby
from statistics import median
from typing import Any

from sidestep.console.output import note
from sidestep_lab.bench.failover import RATE, cores_awake
from sidestep_lab.bench.following.contestants import Contestant
from sidestep_lab.lab import Lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.scenario.actions import How
from sidestep_lab.scenario.bgp_cut import BORDER, cut_under_traffic, network_plan, seconds_of_loss
from sidestep_lab.traffic import Delivery


def _cuts(lab: Lab, how: How, count: int) -> Iterator[Delivery]:
    """Either end goes first in turn, and each cut falls at a random point between two probes."""
    chance = random.Random(0)
    for turn in range(count):
        if lab.failures.cut or lab.failures.muted:
            lab.restore_all()
            lab.settle()
        lead = chance.uniform(0.1, 0.2)
        yield cut_under_traffic(
            lab, RATE, how, far_end_first=bool(turn % 2), lead=lead, around_the_cut=cores_awake
        )


def failures(
    name: str, network: str, routes: int, contestant: Contestant, cuts: Mapping[How, int]
) -> Iterator[dict[str, Any]]:
    """A row for each kind of failure. `cuts` says how many there are of each."""
    plan = network_plan(network)
    options = FollowOptions(bgp=routes, borders=[BORDER], without=() if contestant.has_agents else plan.names)
    for bfd, kinds in groupby(cuts, contestant.uses_bfd):
        routing = FollowRouting("ospf", options, contestant.frr(bfd))
        with Lab(name, routing).running(plan, contestant.timers) as lab:
            for how in kinds:
                note(f"{network}, {routes:,} routes, {contestant.title}: {how}")
                runs = list(_cuts(lab, how, cuts[how]))
                yield {
                    "network": network,
                    "routes": routes,
                    "failure": how,
                    "routing": contestant.title + ", BFD" * bfd,
                    "median_lost": median(run.lost for run in runs),
                    "lost": [run.lost for run in runs],
                    "median_seconds_of_loss": round(median(map(seconds_of_loss, runs)), 4),
                }
