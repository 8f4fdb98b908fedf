import json
import os
import subprocess
import sys

import pytest

from sidestep_lab.bench.failover import CASES, Trial, targets


def trials(*lost, repaired=True):
    return [Trial(count, count / 10, repaired) for count in lost]


def both_orders(*lost, **options):
    return dict.fromkeys(("carrier", "far-end"), trials(*lost, **options))


def test_carrier_loss_is_judged_on_both_orders_of_the_cut_or_not_at_all():
    assert targets({"sidestep": {"carrier": trials(1, 1)}}) == []
    (target,) = targets({"sidestep": {"carrier": trials(1, 2), "far-end": trials(6, 7)}})
    assert (target.measured, target.met) == ("4", False)
    assert [CASES["no-alternate"].on_trial(n).links for n in (0, 1)] == [("AT",), ("TA",)]


@pytest.mark.parametrize("better", ["frr-fastest", "ospf-tuned"])
def test_the_ratio_is_to_the_better_tuning_of_frr(better):
    results = {"sidestep": both_orders(1, 2, 9), "frr-tuned": both_orders(400)}
    assert [target.met for target in targets(results)] == [True, True]
    results[better] = both_orders(399)
    assert [target.met for target in targets(results)] == [True, False]


def test_a_failure_that_was_never_repaired_meets_no_target():
    (target,) = targets({"sidestep": both_orders(0, repaired=False)})
    assert not target.met


def test_one_slow_repair_of_a_silent_failure_is_a_miss():
    assert [t.met for t in targets({"sidestep": {"silent": trials(170, 250)}})] == [True]
    assert [t.met for t in targets({"sidestep": {"silent": trials(170, 170, 251)}})] == [False]


@pytest.mark.kernel
def test_the_benchmark_tells_a_repair_from_none(tmp_path):
    options = ["--only=static", "--only=backup", "--case=none", "--case=carrier", "--trials=1", "--json"]
    command = [sys.executable, "-m", "sidestep_lab.bench.failover", *options]
    command += ["--name", f"scn-{os.getpid()}", "--plot", tmp_path / "plot.svg"]
    found = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["trials"]
    assert (
        found["static"]["none"] == found["backup"]["none"] == [{"lost": 0, "outage_ms": 0, "repaired": True}]
    )
    (static,), (backup,) = found["static"]["carrier"], found["backup"]["carrier"]
    assert (static["repaired"], backup["repaired"]) == (False, True)
    assert static["lost"] > backup["lost"]
    assert "no repair" in (tmp_path / "plot.svg").read_text()
