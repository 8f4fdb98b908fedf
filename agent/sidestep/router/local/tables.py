"""The agent's side of bpf/local/tables.h and header.h: writing the maps, and sending through the programs."""

import os
import secrets
import socket
import struct
import sys
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sidestep.repair.model import Leg, Repair
from sidestep.router.bpf.definitions import constant
from sidestep.router.bpf.maps import Map, byte_array, field_names
from sidestep.router.local.devices import DIVERT, FROM_AGENT, OwnDevices
from sidestep.router.local.model import FAMILIES, Hop, Link, Remote, RouterId

PACKET, TEST, ECHO, PLAIN_ECHO, HELLO = (
    constant("local/header.h", f"KIND_{kind}") for kind in ("PACKET", "TEST", "ECHO", "PLAIN_ECHO", "HELLO")
)
_VERSION = constant("local/header.h", "TUNNEL_VERSION")
_MOST_LEGS = constant("local/header.h", "MOST_LEGS")
_LARGEST_PIECE = constant("local/pieces.h", "LARGEST_PIECE")
_NO_LINK = constant("local/tables.h", "NO_LINK")
MOST_DEPTH_FIRST_LINKS = constant("local/tables.h", "MOST_DEPTH_FIRST_LINKS")
_ROOM_FOR_IP_AND_UDP = bytes(28)
_FRAME_START = FROM_AGENT + bytes(6) + b"\x08\x00"

Route = tuple[tuple[int, int], ...]
"""The keys `via` and `to` of each leg."""


def _key(*parts: object) -> int:
    """Never 0, which ends a route."""
    return zlib.crc32(" ".join(map(str, parts)).encode()) or 1


def router_key(router: RouterId) -> int:
    return _key(*router)


def own_link_key(number: int, family: int) -> int:
    """Only this router uses it."""
    return _key("link", number, family)


def _end_key(family: int, router: str, address: bytes, mac: bytes) -> int:
    """An interface may have several link-local addresses, so the two ends could differ on those."""
    return _key(family, router, address.hex() * (family == 4), mac.hex())


def far_end_key(link: Link, hop: Hop) -> int:
    """What the neighbour calls the link, when it speaks to us."""
    return _end_key(hop.family, hop.router, hop.address, link.neighbour_mac)


def near_end_key(link: Link, hop: Hop) -> int:
    return _end_key(hop.family, hop.local, hop.source, link.mac)


def route_of(family: int, legs: Sequence[Leg], first_link: int | None = None) -> Route:
    keys = [
        (router_key(RouterId(family, via)), router_key(RouterId(family, to)) if to else 0) for via, to in legs
    ]
    if first_link is not None:
        keys[0] = own_link_key(first_link, family), keys[0][1]
    return tuple(keys)


def _wire(key: int) -> int:
    """Keys travel between routers, so they are stored in network order."""
    return socket.htonl(key)


class LinkFlags(NamedTuple):
    is_dead: bool = False
    is_diverted: bool = False
    is_enabled: bool = False
    depth_first_bit: int = 0


class Tables:
    def __init__(self, maps: Mapping[str, Map], devices: OwnDevices) -> None:
        self._maps = maps
        self.cookie = secrets.randbits(64) | 1
        self._self = maps["self"].value(
            cookie=self.cookie,
            echo_cookie=secrets.randbits(64) | 1,
            divert_ifindex=devices.divert,
            wrap_ifindex=devices.wrap,
        )
        self._written: dict[str, dict[int, bytes]] = {name: {} for name in maps}
        self._diverted: set[int] = set()
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        self._socket.bind((DIVERT, 0))

    def _write(self, name: str, key: int, value: Any) -> None:
        if self._written[name].get(key) != bytes(value):
            self._maps[name][key] = value
            self._written[name][key] = bytes(value)

    def _replace_all(self, name: str, rows: Mapping[int, Any]) -> None:
        for key, value in rows.items():
            self._write(name, key, value)
        for key in self._written[name].keys() - rows.keys():
            del self._maps[name][key], self._written[name][key]

    def set_lease(self, until_ns: int) -> None:
        self._self.lease = until_ns
        self._write("self", 0, self._self)

    def set_own_ids(self, local: Mapping[int, str]) -> None:
        for family, router in local.items():
            self._self.keys[FAMILIES.index(family)] = _wire(router_key(RouterId(family, router)))
        self._write("self", 0, self._self)

    def set_own_addresses(self, addresses: Iterable[bytes]) -> None:
        self._set_members("own_addresses", (int.from_bytes(each, sys.byteorder) for each in addresses))

    def set_cookies(self, cookies: Iterable[int]) -> None:
        self._set_members("cookies", cookies)

    def _set_members(self, name: str, keys: Iterable[int]) -> None:
        self._replace_all(name, dict.fromkeys(keys, self._maps[name].value(1)))

    def set_converging(self, is_converging: bool) -> None:
        self._self.is_converging = is_converging
        self._write("self", 0, self._self)

    def dead_ends(self, link: Link) -> int:
        return int(self._maps["dead_ends"][link.number].value)

    def set_link(self, link: Link, flags: LinkFlags, alternates: Sequence[int] = ()) -> None:
        order, hop = self._maps["link_orders"].value(), link.hops[0]
        order.links[: len(alternates) + 2] = link.number, *alternates, _NO_LINK
        self._write("link_orders", link.number, order)
        row = self._maps["own_links"].value(
            ifindex=link.ifindex,
            mtu=link.mtu,
            neighbour_mac=byte_array(link.neighbour_mac),
            mac=byte_array(link.mac),
            has_strict_rp_filter=link.has_strict_rp_filter,
            has_alternates=bool(alternates),
            key=_wire(own_link_key(link.number, hop.family)),
            neighbour=_wire(router_key(hop.neighbour)),
            **flags._asdict(),
        )
        self._write("own_links", link.number, row)
        (self._diverted.add if flags.is_diverted else self._diverted.discard)(link.number)
        self._self.diverted_links = len(self._diverted)
        self._write("self", 0, self._self)

    def _addresses(self, row: Any, source: bytes, destination: bytes) -> Any:
        row.addresses.source = byte_array(source.ljust(16, b"\0"))
        row.addresses.destination = byte_array(destination.ljust(16, b"\0"))
        return row

    def set_hops(self, links: Sequence[Link]) -> None:
        """Of several links to one neighbour, the last is used."""
        hops, numbers = {}, {}
        for link in links:
            receiver = struct.pack("I6s2x", link.ifindex, link.neighbour_mac)
            numbers[int.from_bytes(receiver, sys.byteorder)] = self._maps["link_numbers"].value(link.number)
            for hop in reversed(link.hops):
                neighbour = router_key(hop.neighbour)
                row = self._maps["hops"].value(link.number, _wire(neighbour), hop.family == 6)
                for key in (neighbour, own_link_key(link.number, hop.family), far_end_key(link, hop)):
                    hops[_wire(key)] = self._addresses(row, hop.source, hop.address)
        self._replace_all("hops", hops)
        self._replace_all("link_numbers", numbers)

    def set_waypoint(self, router: RouterId, remote: Remote, cookie: int) -> None:
        row = self._addresses(self._maps["waypoints"].value(cookie), remote.source, remote.address)
        self._write("waypoints", _wire(router_key(router)), row)

    def forget_waypoint(self, router: RouterId) -> None:
        if self._written["waypoints"].pop(key := _wire(router_key(router)), None):
            del self._maps["waypoints"][key]

    def _header(self, kind: int, subject: int, route: Route, serial: int = 0) -> Any:
        header = self._maps["repairs"].value(
            version=_VERSION, kind=kind, subject=_wire(subject), serial=serial
        )
        for place, (via, to) in enumerate(route):
            header.route.via[place], header.route.to[place] = _wire(via), _wire(to)
        return header

    def set_repair(self, link: Link, family: int, repair: Repair | None) -> None:
        header = self._header(PACKET, 0, ())
        if repair:
            route = route_of(repair.family, repair.legs, repair.first_link)
            header = self._header(PACKET, near_end_key(link, link.hops[0]), route)
        self._write("repairs", 2 * link.number + FAMILIES.index(family), header)

    def await_answers(self, probes: Iterable[int]) -> None:
        """To these alone."""
        self._replace_all("answers", {_wire(probe): self._maps["answers"].value() for probe in probes})

    def answer_to(self, probe: int) -> tuple[int, int]:
        """The serial and the kind of the latest."""
        answer = self._maps["answers"][_wire(probe)]
        return answer.serial, answer.kind

    def send(self, kind: int, subject: int, route: Route, serial: int = 0, payload: bytes = b"") -> None:
        header = bytes(self._header(kind, subject, route, serial))
        with suppress(OSError):  # it counts as lost
            self._socket.send(_FRAME_START + _ROOM_FOR_IP_AND_UDP + header + payload)

    def test_payload(self, repair: Repair) -> bytes:
        """As large as a piece, so that a path too narrow for one fails its test."""
        way_back = self._header(TEST, 0, route_of(repair.family, repair.way_back)).route
        return bytes(way_back) + os.urandom(_LARGEST_PIECE - 8 * _MOST_LEGS)

    def hellos(self) -> list[bytes]:
        return [bytes(hello.payload) for hello in self._maps["hellos"].drain()]

    def counters(self) -> dict[str, int]:
        table = self._maps["counters"]
        rows = table[0]
        return {name: sum(getattr(row, name) for row in rows) for name in field_names(table.value)}

    def close(self) -> None:
        self._socket.close()
