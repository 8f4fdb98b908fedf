from array import array

import pytest

from sidestep.plan import Trace
from sidestep_lab.scenario.judge import Sighting, misses
from sidestep_lab.scenario.model import Expectation
from sidestep_lab.scenario.prediction import disagreement
from sidestep_lab.scenario.tally import Counts, Tally
from sidestep_lab.traffic import Delivery, Journey

CLEAN, LOSSY = Counts(100, 0, 0, 0, 0), Counts(100, 10, 0, 0, 10)
DIRECT = Journey(True, ["A", "B"], ["none"])
TRACE = Trace("delivered", ["A", "B"], ["none"])


def tally(arrivals, sent=10):
    """A packet is sent each second."""
    return Tally(Delivery(array("d", range(sent)), array("Q", arrivals)))


@pytest.mark.parametrize(
    ("arrivals", "counts"),
    [
        (range(10), Counts(10, 0, 0, 0, 0)),
        ([0, 1, 5, 6, 8, 9], Counts(10, 4, 0, 0, 3000)),
        ([0, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 0], Counts(10, 0, 2, 0, 0)),
        ([0, 3, 1, 2, 4, 5, 6, 7, 8, 9], Counts(10, 0, 0, 2, 0)),
        ([], Counts(10, 10, 0, 0, 9000)),
    ],
)
def test_counts(arrivals, counts):
    assert tally(arrivals).between(0, 10) == counts


def test_an_outage_is_split_between_the_steps_that_it_spans():
    stream = tally([0, 1, 2, 7, 8, 9])
    assert stream.between(0, 4.5) == Counts(5, 2, 0, 0, 1500)
    assert stream.between(4.5, 10) == Counts(5, 2, 0, 0, 2000)
    assert stream.between(4.2, 4.3) == Counts(0, 0, 0, 0, 0)


def judged(counts=CLEAN, settled=CLEAN, journey=DIRECT, should_arrive=True, before=True, **expected):
    seen = Sighting(should_arrive, journey, TRACE)
    return misses(Expectation(**expected), seen, counts, settled, arrived_before=before)


def test_limits_are_inclusive():
    assert judged(LOSSY, lost=10, outage_ms=10) == []
    assert judged(LOSSY, lost=9, outage_ms=9.5) == [
        "lost is 10, above the limit of 9",
        "outage_ms is 10, above the limit of 9.5",
    ]


def test_duplicates_and_lasting_loss_are_misses_unasked():
    assert judged(Counts(100, 0, 1, 5, 0)) == ["duplicated is 1, above the limit of 0"]
    assert judged(LOSSY, LOSSY) == ["10 of 100 packets were lost after the routers had settled"]


def test_a_flow_that_was_cut_off_may_lose_packets_until_the_routers_settle():
    assert judged(LOSSY, before=False, lost=0) == []
    assert judged(LOSSY, LOSSY, before=False, lost=0) != []


def test_arriving_is_checked_both_ways():
    assert judged(should_arrive=False) == ["packets arrive, and should not"]
    assert judged(journey=Journey(False, ["A"], []), model=False) == ["packets do not arrive: A (lost)"]


def test_a_path_is_held_against_the_file_and_the_model():
    assert judged(path=["A", "C", "B"]) == ["took A > B, not A > C > B"]
    assert judged(journey=Journey(True, ["A", "B"], ["ARMED"])) == ["took A =ARMED=> B; the model says A > B"]


@pytest.mark.parametrize(
    ("path", "agrees"), [("ABABABAB", True), ("ABA", True), ("AB", False), ("A", False), ("ABCABC", False)]
)
def test_a_packet_in_a_loop_must_go_round_it(path, agrees):
    loop = Trace("loop", list("ABA"), ["none"] * 2)
    journey = Journey(False, list(path), ["none"] * (len(path) - 1))
    assert (disagreement(journey, loop) is None) == agrees
