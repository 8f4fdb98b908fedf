"""A packet that is sent now and then, and should come back: an echo, or the test of a repair."""

import itertools
import math

from sidestep.router.local.tables import Route, Tables
from sidestep.router.runtime.settings import Timers

_SERIALS = 1 << 32
_ids = itertools.count(1)


class Probe:
    """Times are in milliseconds. Each packet's serial is the time at which it was sent."""

    def __init__(self, tables: Tables, timers: Timers, kind: int, route: Route, payload: bytes = b"") -> None:
        self._tables, self._timers, self._kind, self._payload = tables, timers, kind, payload
        self.id, self.route = next(_ids), route
        self.tries = 0
        self.sent_at = -math.inf
        self.passed_at: float | None = None
        """When the latest that came back was sent."""
        self.returned_kind = 0
        self._waiting_since: float | None = None
        self._delay = 0.0
        """By how much its round trip exceeds a round of probes."""
        self._serial = 0

    def send(self, now: float) -> None:
        self._tables.send(self._kind, self.id, self.route, int(now) % _SERIALS, self._payload)
        self.sent_at, self.tries = now, self.tries + 1
        if self._waiting_since is None:
            self._waiting_since = now

    def listen(self, now: float) -> bool:
        """Whether another has come back."""
        if self._waiting_since is None:
            return False
        serial, self.returned_kind = self._tables.answer_to(self.id)
        if serial == self._serial:
            return False
        self._serial, self.passed_at = serial, int(now) - (int(now) - serial) % _SERIALS
        self._delay = max(0, now - self.passed_at - self._timers.probe_interval)
        self._waiting_since = None if self.passed_at >= int(self.sent_at) else self.sent_at
        return True

    def overdue(self, now: float) -> float:
        """For how long an answer has been due."""
        return 0 if self._waiting_since is None else max(0, now - self._waiting_since - 2 * self._delay)

    def is_passing(self, now: float) -> bool:
        return self.passed_at is not None and self.overdue(now) <= self._timers.patience
