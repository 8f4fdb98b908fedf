"""Stopping a router for good."""

import os
import time
from contextlib import suppress
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.router.agent.removal import remove_router
from sidestep.router.bpf.dataplane import attached_ifindexes
from sidestep.router.local.removal import remove_follower
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Follower, Home, Manifest, current_namespace

_STOP_SECONDS = 10
_REMOVE_BACKUPS_SECONDS = 120


def _stop_agent(home: Home, router: str, seconds: float) -> int:
    """Returns the folder's lock."""
    with suppress(NoAgentError):
        ask(home, "stop")
    deadline = time.monotonic() + seconds
    while (lock := home.try_lock()) is None:
        if time.monotonic() > deadline:
            raise SidestepError(f"the agent of {router!r} does not stop; kill it, then unload again")
        time.sleep(0.02)
    return lock


def unload(home: Home) -> Manifest | Follower:
    """Stop the agent, if one runs, and remove all that it made."""
    loaded = Follower.load(home.folder) if home.follows else Manifest.load(home.folder)
    here = loaded.namespace == current_namespace()
    if isinstance(loaded, Follower):
        # A follower's own processes clean up, in its namespace.
        lock = _stop_agent(home, loaded.router, _REMOVE_BACKUPS_SECONDS)
        remove_follower(home, loaded, here)
    else:
        pins = Path(loaded.pins)
        if not here and any(attached_ifindexes(pins)):  # else its namespace is gone, and its devices with it
            raise SidestepError(f"{loaded.router!r} runs in another network namespace; unload it from there")
        lock = _stop_agent(home, loaded.router, _STOP_SECONDS)
        remove_router(home, pins, here)
    os.close(lock)
    return loaded
