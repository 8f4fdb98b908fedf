"""When to plan. No I/O and no clock: callers pass the time, in seconds."""

from collections import deque

_SHORTEST_WAIT, _LONGEST_WAIT = 0.5, 8
_MEMORY = 60
_FREE_PLANS = 2


class Pacing:
    """The database must rest before it is planned, and the longer the more plans there were lately."""

    def __init__(self) -> None:
        self._changed_at = 0.0
        self._plans: deque[float] = deque(maxlen=16)

    def changed(self, now: float) -> None:
        self._changed_at = now

    def planned(self, now: float) -> None:
        self._plans.append(now)
        self._changed_at = now

    def is_due(self, now: float) -> bool:
        lately = sum(now - moment < _MEMORY for moment in self._plans)
        wait: float = min(_SHORTEST_WAIT * 2 ** max(0, lately - _FREE_PLANS), _LONGEST_WAIT)
        return now - self._changed_at >= wait
