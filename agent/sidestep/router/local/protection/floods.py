"""Hearing the IGP flood a change, which it does before any route follows.

Asking the daemon would be too late: the first loops form within milliseconds.
"""

import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sidestep.router.runtime.loop import Loop

_OSPF, _LS_UPDATE = 89, b"\x04"
_LLC, _ISIS_START, _LSPS = 0x0004, b"\xfe\xfe\x03\x83", (b"\x12", b"\x14")
_RAW, _DATAGRAMS = (kind | socket.SOCK_NONBLOCK for kind in (socket.SOCK_RAW, socket.SOCK_DGRAM))
_MOST_AT_ONCE, _PAUSE_MS = 64, 5
"""Anyone can send us such packets, and we run at real-time priority."""


def _is_ospf2_update(packet: bytes) -> bool:
    return packet[4 * (packet[0] & 0xF) + 1 :].startswith(_LS_UPDATE)


def _is_ospf3_update(packet: bytes) -> bool:
    return packet[1:].startswith(_LS_UPDATE)


def _is_lsp(frame: bytes) -> bool:
    return frame.startswith(_ISIS_START) and frame[7:].startswith(_LSPS)


_OSPF_SOCKETS = (
    (socket.AF_INET, _RAW, _OSPF, _is_ospf2_update),
    (socket.AF_INET6, _RAW, _OSPF, _is_ospf3_update),
)
_ISIS_SOCKETS = ((socket.AF_PACKET, _DATAGRAMS, socket.htons(_LLC), _is_lsp),)


class Floods:
    def __init__(self, protocol: str, loop: Loop, hear: Callable[[], None]) -> None:
        self._loop, self._hear = loop, hear
        self._sockets: dict[socket.socket, Callable[[bytes], bool]] = {}
        for family, kind, number, is_update in _OSPF_SOCKETS if protocol == "ospf" else _ISIS_SOCKETS:
            with suppress(OSError):  # a kernel without IPv6
                self._sockets[socket.socket(family, kind, number)] = is_update
        for each in self._sockets:
            self._listen(each)

    def _listen(self, source: socket.socket) -> None:
        self._loop.readers[source] = partial(self._receive, source)

    def _receive(self, source: socket.socket) -> None:
        has_update = False
        with suppress(OSError):
            for _ in range(_MOST_AT_ONCE):
                has_update |= self._sockets[source](source.recv(64))
        if has_update:
            self._hear()
        del self._loop.readers[source]
        self._loop.after(_PAUSE_MS, partial(self._listen, source))

    def close(self) -> None:
        for each in self._sockets:
            each.close()
