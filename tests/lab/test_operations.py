"""Restarts, reloads, and looking at a running router.

A - B - C      The link from A to D is cabled but not in the first plan.
:   |   |
D - E - F
"""

import json
import signal
import stat
import subprocess
import sys
import urllib.request
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sidestep import make_plan, save_plan
from sidestep.router.runtime.control import ask
from sidestep_lab import namespaces
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for
from tests.lab.tools import loss_during, network, on_host, on_router, operate, run, running, show, sidestep

pytestmark = pytest.mark.kernel
RING = network("AB", "BC", "CF", "BE", "EF", "DE", "AD")


@pytest.fixture(scope="module")
def whole_lab():
    with running(RING, "operations") as lab:
        yield lab


def program_ids(lab, router):
    return json.loads((lab.agents.home(router).folder / "manifest.json").read_text())["ids"]


def roll_out(lab, topology, path, order="ABCDEF"):
    save_plan(make_plan(topology, "detour", "dscp"), path)
    for router in order:
        ask(lab.agents.home(router), "reload", 60, plan=str(path), ports={}, edges=[])


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_an_agent_restarts_without_loss_and_adopts_the_program(lab, how):
    before, counted = program_ids(lab, "B"), show(lab, "B", "counters")["forwarded"]
    assert loss_during(lab, "A", "C", lambda: (lab.agents.kill(["B"], how), lab.agents.start(["B"]))) == 0
    assert program_ids(lab, "B") == before
    assert show(lab, "B", "counters")["forwarded"] > counted


def test_a_new_agent_catches_up_on_link_state(lab):
    lab.agents.kill(["B"])
    assert "NO AGENT" in operate(lab, "B", "show").stdout
    assert loss_during(lab, "A", "C", lambda: lab.fail_link("B", "C")) > 100  # the control
    lab.agents.start(["B"])
    assert loss_during(lab, "A", "C") == 0


def test_a_new_agent_with_other_settings_swaps_its_program_in_without_loss(lab):
    on_router(lab, "B", "ip", "link", "add", "spare", "type", "veth", "peer", "spare-far")
    before = program_ids(lab, "B")
    assert (
        loss_during(lab, "A", "C", lambda: (lab.agents.kill(["B"]), lab.agents.start(["B"], "--edge=spare")))
        == 0
    )
    assert program_ids(lab, "B") != before


def test_a_second_agent_for_the_same_router_is_refused(lab):
    assert "already runs" in on_router(lab, "A", *lab.agents.command("A"), status=2).stderr
    assert observe_path(lab, "A", "C").delivered


def test_a_prefix_is_added_without_loss_and_differing_plans_are_noticed(lab, tmp_path):
    routers = [
        replace(r, prefixes=(*r.prefixes, "10.99.0.0/24")) if r.name == "C" else r for r in RING.routers
    ]
    wider, plan = replace(RING, routers=tuple(routers)), tmp_path / "plan.json"
    on_host(lab, "C", "ip", "address", "add", "10.99.0.1/32", "dev", "lo")
    on_router(lab, "C", "ip", "route", "add", "10.99.0.0/24", "via", lab.site("C").host_address(4))
    on_host(lab, "A", "ping", "-c1", "-W1", "10.99.0.1", status=1)
    counted = show(lab, "B", "counters")["forwarded"]

    def reload_all():
        roll_out(lab, wider, plan, "C")
        wait_for(lambda: "DIFFERS" in operate(lab, "B", "show", "ports").stdout, "B to notice")
        assert "C runs plan" in lab.agents.log("B").read_text()
        assert "is running" in operate(lab, "B", "reload", plan).stdout
        roll_out(lab, wider, plan, "ADEF")

    with Stream(lab, "A", "C", rate=2000) as stream:
        reload_all()
    assert stream.delivery.lost == 0
    assert show(lab, "B", "counters")["forwarded"] >= counted + stream.delivery.sent
    on_host(lab, "A", "ping", "-c1", "-W3", "10.99.0.1")
    assert "DIFFERS" not in operate(lab, "B", "show", "ports").stdout


def test_a_link_is_added_without_loss_in_the_documented_order(lab, tmp_path):
    plan, (*others, new) = tmp_path / "plan.json", RING.links
    roll_out(lab, replace(RING, links=tuple(others)), plan)
    assert observe_path(lab, "A", "D").path == list("ABED")

    def add_link():
        roll_out(lab, replace(RING, links=(*others, replace(new, cost=1000))), plan, "CAFBDE")
        lab.settle()
        roll_out(lab, RING, plan, "ADBECF")

    with Stream(lab, "D", "B", rate=1000) as back:
        assert loss_during(lab, "A", "E", add_link, rate=1000) == 0
    assert back.delivery.lost == 0
    assert observe_path(lab, "A", "D").path == list("AD")


def test_a_bad_plan_is_refused_and_the_old_one_runs_on(lab, tmp_path):
    good = lab.plan_file.read_text()
    (tmp_path / "cut").write_text(good[: len(good) // 2])
    (tmp_path / "edited").write_text(good.replace("10.0.2.0", "10.0.9.0"))
    save_plan(make_plan(network("XY")), tmp_path / "other")
    save_plan(make_plan(network("AB", "BZ")), tmp_path / "unbound")
    causes = {
        "missing": "cannot read",
        "cut": "not a whole plan",
        "edited": "edited",
        "other": "no router 'B'",
        "unbound": "has no interface",
    }
    before = program_ids(lab, "B")

    def try_them():
        for name, cause in causes.items():
            assert cause in operate(lab, "B", "reload", tmp_path / name, status=2).stderr

    assert loss_during(lab, "A", "C", try_them) == 0
    assert program_ids(lab, "B") == before


def test_show_names_routers_and_follows_a_failure(lab):
    lab.fail_link("B", "C")
    lab.settle()
    (route,) = [r for r in show(lab, "B", "routes") if r["prefix"] == "10.0.2.0/24"]
    assert (route["destination"], route["primary"], route["next_hop"]) == ("C", "C", "E")
    assert {p["neighbour"]: p["state"] for p in show(lab, "B", "ports")} == {
        "A": "up",
        "C": "no-carrier",
        "E": "up",
    }
    text = sidestep("show", "ports", "routes", "tables", "--run-dir", lab.agents.home("B").folder).stdout
    assert all(word in text for word in ("no-carrier", "10.0.2.0/24", "detours:"))
    assert "did you mean 'ports'" in operate(lab, "B", "show", "port", status=2).stderr


def test_monitor_reports_link_events_repairs_and_drops(lab):
    command = [
        sys.executable,
        "-m",
        "sidestep",
        "monitor",
        "--json",
        "--seconds=60",
        f"--run-dir={lab.agents.home('B').folder}",
    ]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor,
        Stream(lab, "A", "C", rate=200),
    ):

        def next_event(**wanted):
            return next(e for e in map(json.loads, monitor.stdout) if wanted.items() <= e.items())

        lab.fail_link("B", "C")
        assert next_event(reason="repaired", destination="10.0.2.2", source="10.0.0.2")["mark"]
        lab.fail_link("B", "E")
        assert next_event(event="link", neighbour="E")["state"] == "no-carrier"
        with Stream(lab, "B", "C", rate=200):
            lab.fail_link("A", "B")
            assert next_event(reason="no_path")["interface"] == "edge0"
        monitor.send_signal(signal.SIGINT)
        assert monitor.wait(30) == 0


def test_metrics_are_off_by_default_and_on_loopback_when_asked_for(lab):
    def listening():
        return [line.split()[3] for line in on_router(lab, "E", "ss", "-ltnH").stdout.splitlines()]

    assert listening() == []
    lab.agents.kill(["E"])
    lab.agents.start(["E"], "--metrics=9464")
    assert listening() == ["127.0.0.1:9464"]
    lab.fail_link("E", "F")
    lab.settle()
    with namespaces.entered(lab.site("E").namespace):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        text = opener.open("http://127.0.0.1:9464/metrics", timeout=30).read().decode()
    families = {family.name: family.samples for family in text_string_to_metric_families(text)}
    assert {s.labels["neighbour"]: s.value for s in families["sidestep_link_up"]} == {"B": 1, "D": 1, "F": 0}
    assert any(s.labels["reason"] == "probe_echoed" and s.value > 0 for s in families["sidestep_packets"])
    lab.agents.kill(["E"])
    wait_for(lambda: not listening(), "the metrics server to follow its agent")


def test_the_control_socket_and_the_pins_are_roots_alone(lab):
    home, pins = lab.agents.home("A").folder, lab.agents.pins("A")
    for path in (home, home / "control.sock", pins, pins / "ports"):
        assert (path.stat().st_uid, stat.S_IMODE(path.stat().st_mode) & 0o077) == (0, 0)
    assert "denied" in run("ls", pins, user="nobody", status=2).stderr
