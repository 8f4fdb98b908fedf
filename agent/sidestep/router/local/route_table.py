"""The kernel's routes as we know them, each prefix with the backup that it has. No I/O.

A full table has a million prefixes but few kinds, so equal ones share an `Entry`, and all that
is worked out is worked out once for each kind.
"""

from collections.abc import Callable, Iterator
from enum import Enum, auto
from typing import NamedTuple

from sidestep.router.local.route_messages import Backup, Gateway, NextHop, Prefix, Route

_MOST_REMEMBERED = 50_000
UNKNOWN = Backup(Gateway(0, b""), b"")
"""It equals no backup that is wanted, and is not None, so the prefix is written in any case."""


class Path(NamedTuple):
    """One next hop of one route."""

    metric: int
    family: int
    hop: NextHop
    options: bytes


class Change(Enum):
    ADDED = auto()
    REPLACED = auto()
    REMOVED = auto()


class Entry:
    __slots__ = ("backup", "count", "is_confirmed", "paths")

    def __init__(self, paths: tuple[Path, ...], backup: Backup | None, is_confirmed: bool) -> None:
        self.paths, self.backup, self.count = paths, backup, 0
        self.is_confirmed = is_confirmed
        """False from the start of a reading until that comes to the prefix."""


class RouteTable:
    def __init__(self) -> None:
        self._prefixes: dict[Prefix, Entry] = {}
        self._entries: dict[tuple[tuple[Path, ...], Backup | None], Entry] = {}
        self._unconfirmed: list[Entry] = []
        self._results: dict[tuple[object, ...], Entry] = {}
        self._is_kept: Callable[[Path], bool] = lambda _: False
        self._empty = Entry((), None, True)

    def __getitem__(self, prefix: Prefix) -> Entry:
        return self._prefixes.get(prefix, self._empty)

    def entries(self) -> Iterator[Entry]:
        return (entry for entry in (*self._entries.values(), *self._unconfirmed) if entry.count)

    def prefixes_with(self, entries: set[Entry]) -> list[Prefix]:
        return [prefix for prefix, entry in self._prefixes.items() if entry in entries] if entries else []

    def _entry(self, paths: tuple[Path, ...], backup: Backup | None) -> Entry:
        if not (paths or backup):
            return self._empty
        if len(self._results) > _MOST_REMEMBERED:
            self._results.clear()
            self._entries = {key: entry for key, entry in self._entries.items() if entry.count}
        return self._entries.setdefault((paths, backup), Entry(paths, backup, True))

    def _put(self, prefix: Prefix, old: Entry, new: Entry) -> None:
        old.count -= 1
        new.count += 1
        if new is self._empty:
            self._prefixes.pop(prefix, None)
        else:
            self._prefixes[prefix] = new

    def _changed(self, old: Entry, change: Change, route: Route) -> Entry:
        if route.is_backup:
            gateways = [hop for hop in route.hops if isinstance(hop, Gateway) and change != Change.REMOVED]
            return self._entry(old.paths, Backup(gateways[0], route.options) if gateways else None)
        paths = [Path(route.metric, route.family, hop, route.options) for hop in route.hops]
        if change == Change.REMOVED:
            left = [path for path in old.paths if path.metric != route.metric or path.hop not in route.hops]
        else:
            left = [path for path in old.paths if path.metric != route.metric or change == Change.ADDED]
            left += (path for path in paths if path not in left)
        return self._entry(tuple(sorted(left, key=lambda path: path.metric)), old.backup)

    def apply(self, prefix: Prefix, change: Change, route: Route) -> None:
        old = self._prefixes.get(prefix, self._empty)
        if (new := self._results.get(key := (old, change, route))) is None:
            new = self._results[key] = self._changed(old, change, route)
        self._put(prefix, old, new)

    def set_backup(self, prefix: Prefix, backup: Backup | None) -> None:
        old = self._prefixes.get(prefix, self._empty)
        if (new := self._results.get(key := (old, backup))) is None:
            new = self._results[key] = self._entry(old.paths, backup)
        self._put(prefix, old, new)

    def begin_reading(self, is_kept: Callable[[Path], bool]) -> None:
        """Whatever the reading does not find is dropped, but for the paths that `is_kept` says."""
        self._unconfirmed, self._is_kept = list(self.entries()), is_kept
        for entry in self._unconfirmed:
            entry.is_confirmed = False
        self._entries, self._results = {}, {}

    def confirm(self, prefix: Prefix) -> None:
        """Forget what was known of it before this reading, unless that has been done."""
        if not (old := self._prefixes.get(prefix, self._empty)).is_confirmed:
            if (new := self._results.get(key := (old,))) is None:
                new = self._results[key] = self._entry(tuple(filter(self._is_kept, old.paths)), None)
            self._put(prefix, old, new)

    def end_reading(self) -> None:
        for prefix in self.prefixes_with({entry for entry in self._unconfirmed if entry.count}):
            self.confirm(prefix)
        self._unconfirmed = []
