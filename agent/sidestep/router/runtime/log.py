"""The agent's log. A reader that stalls must not stall a repair, so lines wait in a queue, or are dropped."""

import logging
import os
import queue
import select
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sidestep.router.runtime.loop import take_real_time_priority

_MOST_WAITING = 1000
_FLUSH_SECONDS = 1
_STDERR = 2
_PRIORITY = 10
"""Or a busy CPU could stop it while it holds the interpreter's lock."""


class _Queued(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str] = queue.Queue(_MOST_WAITING)
        self._dropped = 0

    def emit(self, record: logging.LogRecord) -> None:
        gap = f"({self._dropped} lines were dropped while nobody read the log)\n" if self._dropped else ""
        try:
            self.lines.put_nowait(f"{gap}{self.format(record)}\n")
            self._dropped = 0
        except queue.Full:
            self._dropped += 1

    def write_out(self) -> None:
        """Not through `sys.stderr`, whose lock a stalled write would hold against a fork or the exit."""
        take_real_time_priority(_PRIORITY)
        while line := self.lines.get().encode(errors="backslashreplace"):
            with suppress(OSError):
                while line:
                    select.select((), (_STDERR,), ())
                    line = line[os.write(_STDERR, line) :]


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _Queued()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", handlers=[handler])
    logging.getLogger("sidestep").setLevel(logging.INFO)
    writer = threading.Thread(target=handler.write_out, name="log", daemon=True)
    writer.start()
    try:
        yield
    finally:
        with suppress(queue.Full):
            handler.lines.put_nowait("")
        writer.join(_FLUSH_SECONDS)
