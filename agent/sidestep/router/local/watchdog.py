"""The process that makes the router as with the daemon alone, should the agent hang or end.

The programs stop by themselves when their lease runs out. The backups count only while their device has
carrier, which this process gives it for as long as the lease is renewed.
"""

import ctypes
import os
import select
import signal
import struct
import time
from contextlib import suppress
from pathlib import Path

from sidestep.router.local.children import Channel
from sidestep.router.local.devices import BACKUP_PEER, open_tap, set_up
from sidestep.router.local.removal import remove_from_kernel
from sidestep.router.runtime.home import Home
from sidestep.router.runtime.loop import take_real_time_priority

_PRIORITY = 40
_GRACE_SECONDS = 0.15


class _Timer:
    """It has the kernel send this process a signal, even while that is stopped."""

    def __init__(self, number: signal.Signals) -> None:
        self._libc, self._timer = ctypes.CDLL(None), ctypes.c_void_p()
        event = struct.pack("8xi52x", number)  # sigevent
        self._libc.timer_create(time.CLOCK_MONOTONIC, event, ctypes.byref(self._timer))

    def set(self, seconds: float) -> None:
        """0 for never."""
        self._libc.timer_settime(
            self._timer, 0, struct.pack("4l", 0, 0, *divmod(int(seconds * 1e9), 10**9)), None
        )


class _Carrier:
    def __init__(self, is_tap: bool) -> None:
        # Should we be stopped along with the agent, our death closes a tap. A veth needs us running.
        self._is_tap, self._timer = is_tap, _Timer(signal.SIGKILL if is_tap else signal.SIGCONT)
        self._tap: int | None = None
        self._is_on: bool | None = None

    def keep_for(self, seconds: float) -> None:
        """Switch it off if that is 0."""
        self._timer.set(0)  # switching may wait for the kernel's lock on routing
        if bool(seconds) != self._is_on:
            with suppress(OSError):  # the device has been deleted, which the agent deals with
                self._switch(bool(seconds))
                self._is_on = bool(seconds)
        if seconds:
            self._timer.set(seconds + _GRACE_SECONDS)

    def _switch(self, on: bool) -> None:
        if not self._is_tap:
            set_up(BACKUP_PEER, on)
        elif on:
            self._tap = open_tap()
        elif self._tap is not None:
            os.close(self._tap)
            self._tap = None


def watch(agent: Channel, is_tap: bool, home: Home, pins: Path | None) -> None:
    """Each message is the time at which the lease ends."""
    take_real_time_priority(_PRIORITY)
    carrier, lease = _Carrier(is_tap), 0.0
    with suppress(EOFError):
        while True:
            carrier.keep_for(left := max(0.0, lease - time.monotonic()))
            select.select((agent.socket,), (), (), left or None)
            lease = max((lease, *agent.receive()))
    carrier.keep_for(0)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    remove_from_kernel(home, pins)
