"""A BGP speaker (RFC 4271) that announces a file of prefixes over one session, and learns nothing.

It runs as a script, with only the standard library. A line `RATE SECONDS` in its pipe of orders makes it
withdraw random prefixes for half of that time, and announce them again in the other half.
"""

import argparse
import os
import random
import select
import socket
import struct
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

_PORT = 179
_OPEN, _UPDATE, _NOTIFICATION, _KEEPALIVE = 1, 2, 3, 4
_ORIGIN, _AS_PATH, _NEXT_HOP, _LOCAL_PREF, _MP_REACH, _MP_UNREACH = 1, 2, 3, 5, 14, 15
_WELL_KNOWN, _OPTIONAL, _LONG = 0x40, 0x80, 0x10
_IPV4_UNICAST, _IPV6_UNICAST = b"\0\1\0\1", b"\0\2\0\1"
_HEADER = struct.Struct("!16sHB")
_PREFIXES_A_MESSAGE = 500
"""Of up to 48 bits, so that a message stays within 4,096 bytes."""
_RETRY_SECONDS, _CHURN_TICK_SECONDS = 0.2, 0.01


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def encode_prefix(prefix: str) -> bytes:
    address, _, length = prefix.partition("/")
    return bytes([int(length)]) + _packed(address)[: (int(length) + 7) // 8]


def _message(kind: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(b"\xff" * 16, _HEADER.size + len(body), kind) + body


def _sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def _attribute(kind: int, value: bytes, flags: int = _WELL_KNOWN) -> bytes:
    return bytes([flags | _LONG, kind]) + _sized(value)


class Messages:
    """All routes have the same attributes."""

    def __init__(self, own_as: int, is_internal: bool, next_hop: str) -> None:
        self._as, self._next_hop, self._is_ipv6 = own_as, _packed(next_hop), ":" in next_hop
        path = b"" if is_internal else struct.pack("!BBH", 2, 1, own_as)
        self._attributes = _attribute(_ORIGIN, b"\0") + _attribute(_AS_PATH, path)
        if is_internal:
            self._attributes += _attribute(_LOCAL_PREF, (100).to_bytes(4))

    def opening(self, identifier: str) -> bytes:
        """The hold time is 0, so neither side needs keepalives after the first."""
        multiprotocol = b"\2\6\1\4" + (_IPV6_UNICAST if self._is_ipv6 else _IPV4_UNICAST)
        fixed = struct.pack("!BHH4sB", 4, self._as, 0, _packed(identifier), len(multiprotocol))
        return _message(_OPEN, fixed + multiprotocol)

    def _announcement(self, prefixes: bytes) -> bytes:
        if self._is_ipv6:
            reach = _attribute(_MP_REACH, b"\0\2\1\x10" + self._next_hop + b"\0" + prefixes, _OPTIONAL)
            return _sized(b"") + _sized(reach + self._attributes)
        return _sized(b"") + _sized(self._attributes + _attribute(_NEXT_HOP, self._next_hop)) + prefixes

    def _withdrawal(self, prefixes: bytes) -> bytes:
        if self._is_ipv6:
            return _sized(b"") + _sized(_attribute(_MP_UNREACH, b"\0\2\1" + prefixes, _OPTIONAL))
        return _sized(prefixes) + _sized(b"")

    def updates(self, prefixes: Sequence[bytes], *, withdraw: bool = False) -> Iterator[bytes]:
        body = self._withdrawal if withdraw else self._announcement
        for start in range(0, len(prefixes), _PREFIXES_A_MESSAGE):
            yield _message(_UPDATE, body(b"".join(prefixes[start : start + _PREFIXES_A_MESSAGE])))


def _receive(session: socket.socket) -> int:
    """The kind of the next message."""
    header = session.recv(_HEADER.size, socket.MSG_WAITALL)
    if len(header) < _HEADER.size:
        raise ConnectionAbortedError("the router closed the session")
    _, length, kind = _HEADER.unpack(header)
    body = session.recv(length - _HEADER.size, socket.MSG_WAITALL) if length > _HEADER.size else b""
    if kind == _NOTIFICATION:
        raise ConnectionAbortedError(f"the router sent the notification {body.hex()}")
    return int(kind)


def _churn(session: socket.socket, messages: Messages, table: list[bytes], order: bytes) -> None:
    rate, seconds = map(float, order.split()[:2])
    chosen = random.sample(table, min(len(table), round(rate * seconds / 2)))
    for withdraw in (True, False):
        start, done = time.monotonic(), 0
        while done < len(chosen):
            time.sleep(_CHURN_TICK_SECONDS)
            due = round((time.monotonic() - start) * rate)
            session.sendall(b"".join(messages.updates(chosen[done:due], withdraw=withdraw)))
            done = due


def _serve(session: socket.socket, messages: Messages, table: list[bytes], orders: int) -> None:
    while _receive(session) != _KEEPALIVE:
        session.sendall(_message(_KEEPALIVE))
    for update in messages.updates(table):
        session.sendall(update)
    while True:
        if orders in select.select([session.fileno(), orders], [], [])[0]:
            _churn(session, messages, table, os.read(orders, 256))
        else:
            _receive(session)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("router", "next-hop", "identifier", "prefixes", "orders"):
        parser.add_argument(f"--{name}", required=True)
    for name in ("own-as", "router-as"):
        parser.add_argument(f"--{name}", required=True, type=int)
    given = parser.parse_args()
    messages = Messages(given.own_as, given.own_as == given.router_as, given.next_hop)
    with Path(given.prefixes).open() as lines:
        table = list(map(encode_prefix, lines))
    orders, last_error = os.open(given.orders, os.O_RDWR), ""
    while True:
        try:
            with socket.create_connection((given.router, _PORT)) as session:
                session.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                session.sendall(messages.opening(given.identifier))
                _serve(session, messages, table, orders)
        except OSError as error:
            if str(error) != last_error:
                print(last_error := str(error), file=sys.stderr, flush=True)
            time.sleep(_RETRY_SECONDS)


if __name__ == "__main__":
    main()
