"""Starting an agent beside a routing daemon, in place of whatever ran in its folder before."""

import os
import time
from contextlib import closing, suppress
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.router.agent.removal import remove_router
from sidestep.router.host.devices import read_devices
from sidestep.router.local import program
from sidestep.router.local.agent import Agent
from sidestep.router.local.devices import make_devices, set_owner
from sidestep.router.local.filters import Filters
from sidestep.router.local.removal import may_use_pins, other_agent, remove_from_kernel
from sidestep.router.local.sysctls import Sysctls
from sidestep.router.local.xdp.obstacles import refuse_obstacles
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import (
    STACK_OUT,
    Follower,
    Home,
    Manifest,
    current_namespace,
    is_at_work,
    loaded_routers,
)
from sidestep.router.runtime.service import share_interpreter_promptly
from sidestep.router.runtime.settings import Following, Timers

_CLEAN_UP_SECONDS = 60
_STAND_BY_SECONDS = 1.5
"""Neighbours that run a plan beside FRR go by the kernel's routes within a second of an agent's end."""


def _check_place(home: Home, loaded: dict[Home, Manifest | Follower]) -> None:
    """A namespace holds one router."""
    for other, found in loaded.items():
        is_here = found.namespace == current_namespace()
        if other == home and isinstance(found, Manifest) and not found.follows:
            raise SidestepError("the router runs a plan file; `sidestep unload` it to change that")
        if (other == home) != is_here and is_at_work(other, found):
            raise SidestepError(
                f"router {found.router!r} is loaded at {other.folder}; use the same namespace and folder, "
                f"or run `sidestep unload --run-dir {other.folder}`"
            )
    if elsewhere := other_agent(home):
        raise SidestepError(
            f"an agent already runs in this network namespace, at {elsewhere.folder}; stop it first"
        )
    if STACK_OUT in read_devices() and not isinstance(loaded.get(home), Manifest):
        raise SidestepError(
            f"another router is loaded in this network namespace, as {STACK_OUT} shows; "
            "`sidestep unload` it, with its --run-dir"
        )


def _lock(home: Home, protocol: str) -> int:
    """An agent that was killed leaves its watchdog to clean up, which holds the lock until it has."""
    deadline = time.monotonic() + _CLEAN_UP_SECONDS
    while (lock := home.try_lock()) is None:
        with suppress(NoAgentError):
            ask(home, "status", timeout=1)
            deadline = 0
        if time.monotonic() > deadline:
            raise SidestepError(f"an agent already runs for {protocol!r}; stop it first")
        time.sleep(0.05)
    return lock


def run_follower(following: Following, timers: Timers, home: Home, pins: Path) -> bool:
    """Until it is stopped. False if it gave up."""
    os.umask(0o077)
    loaded = loaded_routers() | loaded_routers(home.folder)
    _check_place(home, loaded)
    if following.xdp:
        refuse_obstacles()
    usable = pins if may_use_pins(home, pins) else None  # nothing but bpftool needs them
    earlier = loaded.get(home)
    module, programs = program.load()
    with closing(module):
        home.folder.mkdir(parents=True, exist_ok=True)
        lock = _lock(home, following.protocol)
        is_here = earlier is not None and earlier.namespace == current_namespace()
        if isinstance(earlier, Manifest):
            time.sleep(_STAND_BY_SECONDS)
            remove_router(home, Path(earlier.pins), is_here, keep_folders=True)
        elif not is_here:
            for name in (Filters.FILE, Sysctls.FILE):
                (home.folder / name).unlink(missing_ok=True)
        # A killed agent's backups may be of routes since withdrawn, and would count again with our lease.
        remove_from_kernel(home, Path(earlier.pins) if is_here and earlier and earlier.pins else None)
        if usable:
            try:
                program.pin_maps(module, usable)
            except OSError:
                usable = None
        name = earlier.router if earlier and is_here else following.protocol
        record = Follower(name, current_namespace(), str(usable) if usable else None, following.protocol)
        record.save(home.folder)
        share_interpreter_promptly()
        try:
            devices = make_devices()
            set_owner(home.folder)
            agent = Agent(following, timers, home, record, (module, programs), devices, lock)
            agent.run()
        finally:
            remove_from_kernel(home, usable)
    return not agent.has_failed
