"""Whole runs, on this square. The way from A to C is through B.

A - B
|   |
D - C
"""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sidestep_lab.folder import LABS
from sidestep_lab.scenario.actions import Links
from sidestep_lab.scenario.reader import load_scenario
from sidestep_lab.scenario.runner import run_scenario
from sidestep_lab.waiting import wait_for

COMMAND = (sys.executable, "-m", "sidestep_lab", "run")
STORED = Path(__file__).with_name("version-1.yaml")


def run(*arguments):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, timeout=180)


def test_check_builds_no_lab(write):
    done = run(write("events: [{wait_ms: 3600000}]"), "--check")
    assert (done.returncode, done.stdout) == (0, "scenario is valid: flows 1, events 1\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--routing", "ffr"), "did you mean 'frr'"), (("--plot", "a.pdf"), ".png, .svg")],
)
def test_a_bad_option_gets_one_line(options, message):
    done = run(STORED, *options)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr


@pytest.mark.kernel
def test_every_kind_of_event_runs_and_is_reported(lab_name, tmp_path):
    done = run(STORED, "--name", lab_name, "--json", "--plot", tmp_path / "run.svg")
    report = json.loads(done.stdout)
    assert (report["missed"], done.returncode) == ([], 0)
    events = {event["event"]: event for event in report["events"]}
    silent = events["fail group duct (silent)"]["flows"][0]
    assert silent["lost"] > 0
    assert silent["path"] == ["A", "D", "C"]
    assert events["kill the agent of B"]["flows"][0]["delivered"]
    assert {event["survey"]["pairs"] for event in report["events"][-8:]} == {12}
    assert [agent["router"] for agent in report["agents"]].count("B") >= 2
    assert "fail group duct (silent)" in (tmp_path / "run.svg").read_text()


@pytest.mark.kernel
def test_a_reload_brings_in_a_router_with_no_loss(lab_name):
    done = run(Path(__file__).parents[2] / "scripts/scenarios/new-plan.yaml", "--name", lab_name, "--json")
    report = json.loads(done.stdout)
    assert (report["missed"], done.returncode) == ([], 0)
    assert [event["flows"][0]["path"] for event in report["events"][1:3]] == [list("ADCB"), list("AEB")]


@pytest.mark.kernel
def test_a_missed_expectation_exits_with_1(write, lab_name):
    done = run(write("events: [{fail: {link: [A, B]}}]"), "--name", lab_name, "--routing", "static")
    assert done.returncode == 1
    assert "MISSED step 1 (fail A - B): A > C: packets do not arrive" in done.stdout
    assert "step 0" not in done.stdout


@pytest.mark.kernel
def test_chaos_notices_loss_that_the_model_does_not_predict(write, lab_name, monkeypatch):
    def mute_behind_the_agents_back(action, lab):
        lab.agents.kill(lab.plan.names)
        lab.wires.set_passing(lab.ends_between("C", "D"), False)

    monkeypatch.setattr(Links, "apply", mute_behind_the_agents_back)
    events = "events: [{fail: {link: [A, B]}}, {chaos: {steps: 1, agents: false, seed: 1}}]"
    report = run_scenario(load_scenario(write(events)), lab_name)
    assert any("the agent of A ended by itself" in miss for miss in report.events[1].missed)
    assert any("from C to D took C (lost); the model says C > D" in m for m in report.events[2].missed)


@pytest.mark.kernel
def test_an_interrupted_run_removes_its_lab(write, lab_name):
    path = write("events: [{fail: {link: [C, D]}}, {wait_ms: 120000}]")
    with subprocess.Popen([*COMMAND, path, "--name", lab_name, "--routing", "static"]) as process:
        try:
            wait_for((LABS / lab_name / "failures.json").exists, "the first event", 60)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode != 0
    assert not (LABS / lab_name).exists()
