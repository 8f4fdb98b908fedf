"""A minimal event loop. asyncio's takes longer to reach a callback, and rounds timers to milliseconds."""

import heapq
import itertools
import os
import select
import socket
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")


class LoopEnded(BaseException):
    """Ends a thread that waits for a loop that has stopped."""


def take_real_time_priority(priority: int) -> bool:
    """For this thread, and not for its children."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))
    except PermissionError:
        return False
    return True


class Loop:
    """`post`, `call` and `stop` are for any thread, and the rest for the one that runs it."""

    def __init__(self) -> None:
        self.running = True
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._posted: deque[Callable[[], object]] = deque()
        self._bell, self._bell_pull = socket.socketpair(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self.readers: dict[socket.socket, Callable[[], object]] = {self._bell: self._take_posted}
        """Served in the order added, and before any timer."""

    def after(self, milliseconds: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (time.monotonic() + milliseconds / 1000, next(self._order), action))

    def post(self, action: Callable[[], object]) -> None:
        self._posted.append(action)
        with suppress(BlockingIOError):
            self._bell_pull.send(b"!")

    def _take_posted(self) -> None:
        self._bell.recv(1)
        while self._posted:
            self.after(0, self._posted.popleft())

    def call(self, action: Callable[[], T]) -> T:
        """Have the loop's thread do it, and wait for the result."""
        result: Future[T] = Future()

        def run() -> None:
            try:
                result.set_result(action())
            except Exception as error:
                result.set_exception(error)

        self.post(run)
        while self.running or result.done():
            with suppress(TimeoutError):
                result.exception(0.1)
                break
        else:
            raise LoopEnded
        return result.result()

    def stop(self) -> None:
        self.running = False
        self.post(lambda: None)

    def run(self) -> None:
        while self.running:
            wait = max(0.0, self._timers[0][0] - time.monotonic()) if self._timers else None
            for source in select.select(self.readers, (), (), wait)[0]:
                if source in self.readers:
                    self.readers[source]()
            if self._timers and self._timers[0][0] <= time.monotonic():
                heapq.heappop(self._timers)[2]()
