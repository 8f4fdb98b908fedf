"""Watching netlink for links, addresses and neighbours.

pyroute2 takes most of a millisecond over a link message, which is ten packets of a modest stream. So a
loss of carrier is read straight from the header, and the messages are parsed once it is dealt with.
"""

import errno
import socket
import struct
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.marshal import MarshalRtnl

from sidestep.router.host.devices import has_carrier

NUD_STALE = 0x04
_GROUPS = rtnl.RTMGRP_LINK | rtnl.RTMGRP_NEIGH | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
_HEADER = struct.Struct("IH10x")  # nlmsghdr: length, type
_LINK = struct.Struct("B3xiI")  # ifinfomsg: family, index, flags
_NEIGHBOUR_STATE = struct.Struct("8xH")  # ndmsg
_MOST_WAITING = 2048
_SO_ATTACH_BPF = 50


class Watch:
    def __init__(self, on_carrier_loss: Callable[[int], None]) -> None:
        self.socket = socket.socket(
            socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, socket.NETLINK_ROUTE
        )
        self.socket.bind((0, _GROUPS))
        self.overflowed = False
        """Messages were lost: only a fresh dump can tell the state."""
        self.waiting: deque[bytes] = deque()
        self._on_carrier_loss = on_carrier_loss
        self._marshal = MarshalRtnl()

    def run_in_kernel(self, program: int) -> None:
        """Show each message to bpf/watch.h before it is queued."""
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, program)

    def read(self) -> None:
        with suppress(BlockingIOError):
            while True:
                try:
                    self._sort(self.socket.recv(1 << 16))
                except OSError as error:
                    if error.errno != errno.ENOBUFS:
                        raise
                    self.overflowed = True

    def _sort(self, datagram: bytes) -> None:
        start = 0
        while start < len(datagram):
            length, kind = _HEADER.unpack_from(datagram, start)
            body = start + _HEADER.size
            wanted = kind != rtnl.RTM_DELNEIGH
            if kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                family, ifindex, flags = _LINK.unpack_from(datagram, body)
                wanted = family == socket.AF_UNSPEC  # a bridge reports its ports under AF_BRIDGE
                if wanted and (kind == rtnl.RTM_DELLINK or not has_carrier(flags)):
                    self._on_carrier_loss(ifindex)
            elif kind == rtnl.RTM_NEWNEIGH:
                wanted = _NEIGHBOUR_STATE.unpack_from(datagram, body)[0] == NUD_STALE
            if len(self.waiting) >= _MOST_WAITING:
                self.overflowed = True
            elif wanted:
                self.waiting.append(datagram[start : start + length])
            start += (length + 3) & ~3

    def parse_next(self) -> Any:
        (message,) = self._marshal.parse(self.waiting.popleft())
        return message
