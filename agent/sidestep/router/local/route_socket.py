"""Reading the kernel's routes piece by piece, and writing backups no faster than the daemon hears of them."""

import errno
import os
import struct
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

from sidestep.router.host import netlink
from sidestep.router.local.route_messages import (
    BACKUP_PROTOCOL,
    DEL_ROUTE,
    GET_ROUTE,
    NEW_ROUTE,
    VERSIONS,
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
_ADD, _REMOVE = 0x501, 0x1  # a request, to create or replace
_ROUTE_GROUPS = 0x440
_ALREADY_GONE = (errno.ESRCH, errno.ENOENT)


def dump_routes(family: int, protocol: int = 0) -> Iterator[list[tuple[Prefix, Route | None]]]:
    """A few hundred at a time, so that the caller can keep up with changes in between."""
    for messages in netlink.dump_in_parts(netlink.ROUTE, GET_ROUTE, dump_request(family, protocol)):
        yield [parse_route(message) for message in messages]


def read_backups(family: int) -> Iterator[tuple[Prefix, Route]]:
    for part in dump_routes(family, BACKUP_PROTOCOL):
        yield from ((prefix, route) for prefix, route in part if route and route.is_backup)


class RouteWriter:
    def __init__(self) -> None:
        self._socket = netlink.subscribe(netlink.ROUTE, 0)
        self.port: int = self._socket.getsockname()[0]
        self.refusal: str | None = None
        """Why the kernel last refused a change."""

    def slow_listener(self, but: int = 0) -> int | None:
        """The port of a socket that is behind with the news of routes. It is often its process's id."""
        for line in Path("/proc/thread-self/net/netlink").read_text().splitlines()[1:]:
            _, protocol, port, groups, unread, *_ = line.split()
            is_listening = protocol == "0" and int(groups, 16) & _ROUTE_GROUPS and int(port) != but
            if is_listening and int(unread) > _MOST_UNREAD_BYTES:
                return int(port)
        return None

    def write(self, changes: Iterable[tuple[Prefix, Backup | None]]) -> None:
        """At most `BATCH`."""
        requests: list[bytes] = []
        for prefix, backup in changes:
            message = backup_message(prefix, backup)
            kind, flags = (NEW_ROUTE, _ADD) if backup else (DEL_ROUTE, _REMOVE)
            requests += (netlink.HEADER.pack(netlink.HEADER.size + len(message), kind, flags), message)
        if requests:
            self._socket.send(b"".join(requests))
        for answer in filter(None, netlink.receive_all(self._socket)):  # only errors are answered
            if (code := -struct.unpack_from("16xi", answer)[0]) not in _ALREADY_GONE:
                self.refusal = os.strerror(code)

    def close(self) -> None:
        self._socket.close()


def remove_backups(silent_ifindex: int) -> None:
    """But for IPv4's through that device: when it is deleted they go at once, and nobody is told."""
    with closing(RouteWriter()) as writer:
        for family, version in VERSIONS.items():
            prefixes = [
                prefix
                for prefix, route in read_backups(family)
                if version == 6
                or not any(hop[0] == silent_ifindex for hop in route.hops if isinstance(hop, tuple))
            ]
            for start in range(0, len(prefixes), BATCH):
                while writer.slow_listener():
                    time.sleep(0.005)
                writer.write((prefix, None) for prefix in prefixes[start : start + BATCH])
