"""Stopping a router for good."""

import os
import time
from contextlib import suppress
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.router.agent.removal import remove_router
from sidestep.router.bpf.dataplane import attached_ifindexes
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home, Manifest, current_namespace

_STOP_SECONDS = 10


def unload(home: Home) -> Manifest:
    """Stop the agent, if one runs, and remove all that it made."""
    manifest = Manifest.load(home.folder)
    pins, here = Path(manifest.pins), manifest.namespace == current_namespace()
    if not here and any(attached_ifindexes(pins)):  # else its namespace is gone, and its devices with it
        raise SidestepError(f"{manifest.router!r} runs in another network namespace; unload it from there")
    with suppress(NoAgentError):
        ask(home, "stop")
    deadline = time.monotonic() + _STOP_SECONDS
    while (lock := home.try_lock()) is None:
        if time.monotonic() > deadline:
            raise SidestepError(f"the agent of {manifest.router!r} does not stop; kill it, then unload again")
        time.sleep(0.02)
    remove_router(home, pins, here)
    os.close(lock)
    return manifest
