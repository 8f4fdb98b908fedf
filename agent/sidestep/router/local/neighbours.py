"""The kernel's neighbour table: learning MACs from it, and keeping a dead neighbour's in it."""

import socket
import struct
from collections.abc import Mapping, Set
from contextlib import suppress
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETNEIGH, RTM_NEWNEIGH

from sidestep.router.host import netlink
from sidestep.router.host.devices import Device
from sidestep.router.host.netlink import attribute, attributes

_MESSAGE = struct.Struct("B3xiHBx")  # ndmsg: family, index, state, flags
_DESTINATION, _MAC, _IFINDEX = 1, 2, 8
_REACHABLE, _STALE, _DELAY, _PROBE, _NO_ARP, _PERMANENT = 0x2, 0x4, 0x8, 0x10, 0x40, 0x80
_AS_IF_USED = 0x1


class Entry(NamedTuple):
    mac: bytes
    state: int

    @property
    def is_static(self) -> bool:
        return bool(self.state & (_PERMANENT | _NO_ARP))

    @property
    def is_stale(self) -> bool:
        return self.state == _STALE


def read_neighbours(ifindex: int) -> dict[bytes, Entry]:
    """By address, those that have a MAC."""
    found = {}
    for message in netlink.dump(
        netlink.ROUTE, RTM_GETNEIGH, bytes(_MESSAGE.size) + attribute(_IFINDEX, ifindex)
    ):
        fields, state = attributes(message, _MESSAGE.size), _MESSAGE.unpack_from(message)[2]
        if state & (_REACHABLE | _STALE | _DELAY | _PROBE | _NO_ARP | _PERMANENT) and _MAC in fields:
            found[fields[_DESTINATION]] = Entry(fields[_MAC], state)
    return found


def _set(ifindex: int, address: bytes, state: int, flags: int, mac: bytes, *, replacing: bool) -> None:
    family = socket.AF_INET if len(address) == 4 else socket.AF_INET6
    request = _MESSAGE.pack(family, ifindex, state, flags) + attribute(_DESTINATION, address)
    request += attribute(_MAC, mac) if mac else b""
    with suppress(OSError):  # the device has gone, or lacks the family
        netlink.change(netlink.ROUTE, RTM_NEWNEIGH, request, creating=True, replacing=replacing)


def resolve(ifindex: int, address: bytes) -> None:
    _set(ifindex, address, _STALE, _AS_IF_USED, b"", replacing=False)


def keep_reachable(ifindex: int, address: bytes, mac: bytes) -> None:
    """Or packets would wait for ARP, and never reach tc. It expires by itself, and yields to a new MAC."""
    _set(ifindex, address, _REACHABLE, 0, mac, replacing=False)


def set_permanent(ifindex: int, address: bytes, mac: bytes) -> None:
    _set(ifindex, address, _PERMANENT, 0, mac, replacing=True)


class KnownMacs:
    """The kernel forgets a MAC just when its link fails, so we remember it."""

    def __init__(self) -> None:
        self._entries: dict[int, dict[bytes, Entry]] = {}

    def learn(self, devices: Mapping[int, Device], wanted: Mapping[int, Set[bytes]]) -> None:
        """Those of the wanted addresses, by ifindex, and of any others that the same neighbours have."""
        before, self._entries = self._entries, {}
        for ifindex, addresses in wanted.items():
            device = devices.get(ifindex)
            table = read_neighbours(ifindex) if device and device.ethernet else {}
            for address in addresses if device and device.ethernet and device.carrier else ():
                if address not in table or table[address].is_stale:
                    resolve(ifindex, address)
            known = {
                address: Entry(entry.mac, 0) for address, entry in before.get(ifindex, {}).items()
            } | table
            macs = {known[address].mac for address in addresses if address in known}
            self._entries[ifindex] = {
                address: entry
                for address, entry in known.items()
                if address in addresses or (entry.mac in macs and address in table)
            }

    def of(self, ifindex: int, address: bytes) -> bytes | None:
        entry = self._entries.get(ifindex, {}).get(address)
        return entry.mac if entry else None

    def addresses_at(self, ifindex: int, mac: bytes) -> frozenset[bytes]:
        return frozenset(
            address for address, entry in self._entries.get(ifindex, {}).items() if entry.mac == mac
        )

    def static_on(self, ifindex: int) -> frozenset[bytes]:
        return frozenset(
            address for address, entry in self._entries.get(ifindex, {}).items() if entry.is_static
        )
