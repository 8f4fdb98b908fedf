"""The agent beside a routing daemon: its event loop, its other processes, and its answers to the operator."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from pyroute2.netlink import rtnl

from sidestep.errors import SidestepError
from sidestep.router.bpf.loader import Module
from sidestep.router.host import netlink
from sidestep.router.local.backups.keeper import BackupKeeper, Progress
from sidestep.router.local.children import Channel, Child, Supervised
from sidestep.router.local.devices import OwnDevices
from sidestep.router.local.model import Request, Survey
from sidestep.router.local.program import Programs
from sidestep.router.local.protection.floods import Floods
from sidestep.router.local.protection.links import Links
from sidestep.router.local.status import Status
from sidestep.router.local.survey.surveyor import Surveyor
from sidestep.router.local.tables import Tables
from sidestep.router.local.watchdog import watch
from sidestep.router.local.xdp.supervisor import Xdp
from sidestep.router.runtime.control import Reply, Server
from sidestep.router.runtime.events import Events, Problem
from sidestep.router.runtime.home import BACKUP, Follower, Home
from sidestep.router.runtime.loop import Loop, take_real_time_priority
from sidestep.router.runtime.service import enter_service
from sidestep.router.runtime.settings import Following, Timers

_TICK_MS, _LOG_PROBLEMS_MS = 100, 1000
_SHORTEST_LEASE_MS = 700
_ROUTES_FLUSHED_A_MS = 400
"""At worst. The kernel does not yield its CPU while it deletes a link's routes, and that may be our CPU."""
_BACKUPS_PATIENCE_SECONDS = 15
"""That process may wait for the kernel, while that flushes a full table."""
_SURVEY_PATIENCE_SECONDS = 60
_CHECK_MS = 8000
"""Enough for two readings of a daemon that does not answer."""
_BACKGROUND_PRIORITY = 10
"""Or a busy CPU could stop that thread while it holds the interpreter's lock."""
_STALE = "reading it and the host takes too long", "see that the machine is not overloaded"
_NO_TAP = Problem(
    BACKUP,
    "it is a veth, so its routes would stay in force if all the agent's processes were killed at once",
    "let the agent open /dev/net/tun, as the present systemd unit does",
)


class Agent:
    def __init__(
        self,
        following: Following,
        timers: Timers,
        home: Home,
        record: Follower,
        loaded: tuple[Module, Programs],
        devices: OwnDevices,
        lock: int,
    ) -> None:
        self._timers, self._home, self._record = timers, home, record
        self._loop, self._events = Loop(), Events()
        self._xdp = Xdp(loaded, self._loop, self._events) if following.xdp else None
        self._background = ThreadPoolExecutor(
            1, initializer=partial(take_real_time_priority, _BACKGROUND_PRIORITY)
        )
        module, programs = loaded
        self._tables = Tables(module.maps, devices)
        self._links = Links(self._tables, timers, self._events, self._background.submit)
        self._request, self._progress = Request(), Progress()
        self._checks: dict[Reply, int] = {}
        """Those that wait for a survey of this serial."""
        self.has_failed = False
        self._limits = [] if devices.is_tap else [_NO_TAP]
        pins = Path(record.pins) if record.pins else None

        def survey(agent: Channel) -> None:
            Surveyor(following, home, programs, devices, self._links.survey.links).run(agent)

        def keep_backups(agent: Channel) -> None:
            BackupKeeper(devices.backup).run(agent)

        def watchdog(agent: Channel) -> None:
            watch(agent, devices.is_tap, home, pins)

        supervised = partial(Supervised, loop=self._loop, events=self._events)
        self._watchdog = supervised("watchdog", lambda: Child(watchdog, [lock], outlives=True))
        self._surveyor = supervised(
            "survey",
            lambda: Child(survey, programs),
            hear=self._hear_survey,
            patience_seconds=_SURVEY_PATIENCE_SECONDS,
        )
        self._backups = supervised(
            "backups",
            lambda: Child(keep_backups),
            hear=self._hear_progress,
            patience_seconds=_BACKUPS_PATIENCE_SECONDS,
        )

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._loop.stop())
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        link_news = netlink.subscribe(netlink.ROUTE, rtnl.RTMGRP_LINK)

        def hear_of_links() -> None:
            list(netlink.receive_all(link_news))
            self._links.read_flags()

        self._loop.readers[link_news] = hear_of_links
        floods = Floods(self._record.protocol, self._loop, self._links.hear_flood)
        with (
            link_news,
            closing(floods),
            closing(self._tables),
            closing(Server(self._home, self._loop, self._handle)),
        ):
            try:
                self._tick()
                self._probe_round()
                self._log_problems()
                enter_service(self._events)
                self._loop.run()
            finally:
                self._tables.set_lease(0)
                if self._xdp:
                    self._xdp.stop()
                self._surveyor.stop(kill=True)
                self._backups.stop(kill=True)
                self._watchdog.stop(kill=False)
                self._background.shutdown(cancel_futures=True)

    def _probe_round(self) -> None:
        if self._links.probe_round():
            self._loop.after(self._timers.last_chance, self._links.judge)
        # From now, not from when it was due: after a stall each probe still gets its whole interval.
        self._loop.after(self._timers.probe_interval, self._probe_round)

    def _tick(self) -> None:
        longest_stall = self._progress.backups / _ROUTES_FLUSHED_A_MS
        lease = time.monotonic() + max(_SHORTEST_LEASE_MS, self._timers.patience, longest_stall) / 1000
        self._tables.set_lease(int(lease * 1e9))
        self._watchdog.tell(lease)
        self._backups.tell(self._links.order())
        self._ask_survey()
        if self._xdp:
            self._xdp.tick()
        self._loop.after(_TICK_MS, self._tick)

    def _ask_survey(self, *, afresh: bool = False) -> None:
        request = Request(
            self._request.serial,
            self._links.peers.running_sidestep,
            frozenset(link for link, _ in self._progress.routes),
            self._progress.gateways,
        )
        if afresh or request != self._request:
            self._request = request._replace(serial=request.serial + 1)
        self._surveyor.tell(self._request)

    def _hear_survey(self, survey: Survey) -> None:
        if not survey.has_devices:
            self._events.add("warning", "a device of Sidestep's was deleted or set down; the agent ends")
            self.has_failed = True
            self._loop.stop()
            return
        self._links.set_survey(survey)
        name = next(map(survey.name_of, survey.local.values()), self._record.router)
        if name != self._record.router:
            self._record = replace(self._record, router=name)
            self._background.submit(self._record.save, self._home.folder)
        for reply in [reply for reply, serial in self._checks.items() if serial <= survey.serial]:
            self._answer_check(reply)

    def _hear_progress(self, progress: Progress) -> None:
        self._progress = progress

    def _log_problems(self) -> None:
        status = Status(self._links, self._progress)
        if status.has_tested:
            self._events.set_problems("follow", [*status.faults(), *status.limits(), *self._limits])
        self._loop.after(_LOG_PROBLEMS_MS, self._log_problems)

    def _status(self, *, is_stale: bool = False) -> dict[str, Any]:
        status, survey = Status(self._links, self._progress), self._links.survey
        pending = [*status.pending(), *[Problem(survey.daemon, *_STALE)] * is_stale]
        faults = list(dict.fromkeys((*status.faults(), *pending)))
        rows = status.links()
        xdp = self._xdp
        notes = (*status.limits(), *self._limits, *(xdp.problems if xdp else ()))
        return {
            "pid": os.getpid(),
            "started": True,
            "installing": False,
            "router": self._record.router,
            "is_settled": not pending and survey.serial == self._request.serial,
            "ports": rows,
            "links": {row["interface"]: row for row in sorted(rows, key=lambda row: not row["up"])},
            "uplinks": {},
            "plan": None,
            "mode": "xdp" if xdp and xdp.is_forwarding else "tc",
            "change": None,
            "kernel_edges": [],
            "follow": {
                "protocol": self._record.protocol,
                "daemon": survey.daemon,
                "state": "standing-by" if not survey.size else "out-of-date" if faults else "current",
                "cause": "{}: {}".format(*faults[0]) if faults else None,
                "database": survey.size,
                **({"xdp": xdp.summary()} if xdp else {}),
            },
            "backups": {"routes": self._progress.backups, "is_complete": status.has_backups},
            "census": status.census(),
            "faults": [problem._asdict() for problem in faults],
            "problems": [problem._asdict() for problem in (*faults, *notes)],
            "counters": self._tables.counters() | (xdp.counters() if xdp else {}),
        }

    def _answer_check(self, reply: Reply) -> None:
        if (serial := self._checks.pop(reply, None)) is not None:
            reply(self._status(is_stale=self._links.survey.serial < serial))

    def _handle(self, request: dict[str, Any], reply: Reply) -> None:
        match request["command"]:
            case "status":
                reply(self._status())
            case "check":  # of the network as it is now, not as it was last read
                self._ask_survey(afresh=True)
                self._checks[reply] = self._request.serial
                self._loop.after(_CHECK_MS, partial(self._answer_check, reply))
            case "events":
                reply({"pid": os.getpid(), "events": self._events.after(request["after"])})
            case "drain":
                force = request.get("force", False)
                reply({"interfaces": self._links.drain(request["target"], request["drained"], force)})
            case "reload" | "hold" | "call-off":
                daemon = self._links.survey.daemon
                raise SidestepError(f"this router takes its network from {daemon}; change it there")
            case "stop":
                self._loop.stop()
                reply({})
            case unknown:
                raise KeyError(unknown)
