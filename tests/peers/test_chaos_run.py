"""A short chaos run with real agents, FRR and packets. One step has a planted fault, as the control."""

import json
import os
import time

import pytest
from typer.testing import CliRunner

from sidestep import SidestepError
from sidestep_lab.bench.following.chaos import judge
from sidestep_lab.bench.following.chaos.side import Side
from sidestep_lab.bench.following.command import app
from sidestep_lab.peers.frr_daemons import is_installed
from sidestep_lab.peers.kernel_routes import run_batch

SEED, STEPS = 1774, 6
"""A hung agent and a cost, a BGP default, a moved prefix, a cut, a cost, and a prefix left to a blackhole."""
CUT, PLANTED = 4, 5


def bench(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.kernel
@pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed")
def test_only_the_step_with_a_planted_fault_is_worse(monkeypatch):
    apply = Side.apply

    def apply_with_fault(side, change):
        apply(side, change)
        if side.running_agents() and change.subject == ("A", "F") and change.kind == "cost" and change.value:
            namespace, victim = side.lab.site("C").namespace, side.lab.site("D").host_address(4)
            run_batch(namespace, [f"rule add iif edge0 to {victim} blackhole"])
            time.sleep(0.7)
            run_batch(namespace, [f"rule delete iif edge0 to {victim} blackhole"])

    monkeypatch.setattr(Side, "apply", apply_with_fault)
    monkeypatch.setattr(judge, "CLEAR_ATTEMPTS", 2)
    name = f"test-chaos-{os.getpid()}"
    done = bench("chaos", f"--seed={SEED}", f"--steps={STEPS}", "--routes=100", f"--name={name}", "--json")
    report = json.loads(done.stdout)
    assert (report["worse"], len(report["steps"]), done.exit_code) == ([PLANTED], STEPS, 1), done.stderr
    cut, planted = report["steps"][CUT - 1], report["steps"][PLANTED - 1]
    assert [finding.split(": ")[:2] for finding in planted["findings"]] == [["C > D", "lost"]]
    assert f"--seed={SEED}" in planted["replay"] and f"--first-step={PLANTED}" in planted["replay"]
    assert cut["changes"] == "link A - B: carrier" and cut["lost"]["alone"] > 0
    assert not any(step["unsettled_alone"] for step in report["steps"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["chaos", "failures"], "runs alone"),
        (["chaos", "--network=triangle"], "no network 'triangle'"),
        (["chaos", "--frr=quick"], "no FRR setting 'quick'"),
        (["convergence", "--network=triangle"], "does not run on triangle"),
        (["convergence", "--event=flaps"], "no event 'flaps'"),
        (["convergence", "--rounds=0"], "nothing to measure"),
    ],
)
def test_bad_input_is_refused_before_any_lab_is_built(arguments, message):
    with pytest.raises(SidestepError, match=message):
        bench(*arguments)
