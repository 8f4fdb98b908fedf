"""Stopping a router for good."""

import os
import time
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.router.agent.removal import remove_router
from sidestep.router.bpf.dataplane import attached_ifindexes
from sidestep.router.local.removal import remove_follower
from sidestep.router.runtime.control import NoAgentError, ask, in_agents_namespace
from sidestep.router.runtime.home import Follower, Home, Manifest, current_namespace

_STOP_SECONDS = 10
_REMOVE_BACKUPS_SECONDS = 120


def _stop_agent(home: Home, router: str, seconds: float) -> int:
    """Returns the folder's lock."""
    try:
        ask(home, "stop")
    except NoAgentError as error:
        if isinstance(error.__cause__, TimeoutError):  # it hangs, so nothing is being removed
            seconds = min(seconds, _STOP_SECONDS)
    deadline = time.monotonic() + seconds
    while (lock := home.try_lock()) is None:
        if time.monotonic() > deadline:
            raise SidestepError(f"the agent of {router!r} does not stop; kill it, then unload again")
        time.sleep(0.02)
    return lock


def _unload_follower(home: Home) -> Follower:
    follower = Follower.load(home.folder)
    with in_agents_namespace(home):
        lock = _stop_agent(home, follower.router, _REMOVE_BACKUPS_SECONDS)
        remove_follower(home, follower, follower.namespace == current_namespace())
    os.close(lock)
    return follower


def unload(home: Home) -> Manifest | Follower:
    """Stop the agent, if one runs, and remove all that it made."""
    if home.follows:
        return _unload_follower(home)
    manifest = Manifest.load(home.folder)
    pins, here = Path(manifest.pins), manifest.namespace == current_namespace()
    if not here and any(attached_ifindexes(pins)):  # else its namespace is gone, and its devices with it
        raise SidestepError(f"{manifest.router!r} runs in another network namespace; unload it from there")
    lock = _stop_agent(home, manifest.router, _STOP_SECONDS)
    remove_router(home, pins, here)
    os.close(lock)
    return manifest
