"""The benchmarks run, and their packets take the ways that they name. No figure is judged here."""

import json
import os
import subprocess
import sys
from itertools import product

import pytest

from sidestep import SidestepError
from sidestep_lab.bench import forwarding, program
from sidestep_lab.bench.contestants import SIDESTEP, Case
from sidestep_lab.bench.following import forwarding as beside_frr
from sidestep_lab.bench.following.contestants import CONTESTANTS, Contestant
from sidestep_lab.bench.following.failures import failures
from sidestep_lab.bench.following.full_table import full_table
from sidestep_lab.peers.frr_daemons import is_installed
from sidestep_lab.standalone import Standalone

pytestmark = pytest.mark.kernel


def bench(*arguments):
    command = [sys.executable, "-m", "sidestep_lab.bench", *arguments, "--json"]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout)


def test_every_role_of_the_program_is_timed():
    rows = bench("program", "spread", "--rounds=2", "--packets=2000")
    assert {(row["role"], row["family"]) for row in rows} == {(r, f) for r in program.ROLES for f in (4, 6)}


def test_a_repair_that_does_not_happen_is_not_timed(monkeypatch):
    set_dead_ports = Standalone.set_dead_ports
    monkeypatch.setattr(Standalone, "set_dead_ports", lambda router, _: set_dead_ports(router, ()))
    with pytest.raises(SidestepError, match="did not take the way"):
        program.program(["warm"], ["adds a label"], rounds=2, packets=10)


def test_a_whole_path_is_measured_with_and_without_a_repair():
    cases = [Case(SIDESTEP, whole_path=True, scheme="recall", repair=repair) for repair in (False, True)]
    rows = forwarding.run_suite(forwarding.Suite(cases, hops=(3, 6)), rounds=2, seconds=0.3)
    assert [row["repair"] for row in rows if min(row["packets_per_second"].values()) > 0] == [False, True]


def test_tcp_crosses_each_forwarder():
    rows = bench("tcp", "--rounds=2", "--seconds=0.05")
    assert len(rows) == 4 and all(row["gigabits"] > 0 for row in rows)


@pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed")
def test_every_part_beside_frr_gives_its_figures(monkeypatch):
    monkeypatch.setattr(beside_frr, "_HOPS", (1, 3))
    name = f"test-bench-{os.getpid()}"
    quick = Contestant("agents beside tuned FRR", has_agents=True, is_tuned=True)
    (cut,) = failures(name, "triangle", 500, CONTESTANTS["frr"], {"carrier": 1})
    assert cut["median_lost"] > 0
    table = full_table(name, {4: 2000, 6: 400}, quick, seconds=1)
    assert table["backups"] >= 2400
    assert (table["updates"], table["updates_not_followed"]) == (1000, 0)
    assert 0 < table["memory_pss_mb"] <= table["memory_rss_mb"]
    assert table["lost"] < table["sent"]
    rows = beside_frr.forwarding(name, rounds=1, seconds=0.05)
    forwarders = "Linux", "Sidestep", "Sidestep, agents held still", "bpf_fib_lookup", "Sidestep --xdp"
    assert {(row["forwarder"], row["family"]) for row in rows} == set(product(forwarders, (4, 6)))
