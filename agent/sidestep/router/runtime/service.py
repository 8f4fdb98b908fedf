"""Running as a service that must answer within a millisecond."""

import gc
import os
import socket
import sys
from contextlib import suppress

from sidestep.router.runtime.events import Events
from sidestep.router.runtime.loop import take_real_time_priority

_REAL_TIME_PRIORITY = 40
"""Below threaded interrupts, which run at 50 and bring the events that we wait for."""
_LOCK_HANDOVER_SECONDS = 0.0002
"""How long a repair may wait for the interpreter's lock. The default is 5 ms."""


def share_interpreter_promptly() -> None:
    sys.setswitchinterval(_LOCK_HANDOVER_SECONDS)


def enter_service(events: Events) -> None:
    """Call it once the agent has started, in the thread that repairs."""
    gc.freeze()  # so that a collection has little to walk
    if not take_real_time_priority(_REAL_TIME_PRIORITY):
        events.add("warning", "real-time priority was refused: repairs will wait for a busy CPU")
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier, suppress(OSError):
            notifier.sendto(b"READY=1", "\0" + address[1:] if address.startswith("@") else address)
