"""From the daemon's adjacencies and the host's devices to this router's links."""

import itertools
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETADDR

from sidestep.formats.frr.linkstate import Adjacent, LinkState
from sidestep.router.bpf.definitions import constant
from sidestep.router.host import netlink
from sidestep.router.host.devices import Device, sysctl
from sidestep.router.local import neighbours
from sidestep.router.local.model import Hop, Link, Request
from sidestep.router.runtime.events import Problem

_MOST_LINKS = constant("local/tables.h", "MOST_LINKS")
_REMEMBERED_SECONDS = 60
_NO_MAC = bytes(6)
_ADDRESS = struct.Struct("BBBxI")  # ifaddrmsg: family, length, flags, index
_PEER, _LOCAL, _TENTATIVE = 1, 2, 0x40
_STRICT = 1


class _Address(NamedTuple):
    ifindex: int
    own: bytes
    peer: bytes
    length: int


def _read_addresses() -> list[_Address]:
    found = []
    for message in netlink.dump(netlink.ROUTE, RTM_GETADDR, bytes(_ADDRESS.size)):
        family, length, flags, ifindex = _ADDRESS.unpack_from(message)
        if family in (socket.AF_INET, socket.AF_INET6) and not (
            family == socket.AF_INET6 and flags & _TENTATIVE
        ):
            fields = netlink.attributes(message, _ADDRESS.size)
            found.append(_Address(ifindex, fields.get(_LOCAL) or fields[_PEER], fields[_PEER], length))
    return found


def _source(addresses: Sequence[_Address], ifindex: int, neighbour: bytes) -> bytes | None:
    """Ours in the neighbour's subnet, else another on the interface, else one that it borrows."""

    def rank(address: _Address) -> tuple[bool, bool]:
        subnet = ip_network((address.peer, address.length), strict=False)
        return address.ifindex != ifindex, ip_address(neighbour) not in subnet

    usable = (
        each
        for each in addresses
        if len(each.own) == len(neighbour)
        and (
            each.ifindex == ifindex
            or not (ip_address(each.own).is_loopback or ip_address(each.own).is_link_local)
        )
    )
    return best.own if (best := min(usable, key=rank, default=None)) else None


class Found(NamedTuple):
    link: Link
    adjacent: tuple[Adjacent, ...]
    seen_at: dict[int, float]
    """By family: when the daemon last had the adjacency."""


class OwnLinks:
    """A link outlasts its adjacency, since routes and backups may still lead over it."""

    def __init__(self) -> None:
        self._found: dict[tuple[int, bytes], Found] = {}
        self._macs: dict[tuple[int, bytes], bytes] = {}
        """By ifindex and address. The kernel forgets them just when a link fails."""
        self._numbers = itertools.cycle(range(_MOST_LINKS))
        self.problems: list[Problem] = []

    def _learn_macs(self, device: Device, wanted: set[bytes]) -> frozenset[bytes]:
        """Adds the neighbours' other addresses to `wanted`. Returns those whose MAC is static."""
        table = neighbours.read_neighbours(device.ifindex)
        macs = {mac for ifindex, mac in self._found if ifindex == device.ifindex}
        others = {address for address, entry in table.items() if entry.mac in macs} - wanted
        for address in wanted:
            if entry := table.get(address):
                self._macs[device.ifindex, address] = entry.mac
            if device.carrier and (not entry or entry.is_stale):
                neighbours.resolve(device.ifindex, address)
        self._macs |= {(device.ifindex, address): table[address].mac for address in others}
        wanted |= others
        return frozenset(address for address in wanted if address in table and table[address].is_static)

    def _by_neighbour(self, device: Device, adjacent: Sequence[Adjacent]) -> dict[bytes, list[Adjacent]]:
        groups = defaultdict(list)
        for each in adjacent:
            mac = (
                self._macs.get((device.ifindex, ip_address(each.address).packed))
                if device.ethernet
                else _NO_MAC
            )
            if mac:
                groups[mac].append(each)
            else:
                problem = f"the neighbour {each.address} has not told its MAC"
                self.problems.append(Problem(device.name, problem, "if this lasts, see that ARP and ND pass"))
        for mac, group in list(groups.items()):
            if len({(one.family, one.router) for one in group}) > len({one.family for one in group}):
                problem = "several neighbours cannot be told apart by their MACs, so none is protected"
                self.problems.append(Problem(device.name, problem, "give each an interface of its own"))
                del groups[mac]
        return groups

    def _number(self, key: tuple[int, bytes]) -> int | None:
        """One that was given up is not used again soon, as backups may still name it."""
        if key in self._found:
            return self._found[key].link.number
        taken = {found.link.number for found in self._found.values()}
        return next(
            (number for number in itertools.islice(self._numbers, _MOST_LINKS) if number not in taken), None
        )

    def _adjacent_links(
        self, state: LinkState, device: Device, addresses: Sequence[_Address], now: float
    ) -> Iterator[tuple[int, bytes]]:
        local = {area.family: area.local for area in state.areas}
        adjacent = [each for each in state.adjacent if each.interface == device.name and each.is_ready]
        for mac, group in self._by_neighbour(device, adjacent).items():
            key, hops = (device.ifindex, mac), dict[Hop, None]()
            for each in group:
                address = ip_address(each.address).packed
                if source := _source(addresses, device.ifindex, address):
                    hops[Hop(each.family, each.router, address, local[each.family], source)] = None
            if hops and (number := self._number(key)) is not None:
                # One family's daemon may give the link up long before the other's.
                seen_at = {hop.family: now for hop in hops}
                if earlier := self._found.get(key):
                    lately = {
                        family for family, then in earlier.seen_at.items() if now - then < _REMEMBERED_SECONDS
                    }
                    kept = lately - seen_at.keys()
                    hops |= dict.fromkeys(hop for hop in earlier.link.hops if hop.family in kept)
                    group += (each for each in earlier.adjacent if each.family in kept)
                    seen_at |= {family: earlier.seen_at[family] for family in kept}
                link = Link(
                    number,
                    device.ifindex,
                    device.name,
                    device.mtu,
                    device.mac,
                    mac,
                    tuple(sorted(hops)),
                    None,
                )
                link = replace(link, dead_seconds=max(each.dead_seconds for each in group))
                self._found[key] = Found(link, tuple(group), seen_at)
                yield key

    def update(self, state: LinkState, devices: Collection[Device], request: Request) -> list[Found]:
        now, addresses, self.problems = time.monotonic(), _read_addresses(), []
        wanted: dict[int, set[bytes]] = defaultdict(set)
        ifindexes = {device.name: device.ifindex for device in devices}
        for each in state.adjacent:
            if each.interface in ifindexes:
                wanted[ifindexes[each.interface]].add(ip_address(each.address).packed)
        for found in self._found.values():
            wanted[found.link.ifindex].update(hop.address for hop in found.link.hops)
        for ifindex, address in request.gateways:
            wanted[ifindex].add(address)
        present = {device.ifindex: device for device in devices if device.ifindex in wanted}
        static = {
            ifindex: self._learn_macs(device, wanted[ifindex])
            for ifindex, device in present.items()
            if device.ethernet
        }
        self._macs = {key: mac for key, mac in self._macs.items() if key[1] in wanted.get(key[0], ())}
        adjacent = {
            key for device in present.values() for key in self._adjacent_links(state, device, addresses, now)
        }
        for key, found in list(self._found.items()):
            link, (ifindex, mac) = found.link, key
            is_wanted = (
                link.number in request.links_with_routes
                or now - max(found.seen_at.values()) < _REMEMBERED_SECONDS
            )
            gateways = frozenset(address for (on, address), at in self._macs.items() if (on, at) == key)
            if key not in adjacent and (not is_wanted or (mac != _NO_MAC and not gateways)):
                del self._found[key]
                continue
            link = replace(link, is_adjacent=key in adjacent, gateways=None if mac == _NO_MAC else gateways)
            if device := present.get(ifindex):
                rp_filter = max(sysctl(4, name, "rp_filter") or 0 for name in ("all", device.name))
                link = replace(link, interface=device.name, mtu=device.mtu, mac=device.mac)
                link = replace(
                    link,
                    static_gateways=static.get(ifindex, frozenset()),
                    has_strict_rp_filter=rp_filter == _STRICT,
                )
            self._found[key] = found._replace(link=link)
        return sorted(self._found.values(), key=lambda found: found.link.number)
