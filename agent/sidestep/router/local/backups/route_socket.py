"""Reading the kernel's routes piece by piece, and writing backups no faster than the daemon hears of them."""

import errno
import os
import struct
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing

from sidestep.router.host import netlink
from sidestep.router.local.backups.listeners import Listeners
from sidestep.router.local.backups.route_messages import (
    DEL_ROUTE,
    GET_ROUTE,
    NEW_ROUTE,
    VERSIONS,
    Backup,
    Prefix,
    Route,
    backup_message,
    backup_protocols,
    dump_request,
    parse_route,
)

_ADD, _REMOVE = 0x501, 0x1  # a request, to create or replace
_ALREADY_GONE = {errno.ESRCH, errno.ENOENT}
_MOST_PASSES = 5


def dump_routes(family: int, protocol: int = 0) -> Iterator[list[tuple[Prefix, Route | None]]]:
    """A few hundred at a time, so that the caller can keep up with changes in between."""
    for messages in netlink.dump_in_parts(netlink.ROUTE, GET_ROUTE, dump_request(family, protocol)):
        yield [parse_route(message) for message in messages]


def read_backups(family: int, protocols: Collection[int] = ()) -> Iterator[tuple[Prefix, Route]]:
    """By default those of any protocol."""
    protocols = protocols or backup_protocols(VERSIONS[family])
    for protocol in (0,) if 0 in protocols else protocols:  # to ask for protocol 0 is to ask for all
        for part in dump_routes(family, protocol):
            yield from ((prefix, route) for prefix, route in part if route and route.is_backup)


class RouteWriter:
    def __init__(self) -> None:
        self._socket = netlink.subscribe(netlink.ROUTE, 0)
        self.port: int = self._socket.getsockname()[0]

    def write(self, changes: Iterable[tuple[Prefix, Backup | None]]) -> str | None:
        """No more than `Listeners` have room for. Returns why the kernel refused one, if it did."""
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


def remove_backups(family: int, protocols: Collection[int] = ()) -> None:
    """A dump may skip some while routes change, so it goes on until one finds none."""
    listeners = Listeners()
    with closing(RouteWriter()) as writer:
        for _ in range(_MOST_PASSES):
            if not (prefixes := [prefix for prefix, _ in read_backups(family, protocols)]):
                return
            while prefixes:
                if room := listeners.room():
                    writer.write((prefixes.pop(), None) for _ in prefixes[:room])
                else:
                    time.sleep(0.002)
