"""How long after each of BGP's changes to the kernel's routes the backup follows."""

import select
import socket
import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from sidestep_lab import namespaces
from sidestep_lab.processes import real_time

_ROUTE_GROUPS = 0x40 | 0x400  # RTMGRP_IPV4_ROUTE, RTMGRP_IPV6_ROUTE
_NEW_ROUTE, _DELETED_ROUTE, _RTA_DST = 24, 25, 1
_BACKUP, _BGP = 1, 186
_SO_RCVBUFFORCE = 33
_ROUTE = struct.Struct("IH10xxB3xB6x")  # nlmsghdr: length, type; rtmsg: prefix length, protocol
_ATTRIBUTE = struct.Struct("HH")
_LISTENER_PRIORITY = 50
"""A change is timed when it is read, so the listener must not wait for those that it times."""
_PATIENCE_SECONDS = 10


class Lags(NamedTuple):
    seconds: list[float]
    """For each change that a backup followed."""
    unfollowed: int


def _changes(data: bytes) -> Iterator[tuple[int, tuple[int, int, bytes]]]:
    """Each route's protocol, and what was done to which prefix."""
    while len(data) >= _ROUTE.size:
        size, kind, length, protocol = _ROUTE.unpack_from(data)
        at = _ROUTE.size
        while kind in (_NEW_ROUTE, _DELETED_ROUTE) and at < size:
            span, attribute = _ATTRIBUTE.unpack_from(data, at)
            if attribute == _RTA_DST:
                yield protocol, (kind, length, data[at + _ATTRIBUTE.size : at + span])
                break
            at += span + 3 & ~3
        data = data[size + 3 & ~3 :]


def watch_backups(namespace: str, begin: Callable[[], None], seconds: float) -> Lags:
    """`begin` starts changes that last `seconds`. Each prefix may come once and go once."""
    with namespaces.entered(namespace):
        listener = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
    seen: dict[int, dict[tuple[int, int, bytes], float]] = {_BGP: {}, _BACKUP: {}}
    routes, backups = seen[_BGP], seen[_BACKUP]
    with listener, real_time(_LISTENER_PRIORITY):
        listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
        listener.bind((0, _ROUTE_GROUPS))
        begin()
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end + _PATIENCE_SECONDS:
            if select.select([listener], [], [], 1)[0]:
                for protocol, change in _changes(listener.recv(1 << 16)):
                    seen.get(protocol, {}).setdefault(change, time.monotonic())
            elif now > end and routes.keys() <= backups.keys():
                break
    lags = [backups[change] - moment for change, moment in routes.items() if change in backups]
    return Lags(lags, len(routes) - len(lags))
