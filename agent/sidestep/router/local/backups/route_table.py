"""The kernel's routes as we know them, each prefix with the backup that it has. No I/O.

A full table has a million prefixes but few kinds, so equal ones share an `Entry`, and all that
is worked out is worked out once for each kind.

A reading of the kernel's table takes seconds, and changes go on meanwhile. So what it finds is kept
beside what is known, takes its place only at the end, and then has those changes applied to it again.
"""

from collections.abc import Callable, Collection
from enum import IntEnum, auto
from typing import NamedTuple

from sidestep.router.local.backups.route_messages import Backup, Gateway, NextHop, Prefix, Route

_MOST_REMEMBERED = 50_000


class Path(NamedTuple):
    """One next hop of one route."""

    metric: int
    family: int
    hop: NextHop
    options: bytes
    protocol: int


class Change(IntEnum):
    ADDED = auto()
    REPLACED = auto()
    """It is now the only route with its metric."""
    REMOVED = auto()
    FOUND = auto()
    """By a reading."""


def _best_first(paths: list[Path]) -> tuple[Path, ...]:
    return tuple(sorted(dict.fromkeys(paths), key=lambda path: path.metric))


class Routes(NamedTuple):
    """Those of one prefix."""

    paths: tuple[Path, ...] = ()
    backup: Backup | None = None

    def after(self, change: Change, route: Route) -> "Routes":
        if route.is_backup:
            gateways = [hop for hop in route.hops if isinstance(hop, Gateway) and change != Change.REMOVED]
            return Routes(
                self.paths, Backup(gateways[0], route.options, route.protocol) if gateways else None
            )
        if change == Change.REMOVED:
            paths = [path for path in self.paths if path.metric != route.metric or path.hop not in route.hops]
        else:
            paths = [path for path in self.paths if path.metric != route.metric or change != Change.REPLACED]
            paths += (
                Path(route.metric, route.family, hop, route.options, route.protocol) for hop in route.hops
            )
        return Routes(_best_first(paths), self.backup)


_NONE = Routes()


class Entry:
    __slots__ = ("count", "found", "known")

    def __init__(self, known: Routes, found: Routes) -> None:
        self.known, self.found, self.count = known, found, 0


_Step = tuple[Change, Route] | Backup | None
"""What the kernel told us, or the backup that we wrote."""


class RouteTable:
    def __init__(self) -> None:
        self._prefixes: dict[Prefix, Entry] = {}
        self._empty = Entry(_NONE, _NONE)
        self._entries: list[Entry] = []
        self._by_content = {(_NONE, _NONE): self._empty}
        self._results: dict[tuple[Entry, _Step], Entry] = {}
        self._during_reading: list[tuple[Prefix, _Step]] | None = None

    def __len__(self) -> int:
        return len(self._prefixes)

    def __getitem__(self, prefix: Prefix) -> Entry:
        return self._prefixes.get(prefix, self._empty)

    def entries(self) -> list[Entry]:
        return [entry for entry in self._entries if entry.count]

    def prefixes_with(self, entries: Collection[Entry]) -> list[Prefix]:
        return [prefix for prefix, entry in self._prefixes.items() if entry in entries] if entries else []

    def _forget_results(self) -> None:
        self._entries, self._results = self.entries(), {}
        self._by_content = {(entry.known, entry.found): entry for entry in (*self._entries, self._empty)}

    def _result(self, old: Entry, step: _Step) -> Entry:
        if len(self._results) > _MOST_REMEMBERED:
            self._forget_results()
        known, found = old.known, old.found
        if step is None or isinstance(step, Backup):
            known = Routes(known.paths, step)
        elif step[0] == Change.FOUND:
            found = found.after(*step)
        else:
            known = known.after(*step)
        if (known, found) not in self._by_content:
            self._by_content[known, found] = Entry(known, found)
            self._entries.append(self._by_content[known, found])
        self._results[old, step] = self._by_content[known, found]
        return self._by_content[known, found]

    def _move(self, prefix: Prefix, step: _Step) -> bool:
        """Whether that changed anything."""
        old = self._prefixes.get(prefix, self._empty)
        new = self._results.get((old, step)) or self._result(old, step)
        old.count -= 1
        new.count += 1
        if new is self._empty:
            self._prefixes.pop(prefix, None)
        else:
            self._prefixes[prefix] = new
        return new.known != old.known or new.found != old.found

    def _change(self, prefix: Prefix, step: _Step) -> None:
        self._move(prefix, step)
        if self._during_reading is not None:
            self._during_reading.append((prefix, step))

    def apply(self, prefix: Prefix, change: Change, route: Route) -> None:
        self._change(prefix, (change, route))

    def set_backup(self, prefix: Prefix, backup: Backup | None) -> None:
        self._change(prefix, backup)

    def begin_reading(self) -> None:
        self._during_reading = []

    def note_found(self, prefix: Prefix, route: Route) -> bool:
        """Whether this reading had not found it before."""
        return self._move(prefix, (Change.FOUND, route))

    def changed_while_reading(self) -> set[Prefix]:
        return {prefix for prefix, _ in self._during_reading or ()}

    def end_reading(self, is_kept: Callable[[Path], bool]) -> None:
        """A path that it did not find is dropped, unless it `is_kept` and no other has taken its place."""
        for entry in self.entries():
            taken = {path.metric for path in entry.found.paths}
            kept = (path for path in entry.known.paths if path.metric not in taken and is_kept(path))
            entry.known = Routes(_best_first([*entry.found.paths, *kept]), entry.found.backup)
            entry.found = _NONE
        for prefix in self.prefixes_with({entry for entry in self.entries() if entry.known == _NONE}):
            self._prefixes.pop(prefix).count -= 1
        self._forget_results()
        steps, self._during_reading = self._during_reading or [], None
        for prefix, step in steps:
            self._move(prefix, step)
