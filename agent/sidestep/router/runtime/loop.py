"""A minimal event loop. asyncio's takes longer to reach a callback, and rounds timers to milliseconds."""

import heapq
import itertools
import select
import socket
import time
from collections.abc import Callable


class Loop:
    def __init__(self) -> None:
        self.running = True
        self.readers: dict[socket.socket, Callable[[], object]] = {}
        """Served in the order added, and before any timer."""
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()

    def after(self, milliseconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (time.monotonic() + milliseconds / 1000, next(self._order), action))

    def stop(self) -> None:
        self.running = False

    def run(self) -> None:
        while self.running:
            wait = max(0.0, self._timers[0][0] - time.monotonic()) if self._timers else None
            for source in select.select(self.readers, (), (), wait)[0]:
                if source in self.readers:
                    self.readers[source]()
            if self._timers and self._timers[0][0] <= time.monotonic():
                heapq.heappop(self._timers)[2]()
