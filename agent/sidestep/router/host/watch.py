"""Hearing of a loss of carrier. It alone cannot wait for the next reading of the host."""

import socket
from collections.abc import Iterator, Sequence

from pyroute2.netlink import rtnl

from sidestep.router.host import netlink
from sidestep.router.host.devices import LINK, has_carrier

_SO_ATTACH_BPF = 50
NETCONF_GROUPS, _NEXT_HOPS = 1 << 23 | 1 << 24, 1 << 31  # RTNLGRP_IPV4_NETCONF, IPV6_NETCONF and NEXTHOP
ROUTING_GROUPS = NETCONF_GROUPS | _NEXT_HOPS | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
ROUTING_GROUPS |= (
    rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE | rtnl.RTMGRP_IPV4_RULE | rtnl.RTMGRP_IPV6_RULE
)


def run_in_kernel(subscription: socket.socket, program: int) -> None:
    """Show each message to a BPF program before it is queued."""
    subscription.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_BPF, program)


class Watch:
    def __init__(self) -> None:
        self.socket = netlink.subscribe(netlink.ROUTE, rtnl.RTMGRP_LINK)
        self._unread: list[socket.socket] = []

    def show_to(self, programs: Sequence[int]) -> None:
        """A socket takes one program, which runs even while the socket's queue is full."""
        while len(self._unread) >= len(programs):
            self._unread.pop().close()
        while len(self._unread) < len(programs) - 1:
            self._unread.append(netlink.subscribe(netlink.ROUTE, rtnl.RTMGRP_LINK))
        for subscription, program in zip((self.socket, *self._unread), programs, strict=True):
            run_in_kernel(subscription, program)

    def losses(self) -> Iterator[int | None]:
        """The ifindex of each device that has lost its carrier, and None where messages were lost."""
        for datagram in netlink.receive_all(self.socket):
            if datagram is None:
                yield None
            for kind, _, body in netlink.messages(datagram or b""):
                family, _, ifindex, flags = LINK.unpack_from(body)
                # A bridge reports its ports under AF_BRIDGE.
                if family == socket.AF_UNSPEC and (kind == rtnl.RTM_DELLINK or not has_carrier(flags)):
                    yield ifindex
