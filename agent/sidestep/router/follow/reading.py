"""Looking at FRR and at the host: often just after the kernel's routes have changed, and seldom otherwise."""

import time
from contextlib import suppress
from pathlib import Path

from pyroute2.netlink import rtnl

from sidestep.errors import SidestepError
from sidestep.formats.frr.database import Database, DatabaseError
from sidestep.formats.frr.neighbours import read_neighbours
from sidestep.formats.frr.vty import read_running
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.follow.mirror import Mirror, TooManyRoutesError
from sidestep.router.follow.view import View, view_of
from sidestep.router.host import netlink
from sidestep.router.host.policy import read_policy
from sidestep.router.runtime.home import Home, Manifest

_GROUPS = rtnl.RTMGRP_IPV4_ROUTE | rtnl.RTMGRP_IPV6_ROUTE | rtnl.RTMGRP_IPV4_RULE | rtnl.RTMGRP_IPV6_RULE
_GROUPS |= rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR  # IPv4 routes go with these unannounced
_CALM_PERIOD, _ALERT_PERIOD, _ALERT_SECONDS = 1.0, 0.1, 1.0
_BREATHER = 0.02
"""FRR is repairing just then, and answers us on the thread that does so."""
_REST_FACTOR = 10
_DAEMONS = {"isis": ("isisd",), "ospf": ("ospfd", "ospf6d")}


class Reader:
    def __init__(self, home: Home, protocol: str, sockets: Path) -> None:
        self._protocol, self._sockets = protocol, sockets
        self.changes = netlink.subscribe(netlink.ROUTE, _GROUPS)
        self._dataplane = Dataplane(Manifest.load(home.folder))
        routes = self._dataplane.maps["kernel_routes"]
        self._mirror, self._most_routes = Mirror(routes, protocol), routes.rows
        self._dataplane.close(but="kernel_routes")
        self._database: Database | None = None
        self._alert_until = self._rested_at = self.due_at = 0.0
        self._host_is_read, self._routes_fit = False, True
        self.view: View | None = None
        self.unreadable: str | None = None
        """Why `view` is the last that could be had, and not today's."""
        self.host_obstacles: list[str] = []

    def hear(self, now: float) -> None:
        """`changes` is readable."""
        list(netlink.receive_all(self.changes))
        self._host_is_read, self._alert_until = False, now + _ALERT_SECONDS
        self.due_at = min(self.due_at, max(now + _BREATHER, self._rested_at))

    @property
    def is_listening(self) -> bool:
        return self._host_is_read

    def read(self) -> None:
        started = time.process_time()
        self._read_host()
        try:
            self._read_frr()
            self.unreadable = None
        except (SidestepError, DatabaseError) as error:
            self.unreadable = str(error)
        now = time.monotonic()
        self._rested_at = now + _REST_FACTOR * (time.process_time() - started)
        self.due_at = max(self._rested_at, now + (_ALERT_PERIOD if now < self._alert_until else _CALM_PERIOD))

    def _read_host(self) -> None:
        if not self._host_is_read:
            list(netlink.receive_all(self.changes))
            try:
                self._mirror.update()
                self._routes_fit = True
            except TooManyRoutesError:
                self._routes_fit = False
            self._host_is_read = True
        policy = read_policy()
        obstacles = {
            f"the kernel has over {self._most_routes:,} routes": not self._routes_fit,
            "the host has routing rules of its own": any(
                rule.is_operators and not rule.is_for_vrfs for rule in policy.rules
            ),
            "the host has an IPsec policy": policy.ipsec,
        }
        self.host_obstacles = [text for text, holds in obstacles.items() if holds]

    def _read_frr(self) -> None:
        database = read_running(self._protocol, self._sockets)
        if database != self._database:
            view = view_of(database)
            if not (view.topology.links and view.router):  # as when FRR has just restarted
                raise SidestepError("FRR has no neighbours yet; wait, or check its configuration")
            self._database, self.view = database, view

    def ports(self, view: View) -> dict[str, list[str]] | None:
        for daemon in _DAEMONS[self._protocol]:
            if (self._sockets / f"{daemon}.vty").exists():
                with suppress(SidestepError):
                    if ports := view.ports(read_neighbours(daemon, self._sockets)):
                        return ports
        return None
