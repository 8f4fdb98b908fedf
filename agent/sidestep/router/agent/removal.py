"""Leaving the host as it was."""

import shutil
from contextlib import closing, suppress
from pathlib import Path

from pyroute2 import IPRoute

from sidestep.router.bpf.dataplane import remove_pins
from sidestep.router.host import routes, stack
from sidestep.router.host.offloads import Offloads
from sidestep.router.runtime.home import FILES_OF_A_PROGRAM, PIN_ROOT, RUN_ROOT, Home


def remove_router(
    home: Home, pins: Path, in_this_namespace: bool = True, *, keep_folders: bool = False
) -> None:
    """The folder may be the operator's choice, so only our own files leave it."""
    remove_pins(pins)
    if in_this_namespace:
        with closing(IPRoute()) as netlink:
            stack.remove(netlink)
            routes.remove_rules(netlink)
        Offloads(home).restore()
    shutil.rmtree(home.staging, ignore_errors=True)
    for name in (
        *reversed(FILES_OF_A_PROGRAM),
        Offloads.FILE,
        home.change.name,
        home.followed.name,
        "control.sock",
    ):
        (home.folder / name).unlink(missing_ok=True)
    if not keep_folders:
        remove_empty_folders(home, pins)


def remove_empty_folders(home: Home, pins: Path | None) -> None:
    for folder in (home.folder, *{RUN_ROOT, PIN_ROOT} & {home.folder.parent, pins and pins.parent}):
        with suppress(OSError):
            folder.rmdir()
