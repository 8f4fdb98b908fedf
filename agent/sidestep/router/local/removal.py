"""Leaving the host as it was."""

from pathlib import Path

from sidestep.router.agent.removal import remove_empty_folders
from sidestep.router.bpf.dataplane import remove_pins
from sidestep.router.host.devices import read_devices
from sidestep.router.local.devices import BACKUP, remove_devices
from sidestep.router.local.filters import Filters
from sidestep.router.local.route_socket import remove_backups
from sidestep.router.runtime.home import Follower, Home


def remove_from_kernel(home: Home, pins: Path | None) -> None:
    Filters(home).detach_all()
    if backup := read_devices().get(BACKUP):
        remove_backups(backup.ifindex)
    remove_devices()
    if pins:
        remove_pins(pins)


def remove_follower(home: Home, follower: Follower, in_this_namespace: bool) -> None:
    """The folder may be the operator's choice, so only our own files leave it."""
    pins = Path(follower.pins) if follower.pins else None
    if in_this_namespace:
        remove_from_kernel(home, pins)
    elif pins:
        remove_pins(pins)
    for name in (Filters.FILE, "control.sock", home.follower.name):
        (home.folder / name).unlink(missing_ok=True)
    remove_empty_folders(home, pins)
