"""The process that keeps a backup of every route through a neighbour.

When a link loses its carrier, Linux deletes the routes over it, mostly without a word. Their backups then
carry the traffic until the daemon has written new routes. Once it has gone quiet, the table is read again,
and the backups of routes that did not come back are removed.
"""

import select
import socket
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from pyroute2.netlink import NLM_F_EXCL, NLM_F_REPLACE, rtnl

from sidestep.router.host import netlink
from sidestep.router.host.devices import LINK, has_carrier
from sidestep.router.local.children import Channel
from sidestep.router.local.devices import IFF_RUNNING, backup_gateway, interface_flags
from sidestep.router.local.route_messages import (
    DEL_NEXT_HOP,
    DEL_ROUTE,
    GET_NEXT_HOP,
    NEW_NEXT_HOP,
    NEW_ROUTE,
    VERSIONS,
    Backup,
    Gateway,
    NextHop,
    Prefix,
    Route,
    parse_next_hop,
    parse_route,
)
from sidestep.router.local.route_socket import BATCH, RouteWriter, dump_routes
from sidestep.router.local.route_table import UNKNOWN, Change, Entry, Path, RouteTable

_GROUPS = (
    rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR | rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE | 1 << 31
)
_BUFFER_BYTES = 32 << 20
_TICK_SECONDS, _REPORT_SECONDS, _RETRY_SECONDS = 0.05, 1, 10
_FIRST_ROUTE_SECONDS = 3
"""From the database's change to the daemon's first new route."""
_QUIET_SECONDS, _ROUTES_A_SECOND = 1.5, 50_000
"""A daemon pauses for longer in a large table."""
_LONGEST_WAIT_SECONDS = 120


class Protected(NamedTuple):
    """What this process needs of a link."""

    number: int
    ifindex: int
    gateways: frozenset[bytes] | None
    families: frozenset[int]
    """Those that have a repair. A backup without one would only hide a shorter prefix."""
    is_in_database: bool
    keeps_interface: bool
    """Its backups go through the link itself, since the firewall looks at the out-interface."""


class Order(NamedTuple):
    links: tuple[Protected, ...] = ()


@dataclass(frozen=True)
class Progress:
    order: Order | None = None
    """The one that it has carried out in full, if any."""
    routes: tuple[tuple[int, int], ...] = ()
    """Each link, and how many prefixes are routed over it."""
    backups: int = 0
    gateways: frozenset[Gateway] = frozenset()
    slow_listener: int | None = None
    refusal: str | None = None


@dataclass
class _Outage:
    """An interface that lost its routes."""

    last_progress: float
    quiet_seconds: float
    known_since: float | None = None
    """When the daemon showed that it knows, or the carrier came back."""

    def is_over(self, now: float) -> bool:
        idle = now - self.last_progress
        is_known = self.known_since is not None and now - self.known_since > _FIRST_ROUTE_SECONDS
        return idle > (self.quiet_seconds if is_known else _LONGEST_WAIT_SECONDS)


class BackupKeeper:
    def __init__(self, backup_ifindex: int) -> None:
        self._backup_ifindex, self._order = backup_ifindex, Order()
        self._table, self._writer = RouteTable(), RouteWriter()
        self._news = netlink.subscribe(netlink.ROUTE, _GROUPS)
        netlink.enlarge(self._news, _BUFFER_BYTES)
        netlink.ignore_sender(self._news, self._writer.port)
        self._objects: dict[int, tuple[NextHop, ...]] = {}
        self._outages: dict[int, _Outage] = {}
        self._gateways, self._wanted = cache(self._find_gateways), cache(self._find_wanted)
        self._changed: dict[Prefix, None] = {}
        """By the latest news. They are written before the backlog."""
        self._backlog: deque[Prefix] = deque()
        self._in_backlog: set[Entry] = set()
        self._must_compare = False
        self._read_at: float | None = 0
        self._reading: Iterator[None] | None = None
        self._news_while_reading: dict[Prefix, list[tuple[Change, Route]]] = defaultdict(list)
        self._slow_listener: int | None = None

    def _find_gateways(self, hop: NextHop) -> list[Gateway]:
        if isinstance(hop, Gateway):
            return [hop]
        return [gateway for member in self._objects.get(hop, ()) for gateway in self._gateways(member)]

    def _links_of(self, entry: Entry) -> Iterator[tuple[Path, Gateway, Protected]]:
        for path in entry.paths:
            for gateway in self._gateways(path.hop):
                for link in self._order.links:
                    if link.ifindex == gateway.ifindex and (
                        link.gateways is None or gateway.address in link.gateways
                    ):
                        yield path, gateway, link

    def _find_wanted(self, entry: Entry) -> Backup | None:
        for path, gateway, link in self._links_of(entry):
            if path.family in link.families:
                ours = Gateway(self._backup_ifindex, backup_gateway(path.family, link.number))
                return Backup(gateway if link.keeps_interface else ours, path.options)
        return None

    def _think_again(self) -> None:
        self._gateways.cache_clear()
        self._wanted.cache_clear()
        self._must_compare = True

    def _uses(self, entry: Entry, ifindex: int) -> bool:
        return any(gateway.ifindex == ifindex for path in entry.paths for gateway in self._gateways(path.hop))

    def _read_soon(self, seconds: float = 0) -> None:
        when = time.monotonic() + seconds
        self._read_at = when if self._read_at is None else min(when, self._read_at)

    def _note_outage(self, ifindex: int) -> None:
        if ifindex in self._outages:
            self._outages[ifindex].known_since = None
        elif routes := sum(entry.count for entry in self._table.entries() if self._uses(entry, ifindex)):
            self._outages[ifindex] = _Outage(time.monotonic(), _QUIET_SECONDS + routes / _ROUTES_A_SECOND)

    def _end_outages(self) -> None:
        now = time.monotonic()
        for ifindex, outage in list(self._outages.items()):
            links = [link for link in self._order.links if link.ifindex == ifindex and link.families]
            if interface_flags(ifindex) & IFF_RUNNING or not any(link.is_in_database for link in links):
                outage.known_since = outage.known_since or now
            if not links or outage.is_over(now):
                del self._outages[ifindex]
                self._read_soon()

    def _is_in_outage(self, path: Path) -> bool:
        return any(gateway.ifindex in self._outages for gateway in self._gateways(path.hop))

    def _hear_route(self, kind: int, flags: int, message: bytes, dead: dict[int, bool]) -> None:
        prefix, route = parse_route(message)
        if route is None:
            return
        change = Change.REPLACED if flags & (NLM_F_REPLACE | NLM_F_EXCL) else Change.ADDED
        if kind == DEL_ROUTE:
            change = Change.REMOVED
            ifindexes = {gateway.ifindex for hop in route.hops for gateway in self._gateways(hop)}
            for ifindex in ifindexes - dead.keys():  # this news comes before that of the link
                dead[ifindex] = not interface_flags(ifindex) & IFF_RUNNING
                if dead[ifindex]:
                    self._note_outage(ifindex)
            if not route.is_backup and any(
                dead[ifindex] and ifindex in self._outages for ifindex in ifindexes
            ):
                return
        before = self._table[prefix]
        for ifindex, outage in self._outages.items():
            if self._uses(before, ifindex) and not any(
                gateway.ifindex == ifindex for hop in route.hops for gateway in self._gateways(hop)
            ):
                outage.last_progress = time.monotonic()
        if self._reading:
            self._table.confirm(prefix)
            self._news_while_reading[prefix].append((change, route))
        self._table.apply(prefix, change, route)
        self._changed[prefix] = None

    def _hear_next_hop(self, kind: int, message: bytes) -> None:
        number, hops = parse_next_hop(message)
        if kind == NEW_NEXT_HOP:
            self._objects[number] = hops
        else:
            self._objects.pop(number, None)
            if any(path.hop == number for entry in self._table.entries() for path in entry.paths):
                self._read_soon()  # its IPv4 routes went with it
        self._think_again()

    def _hear(self) -> None:
        dead: dict[int, bool] = {}
        for datagram in netlink.receive_all(self._news):
            if datagram is None:
                for link in self._order.links:
                    if not interface_flags(link.ifindex) & IFF_RUNNING:
                        self._note_outage(link.ifindex)
                self._read_soon()
            for kind, flags, message in netlink.messages(datagram or b""):
                if kind in (NEW_ROUTE, DEL_ROUTE):
                    self._hear_route(kind, flags, message, dead)
                elif kind in (NEW_NEXT_HOP, DEL_NEXT_HOP):
                    self._hear_next_hop(kind, message)
                elif kind == rtnl.RTM_DELADDR:
                    self._read_soon(_TICK_SECONDS)  # its routes may have gone with it
                elif kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                    family, _, ifindex, link_flags = LINK.unpack_from(message)
                    if family == socket.AF_UNSPEC and (
                        kind == rtnl.RTM_DELLINK or not has_carrier(link_flags)
                    ):
                        self._note_outage(ifindex)

    def _read_family(self, family: int) -> Iterator[None]:
        for part in dump_routes(family):
            for prefix, route in part:
                if route:
                    self._table.confirm(prefix)
                    self._table.apply(prefix, Change.ADDED, route)
            yield

    def _read_table(self) -> Iterator[None]:
        """It yields between the parts of the kernel's answer."""
        for link in self._order.links:  # the news of a failure may still be on its way
            if link.families and not interface_flags(link.ifindex) & IFF_RUNNING and link.is_in_database:
                self._note_outage(link.ifindex)
        kept = {
            number: hops
            for number, hops in self._objects.items()
            if self._is_in_outage(Path(0, 0, number, b""))
        }
        found = dict(map(parse_next_hop, netlink.dump(netlink.ROUTE, GET_NEXT_HOP, bytes(8))))
        self._objects = kept | found
        self._think_again()
        self._writer.refusal = None
        self._table.begin_reading(self._is_in_outage)
        for family in VERSIONS:
            yield from self._read_family(family)
        if any(prefix[0] == socket.AF_INET6 for prefix in self._news_while_reading):
            yield from self._read_family(socket.AF_INET6)  # a change makes the kernel skip some
        self._table.end_reading()
        for prefix, news in self._news_while_reading.items():  # the reading may be the older
            for change, route in news:
                self._table.apply(prefix, change, route)
            self._table.set_backup(prefix, UNKNOWN)
        self._news_while_reading.clear()
        self._think_again()

    def _write(self) -> bool:
        """One batch. False if there is nothing to write, or the daemon must catch up first."""
        if not (self._changed or self._backlog):
            self._slow_listener = None
            return False
        self._slow_listener = self._writer.slow_listener(but=self._news.getsockname()[0])
        if self._slow_listener:
            return False
        changes: list[tuple[Prefix, Backup | None]] = []
        while len(changes) < BATCH and (self._changed or self._backlog):
            prefix = self._changed.popitem()[0] if self._changed else self._backlog.popleft()
            entry = self._table[prefix]
            if (wanted := self._wanted(entry)) != entry.backup:
                changes.append((prefix, wanted))
                self._table.set_backup(prefix, wanted)
        self._writer.write(changes)
        if self._writer.refusal:
            self._read_soon(_RETRY_SECONDS)
        return True

    def _work(self) -> bool:
        """A little. True if there is more that can be done at once."""
        if self._must_compare and not self._reading:
            self._must_compare = False
            wrong = {entry for entry in self._table.entries() if self._wanted(entry) != entry.backup}
            if wrong and not (self._backlog and wrong <= self._in_backlog):
                self._backlog, self._in_backlog = deque(self._table.prefixes_with(wrong)), wrong
        if (
            self._read_at is not None
            and self._read_at <= time.monotonic()
            and not (self._reading or self._backlog)
        ):
            self._read_at, self._reading = None, self._read_table()
        if self._reading and next(self._reading, True):
            self._reading = None
        return self._write() or bool(self._reading) or self._must_compare

    def _progress(self) -> Progress:
        routes, backups, gateways = Counter[int](), 0, set[Gateway]()
        ifindexes = {link.ifindex for link in self._order.links}
        for entry in self._table.entries():
            routes.update(dict.fromkeys((link.number for *_, link in self._links_of(entry)), entry.count))
            backups += entry.count * (entry.backup is not None)
            gateways.update(gateway for path in entry.paths for gateway in self._gateways(path.hop))
        is_reading = self._reading or (self._read_at is not None and self._read_at <= time.monotonic())
        is_behind = is_reading or self._backlog or self._must_compare or len(self._changed) > 16 * BATCH
        is_switched_on = interface_flags(self._backup_ifindex) & IFF_RUNNING
        return Progress(
            self._order if is_switched_on and not is_behind else None,
            tuple(sorted(routes.items())),
            backups,
            frozenset(gateway for gateway in gateways if gateway.ifindex in ifindexes and gateway.address),
            self._slow_listener,
            self._writer.refusal,
        )

    def run(self, agent: Channel) -> None:
        reported, reported_at, ticked_at, is_busy = None, 0.0, 0.0, True
        while True:
            pause = 0 if is_busy else 0.002 if self._slow_listener else _TICK_SECONDS
            select.select((self._news, agent.socket), (), (), pause)
            self._hear()
            for order in agent.receive():
                self._order = order
                self._think_again()
            is_busy = self._work()
            if (now := time.monotonic()) > ticked_at + _TICK_SECONDS:
                ticked_at = now
                self._end_outages()
                if (progress := self._progress()) != reported or now > reported_at + _REPORT_SECONDS:
                    reported, reported_at = progress if agent.send(progress) else None, now
