"""What happened, and what is wrong now, for the log, `sidestep monitor` and `sidestep show`."""

import logging
import time
from collections import deque
from typing import Any, NamedTuple

_log = logging.getLogger("sidestep")


class Problem(NamedTuple):
    """Something that will be bypassed or will break, for as long as it lasts."""

    subject: str
    problem: str
    cure: str


class Events:
    def __init__(self) -> None:
        self.count = 0
        self._recent: deque[dict[str, Any]] = deque(maxlen=256)
        self._problems: dict[str, list[Problem]] = {}

    def add(self, kind: str, text: str, **facts: Any) -> None:
        self.count += 1
        self._recent.append({"number": self.count, "time": time.time(), "event": kind, "text": text, **facts})
        _log.log(logging.WARNING if kind == "warning" else logging.INFO, "%s", text)

    @property
    def problems(self) -> list[Problem]:
        return [problem for problems in self._problems.values() for problem in problems]

    def set_problems(self, source: str, problems: list[Problem]) -> None:
        """Each is logged when it starts, and when it ends."""
        before, now = self._problems.get(source, []), list(dict.fromkeys(problems))
        self._problems[source] = now
        for problem in before:
            if problem not in now:
                self.add(
                    "host", f"no longer so: {problem.subject}: {problem.problem}", subject=problem.subject
                )
        for problem in now:
            if problem not in before:
                self.add("warning", "{}: {}; {}".format(*problem), subject=problem.subject)

    def after(self, number: int) -> list[dict[str, Any]]:
        return [event for event in self._recent if event["number"] > number]
