"""A link's states. No kernel."""

from sidestep.router.local.protection.liveness import Liveness, State
from sidestep.router.runtime.settings import Timers

TIMERS = Timers(probe_interval=50, probe_multiplier=3, hold_down=1000, hold_down_max=3000)


def _miss(link, now, count=3):
    for _ in range(count):
        link.probed(now)
    link.judge(now)


def _watched():
    link = Liveness(TIMERS)
    link.echoed(0)
    return link


def test_a_neighbour_that_never_answered_is_not_dead():
    link = Liveness(TIMERS)
    _miss(link, 0, 100)
    assert link.state == State.UP


def test_it_is_silent_only_after_as_many_misses_as_the_multiplier():
    link = _watched()
    _miss(link, 100, 2)
    assert link.state == State.UP and link.is_in_doubt
    _miss(link, 150, 1)
    assert (link.state, link.failures, link.unanswered_since) == (State.SILENT, 1, 100)


def test_the_hold_down_doubles_while_it_flaps_and_starts_again_once_it_is_stable():
    link, now, holds = _watched(), 0, []
    for rest in (10, 10, 10, 10, 5000):
        _miss(link, now := now + rest)
        link.echoed(now)
        holds.append(link.hold)
        link.judge(now + link.hold - 1)
        assert link.state == State.HOLD_DOWN
        link.judge(now := now + link.hold)
        assert link.state == State.UP
    assert holds == [1000, 2000, 3000, 3000, 1000]


def test_after_a_loss_of_carrier_the_first_echo_brings_it_up():
    link = _watched()
    link.set_carrier(False, 10)
    link.set_carrier(True, 20)
    assert link.is_dead
    link.echoed(30)
    assert (link.state, link.failures) == (State.UP, 1)


def test_with_no_echoes_the_carrier_alone_counts():
    link = Liveness(TIMERS)
    link.set_carrier(False, 10)
    assert link.state == State.NO_CARRIER
    link.set_carrier(True, 20)
    assert link.state == State.UP
