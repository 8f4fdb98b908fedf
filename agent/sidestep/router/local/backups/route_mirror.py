"""Keeping a `RouteTable` true to the kernel: by its news, and by reading it where it gives none.

Linux says nothing of the IPv4 routes that go with a carrier, an address or a next-hop object, so each of
those calls for a reading. In one respect the mirror lags on purpose: routes that went with a carrier stay
in it, and so keep their backups, until the daemon has had its time to replace them.
"""

import math
import select
import socket
import struct
import time
from collections.abc import Iterator, Mapping
from functools import cache

from pyroute2.netlink import NLM_F_EXCL, NLM_F_REPLACE, rtnl

from sidestep.router.host import netlink
from sidestep.router.host.devices import LINK, has_carrier
from sidestep.router.local.backups.next_hops import NextHops, read_objects
from sidestep.router.local.backups.outages import Outages
from sidestep.router.local.backups.route_messages import (
    DEL_NEXT_HOP,
    DEL_ROUTE,
    NEW_NEXT_HOP,
    NEW_ROUTE,
    Prefix,
    parse_next_hop,
    parse_route,
)
from sidestep.router.local.backups.route_socket import dump_routes
from sidestep.router.local.backups.route_table import Change, Entry, Path, RouteTable
from sidestep.router.local.devices import is_running

_ROUTES = rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE
_ADDRESSES = rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV6_IFADDR
_NEXT_HOPS = 1 << 31
_BUFFER_BYTES = 32 << 20
_ADDRESS = struct.Struct("B3xi")  # ifaddrmsg: family, index
_PEER, _LOCAL = 1, 2
_FLUSH_SECONDS = 0.05
"""The news of a deleted address or object comes before its routes have gone."""
_MOST_IPV6_PASSES = 5


class RouteMirror:
    def __init__(self, own_port: int) -> None:
        """What is written from `own_port` is not heard: its writer puts that in the table."""
        self.table, self.next_hops, self._outages = RouteTable(), NextHops(), Outages()
        self.news = netlink.subscribe(netlink.ROUTE, rtnl.RTMGRP_LINK | _ADDRESSES | _ROUTES | _NEXT_HOPS)
        netlink.enlarge(self.news, _BUFFER_BYTES)
        netlink.ignore_sender(self.news, own_port)
        self.guarded: Mapping[int, bool] = {}
        """The interfaces that have a repair, and whether the daemon's database still has each."""
        self.changed: dict[Prefix, None] = {}
        """The prefixes of which there was news. The caller takes them out."""
        self.revision = 0
        """It rises whenever an entry of the table may have come to mean something else."""
        self._interfaces_of_hops = cache(self.next_hops.interfaces)
        self._interfaces_of = cache(self._find_interfaces)
        self._read_at = 0.0
        self._reading: Iterator[None] | None = None
        self._has_old_news = False
        self._ipv6_news = 0

    def _find_interfaces(self, entry: Entry) -> frozenset[int]:
        return self.next_hops.interfaces(path.hop for path in entry.known.paths)

    def _revise(self) -> None:
        self.revision += 1
        self._interfaces_of_hops.cache_clear()
        self._interfaces_of.cache_clear()

    def _paths(self) -> Iterator[Path]:
        return (path for entry in self.table.entries() for path in (*entry.known.paths, *entry.found.paths))

    # Outages

    def _begin_outage(self, ifindex: int) -> None:
        routes = sum(entry.count for entry in self.table.entries() if ifindex in self._interfaces_of(entry))
        if routes or any(ifindex in self._interfaces_of_hops((path.hop,)) for path in self._paths()):
            self._outages.begin(ifindex, routes, time.monotonic())

    def _look_for_outages(self) -> None:
        """Where the news of one may be lost, or still on its way."""
        for ifindex, is_in_database in self.guarded.items():
            if is_in_database and ifindex not in self._outages.interfaces and not is_running(ifindex):
                self._begin_outage(ifindex)

    @property
    def has_outages(self) -> bool:
        return bool(self._outages.interfaces)

    def end_outages(self) -> None:
        """Call it now and then."""
        now = time.monotonic()
        for ifindex in list(self._outages.interfaces):
            if is_running(ifindex) or not self.guarded.get(ifindex):
                self._outages.note_known(ifindex, now)
            if ifindex not in self.guarded or self._outages.is_over(ifindex, now):
                self._outages.end(ifindex)
                self.read_soon()

    def _is_in_outage(self, path: Path) -> bool:
        return not self._outages.interfaces.isdisjoint(self._interfaces_of_hops((path.hop,)))

    def _went_with_carrier(self, interfaces: frozenset[int], is_dead: dict[int, bool]) -> bool:
        """Or else the route was withdrawn. IPv6 tells of its routes before it tells of the link."""
        for ifindex in interfaces:
            if ifindex not in is_dead:
                is_dead[ifindex] = not is_running(ifindex)
                if is_dead[ifindex]:
                    self._begin_outage(ifindex)
        return any(map(is_dead.get, interfaces)) and interfaces <= self._outages.interfaces

    # News

    def _hear_route(self, kind: int, flags: int, message: bytes, is_dead: dict[int, bool]) -> None:
        prefix, route = parse_route(message)
        if route is None:
            return
        self._ipv6_news += route.family == 6
        if kind == NEW_ROUTE:
            change = Change.REPLACED if flags & (NLM_F_REPLACE | NLM_F_EXCL) else Change.ADDED
        elif route.is_backup or not self._went_with_carrier(self._interfaces_of_hops(route.hops), is_dead):
            change = Change.REMOVED
        else:
            return
        if self._outages.interfaces:
            left = self._interfaces_of(self.table[prefix]) - self._interfaces_of_hops(route.hops)
            self._outages.note_progress(left, time.monotonic())
        self.table.apply(prefix, change, route)
        self.changed[prefix] = None

    def _hear_next_hop(self, kind: int, message: bytes) -> None:
        number, hops = parse_next_hop(message)
        if kind == NEW_NEXT_HOP:
            self.next_hops.objects[number] = hops
        else:
            self.next_hops.objects.pop(number, None)
            if any(path.hop == number for path in self._paths()):
                self.read_soon(_FLUSH_SECONDS)
        self._revise()

    def _hear_lost_address(self, message: bytes) -> None:
        """It matters to routes that have it as their source, and in IPv4 to those over its interface."""
        (family, ifindex), fields = _ADDRESS.unpack_from(message), netlink.attributes(message, _ADDRESS.size)
        address = fields.get(_LOCAL) or fields.get(_PEER, b"")
        if any(
            address in path.options
            or (family == socket.AF_INET and ifindex in self._interfaces_of_hops((path.hop,)))
            for path in self._paths()
        ):
            self.read_soon(_FLUSH_SECONDS)

    def _hear_link(self, kind: int, message: bytes) -> None:
        family, _, ifindex, flags = LINK.unpack_from(message)
        if family == socket.AF_UNSPEC and (kind == rtnl.RTM_DELLINK or not has_carrier(flags)):
            self._begin_outage(ifindex)

    def _hear_overrun(self) -> None:
        """What waits in the socket is older than what was lost, so it must be heard before the reading."""
        self._has_old_news = True
        self._look_for_outages()
        self._outages.note_progress(self._outages.interfaces, time.monotonic())
        self.read_soon()

    def hear(self) -> None:
        """Some of the news."""
        is_dead: dict[int, bool] = {}
        for datagram in netlink.receive_all(self.news):
            if datagram is None:
                self._hear_overrun()
            for kind, flags, message in netlink.messages(datagram or b""):
                if kind in (NEW_ROUTE, DEL_ROUTE):
                    self._hear_route(kind, flags, message, is_dead)
                elif kind in (NEW_NEXT_HOP, DEL_NEXT_HOP):
                    self._hear_next_hop(kind, message)
                elif kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                    self._hear_link(kind, message)
                elif kind == rtnl.RTM_DELADDR:
                    self._hear_lost_address(message)
        if self._has_old_news and not select.select((self.news,), (), (), 0)[0]:
            self._has_old_news = False

    # Readings

    def _read_family(self, family: int, new: set[Prefix] | None = None) -> Iterator[None]:
        """It adds to `new` the prefixes of whatever this reading had not found before."""
        for part in dump_routes(family):
            for prefix, route in part:
                if route and self.table.note_found(prefix, route) and new is not None:
                    new.add(prefix)
            yield

    def _read_ipv6(self) -> Iterator[None]:
        """After a change the kernel finds its place in this dump by counting, and so may skip routes."""
        news = self._ipv6_news
        yield from self._read_family(socket.AF_INET6)
        for _ in range(_MOST_IPV6_PASSES - 1):
            if news == self._ipv6_news:
                return
            news, new = self._ipv6_news, set[Prefix]()
            yield from self._read_family(socket.AF_INET6, new)
            if new <= self.table.changed_while_reading():
                return

    def _read(self) -> Iterator[None]:
        """It yields between the parts of the kernel's answer."""
        objects = read_objects()
        self._look_for_outages()
        self.next_hops.replace(objects, self._outages.interfaces)
        self._revise()
        self.table.begin_reading()
        yield from self._read_family(socket.AF_INET)
        yield from self._read_ipv6()
        self._look_for_outages()
        self.table.end_reading(self._is_in_outage)
        self._revise()

    def read_soon(self, seconds: float = 0) -> None:
        self._read_at = min(self._read_at, time.monotonic() + seconds)

    @property
    def is_reading(self) -> bool:
        return self._reading is not None

    @property
    def is_due(self) -> bool:
        """For a reading."""
        return self._read_at <= time.monotonic()

    def read_on(self) -> None:
        """One part of the reading that is under way, or due."""
        if not self._reading and self.is_due and not self._has_old_news:
            self._read_at, self._reading = math.inf, self._read()
        if self._reading and next(self._reading, True):
            self._reading = None
