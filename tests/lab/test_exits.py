r"""`recall` with real packets: two exits, ECMP, parallel links and a duct.

  / B - X      X and Y have the default routes; Y's uplink is an edge of its own.
A   |   |      Two equal links join A and B. B - X and B - C lie in one duct.
  \ C - Y
"""

import json
import os
import select
import struct
from contextlib import ExitStack
from dataclasses import replace

import pytest

from sidestep import Exit, Group, make_plan
from sidestep_lab.lab import Lab
from sidestep_lab.traffic import host_socket, observe_path
from sidestep_lab.waiting import wait_for
from sidestep_lab.wires import TRACER_MAGIC
from tests.lab.tools import TIMERS, loss_during, network, on_host, show, sidestep_lab, stopped

pytestmark = pytest.mark.kernel
DEFAULTS = ("0.0.0.0/0", "::/0")
NETWORK = replace(
    network(
        *("AB", "AB", "AC", "BC", "BX", "CY", "XY"),
        X={"prefixes": DEFAULTS},
        Y={
            "prefixes": DEFAULTS,
            "edges": ("lan", "wan"),
            "exits": tuple(Exit(p, 0, "wan") for p in DEFAULTS),
        },
    ),
    groups=(Group("duct", (("B", "X"), ("B", "C"))),),
)


@pytest.fixture(scope="module")
def whole_lab():
    with Lab(f"test-exits-{os.getpid()}").running(make_plan(NETWORK, ecmp=True), TIMERS) as lab:
        yield lab


def command(lab, *arguments, **options):
    return sidestep_lab(*arguments, "--name", lab.name, **options).stdout


def exits_taken(lab, source, family):
    journeys = [observe_path(lab, source, DEFAULTS[family == 6], family) for _ in range(24)]
    return {journey.path[-1] if journey.delivered else None for journey in journeys}


@pytest.mark.parametrize("family", [4, 6])
def test_a_default_route_survives_either_exit_or_its_uplink(lab, family):
    assert exits_taken(lab, "A", family) == {"X", "Y"}
    for gone, left in ("XY", "YX"):
        lab.set_uplink(gone, failed=True)
        lab.settle()
        assert exits_taken(lab, "A", family) == {left}
        assert loss_during(lab, "A", DEFAULTS[family == 6], lab.restore_all, family=family) == 0
        lab.fail_router(gone)
        lab.settle()
        assert exits_taken(lab, "A", family) == {left}
        on_host(lab, "A", "ping", "-n", "-c1", "-W3", lab.layout.outside[DEFAULTS[family == 6]])
        lab.restore_all()
        lab.settle()
    for router in "XY":  # the control
        lab.set_uplink(router, failed=True)
    lab.settle()
    assert loss_during(lab, "A", DEFAULTS[family == 6], family=family) > 100


def test_an_uplink_is_marked_without_the_agent_and_shown(lab):
    assert [str(observe_path(lab, "Y", DEFAULTS[v == 6], v)) for v in (4, 6)] == ["Y", "Y"]
    with stopped(lab, "Y"):
        lab.set_uplink("Y", failed=True)
        wait_for(lambda: observe_path(lab, "Y", DEFAULTS[0]).path == ["Y", "X"], "the other exit", 5)
    lab.settle()
    assert observe_path(lab, "Y", DEFAULTS[1], 6).path == ["Y", "X"]
    assert observe_path(lab, "A", "Y").delivered  # its other edge is not affected
    assert lab.agents.status("Y")["uplinks"] == {"wan": "no-carrier"}
    route = next(row for row in show(lab, "Y", "routes") if row["prefix"] == DEFAULTS[0])
    assert (route["primary"], route["next_hops"]) == ("uplink wan", ["X"])
    assert {"routes", "choices", "spreads", "equals"} == show(lab, "Y", "tables").keys()


def test_the_commands_fail_a_group_and_an_uplink(lab):
    command(lab, "fail", "--group", "duct")
    lab.settle()
    assert json.loads(command(lab, "path", "B", "::/0", "--json"))["path"] == list("BACY")
    command(lab, "restore", "--group", "duct")
    command(lab, "fail", "Y", "--uplink")
    lab.settle()
    assert json.loads(command(lab, "path", "Y", "::/0", "--json"))["path"] == list("YX")
    assert "the uplink of Y" in command(lab, "status")
    command(lab, "restore", "Y", "--uplink")
    assert "Failed links: none" in command(lab, "status")


def test_equal_parallel_links_share_the_flows(lab):
    members = {end.wire_ifindex for end in lab.ends_between("A", "B")}

    def links_taken():
        taken = []
        for sender in senders:
            sender.sendto(bytes(16) + struct.pack("QQ", TRACER_MAGIC, 1), receiver.getsockname())
            assert select.select([receiver], [], [], 3)[0] and receiver.recv(64)
            (sighting,) = lab.wires.sightings()
            taken.append(sighting.ifindex)
        return taken

    with ExitStack() as stack:
        receiver = stack.enter_context(host_socket(lab, "B", 4))
        senders = [stack.enter_context(host_socket(lab, "A", 4)) for _ in range(30)]
        lab.wires.sightings()
        before = links_taken()
        assert set(before) == members
        lab.fail_link("A", "B", member=1)
        lab.settle()
        assert set(links_taken()) == {max(members)}
        lab.restore_all()
        lab.settle()
        assert links_taken() == before


def test_chaos_follows_the_model(tmp_path):
    (tmp_path / "chaos.yaml").write_text(
        "version: 1\nnetwork: two-exits\necmp: true\nrepair_classes: [46]\n"
        "timers: {probe_multiplier: 10, hold_down: 100, hold_down_max: 200}\n"
        "flows: [{from: office, to: 0.0.0.0/0, dscp: 46, rate: 200}, {from: office, to: east, rate: 200}]\n"
        "events: [{fail: {uplink: west}}, {fail: {group: duct}},"
        " {chaos: {seed: 2, steps: 10, agents: false}}]\n"
    )
    report = json.loads(
        sidestep_lab("run", tmp_path / "chaos.yaml", "--name", "test-recall", "--json").stdout
    )
    surveys = [event["survey"] for event in report["events"] if event["survey"]]
    assert len(surveys) == 12 and sum(survey["delivered"] for survey in surveys) > 100
    assert any("ROW" in mark for event in report["events"] for mark in event["flows"][0]["marks"])
