"""Leaving the host as it was."""

import os
import socket
from contextlib import suppress
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.router.agent.removal import remove_empty_folders
from sidestep.router.bpf.dataplane import remove_pins
from sidestep.router.host import preflight
from sidestep.router.local.backups.route_messages import UNSEEN_BY_ZEBRA
from sidestep.router.local.backups.route_socket import remove_backups
from sidestep.router.local.devices import read_owner, remove_devices
from sidestep.router.local.filters import Filters
from sidestep.router.local.sysctls import Sysctls
from sidestep.router.runtime.home import Follower, Home, is_at_work, loaded_routers


def other_agent(home: Home) -> Home | None:
    """The folder of one that is at work in this namespace, whose devices those are."""
    if (folder := read_owner()) and folder != home.folder.resolve():
        with suppress(OSError):  # the folder is gone
            if (lock := Home(folder).try_lock()) is None:
                return Home(folder)
            os.close(lock)
    return None


def may_use_pins(home: Home, pins: Path) -> bool:
    """Whether the folder is on bpffs, and is neither a stranger's nor that of another router."""
    try:
        preflight.check_pin_folder(pins)
    except (SidestepError, OSError, ValueError):
        return False
    return not any(
        other != home and found.pins == str(pins) and is_at_work(other, found)
        for other, found in loaded_routers().items()
    )


def _remove_pins(home: Home, pins: Path | None) -> None:
    """The path may come from an old or damaged record, and all under it is deleted."""
    if pins and may_use_pins(home, pins):
        remove_pins(pins)


def remove_from_kernel(home: Home, pins: Path | None) -> None:
    """A device takes its routes with it: those of IPv4 in silence, and those of IPv6 in a flood of news."""
    Filters(home).detach_all()
    Sysctls(home).restore()
    remove_backups(socket.AF_INET6)
    remove_devices()
    remove_backups(socket.AF_INET, [UNSEEN_BY_ZEBRA])  # those through the links themselves
    _remove_pins(home, pins)


def remove_follower(home: Home, follower: Follower, in_this_namespace: bool) -> None:
    """The folder may be the operator's choice, so only our own files leave it."""
    pins = Path(follower.pins) if follower.pins else None
    if in_this_namespace and not other_agent(home):
        remove_from_kernel(home, pins)
        Filters(home).remove_qdiscs()
    else:
        _remove_pins(home, pins)
    for name in (Filters.FILE, Sysctls.FILE, "control.sock", home.follower.name):
        (home.folder / name).unlink(missing_ok=True)
    remove_empty_folders(home, pins)
