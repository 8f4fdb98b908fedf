"""The benchmark of convergence puts its flow where loops form. No figure is judged here."""

import os

import pytest

from sidestep_lab.bench.following.contestants import CONTESTANTS
from sidestep_lab.bench.following.convergence import EVENTS, convergence
from sidestep_lab.bench.following.micro_loops import most_exposed
from sidestep_lab.peers.frr_daemons import is_installed
from sidestep_lab.scenario.networks import NETWORKS


def test_in_a_ring_the_flow_crosses_every_loop_up_to_the_far_side():
    assert most_exposed(NETWORKS["ring"]()) == ("C", "A", ("B", "A"), (("B", "C"),))
    assert most_exposed(NETWORKS["ring8"]()) == ("D", "A", ("B", "A"), (("B", "C"), ("C", "D"), ("D", "E")))


def test_in_abilene_one_loop_is_at_the_link_and_one_away_from_it():
    placement = most_exposed(NETWORKS["abilene"]())
    assert {placement.link[0] in loop for loop in placement.loops} == {True, False}


@pytest.mark.kernel
@pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed")
def test_every_event_gives_its_figures():
    name = f"test-converge-{os.getpid()}"
    rows = list(convergence(name, NETWORKS["ring"](), 500, CONTESTANTS["frr"], EVENTS, rounds=1))
    assert [row["event"] for row in rows] == [*EVENTS]
    assert rows[0]["median_lost"] > 0
