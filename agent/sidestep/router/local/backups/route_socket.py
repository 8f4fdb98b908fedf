"""Reading the kernel's routes piece by piece, and writing backups no faster than the daemon hears of them."""

import errno
import os
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from sidestep.router.host import netlink
from sidestep.router.local.backups.route_messages import (
    BACKUP_PROTOCOL,
    DEL_ROUTE,
    GET_ROUTE,
    NEW_ROUTE,
    Backup,
    Prefix,
    Route,
    backup_message,
    dump_request,
    parse_route,
)

BATCH = 256
_MOST_UNREAD_BYTES = 1 << 20
"""zebra exits if its socket overruns. That holds 4 MB or more, and 90 MB as Debian starts it."""
_MOST_UNREAD_BYTES_IF_URGENT = 3 << 20
"""So that a withdrawn route's backup need not wait behind a full table's."""
_ADD, _REMOVE = 0x501, 0x1  # a request, to create or replace
_ROUTE_GROUPS = 0x440
_ALREADY_GONE = {errno.ESRCH, errno.ENOENT}
_MOST_PASSES = 5


def dump_routes(family: int, protocol: int = 0) -> Iterator[list[tuple[Prefix, Route | None]]]:
    """A few hundred at a time, so that the caller can keep up with changes in between."""
    for messages in netlink.dump_in_parts(netlink.ROUTE, GET_ROUTE, dump_request(family, protocol)):
        yield [parse_route(message) for message in messages]


def read_backups(family: int) -> Iterator[tuple[Prefix, Route]]:
    for part in dump_routes(family, BACKUP_PROTOCOL):
        yield from ((prefix, route) for prefix, route in part if route and route.is_backup)


def slow_listener(but: int = 0, *, is_urgent: bool = False) -> int | None:
    """The port of a socket that is behind with the news of routes. It is often its process's id.

    One that has overrun before and is still there needs no care, and may never be read at all.
    """
    most = _MOST_UNREAD_BYTES_IF_URGENT if is_urgent else _MOST_UNREAD_BYTES
    for line in Path("/proc/thread-self/net/netlink").read_text().splitlines()[1:]:
        _, protocol, port, groups, unread, _, _, _, drops, *_ = line.split()
        is_listening = protocol == "0" and int(groups, 16) & _ROUTE_GROUPS and int(port) != but
        if is_listening and int(unread) > most and drops == "0":
            return int(port)
    return None


class RouteWriter:
    def __init__(self) -> None:
        self._socket = netlink.subscribe(netlink.ROUTE, 0)
        self.port: int = self._socket.getsockname()[0]

    def write(self, changes: Iterable[tuple[Prefix, Backup | None]]) -> str | None:
        """At most `BATCH`. Returns why the kernel refused one, if it did."""
        requests: list[bytes] = []
        for prefix, backup in changes:
            message = backup_message(prefix, backup)
            kind, flags = (NEW_ROUTE, _ADD) if backup else (DEL_ROUTE, _REMOVE)
            requests += (netlink.HEADER.pack(netlink.HEADER.size + len(message), kind, flags), message)
        if requests:
            self._socket.send(b"".join(requests))
        answers = filter(None, netlink.receive_all(self._socket))  # only errors are answered
        codes = {-struct.unpack_from("16xi", answer)[0] for answer in answers} - _ALREADY_GONE
        return os.strerror(min(codes)) if codes else None

    def close(self) -> None:
        self._socket.close()


def remove_backups(family: int) -> None:
    """A dump may skip some while routes change, so it goes on until one finds none."""
    with closing(RouteWriter()) as writer:
        for _ in range(_MOST_PASSES):
            if not (prefixes := [prefix for prefix, _ in read_backups(family)]):
                return
            for start in range(0, len(prefixes), BATCH):
                while slow_listener():
                    time.sleep(0.005)
                writer.write((prefix, None) for prefix in prefixes[start : start + BATCH])
