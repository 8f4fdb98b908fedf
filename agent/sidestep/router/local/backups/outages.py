"""Interfaces that have lost their routes, and when the daemon is done replacing those. No I/O and no clock.

Nothing says that a daemon has converged. We take it that it has once it knows of the failure, has had
time for its first new route, and has then gone quiet.
"""

from collections.abc import Iterable, KeysView
from dataclasses import dataclass

_FIRST_ROUTE_SECONDS = 3
"""From the database's change to the daemon's first new route."""
_QUIET_SECONDS, _ROUTES_A_SECOND = 1.5, 50_000
"""A daemon pauses for longer in a large table."""
_LONGEST_WAIT_SECONDS = 120


@dataclass
class _Outage:
    quiet_seconds: float
    last_progress: float
    known_since: float | None = None


class Outages:
    """By ifindex. Times are in seconds."""

    def __init__(self) -> None:
        self._outages: dict[int, _Outage] = {}

    @property
    def interfaces(self) -> KeysView[int]:
        return self._outages.keys()

    def begin(self, ifindex: int, routes: int, now: float) -> None:
        """A further failure starts the wait afresh."""
        self._outages[ifindex] = _Outage(_QUIET_SECONDS + routes / _ROUTES_A_SECOND, now)

    def note_progress(self, interfaces: Iterable[int], now: float) -> None:
        """The daemon has moved a route away from these."""
        for ifindex in self.interfaces & interfaces:
            self._outages[ifindex].last_progress = now

    def note_known(self, ifindex: int, now: float) -> None:
        """The daemon has shown that it knows, or the carrier is back."""
        if self._outages[ifindex].known_since is None:
            self._outages[ifindex].known_since = now

    def is_over(self, ifindex: int, now: float) -> bool:
        outage = self._outages[ifindex]
        is_known = outage.known_since is not None and now - outage.known_since > _FIRST_ROUTE_SECONDS
        return now - outage.last_progress > (outage.quiet_seconds if is_known else _LONGEST_WAIT_SECONDS)

    def end(self, ifindex: int) -> None:
        del self._outages[ifindex]
