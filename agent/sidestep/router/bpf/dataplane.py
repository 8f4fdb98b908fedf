"""A loaded program, reached through its pins, and the BPF links that attach it.

PINS/ports, PINS/routes, ...              the maps, under their names in the C
PINS/sidestep_core, ...                   the programs
PINS/links/INTERFACE                      what keeps them attached when no agent runs
PINS/next/                                a program that is staged, or held beside the running one
"""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.files import slug
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.maps import Map, field_names
from sidestep.router.bpf.refusals import attach_xdp
from sidestep.router.runtime.home import FILES_OF_A_PROGRAM, Home, Manifest

CORE_PROGRAM, EDGE_PROGRAM, TRUNK_PROGRAM = "sidestep_core", "sidestep_edge", "sidestep_trunk"
WATCH_PROGRAM, IPSEC_PROGRAM, CHANGES_PROGRAM = "sidestep_watch", "sidestep_ipsec", "sidestep_changes"
SWITCH_PROGRAM = "sidestep_switch"
PROGRAMS = {
    CORE_PROGRAM: "XDP",
    EDGE_PROGRAM: "XDP",
    WATCH_PROGRAM: "SOCKET_FILTER",
    IPSEC_PROGRAM: "SOCKET_FILTER",
    CHANGES_PROGRAM: "SOCKET_FILTER",
}
TRUNK_PROGRAMS = PROGRAMS | {TRUNK_PROGRAM: "XDP"}
_CURRENT, _EARLIER = 0, 1


def staged_pins(pins: Path) -> Path:
    return pins / "next"


@contextmanager
def _opened(pin: Path) -> Iterator[int]:
    fd = libbpf.open_pin(pin)
    try:
        yield fd
    finally:
        os.close(fd)


def _link_pins(pins: Path) -> list[Path]:
    return sorted((pins / "links").glob("*"))


def _target(link_pin: Path) -> tuple[int, int]:
    with _opened(link_pin) as link:
        return libbpf.link_target(link)


def attached_ifindexes(pins: Path) -> set[int]:
    return {_target(pin)[1] for pin in _link_pins(pins)}


def detach_pinned(link_pin: Path) -> None:
    if link_pin.exists():
        with _opened(link_pin) as link:
            libbpf.detach(link)  # now, rather than when the last reference goes
        link_pin.unlink()


def remove_pins(pins: Path) -> None:
    """Detach our links and unpin everything. No other program is touched."""
    for pin in _link_pins(pins):
        detach_pinned(pin)
    shutil.rmtree(pins, ignore_errors=True)


def promote(staged: Manifest, home: Home) -> None:
    """Move a staged program's pins and files into place. If that was cut short, it can be done again."""
    pins = Path(staged.pins)
    for name in staged.ids:
        with suppress(FileNotFoundError):
            (staged_pins(pins) / name).replace(pins / name)
    for pin in pins.iterdir():
        if not pin.is_dir() and pin.name not in staged.ids:
            pin.unlink()
    for name in FILES_OF_A_PROGRAM:
        with suppress(FileNotFoundError):
            (home.staging / name).replace(home.folder / name)


def discard_staged(home: Home, pins: Path) -> None:
    for folder in (home.staging, staged_pins(pins)):
        shutil.rmtree(folder, ignore_errors=True)


class Dataplane:
    def __init__(self, manifest: Manifest, staged: bool = False) -> None:
        self.manifest = manifest
        self.pins = Path(manifest.pins)
        self.fds: dict[str, int] = {}
        try:
            for name, expected in manifest.ids.items():
                self.fds[name] = libbpf.open_pin((staged_pins(self.pins) if staged else self.pins) / name)
                if libbpf.object_id(self.fds[name]) != expected:
                    raise FileNotFoundError
        except FileNotFoundError as error:
            self.close()
            raise SidestepError(
                f"the pins in {self.pins} are gone or changed; start the agent again"
            ) from error
        self.maps = {name: Map(self.fds[name], layout) for name, layout in manifest.layouts.items()}

    def close(self) -> None:
        while self.fds:
            os.close(self.fds.popitem()[1])

    def _link_pin(self, interface: str) -> Path:
        return self.pins / "links" / slug(interface)

    def is_linked(self, interface: str, ifindex: int) -> bool:
        pin = self._link_pin(interface)
        return pin.exists() and _target(pin)[1] == ifindex

    def _put_on(self, link_pin: Path, program: str) -> None:
        if _target(link_pin)[0] != self.manifest.ids[program]:
            with _opened(link_pin) as link:
                libbpf.replace_program(link, self.fds[program])

    def attach(self, interface: str, ifindex: int, program: str) -> None:
        """Where our link is there already, the swap is atomic: each packet meets one program or the other."""
        pin = self._link_pin(interface)
        if self.is_linked(interface, ifindex):
            self._put_on(pin, program)
            return
        for stale in _link_pins(self.pins):
            if stale == pin or _target(stale)[1] == ifindex:  # made again, or renamed
                detach_pinned(stale)
        link = attach_xdp(self.fds[program], ifindex, self.manifest.mode, interface)
        try:
            libbpf.pin(link, pin)
        finally:
            os.close(link)

    def detach(self, interface: str) -> None:
        detach_pinned(self._link_pin(interface))

    def detach_all_but(self, interfaces: Iterable[str]) -> None:
        for pin in set(_link_pins(self.pins)) - set(map(self._link_pin, interfaces)):
            detach_pinned(pin)

    def take_over(self, home: Home) -> None:
        """Make this staged program, which is attached by now, the one that commands and later agents find."""
        promote(self.manifest, home)

    def counters(self) -> dict[str, int]:
        """Packets by reason, over all CPUs and all programs since the router was loaded."""
        table = self.maps["counters"]
        rows = [*table[_CURRENT], *table[_EARLIER]]
        return {name: sum(getattr(row, name) for row in rows) for name in field_names(table.value)}

    def inherit_counters(self, totals: Mapping[str, int]) -> None:
        table = self.maps["counters"]
        earlier = table[_EARLIER]
        for name in field_names(table.value):
            setattr(earlier[0], name, getattr(earlier[0], name) + totals.get(name, 0))
        table[_EARLIER] = earlier
