"""The router's addresses, and the one from which it speaks to a neighbour."""

import socket
import struct
from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETADDR

from sidestep.router.host import netlink

_MESSAGE = struct.Struct("BBBxI")  # ifaddrmsg: family, length, flags, index
_PEER, _LOCAL, _TENTATIVE = 1, 2, 0x40


class _Address(NamedTuple):
    ifindex: int
    own: bytes
    peer: bytes
    length: int

    @property
    def is_routable(self) -> bool:
        own = ip_address(self.own)
        return not (own.is_loopback or own.is_link_local)

    def shares_subnet(self, neighbour: bytes) -> bool:
        return ip_address(neighbour) in ip_network((self.peer, self.length), strict=False)


def _read() -> Iterator[_Address]:
    for message in netlink.dump(netlink.ROUTE, RTM_GETADDR, bytes(_MESSAGE.size)):
        family, length, flags, ifindex = _MESSAGE.unpack_from(message)
        if family == socket.AF_INET or (family == socket.AF_INET6 and not flags & _TENTATIVE):
            fields = netlink.attributes(message, _MESSAGE.size)
            yield _Address(ifindex, fields.get(_LOCAL) or fields[_PEER], fields[_PEER], length)


class OwnAddresses:
    def __init__(self) -> None:
        self._addresses = list(_read())

    @property
    def of_ipv4(self) -> frozenset[bytes]:
        return frozenset(each.own for each in self._addresses if len(each.own) == 4 and each.is_routable)

    def source_for(self, ifindex: int, neighbour: bytes) -> bytes | None:
        """Ours in the neighbour's subnet, else another on the interface, else one that it borrows."""
        of_family = [each for each in self._addresses if len(each.own) == len(neighbour)]
        usable = [each for each in of_family if each.ifindex == ifindex]
        usable = usable or [each for each in of_family if each.is_routable]
        return max(usable, key=lambda each: each.shares_subnet(neighbour)).own if usable else None
