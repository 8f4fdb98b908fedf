"""The peers at work. Traffic goes from A straight to B, and C is a loop-free alternate.

A - B
 \\ /
  C
"""

import os
import time
from pathlib import Path

import pytest

from sidestep import Link, Router, Topology, make_plan
from sidestep.router.runtime.settings import Timers
from sidestep_lab.lab import Lab
from sidestep_lab.peers import ROUTINGS
from sidestep_lab.peers.frr_daemons import Daemon, is_installed
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for

pytestmark = pytest.mark.kernel

TRIANGLE = Topology(
    "triangle", tuple(map(Router, "ABC")), (Link("A", "B", 2), Link("A", "C", 2), Link("C", "B"))
)


def lab_of(routing):
    return Lab(f"scn-{os.getpid()}", ROUTINGS[routing]()).running(make_plan(TRIANGLE), Timers(30, 3))


def ways(lab):
    """Those of IPv4 and IPv6 once the routers have settled, if they arrive."""
    lab.settle()
    journeys = (observe_path(lab, "A", "B", family) for family in (4, 6))
    return ["".join(journey.path) if journey.delivered else None for journey in journeys]


def lost(lab):
    with Stream(lab, "A", "B") as stream:
        time.sleep(0.3)
    assert stream.delivery.sent
    return stream.delivery.lost


def test_static_routes_lose_nothing_on_the_wires_and_repair_nothing():
    with lab_of("static") as lab:
        assert (ways(lab), lost(lab)) == (["AB", "AB"], 0)
        lab.fail_link("A", "B")
        assert ways(lab) == [None, None]
        assert lost(lab) > 0
        lab.restore_all()
        assert ways(lab) == ["AB", "AB"]


def test_backup_routes_repair_carrier_loss_but_not_silence():
    with lab_of("backup") as lab:
        lab.fail_link("A", "B")
        assert ways(lab) == ["ACB", "ACB"]
        lab.restore_all()
        assert ways(lab) == ["AB", "AB"]
        lab.fail_link("A", "B", silent=True)
        assert ways(lab) == [None, None]


@pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed")
@pytest.mark.parametrize(
    ("routing", "programs", "tuning"),
    [
        ("frr-tuned", ["isisd"], ["no link-detect", "gen-interval 1 ", "init-delay 0"]),
        (
            "ospf-tuned",
            ["ospfd", "ospf6d"],
            ["spf 0 0 0", "lsa all 0", "min-arrival 0", "ip ospf bfd profile"],
        ),
    ],
)
def test_tuned_frr_repairs_every_kind_of_failure_and_leaves_nothing_behind(routing, programs, tuning):
    def machines_own():
        return [(path.exists(), sorted(path.rglob("*"))) for path in folders]

    folders = Path("/run/frr"), Path("/var/tmp/frr")
    before = machines_own()
    with lab_of(routing) as lab:
        daemons = [Daemon(lab, router, name) for router in "ABC" for name in ("zebra", "bfdd", *programs)]
        pids = [daemon.pid() for daemon in daemons]
        # A line that a daemon does not take is only logged, and would leave it untuned.
        running = "".join(daemon.ask("show running-config") for daemon in daemons if daemon.router == "A")
        for line in ("work-queue 0", "echo-mode", *tuning):
            assert line in running
        for how in ({}, {"silent": True}, {"one_way": True}):
            # Polled, because on a busy machine BFD may raise a false alarm.
            wait_for(lambda: ways(lab) == ["AB", "AB"], "the direct path")
            lab.fail_link("A", "B", **how)
            wait_for(lambda: ways(lab) == ["ACB", "ACB"], "the repair")
            lab.restore_all()
    assert not any(Path(f"/proc/{pid}").exists() for pid in pids)
    assert machines_own() == before
