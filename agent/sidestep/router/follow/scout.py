"""Deciding what the agent should run. Started as `python -m` by the agent, whose client it is."""

import select
import signal
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.formats.frr.vty import SOCKETS
from sidestep.router.follow.pacing import Pacing
from sidestep.router.follow.planning import Planning
from sidestep.router.follow.reading import Reader
from sidestep.router.follow.view import View, harm
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Home

_STALE_SECONDS = 45
"""Longer than OSPF's and IS-IS's default dead times, for which a plan repairs what FRR has not yet seen."""
_RETRY_SECONDS = 30
_BUSY_PERIOD, _CALM_PERIOD = 0.1, 0.5
_BY_KERNEL = "so the kernel routes everything"


class Scout:
    def __init__(self, home: Home, protocol: str, sockets: Path) -> None:
        self._home, self._subject = home, protocol
        self._reader, self._pacing = Reader(home, protocol, sockets), Pacing()
        self._views: dict[str, View] = {}
        """By the id of their plan."""
        self._on_file: tuple[View, str] | None = None
        self._planning: Planning | None = None
        self._giver = ThreadPoolExecutor(1)
        self._giving: Future[None] | None = None
        self._failure: tuple[float, str] | None = None
        self._current_at = self._alive_at = time.monotonic()
        self._is_current = False

    def run(self) -> None:
        """Until its standard input closes, so that it cannot outlive even a killed agent."""
        reader = self._reader
        while True:
            period = _CALM_PERIOD if self._is_current else _BUSY_PERIOD
            sources: list[Any] = [sys.stdin, *[reader.changes] * reader.is_listening]
            sources += [self._planning.answers] if self._planning else []
            ready = select.select(sources, (), (), max(0, min(period, reader.due_at - time.monotonic())))[0]
            if sys.stdin in ready:
                return
            if reader.changes in ready:
                reader.hear(time.monotonic())
            if time.monotonic() >= reader.due_at:
                before = reader.view and reader.view.topology
                reader.read()
                if before != (reader.view and reader.view.topology):
                    self._pacing.changed(time.monotonic())
                    self._failure = None
            with suppress(NoAgentError):
                self._act(time.monotonic())

    def _problems(self) -> list[Problem]:
        reader, view, subject = self._reader, self._reader.view, self._subject
        found = [Problem(subject, f"{text}, {_BY_KERNEL}", "remove that") for text in reader.host_obstacles]
        if view:
            found += (
                Problem(subject, f"{text}, {_BY_KERNEL}", "that is not supported") for text in view.obstacles
            )
            found += (
                Problem(subject, f"{text}, so the kernel routes it", "make them equal")
                for text in view.left_out
            )
        for text in filter(None, (reader.unreadable, self._failure and self._failure[1])):
            problem, _, cure = text.rpartition("; ")
            found.append(Problem(subject, problem or text, cure if problem else "the agent keeps trying"))
        return found

    def _act(self, now: float) -> None:
        reader, view = self._reader, self._reader.view
        size = (len(view.topology.routers), len(view.topology.links)) if view else (0, 0)
        database = dict(zip(("routers", "links"), size, strict=True))
        obstacles = reader.host_obstacles + (view.obstacles if view else [])
        wanted = None if obstacles or reader.unreadable else view
        current = next(
            (id_ for id_, each in self._views.items() if wanted and each.topology == wanted.topology), None
        )
        agent = ask(self._home, "follow", problems=self._problems(), current=current, database=database)
        running = self._views.get(agent["plan"])
        self._is_current = current is not None and current == agent["plan"]
        if self._is_current or not running:
            self._current_at = now
        if not agent["silent"] or not running:
            self._alive_at = now

        if agent["stage"] == "holding" and agent["held"] != current:
            with suppress(SidestepError):  # it has just gone further
                ask(self._home, "call-off", force=False)
        if agent["plan"] and (cause := self._why_stand_by(running, view, obstacles, now)):
            ask(self._home, "stand-by", cause=cause)
        if self._planning and not (wanted and self._planning.view.topology == wanted.topology):
            self._planning.close()
            self._planning = None
        try:
            self._collect()
            if wanted and not self._is_current and agent["is_free"] and not self._giving:
                self._views = {plan: each for plan, each in self._views.items() if plan == agent["plan"]}
                self._advance(wanted, now)
        except SidestepError as error:
            self._failure = now, str(error)

    def _why_stand_by(
        self, running: View | None, view: View | None, obstacles: list[str], now: float
    ) -> str | None:
        if obstacles or not (running and view):
            return obstacles[0] if obstacles else "what the plan was made from is not known"
        if now - self._current_at > _STALE_SECONDS:
            return f"the plan has been out of date for {_STALE_SECONDS} s"
        if now - self._alive_at > _STALE_SECONDS:
            return f"a link that FRR uses has not answered for {_STALE_SECONDS} s"
        return None if self._is_current else harm(running, view)

    def _collect(self) -> None:
        if self._planning and self._planning.answers.poll():
            planning, self._planning = self._planning, None
            self._on_file = planning.view, planning.result()
        if self._giving and self._giving.done():
            giving, self._giving = self._giving, None
            giving.result()
            self._failure = None

    def _advance(self, view: View, now: float) -> None:
        if self._planning or (self._failure and now < self._failure[0] + _RETRY_SECONDS):
            return
        if not self._pacing.is_due(now):
            return
        if not self._on_file or self._on_file[0].topology != view.topology:
            self._on_file, self._planning = None, Planning(view, self._home.followed)
        elif ports := self._reader.ports(view):
            self._pacing.planned(now)
            self._views[self._on_file[1]] = view
            self._giving = self._giver.submit(self._give, view.router, ports)
        elif self._pacing.is_due(now - _RETRY_SECONDS):
            raise SidestepError("FRR's neighbours here are not those of its database; look at them in vtysh")

    def _give(self, router: str, ports: dict[str, list[str]]) -> None:
        order = {"plan": str(self._home.followed), "router": router, "ports": ports, "edges": []}
        ask(self._home, "hold", None, **order)


def main(folder: str, protocol: str, sockets: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        Scout(Home(Path(folder)), protocol, Path(sockets or SOCKETS)).run()
    except (SidestepError, OSError) as error:
        sys.exit(f"following FRR stops for a moment: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
