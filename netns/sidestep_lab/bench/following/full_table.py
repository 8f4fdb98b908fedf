"""A full table on the router that repairs, in the triangle."""

import re
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

from sidestep.console.output import note
from sidestep_lab import namespaces, spawner
from sidestep_lab.bench.failover import RATE, cores_awake
from sidestep_lab.bench.following.contestants import Contestant
from sidestep_lab.bench.following.lag import watch_backups
from sidestep_lab.lab import Lab
from sidestep_lab.peers.bgp import Neighbour, is_busy, routes_by_way_of, start_bgpd
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.peers.kernel_routes import run_batch
from sidestep_lab.peers.linux import link_address, loopbacks
from sidestep_lab.peers.upstream_hosts import LAB_AS, Speaker, create_upstream
from sidestep_lab.scenario.bgp_cut import (
    BORDER,
    NETWORKS,
    SOURCE,
    cut_under_traffic,
    network_plan,
    seconds_of_loss,
)
from sidestep_lab.waiting import wait_for

_ALTERNATE = "C"
_UPDATES_A_SECOND = 1000
_PATIENCE_SECONDS = 900


class OneFullRouter(FollowRouting):
    """Only A runs BGP, and starts with no agent. The others have default routes towards the upstream.

    The border's host speaks iBGP to A as a route reflector would, with the border as the next hop.
    """

    def __init__(self, contestant: Contestant, counts: Mapping[int, int]) -> None:
        without = [SOURCE] if contestant.has_agents else list(NETWORKS["triangle"])
        super().__init__("ospf", FollowOptions(without=without), contestant.frr(bfd=False))
        self._counts = counts

    def patience(self, lab: Lab) -> float:
        return _PATIENCE_SECONDS

    def start(self, lab: Lab) -> None:
        super().start(lab)
        create_upstream(lab, [BORDER], self._counts)
        border, own = lab.site(BORDER), loopbacks(lab.plan.topology)
        (end,) = lab.ends_between(_ALTERNATE, BORDER)
        hosts = {family: border.lans[family].host for family in self._counts}
        start_bgpd(lab, SOURCE, (Neighbour(host, is_passive=True) for host in hosts.values()))
        for family, host in hosts.items():
            onward = f"{link_address(lab.layout.far_end(end), family)} dev {end.interface}"
            run_batch(lab.site(_ALTERNATE).namespace, [f"route add default via {onward}"])
            run_batch(border.namespace, [f"route add default via {host}"])
            Speaker(lab, BORDER, family).start(own[SOURCE][family], own[BORDER][family], LAB_AS)

    def unsettled(self, lab: Lab) -> str | None:
        if is_busy(lab, [SOURCE]):
            return "BGP is still at work"
        if wrong := super().unsettled(lab):
            return wrong
        wanted = self.frr.shortest_ways(lab)[SOURCE, BORDER].interfaces
        for family, count in self._counts.items():
            if routes_by_way_of(lab, SOURCE, family, wanted) != (count, count):
                return f"{SOURCE!r} lacks some of its IPv{family} routes"
        return None


def _memory_mb(lab: Lab) -> dict[str, float]:
    """Of all the agent's processes. PSS divides a shared page among its users; RSS counts it for each."""
    totals = {"Pss": 0, "Rss": 0}
    for pid in lab.agents.all_pids(SOURCE):
        with suppress(OSError):
            text = Path(f"/proc/{pid}/smaps_rollup").read_text()
            for kind, kib in re.findall(r"^(Pss|Rss): +(\d+)", text, re.MULTILINE):
                totals[kind] += int(kib)
    return {f"memory_{kind.lower()}_mb": round(kib * 1024 / 1e6) for kind, kib in totals.items()}


def _passes_check(lab: Lab) -> bool:
    """The command takes a good part of a second, so it only confirms what the agent says."""
    if (lab.agents.status(SOURCE) or {}).get("follow", {}).get("state") != "current":
        return False
    command = [*spawner.COMMAND, "check", f"--run-dir={lab.agents.home(SOURCE).folder}"]
    with namespaces.entered(lab.site(SOURCE).namespace):
        return subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


def _start_agent(lab: Lab) -> dict[str, Any]:
    start = time.monotonic()
    lab.agents.start([SOURCE])
    wait_for(lambda: _passes_check(lab), "`sidestep check` to pass", _PATIENCE_SECONDS, 0.1)
    seconds = round(time.monotonic() - start, 1)
    return {"seconds_to_check": seconds, "backups": (lab.agents.status(SOURCE) or {})["backups"]["routes"]}


def _churn(lab: Lab, counts: Mapping[int, int], seconds: float) -> dict[str, Any]:
    def begin() -> None:
        for family, count in counts.items():
            Speaker(lab, BORDER, family).churn(_UPDATES_A_SECOND * count / sum(counts.values()), seconds)

    lags, unfollowed = watch_backups(lab.site(SOURCE).namespace, begin, seconds)
    return {
        "updates": len(lags) + unfollowed,
        "updates_not_followed": unfollowed,
        "median_lag_seconds": round(median(lags), 3) if lags else None,
        "longest_lag_seconds": round(max(lags), 3) if lags else None,
    }


def full_table(
    name: str, counts: Mapping[int, int], contestant: Contestant, seconds: float
) -> dict[str, Any]:
    """`seconds` is the length of the churn. Memory is the most of a reading after each step."""
    row: dict[str, Any] = {"routing": contestant.title, **{f"ipv{v}_routes": n for v, n in counts.items()}}
    note(f"{contestant.title}: loading {sum(counts.values()):,} routes")
    plan, memory = network_plan("triangle", sorted({4, *counts})), []
    with Lab(name, OneFullRouter(contestant, counts)).running(plan, contestant.timers) as lab:
        if contestant.has_agents:
            note("starting the agent")
            row |= _start_agent(lab)
            memory.append(_memory_mb(lab))
            note(f"sending {_UPDATES_A_SECOND:,} updates a second")
            row |= _churn(lab, counts, seconds)
            memory.append(_memory_mb(lab))
            lab.settle()
        note("cutting the link")
        run = cut_under_traffic(lab, RATE, around_the_cut=cores_awake)
        if contestant.has_agents:
            memory.append(_memory_mb(lab))
            row |= {kind: max(reading[kind] for reading in memory) for kind in memory[0]}
    return row | {"sent": run.sent, "lost": run.lost, "seconds_of_loss": seconds_of_loss(run)}
