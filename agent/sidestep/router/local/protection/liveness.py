"""Whether a link works, from its carrier and its echoes. No I/O and no clock: times are in milliseconds.

up --no echo for the patience--> silent --an echo--> hold-down --the hold time--> up
any --carrier lost--> no-carrier --carrier back--> silent, and up with the first echo
"""

from dataclasses import dataclass
from enum import StrEnum

from sidestep.router.runtime.settings import Timers


class State(StrEnum):
    UP = "up"
    NO_CARRIER = "no-carrier"
    SILENT = "silent"
    HOLD_DOWN = "hold-down"


@dataclass
class Liveness:
    timers: Timers
    state: State = State.UP
    since: float = 0
    is_watched: bool = False
    """The neighbour returns echoes. One that never has, as behind a filter, is not dead for that."""
    unanswered: int = 0
    unanswered_since: float = 0
    failures: int = 0
    hold: float = 0
    _is_held_next: bool = False

    @property
    def is_dead(self) -> bool:
        return self.state in (State.NO_CARRIER, State.SILENT)

    @property
    def is_in_doubt(self) -> bool:
        """Call it before the next echo is sent."""
        return self.is_watched and self.unanswered > 0

    def _enter(self, state: State, now: float) -> None:
        self.state, self.since = state, now

    def set_carrier(self, carrier: bool, now: float) -> None:
        if not carrier and self.state != State.NO_CARRIER:
            self.failures += not self.is_dead
            self._is_held_next = False  # the daemon takes its own time to trust the link again
            self._enter(State.NO_CARRIER, now)
        elif carrier and self.state == State.NO_CARRIER:
            self._enter(State.SILENT if self.is_watched else State.UP, now)

    def probed(self, now: float) -> None:
        if not self.unanswered:
            self.unanswered_since = now
        self.unanswered += 1

    def echoed(self, now: float) -> None:
        self.is_watched, self.unanswered = True, 0
        if self.state == State.SILENT:
            self._enter(State.HOLD_DOWN if self._is_held_next else State.UP, now)

    def end_hold_down(self, now: float) -> None:
        if self.state == State.HOLD_DOWN:
            self._enter(State.UP, now)

    def stop_watching(self, now: float) -> None:
        """The daemon still hears the neighbour long after our echoes stopped, so those are filtered."""
        self.is_watched = False
        self._enter(State.UP, now)

    def judge(self, now: float) -> None:
        """Call once the latest echo has had its time to return."""
        timers = self.timers
        if not self.is_dead and self.is_watched and self.unanswered >= timers.probe_multiplier:
            was_stable = self.state == State.UP and now - self.since >= timers.hold_down_max
            self.hold = max(timers.hold_down, 0 if was_stable else min(2 * self.hold, timers.hold_down_max))
            self.failures, self._is_held_next = self.failures + 1, True
            self._enter(State.SILENT, now)
        elif now - self.since >= self.hold:
            self.end_hold_down(now)
