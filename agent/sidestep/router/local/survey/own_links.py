"""From the daemon's adjacencies and the host's devices to this router's links."""

import itertools
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address
from typing import NamedTuple

from sidestep.router.bpf.definitions import constant
from sidestep.router.host.devices import Device, sysctl
from sidestep.router.local.model import Hop, Link, Request
from sidestep.router.local.neighbours import KnownMacs
from sidestep.router.local.survey.addresses import OwnAddresses
from sidestep.router.runtime.events import Problem
from sidestep.topology.linkstate import Adjacent, LinkState

_MOST_LINKS = constant("local/tables.h", "MOST_LINKS")
_REMEMBERED_SECONDS = 60
_NO_MAC = bytes(6)
_STRICT = 1


class _Seen(NamedTuple):
    adjacent: Adjacent
    hop: Hop
    at: float


class Found(NamedTuple):
    link: Link
    adjacent: tuple[Adjacent, ...]


def _packed(adjacent: Adjacent) -> bytes:
    return ip_address(adjacent.address).packed


def _lowest(ifindex: int, devices: Mapping[int, Device]) -> int:
    passed = {0}
    while ifindex in devices and devices[ifindex].parent not in passed:
        passed.add(ifindex)
        ifindex = devices[ifindex].parent
    return ifindex


class OwnLinks:
    """A link outlasts its adjacency, since routes and backups may still lead over it."""

    def __init__(self, earlier: Sequence[Link]) -> None:
        """Links that are found again keep the numbers that they had."""
        self._earlier = {(link.ifindex, link.neighbour_mac): link.number for link in earlier}
        self._links: dict[tuple[int, bytes], Link] = {}
        """By ifindex and the neighbour's MAC."""
        self._seen: dict[int, list[_Seen]] = {}
        """By a link's number."""
        self._macs = KnownMacs()
        self._numbers = itertools.cycle(range(_MOST_LINKS))
        self.problems: list[Problem] = []

    def _by_neighbour(
        self, device: Device, adjacent: Sequence[Adjacent]
    ) -> Iterator[tuple[bytes, list[Adjacent]]]:
        groups = defaultdict(list)
        for each in adjacent:
            if mac := self._macs.of(device.ifindex, _packed(each)) if device.ethernet else _NO_MAC:
                groups[mac].append(each)
            else:
                problem = f"the neighbour {each.address} has not told its MAC"
                self.problems.append(Problem(device.name, problem, "if this lasts, see that ARP and ND pass"))
        for mac, group in groups.items():
            if len({(each.family, each.router) for each in group}) == len({each.family for each in group}):
                yield mac, group
            else:
                problem = "several neighbours cannot be told apart by their MACs, so none is protected"
                self.problems.append(Problem(device.name, problem, "give each an interface of its own"))

    def _link_to(self, device: Device, mac: bytes) -> Link | None:
        """A number that was given up is not used again soon, as backups may still name it."""
        if (key := (device.ifindex, mac)) not in self._links:
            taken = {*self._seen, *self._earlier.values()}
            free = (number for number in itertools.islice(self._numbers, _MOST_LINKS) if number not in taken)
            if (number := self._earlier.pop(key) if key in self._earlier else next(free, None)) is None:
                problem = f"the router has more than the limit of {_MOST_LINKS} links"
                self.problems.append(Problem(device.name, problem, "use fewer adjacencies"))
                return None
            self._links[key] = Link(
                number, device.ifindex, device.name, device.mtu, device.mac, mac, (), None
            )
            self._seen[number] = []
        return self._links[key]

    def _note_adjacencies(
        self, state: LinkState, devices: Collection[Device], addresses: OwnAddresses, now: float
    ) -> None:
        local = {area.family: area.local for area in state.areas}
        for device in devices:
            ready = [each for each in state.adjacent if each.interface == device.name and each.is_ready]
            for mac, group in self._by_neighbour(device, ready):
                seen = [
                    _Seen(each, Hop(each.family, each.router, _packed(each), local[each.family], source), now)
                    for each in group
                    if (source := addresses.source_for(device.ifindex, _packed(each)))
                ]
                if seen and (link := self._link_to(device, mac)):
                    # One family's daemon may give the link up long before the other's.
                    families = {each.hop.family for each in seen}
                    earlier = (
                        each for each in self._seen[link.number] if now - each.at < _REMEMBERED_SECONDS
                    )
                    self._seen[link.number] = seen + [
                        each for each in earlier if each.hop.family not in families
                    ]

    def _wanted_addresses(
        self, state: LinkState, devices: Collection[Device], request: Request
    ) -> dict[int, set[bytes]]:
        """By ifindex: those of neighbours, and the gateways of routes."""
        ifindexes, wanted = {device.name: device.ifindex for device in devices}, defaultdict(set)
        for each in state.adjacent:
            if each.interface in ifindexes:
                wanted[ifindexes[each.interface]].add(_packed(each))
        for link in self._links.values():
            wanted[link.ifindex].update(hop.address for hop in link.hops)
        for ifindex, address in request.gateways:
            wanted[ifindex].add(address)
        return wanted

    def _refreshed(self, link: Link, devices: Mapping[int, Device], now: float) -> Link:
        seen, is_ethernet = self._seen[link.number], link.neighbour_mac != _NO_MAC
        link = replace(
            link,
            hops=tuple(sorted({each.hop for each in seen})),
            gateways=self._macs.addresses_at(link.ifindex, link.neighbour_mac) if is_ethernet else None,
            static_gateways=self._macs.static_on(link.ifindex),
            dead_seconds=max(each.adjacent.dead_seconds for each in seen),
            lowest_device=_lowest(link.ifindex, devices),
            is_adjacent=any(each.at == now for each in seen),
        )
        if not (device := devices.get(link.ifindex)):
            return link
        is_strict = max(sysctl(4, name, "rp_filter") or 0 for name in ("all", device.name)) == _STRICT
        return replace(
            link, interface=device.name, mtu=device.mtu, mac=device.mac, has_strict_rp_filter=is_strict
        )

    def _is_still_needed(self, link: Link, request: Request, now: float) -> bool:
        """Not once its addresses have gone to another MAC."""
        is_recent = any(now - each.at < _REMEMBERED_SECONDS for each in self._seen[link.number])
        return link.gateways != frozenset() and (is_recent or link.number in request.links_with_routes)

    def update(
        self, state: LinkState, devices: Mapping[int, Device], addresses: OwnAddresses, request: Request
    ) -> list[Found]:
        now, self.problems = time.monotonic(), []
        wanted = self._wanted_addresses(state, devices.values(), request)
        self._macs.learn(devices, wanted)
        self._note_adjacencies(
            state, [devices[ifindex] for ifindex in wanted if ifindex in devices], addresses, now
        )
        for key, link in list(self._links.items()):
            self._links[key] = link = self._refreshed(link, devices, now)
            if not self._is_still_needed(link, request, now):
                del self._links[key], self._seen[link.number]
        return [
            Found(link, tuple(each.adjacent for each in self._seen[link.number]))
            for link in self._links.values()
        ]
