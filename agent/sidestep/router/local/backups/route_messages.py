"""Routes and next-hop objects in netlink, read and written fast enough for a full table."""

import socket
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from sidestep.router.host.netlink import attribute, attributes, number

NEW_ROUTE, DEL_ROUTE, GET_ROUTE = 24, 25, 26
NEW_NEXT_HOP, DEL_NEXT_HOP, GET_NEXT_HOP = 104, 105, 106
VERSIONS: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 6}

UNSEEN_BY_ZEBRA = 1
"""RTPROT_REDIRECT. zebra passes over such routes in silence. BIRD deletes its own route to their prefix."""
UNSEEN_BY_BIRD = {4: 0, 6: 2}
"""RTPROT_UNSPEC, or in IPv6, which lacks that, RTPROT_KERNEL. For `learn all`, see `backup_gateway`."""
WRITTEN_BY_BIRD = 12
BACKUP_METRIC = 0xFF001FFF
"""The worst that still comes before the unreachable default route with which VRFs are set up."""

_MESSAGE_SIZE, _TABLE_SIZE = 12, 8
_DESTINATION, _OUT, _GATEWAY, _METRIC, _SOURCE, _METRICS, _MULTIPATH = 1, 4, 5, 6, 7, 8, 9
_VIA, _ENCAPSULATION, _NEXT_HOP_ID = 18, 22, 30
_HOP_ID, _HOP_GROUP, _HOP_OUT, _HOP_GATEWAY, _HOP_ENCAPSULATION = 1, 2, 5, 6, 8
_MEMBER = struct.Struct("H2xi")  # rtnexthop: length, index
_BODY = struct.Struct("xBBBI")  # the second part of rtmsg: protocol, scope, type, flags
_UNICAST, _BY_KERNEL, _CLONED, _ON_LINK = 1, 2, 0x200, 4
_ADDRESS_SIZES: dict[int, int] = {socket.AF_INET: 4 + 4, socket.AF_INET6: 4 + 16}

Prefix = bytes
"""As in a message: family, lengths and TOS, then the attributes for table, destination and source."""


class Gateway(NamedTuple):
    ifindex: int
    address: bytes
    """Empty where the route names only the interface."""


NextHop = Gateway | int
"""Or the id of a next-hop object."""


class Route(NamedTuple):
    """All but its prefix."""

    family: int
    metric: int
    hops: tuple[NextHop, ...]
    """None that a backup could stand in for, if it is connected, a blackhole, or labels its packets."""
    options: bytes
    """Its preferred source, MTU and the like."""
    protocol: int

    @property
    def is_backup(self) -> bool:
        return self.metric == BACKUP_METRIC and self.protocol in backup_protocols(self.family)


def backup_protocols(family: int) -> tuple[int, int]:
    return UNSEEN_BY_ZEBRA, UNSEEN_BY_BIRD[family]


def _members(multipath: bytes) -> Iterator[tuple[int, dict[int, bytes]]]:
    while len(multipath) >= _MEMBER.size:
        length, ifindex = _MEMBER.unpack_from(multipath)
        yield ifindex, attributes(multipath[:length], _MEMBER.size)
        multipath = multipath[max(length, _MEMBER.size) :]


@lru_cache(maxsize=1 << 14)
def _route(family: int, body: bytes, rest: bytes) -> Route | None:
    """A large table has few kinds."""
    protocol, _, kind, flags = _BODY.unpack(body)
    if flags & _CLONED:
        return None
    fields, hops = attributes(rest), list[NextHop]()
    metric = number(fields.get(_METRIC))
    is_routed = kind == _UNICAST and (protocol != _BY_KERNEL or metric == BACKUP_METRIC)
    if is_routed and _NEXT_HOP_ID in fields:
        hops.append(number(fields[_NEXT_HOP_ID]))
    elif is_routed:
        members = (
            _members(fields[_MULTIPATH]) if _MULTIPATH in fields else [(number(fields.get(_OUT)), fields)]
        )
        for ifindex, hop in members:
            if _ENCAPSULATION not in hop:
                hops.append(Gateway(ifindex, hop.get(_GATEWAY) or hop.get(_VIA, b"")[2:]))
    options = b"".join(attribute(kind, fields[kind]) for kind in (_SOURCE, _METRICS) if kind in fields)
    return Route(VERSIONS[family], metric, tuple(hops), options, protocol)


def parse_route(message: bytes) -> tuple[Prefix, Route | None]:
    """The kernel puts the attributes that name a route first."""
    family = message[0]
    if (size := _ADDRESS_SIZES.get(family)) is None:
        return b"", None
    end = _MESSAGE_SIZE + _TABLE_SIZE + (size if message[1] else 0) + (size if message[2] else 0)
    return message[:4] + message[_MESSAGE_SIZE:end], _route(family, message[4:_MESSAGE_SIZE], message[end:])


def prefix_text(prefix: Prefix) -> tuple[str, int]:
    """With its table."""
    family, length, fields = prefix[0], prefix[1], attributes(prefix, 4)
    address = fields.get(_DESTINATION, bytes(_ADDRESS_SIZES[family] - 4))
    return f"{socket.inet_ntop(family, address)}/{length}", number(prefix[8:12])


def parse_next_hop(message: bytes) -> tuple[int, tuple[NextHop, ...]]:
    """Its id, and its gateway or the members of its group."""
    fields = attributes(message, 8)
    hops: tuple[NextHop, ...] = tuple(
        id_ for (id_,) in struct.iter_unpack("I4x", fields.get(_HOP_GROUP, b""))
    )
    if _HOP_OUT in fields and _HOP_ENCAPSULATION not in fields:
        hops = (Gateway(number(fields[_HOP_OUT]), fields.get(_HOP_GATEWAY, b"")),)
    return number(fields[_HOP_ID]), hops


class Backup(NamedTuple):
    gateway: Gateway
    options: bytes
    protocol: int


@lru_cache(maxsize=1 << 12)
def _backup_parts(family: int, backup: Backup | None) -> tuple[bytes, bytes]:
    rest = attribute(_METRIC, BACKUP_METRIC)
    if not backup:
        return _BODY.pack(0, 255, _UNICAST, 0), rest  # of any protocol and scope
    ifindex, address = backup.gateway
    rest += attribute(_OUT, ifindex) + backup.options
    is_ipv4 = family == socket.AF_INET
    if is_ipv4 and len(address) == 16:
        rest += attribute(_VIA, struct.pack("H", socket.AF_INET6) + address)
    elif address:
        rest += attribute(_GATEWAY, address)
    flags = _ON_LINK if address and not address.startswith(b"\xfe\x80") else 0
    return _BODY.pack(backup.protocol, 0, _UNICAST, flags), rest


def backup_message(prefix: Prefix, backup: Backup | None) -> bytes:
    """To add it, or with None to remove it."""
    body, rest = _backup_parts(prefix[0], backup)
    return prefix[:4] + body + prefix[4:] + rest


def dump_request(family: int, protocol: int = 0) -> bytes:
    return struct.pack("B4xB6x", family, protocol)
