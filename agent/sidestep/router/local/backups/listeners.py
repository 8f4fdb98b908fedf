"""Those who hear of each route that we write, and how many more they have room for."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

BATCH = 256
_ROUTE_GROUPS = 0x440
_MOST_UNREAD_BYTES = 1 << 20
"""zebra exits if its socket overruns. That holds 4 MB or more, and 90 MB as Debian starts it."""
_MOST_UNREAD_BYTES_IF_URGENT = 3 << 20
"""So that a withdrawn route's backup need not wait behind a full table's."""

_BIRDS_GROUPS = 0x551
_BIRDS_ROOM_BYTES, _NEWS_BYTES = 128 << 10, 1536
"""BIRD's socket holds 208 kB. It survives an overrun, but may then miss a link's failure for a minute."""
_BIRDS_PATIENCE_SECONDS, _BIRDS_PATIENCE_SECONDS_IF_URGENT = 30, 0.25
"""It hears nothing while it scans the table. But another program may have its groups, and never read."""


class _Listener(NamedTuple):
    port: int
    groups: int
    unread: int
    has_overrun: bool


def _read_listeners() -> Iterator[_Listener]:
    for line in Path("/proc/thread-self/net/netlink").read_text().splitlines()[1:]:
        _, protocol, port, groups, unread, _, _, _, drops, *_ = line.split()
        if protocol == "0" and int(groups, 16) & _ROUTE_GROUPS:
            yield _Listener(int(port), int(groups, 16), int(unread), drops != "0")


class Listeners:
    def __init__(self, own_port: int = 0) -> None:
        self._own_port = own_port
        self._full_since: dict[int, float] = {}
        self.slow: int | None = None
        """The port of the socket that had no room when last asked. It is often its process's id."""

    def _room_of(self, listener: _Listener, is_urgent: bool) -> int:
        if listener.groups == _BIRDS_GROUPS:
            if (room := (_BIRDS_ROOM_BYTES - listener.unread) // _NEWS_BYTES) > 0:
                self._full_since.pop(listener.port, None)
                return room
            patience = _BIRDS_PATIENCE_SECONDS_IF_URGENT if is_urgent else _BIRDS_PATIENCE_SECONDS
            now = time.monotonic()
            if now - self._full_since.setdefault(listener.port, now) < patience:
                return 0
        most = _MOST_UNREAD_BYTES_IF_URGENT if is_urgent else _MOST_UNREAD_BYTES
        # One that has overrun before and is still there needs no care, and may never be read at all.
        return BATCH if listener.unread <= most or listener.has_overrun else 0

    def room(self, *, is_urgent: bool = False) -> int:
        """How many routes may be written now."""
        rooms = [
            (self._room_of(listener, is_urgent), listener.port)
            for listener in _read_listeners()
            if listener.port != self._own_port
        ]
        room, port = min(rooms, default=(BATCH, 0))
        self.slow = None if room else port
        return room
