"""The steps and the judge of the chaos run, with no lab."""

from itertools import islice, pairwise
from typing import get_args

import pytest

from sidestep_lab.bench.following.chaos import judge
from sidestep_lab.bench.following.chaos.judge import (
    Finding,
    Outcome,
    Stage,
    Tally,
    findings,
    is_decided,
    recurring,
)
from sidestep_lab.bench.following.chaos.model import Change, Flow, Kind, Network, changed, changes_between
from sidestep_lab.bench.following.chaos.steps import steps
from sidestep_lab.scenario.networks import NETWORKS

NETWORK = Network(NETWORKS["two-rings"]())  # a ring from A to F, and A - D; B and E are the borders
ONE, OTHER = Flow("A", "B"), Flow("B", "A")
WELL = Tally(0, 0, 0, True)


def first_steps(seed, network=NETWORK):
    return list(islice(steps(network, seed), 400))


def test_the_seed_alone_decides_the_steps():
    assert first_steps(1) == first_steps(1) != first_steps(2)


@pytest.mark.parametrize("name", NETWORKS)
def test_a_run_has_every_kind_of_step_and_several_faults_at_once(name):
    run = first_steps(1, Network(NETWORKS[name]()))
    changes = [change for step in run for change in step.changes]
    assert {change.kind for change in changes} == set(get_args(Kind))
    values = {"carrier", "silent", "one-way", "withdrawn", "static", "bgp", "session", "killed", "hung"}
    assert values <= {change.value for change in changes}
    assert max(sum(kind in ("link", "router") for kind, _ in step.before) for step in run) >= 3
    assert all(step.after == following.before for step, following in pairwise(run))
    assert not any(kind == "daemon" for step in run for kind, _ in step.after)


def test_any_step_can_be_undone_and_reached_from_the_start():
    for step in first_steps(3):
        assert changed(step.after, changes_between(step.after, step.before)) == step.before
        assert changed({}, changes_between({}, step.before)) == step.before


DEFAULT, DEAD_A = Change("default", (), "bgp"), Change("router", ("A",), "silent")


@pytest.mark.parametrize(
    ("changes", "destination", "places"),
    [
        ([], "A", "A"),
        ([DEAD_A, DEFAULT], "A", ""),
        ([], "upstream", "BE"),
        ([Change("upstream", ("B",), "session")], "upstream", "E"),
        ([Change("upstream", ("B",), "carrier")], "B", ""),
        ([], "100.64.0.0/24", "A"),
        ([Change("prefix", ("100.64.0.0/24",), "F")], "100.64.0.0/24", "F"),
        ([DEAD_A], "100.64.0.0/24", ""),
        ([DEAD_A, DEFAULT], "100.64.0.0/24", "BE"),
        ([Change("prefix", ("100.64.0.0/24",), "withdrawn"), DEFAULT], "100.64.0.0/24", "BE"),
        ([Change("prefix", ("100.65.0.0/24",), "withdrawn"), DEFAULT], "100.65.0.0/24", ""),
    ],
)
def test_where_packets_belong(changes, destination, places):
    right = dict(zip(NETWORK.flows, NETWORK.right_places(changed({}, changes)), strict=True))
    assert right[Flow("C", destination)] == set(places)


def test_a_tally_tells_lost_duplicated_and_misdelivered_apart():
    arrivals = [(1, "C"), (2, "B"), *((number, "B") for number in range(2, 31))]
    assert judge.tally(30, arrivals, [Stage({"B"})]) == Tally(2, 1, 1, True)
    assert judge.tally(32, arrivals, [Stage({"B"})]) == Tally(3, 1, 1, False)
    assert judge.tally(30, [], [Stage(set())]) == WELL
    assert judge.tally(30, [(29, "B")], [Stage(set())]) == Tally(0, 0, 1, False)
    assert judge.tally(1, [(0, "B")], [Stage({"C"}, {"B"})]) == Tally(1, 0, 0, False)


def test_a_packet_may_go_to_a_prefixs_old_place_only_until_that_moves():
    stages = [Stage({"B"}, until=2), Stage({"C"})]
    assert judge.tally(4, [(0, "B"), (1, "C"), (2, "B"), (3, "C")], stages) == Tally(1, 0, 1, False)


def test_only_a_blackhole_or_a_withdrawal_forbids_a_place_that_routes_lead_to():
    state = {
        ("default", ()): "static",
        ("router", ("F",)): "carrier",
        ("prefix", ("100.65.0.0/24",)): "withdrawn",
    }
    allowed = dict(zip(NETWORK.flows, NETWORK.allowed_places(state), strict=True))
    assert allowed[Flow("A", "F")] == {"F", *NETWORK.borders}
    assert allowed[Flow("A", "100.65.0.0/24")] == {None}


def outcome(one=WELL, other=WELL, way="core0", trouble=None):
    return Outcome({ONE: one, OTHER: other}, {("A", "10.0.1.0/24"): way}, trouble)


@pytest.mark.parametrize(
    ("sidestep", "alone", "measures"),
    [
        (outcome(), outcome(), []),
        (outcome(), outcome(Tally(80, 1, 9, False)), []),
        (outcome(WELL._replace(lost=24)), outcome(WELL._replace(lost=20)), []),
        (outcome(WELL._replace(lost=25)), outcome(WELL._replace(lost=20)), ["lost"]),
        (outcome(WELL._replace(lost=5)), outcome(other=WELL._replace(lost=500)), ["lost"]),
        (outcome(WELL._replace(duplicated=1)), outcome(), ["duplicated"]),
        (outcome(WELL._replace(misdelivered=5)), outcome(), ["misdelivered"]),
        (outcome(Tally(1, 0, 0, False)), outcome(), ["settled"]),
        (outcome(way="core1"), outcome(), ["settled"]),
        (outcome(trouble="the agent of 'A' has ended"), outcome(), ["settled"]),
    ],
)
def test_what_is_worse(sidestep, alone, measures):
    assert [each.measure for each in findings(sidestep, alone)] == measures


def test_a_step_is_worse_only_if_the_same_finding_returns_each_time():
    clear, close = Finding("A > B", "lost", 70, 0), Finding("B > A", "lost", 70, 60)
    assert is_decided([[]])
    assert is_decided([[clear], [close]]) and not recurring([[clear], [close]])
    for finding, needed in ((clear, judge.CLEAR_ATTEMPTS), (close, judge.MOST_ATTEMPTS)):
        attempts = [[finding]] * needed
        assert not is_decided(attempts[1:])
        assert is_decided(attempts) and recurring(attempts) == [finding]
