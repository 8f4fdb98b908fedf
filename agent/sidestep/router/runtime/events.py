"""What happened, for the log and for `sidestep monitor`."""

import logging
import time
from collections import deque
from typing import Any

_log = logging.getLogger("sidestep")


class Events:
    def __init__(self) -> None:
        self.count = 0
        self._recent: deque[dict[str, Any]] = deque(maxlen=256)

    def add(self, kind: str, text: str, **facts: Any) -> None:
        self.count += 1
        self._recent.append({"number": self.count, "time": time.time(), "event": kind, "text": text, **facts})
        _log.log(logging.WARNING if kind == "warning" else logging.INFO, "%s", text)

    def after(self, number: int) -> list[dict[str, Any]]:
        return [event for event in self._recent if event["number"] > number]
