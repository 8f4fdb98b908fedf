"""The agent's other processes, and the channels to them. Nothing here ever blocks the agent."""

import gc
import math
import os
import pickle
import select
import signal
import socket
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from sidestep.router.runtime.children import die_with_parent
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.loop import Loop

_LARGEST_MESSAGE = 4 << 20
_FORCE_SEND_BUFFER = 32
_RESTART_SECONDS = 1


class Channel:
    """Each message is a whole state, so one that cannot be sent is simply followed by a newer."""

    def __init__(self, end: socket.socket) -> None:
        self.socket = end
        with suppress(PermissionError):
            end.setsockopt(socket.SOL_SOCKET, _FORCE_SEND_BUFFER, _LARGEST_MESSAGE)

    def send(self, message: object) -> bool:
        try:
            return bool(self.socket.send(pickle.dumps(message), socket.MSG_NOSIGNAL))
        except (BlockingIOError, ConnectionError):
            return False

    def receive(self) -> list[Any]:
        """All that waits. Raises EOFError once the other end is closed."""
        messages = []
        try:
            while size := self.socket.recv_into(bytearray(1), 1, socket.MSG_PEEK | socket.MSG_TRUNC):
                messages.append(pickle.loads(self.socket.recv(size)))
        except BlockingIOError:
            return messages
        except ConnectionError:
            pass
        raise EOFError


def _become_child(main: Callable[[Channel], None], end: socket.socket, kept: Collection[int]) -> None:
    gc.freeze()  # so that no object of the parent's closes a descriptor that is by then another
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the agent decides the order in which things end
    fds = sorted({2, end.fileno(), *kept})
    for low, high in zip(fds, (*fds[1:], os.sysconf("SC_OPEN_MAX")), strict=True):
        os.closerange(low + 1, high)
    with suppress(EOFError):
        main(Channel(end))


class Child:
    def __init__(
        self, main: Callable[[Channel], None], kept: Collection[int] = (), *, outlives: bool = False
    ):
        """Of the agent's descriptors it has only those `kept`."""
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
        self.pid = os.fork()
        if not self.pid:
            try:
                os.setsid() if outlives else die_with_parent()
                _become_child(main, theirs, kept)
            except BaseException:
                os.write(2, traceback.format_exc().encode())
            finally:
                os._exit(0)
        theirs.close()
        self.channel = Channel(ours)

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def wait(self, *, block: bool = True) -> bool:
        """Whether it has ended."""
        self.channel.socket.close()
        return bool(os.waitpid(self.pid, 0 if block else os.WNOHANG)[0])


class Supervised:
    """A child that is told the latest state, and is started again if it ends or stops reporting."""

    def __init__(
        self,
        name: str,
        start: Callable[[], Child],
        loop: Loop,
        events: Events,
        hear: Callable[[Any], None] = lambda _: None,
        patience_seconds: float = math.inf,
    ) -> None:
        self._name, self._start, self._loop, self._events = name, start, loop, events
        self._hear, self._patience = hear, patience_seconds
        self._child: Child | None = None
        self._ended: list[Child] = []
        self._told: object = None
        self._heard_at, self._started_at = 0.0, -math.inf

    def _receive(self) -> None:
        assert self._child
        try:
            messages = self._child.channel.receive()
        except EOFError:
            self._give_up("has ended")
            return
        self._heard_at = time.monotonic()
        for message in messages[-1:]:
            self._hear(message)

    def _give_up(self, why: str) -> None:
        assert self._child
        self._events.add("warning", f"the {self._name} process {why}; starting another")
        del self._loop.readers[self._child.channel.socket]
        self._child.kill()
        self._ended.append(self._child)
        self._child = None

    def tell(self, state: object) -> None:
        """Call it often, as it also looks after the child."""
        now = time.monotonic()
        if self._child and now - self._heard_at > self._patience:
            self._receive_or_give_up()
        self._ended = [child for child in self._ended if not child.wait(block=False)]
        if not (self._child or self._ended) and now - self._started_at > _RESTART_SECONDS:
            self._child, self._told = self._start(), None
            self._heard_at = self._started_at = now
            self._loop.readers[self._child.channel.socket] = self._receive
        if self._child and state != self._told and self._child.channel.send(state):
            self._told = state

    def _receive_or_give_up(self) -> None:
        """It may be the agent that has been away."""
        assert self._child
        if select.select((self._child.channel.socket,), (), (), 0)[0]:
            self._receive()
        else:
            self._give_up("does not answer")

    def stop(self, *, kill: bool) -> None:
        """Without `kill`, wait for it to end by itself."""
        if self._child and kill:
            self._child.kill()
        elif self._child:
            os.kill(self._child.pid, signal.SIGCONT)
        for child in filter(None, (self._child, *self._ended)):
            child.wait()
