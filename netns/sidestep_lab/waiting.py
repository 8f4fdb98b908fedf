"""Polling with a deadline."""

import time
from collections.abc import Callable
from typing import TypeVar

from sidestep import SidestepError

T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: str, seconds: float = 30, pause: float = 0.02) -> T:
    """The pause grows with the wait: on a slow machine, asking takes the CPU from what is waited for."""
    start = time.monotonic()
    while not (result := condition()):
        if (waited := time.monotonic() - start) > seconds:
            raise SidestepError(f"waited {seconds:g} s for {what}")
        time.sleep(max(pause, waited / 50))
    return result
