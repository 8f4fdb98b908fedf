"""Having the kernel look for hosts and gateways. XDP reads its neighbour table, but never wakes an entry."""

import socket
import struct
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from pyroute2 import NetlinkError
from pyroute2.netlink.rtnl import RTM_GETNEIGH

from sidestep.router.host import netlink
from sidestep.router.host.devices import read_devices

_HEADER = struct.Struct("B3xiH2x")  # ndmsg: family, index, state
_NDA_DST, _NTF_USE = 1, 0x01
_NUD_NONE, _NUD_STALE, _NUD_FAILED = 0, 0x04, 0x20


class Neighbour(NamedTuple):
    ifindex: int
    family: int
    address: bytes


def _states() -> dict[Neighbour, int]:
    states = {}
    for message in netlink.dump(netlink.ROUTE, RTM_GETNEIGH, bytes(_HEADER.size)):
        family, ifindex, state = _HEADER.unpack_from(message)
        states[Neighbour(ifindex, family, netlink.attributes(message, _HEADER.size)[_NDA_DST])] = state
    return states


def _wake(changer: Any, neighbour: Neighbour) -> None:
    ifindex, family, address = neighbour
    with suppress(NetlinkError):  # its device has gone, or the table is full
        target = socket.inet_ntop(family, address)
        changer.neigh("replace", ifindex=ifindex, family=family, dst=target, flags=_NTF_USE, state=_NUD_STALE)


def confirm_stale(changer: Any, ifindexes: Collection[int]) -> None:
    """Or the kernel would never notice a new MAC."""
    for neighbour, state in _states().items():
        if state == _NUD_STALE and neighbour.ifindex in ifindexes:
            _wake(changer, neighbour)


def resolve(changer: Any, strangers: Iterable[Neighbour]) -> None:
    """Not where the carrier has gone since: the kernel would not ask again for a second after its return."""
    states, plugged = _states(), {device.ifindex for device in read_devices().values() if device.carrier}
    for stranger in strangers:
        if stranger.ifindex in plugged and states.get(stranger, _NUD_NONE) in (_NUD_NONE, _NUD_FAILED):
            _wake(changer, stranger)
