"""Keeping the map `kernel_routes` of bpf/follow.h like the kernel's tables."""

import errno
import socket
import struct
import sys
from contextlib import suppress

from pyroute2.netlink.rtnl import RTM_GETROUTE

from sidestep.router.bpf.maps import Map
from sidestep.router.host import netlink
from sidestep.router.host.netlink import attribute, attributes, number

_PROTOCOLS = {"isis": 187, "ospf": 188}
_HEADER = struct.Struct("BBBBxBxB4x")  # rtmsg: family, two prefix lengths, tos, protocol, type
_KEY = struct.Struct("II16s")
_RTA_DST, _RTA_PRIORITY, _RTA_TABLE = 1, 6, 15
_MAIN, _LOCAL = 254, 255
_UNICAST = 1
_VERSION_BITS = 32


class TooManyRoutesError(Exception):
    pass


def _dump(family: int, table: int, most: int) -> list[bytes]:
    try:
        request = _HEADER.pack(family, 0, 0, 0, 0, 0) + attribute(_RTA_TABLE, table)
        return [m for m in netlink.dump(netlink.ROUTE, RTM_GETROUTE, request, most) if m[0] == family]
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.EOPNOTSUPP):  # no such table, or no IPv6
            raise
        return []


def read_routes(protocol: str, most: int) -> dict[int, int]:
    """The map's content. Of the routes for one prefix, the one that the kernel takes counts."""
    best: dict[int, tuple[int, int]] = {}
    for version, family in ((4, socket.AF_INET), (6, socket.AF_INET6)):
        for table in (_MAIN, _LOCAL):
            if len(dumped := _dump(family, table, most)) + len(best) > most:
                raise TooManyRoutesError
            for message in dumped:
                _, length, source_length, tos, origin, kind = _HEADER.unpack_from(message)
                route = attributes(message, _HEADER.size)
                packed = _KEY.pack(_VERSION_BITS + length, version, route.get(_RTA_DST, b""))
                key = int.from_bytes(packed, sys.byteorder)
                comes_first = table == _LOCAL or source_length or tos
                is_foreign = comes_first or (origin, kind) != (_PROTOCOLS[protocol], _UNICAST)
                entry = (-1 if comes_first else number(route.get(_RTA_PRIORITY)), length + bool(is_foreign))
                best[key] = min(best.get(key, entry), entry, key=lambda each: (each[0], -each[1]))
    return {key: reach for key, (_, reach) in best.items()}


class Mirror:
    def __init__(self, table: Map, protocol: str) -> None:
        self._table, self._protocol = table, protocol
        self._written = dict.fromkeys(table.keys(), -1)

    def update(self) -> None:
        wanted = read_routes(self._protocol, self._table.rows)
        for key in self._written.keys() - wanted.keys():
            with suppress(FileNotFoundError):
                del self._table[key]
        for key, reach in wanted.items() - self._written.items():
            self._table[key] = reach
        self._written = wanted
