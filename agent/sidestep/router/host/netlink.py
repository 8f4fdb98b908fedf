"""Reading netlink. The host is read whole every few seconds, and pyroute2 takes most of a millisecond over
one link, all of it under the interpreter's lock. Changes go through pyroute2, but for routes, which are many.
"""

import errno
import math
import os
import socket
import struct
import sys
from array import array
from collections.abc import Iterator
from contextlib import suppress

ROUTE, XFRM, NETFILTER, GENERIC = 0, 6, 12, 16
HEADER = struct.Struct("IHH8x")  # nlmsghdr: length, type, flags
_ATTRIBUTE = struct.Struct("HH")
_REQUEST, _INTERRUPTED, _DUMP = 0x1, 0x10, 0x300
_ACKNOWLEDGE, _CREATE, _CREATE_OR_REPLACE = 0x4, 0x400, 0x500
_ERROR, _DONE = 2, 3
_TYPE_MASK = 0x3FFF
_SOL_NETLINK, _STRICT_CHECK = 270, 12
_ATTACH_FILTER, _FORCE_RECEIVE_BUFFER = 26, 33
_TRIES = 5
_PATIENCE_SECONDS = 30


def _aligned(length: int) -> int:
    return (length + 3) & ~3


def messages(datagram: bytes) -> Iterator[tuple[int, int, bytes]]:
    """The type, flags and body of each."""
    start = 0
    while start + HEADER.size <= len(datagram):
        length, kind, flags = HEADER.unpack_from(datagram, start)
        yield kind, flags, datagram[start + HEADER.size : start + length]
        start += _aligned(max(length, HEADER.size))


def attributes(data: bytes, start: int = 0) -> dict[int, bytes]:
    found = {}
    while start + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        found[kind & _TYPE_MASK] = data[start + _ATTRIBUTE.size : start + length]
        start += _aligned(max(length, _ATTRIBUTE.size))
    return found


def attribute_list(data: bytes) -> Iterator[tuple[int, bytes]]:
    """For those that repeat. `attributes` is quicker."""
    start = 0
    while start + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, start)
        yield kind & _TYPE_MASK, data[start + _ATTRIBUTE.size : start + length]
        start += _aligned(max(length, _ATTRIBUTE.size))


def attribute(kind: int, value: bytes | int) -> bytes:
    data = struct.pack("I", value) if isinstance(value, int) else value
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(data), kind) + data.ljust(_aligned(len(data)), b"\0")


def number(value: bytes | None) -> int:
    return int.from_bytes(value or b"", sys.byteorder)


def text(value: bytes | None) -> str:
    return os.fsdecode((value or b"").partition(b"\0")[0])


def _answers(protocol: int, kind: int, flags: int, body: bytes) -> Iterator[tuple[list[bytes], bool]]:
    """Those of each datagram, and whether they are of the same moment as all before."""
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol) as link:
        link.settimeout(_PATIENCE_SECONDS)
        link.setsockopt(_SOL_NETLINK, _STRICT_CHECK, 1)  # or the kernel ignores a dump's filters
        link.send(HEADER.pack(HEADER.size + len(body), kind, flags) + body)
        whole, is_done = True, False
        while not is_done:
            answers, is_done = [], flags & _DUMP != _DUMP
            for answer_kind, answer_flags, answer in messages(link.recv(1 << 16)):
                whole &= not answer_flags & _INTERRUPTED
                if answer_kind not in (_ERROR, _DONE):
                    answers.append(answer)
                elif code := -int.from_bytes(answer[:4], sys.byteorder, signed=True):
                    raise OSError(code, os.strerror(code))
                else:
                    is_done = True
            yield answers, whole


def _exchange(
    protocol: int, kind: int, flags: int, body: bytes, most: float = math.inf
) -> tuple[list[bytes], bool]:
    """The answers, and whether they are of one moment."""
    answers: list[bytes] = []
    whole = True
    for more, whole in _answers(protocol, kind, flags, body):  # noqa: B007
        answers += more
        if len(answers) > most:
            break
    return answers, whole


def dump_in_parts(protocol: int, kind: int, body: bytes) -> Iterator[list[bytes]]:
    """For a caller that hears of changes itself."""
    return (answers for answers, _ in _answers(protocol, kind, _REQUEST | _DUMP, body))


def ask(protocol: int, kind: int, body: bytes) -> bytes:
    return _exchange(protocol, kind, _REQUEST, body)[0][0]


def change(protocol: int, kind: int, body: bytes, *, creating: bool = False, replacing: bool = False) -> None:
    flags = _REQUEST | _ACKNOWLEDGE | _CREATE * creating | _CREATE_OR_REPLACE * replacing
    _exchange(protocol, kind, flags, body)


def dump(protocol: int, kind: int, body: bytes, most: float = math.inf) -> list[bytes]:
    """It stops once it has more than `most`. A change in the middle of a dump can make it skip entries.

    If no try is whole, this returns them all: an entry that is there throughout will be in one, and the
    change itself calls for another reading.
    """
    every: list[bytes] = []
    for _ in range(_TRIES):
        answers, whole = _exchange(protocol, kind, _REQUEST | _DUMP, body, most)
        if whole:
            return answers
        every += answers
    return every


def subscribe(protocol: int, groups: int) -> socket.socket:
    link = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, protocol)
    try:
        link.bind((0, groups))
    except OSError:
        link.close()
        raise
    return link


def enlarge(link: socket.socket, size: int) -> None:
    """Beyond the system's limit, where we may."""
    with suppress(PermissionError):
        link.setsockopt(socket.SOL_SOCKET, _FORCE_RECEIVE_BUFFER, size)


def ignore_sender(link: socket.socket, port: int) -> None:
    """Have the kernel drop the news of what that socket changes."""
    program = (  # classic BPF, which loads words in network order
        (0x20, 0, 0, 12),  # load nlmsg_pid
        (0x15, 0, 1, socket.htonl(port)),  # if it is the port,
        (0x06, 0, 0, 0),  # keep nothing,
        (0x06, 0, 0, 0xFFFFFFFF),  # else all
    )
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in program))
    link.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, struct.pack("HP", len(program), code.buffer_info()[0]))


def receive_all(link: socket.socket) -> Iterator[bytes | None]:
    """What waits on a subscription. None stands where messages were lost."""
    with suppress(BlockingIOError):
        for _ in range(1024):  # a flood must not keep the reader
            try:
                yield link.recv(1 << 16)
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                yield None
