"""The process that keeps a backup of every route through a neighbour.

It compares the backup that each prefix has with the one that its routes call for, and writes the
difference. Prefixes of which there is news come first. The rest are a backlog, made when something
changes for many at once: the agent's order, a next-hop object, or a reading of the table.
"""

import select
import time
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from sidestep.formats.daemons import BIRD
from sidestep.router.local.backups.census import Census, take_census
from sidestep.router.local.backups.listeners import BATCH, Listeners
from sidestep.router.local.backups.route_messages import (
    UNSEEN_BY_BIRD,
    UNSEEN_BY_ZEBRA,
    WRITTEN_BY_BIRD,
    Backup,
    Gateway,
    Prefix,
)
from sidestep.router.local.backups.route_mirror import RouteMirror
from sidestep.router.local.backups.route_socket import RouteWriter
from sidestep.router.local.backups.route_table import Entry, Path
from sidestep.router.local.children import Channel
from sidestep.router.local.devices import backup_gateway, is_running

_TICK_SECONDS, _LISTENER_SECONDS, _REPORT_SECONDS = 0.05, 0.002, 1
_REST_SECONDS = 0.5
_RETRY_SECONDS, _RETRIED_ROUTES_A_SECOND = 10, 20_000
"""After a refusal. That takes a reading, so a large table waits longer."""
_MOST_UNWRITTEN_NEWS = 16 * BATCH
"""With more, the backups count as behind."""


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

    def leads_to(self, gateway: Gateway) -> bool:
        return gateway.ifindex == self.ifindex and (self.gateways is None or gateway.address in self.gateways)


class Order(NamedTuple):
    links: tuple[Protected, ...] = ()
    daemon: str = ""
    """Its name."""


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
    census: Census | None = None


class BackupKeeper:
    def __init__(self, backup_ifindex: int) -> None:
        self._backup_ifindex, self._order = backup_ifindex, Order()
        self._writer = RouteWriter()
        self._mirror = RouteMirror(self._writer.port)
        self._table = self._mirror.table
        self._wanted, self._revision = cache(self._find_wanted), self._mirror.revision
        self._backlog: deque[Prefix] = deque()
        self._in_backlog: set[Entry] = set()
        self._must_compare = False
        self._listeners = Listeners(self._mirror.news.getsockname()[0])
        self._slow_listener: int | None = None
        self._refusal: str | None = None

    def _gateways_of(self, entry: Entry) -> Iterator[tuple[Path, Gateway]]:
        for path in entry.known.paths:
            yield from ((path, gateway) for gateway in self._mirror.next_hops.gateways(path.hop))

    def _links_of(self, entry: Entry) -> Iterator[tuple[Path, Gateway, Protected]]:
        for path, gateway in self._gateways_of(entry):
            yield from ((path, gateway, link) for link in self._order.links if link.leads_to(gateway))

    def _links_to(self, gateway: Gateway) -> list[int]:
        return [link.number for link in self._order.links if link.leads_to(gateway)]

    def _is_birds(self, entry: Entry) -> bool:
        """BIRD may write some of the routes of a router whose IGP is FRR's."""
        return self._order.daemon == BIRD or any(
            path.protocol == WRITTEN_BY_BIRD for path in entry.known.paths
        )

    def _needs_no_backup(self, entry: Entry) -> bool:
        """One through the link itself would not outlast BIRD's own route, and BIRD could learn it."""
        links = [link for path, _, link in self._links_of(entry) if path.family in link.families]
        return bool(links) and self._is_birds(entry) and all(link.keeps_interface for link in links)

    def _find_wanted(self, entry: Entry) -> Backup | None:
        is_birds = self._is_birds(entry)
        for path, gateway, link in self._links_of(entry):
            if path.family in link.families and not (is_birds and link.keeps_interface):
                ours = Gateway(self._backup_ifindex, backup_gateway(path.family, link.number))
                protocol = UNSEEN_BY_BIRD[path.family] if is_birds else UNSEEN_BY_ZEBRA
                return Backup(gateway if link.keeps_interface else ours, path.options, protocol)
        return None

    def _think_again(self) -> None:
        self._wanted.cache_clear()
        self._revision, self._must_compare = self._mirror.revision, True

    def _obey(self, order: Order) -> None:
        self._order, links = order, [link for link in order.links if link.families]
        in_database = {link.ifindex for link in links if link.is_in_database}
        self._mirror.guarded = {link.ifindex: link.ifindex in in_database for link in links}
        self._think_again()

    def _compare(self) -> None:
        """Finding the prefixes takes a walk of the table, so a backlog that has them all is kept."""
        wrong = {entry for entry in self._table.entries() if self._wanted(entry) != entry.known.backup}
        if not (self._backlog and wrong and wrong <= self._in_backlog):
            self._backlog, self._in_backlog = deque(self._table.prefixes_with(wrong)), wrong
        self._must_compare = False

    def _next_changes(self, most: int, with_backlog: bool) -> list[tuple[Prefix, Backup | None]]:
        changed, changes = self._mirror.changed, list[tuple[Prefix, Backup | None]]()
        while len(changes) < most and (changed or (with_backlog and self._backlog)):
            prefix = changed.popitem()[0] if changed else self._backlog.popleft()
            entry = self._table[prefix]
            if (wanted := self._wanted(entry)) != entry.known.backup:
                changes.append((prefix, wanted))
                self._table.set_backup(prefix, wanted)
        return changes

    def _write(self) -> bool:
        """One batch. False if there is nothing to write, or the daemon must catch up first."""
        has_backlog = bool(self._backlog) and not self._mirror.is_reading
        room = self._listeners.room() if has_backlog else 0
        self._slow_listener, with_backlog = self._listeners.slow if has_backlog else None, bool(room)
        if not with_backlog:
            if not self._mirror.changed:
                return False
            if not (room := self._listeners.room(is_urgent=True)):
                self._slow_listener = self._listeners.slow
                return False
        if refusal := self._writer.write(self._next_changes(room, with_backlog)):
            self._refusal = refusal
            self._mirror.read_soon(_RETRY_SECONDS + len(self._table) / _RETRIED_ROUTES_A_SECOND)
        self._must_compare |= with_backlog and not self._backlog
        return True

    def _work(self) -> bool:
        """A little. True if there is more that can be done at once."""
        mirror = self._mirror
        # Were a reading always to go first, frequent ones could keep the backlog waiting for ever.
        if mirror.is_reading or self._slow_listener or not (self._backlog or self._must_compare):
            was_reading = mirror.is_reading
            mirror.read_on()
            if was_reading and not mirror.is_reading:
                self._refusal = None  # what was refused is now tried again
        if mirror.revision != self._revision:
            self._think_again()
        if self._must_compare and not mirror.is_reading:
            self._compare()
        return self._write() or mirror.is_reading or self._must_compare

    @property
    def _is_complete(self) -> bool:
        mirror = self._mirror
        is_writing = self._backlog or self._must_compare or len(mirror.changed) > _MOST_UNWRITTEN_NEWS
        return not (is_writing or mirror.is_reading or mirror.is_due) and is_running(self._backup_ifindex)

    def _progress(self) -> Progress:
        routes, backups, gateways = Counter[int](), 0, set[Gateway]()
        for entry in self._table.entries():
            routes.update(dict.fromkeys((link.number for *_, link in self._links_of(entry)), entry.count))
            backups += entry.count * (entry.known.backup is not None)
            gateways.update(gateway for _, gateway in self._gateways_of(entry))
        ifindexes = {link.ifindex for link in self._order.links}
        return Progress(
            self._order if self._is_complete else None,
            tuple(sorted(routes.items())),
            backups,
            frozenset(gateway for gateway in gateways if gateway.ifindex in ifindexes and gateway.address),
            self._slow_listener,
            self._refusal,
            take_census(self._table.entries(), self._mirror.next_hops, self._links_to, self._needs_no_backup),
        )

    def run(self, agent: Channel) -> None:
        reported: Progress | None = None
        reported_at, next_tick, is_busy = 0.0, 0.0, True
        was_woken = False
        while True:
            is_at_rest = not was_woken and reported and reported.order and not self._mirror.has_outages
            pause = (
                _LISTENER_SECONDS if self._slow_listener else _REST_SECONDS if is_at_rest else _TICK_SECONDS
            )
            was_woken = bool(
                select.select((self._mirror.news, agent.socket), (), (), 0 if is_busy else pause)[0]
            )
            self._mirror.hear()
            for order in agent.receive():
                self._obey(order)
            is_busy = self._work()
            if (now := time.monotonic()) > next_tick:
                self._mirror.end_outages()
                if (progress := self._progress()) != reported or now > reported_at + _REPORT_SECONDS:
                    reported, reported_at = progress if agent.send(progress) else None, now
                # Thousands of kinds of route, as with one interface for each customer, take long to count.
                next_tick = now + min(_REPORT_SECONDS, max(_TICK_SECONDS, 20 * (time.monotonic() - now)))
