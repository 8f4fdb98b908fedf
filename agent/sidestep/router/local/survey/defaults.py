"""Whether the router has a default route of its own, as a border has."""

import socket
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from ipaddress import ip_address

from pyroute2.netlink.rtnl import RTM_GETROUTE

from sidestep.router.host import netlink

_MESSAGE = struct.Struct("BB10x")  # rtmsg: family, length of the destination
_DESTINATION, _OUT = 1, 4
_UNASSIGNED = {socket.AF_INET: ip_address("240.0.0.1"), socket.AF_INET6: ip_address("4000::1")}


def own_defaults(inner_ifindexes: Collection[int]) -> Iterator[int]:
    """The families in which it leaves by none of these. Asking for one route spares a dump of the table."""
    for family, address in _UNASSIGNED.items():
        request = _MESSAGE.pack(family, address.max_prefixlen) + netlink.attribute(
            _DESTINATION, address.packed
        )
        with suppress(OSError):  # there is none, or it discards
            fields = netlink.attributes(netlink.ask(netlink.ROUTE, RTM_GETROUTE, request), _MESSAGE.size)
            if netlink.number(fields.get(_OUT)) not in inner_ifindexes:
                yield address.version
