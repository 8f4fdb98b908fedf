"""The agent's life: start, probe and answer the operator, and leave the program forwarding on the way out."""

import os
import signal
from contextlib import closing
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.agent.programs import Programs
from sidestep.router.agent.removal import remove_router
from sidestep.router.host import preflight
from sidestep.router.host.devices import read_devices
from sidestep.router.links.liveness import Liveness
from sidestep.router.runtime.change import Arrival
from sidestep.router.runtime.control import Reply, Server
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.home import BACKUP, Follower, Home, current_namespace, is_at_work, loaded_routers
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.service import enter_service, share_interpreter_promptly
from sidestep.router.runtime.settings import Installation, Timers


class Agent:
    def __init__(self, installation: Installation, timers: Timers, home: Home, pins: Path) -> None:
        self._timers, self._home = timers, home
        self._loop, self._events = Loop(), Events()
        self._programs = Programs(installation, timers, home, pins, self._loop, self._events)
        self.started = False
        self._failure: str | None = None

    @property
    def _links(self) -> Liveness:
        if self._programs.links is None:
            raise SidestepError("the agent is still loading its program; try again in a moment")
        return self._programs.links

    def run(self) -> None:
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: self._loop.stop())
        signal.signal(signal.SIGHUP, lambda *_: self._loop.post(self._reread_plan))
        with closing(Server(self._home, self._loop, self._handle)):
            self._probe_round()
            try:
                self._programs.start(self._finish_start)
                self._loop.run()
            finally:
                self._loop.stop()
                self._programs.close()
        if self._failure:
            raise SidestepError(self._failure)

    def _finish_start(self, failure: str | None) -> None:
        if failure:
            self._failure = failure
            self._loop.stop()
            return
        self.started = True
        enter_service(self._events)

    def _probe_round(self) -> None:
        if self._programs.links and self._programs.links.probe_round():
            self._loop.after(self._timers.last_chance, lambda: self._links.judge_probes())
        self._programs.resolve_strangers()
        if self.started:
            self._programs.together.tick()
        # From now, not from when it was due: after a stall each probe still gets its whole interval.
        self._loop.after(self._timers.probe_interval, self._probe_round)

    def _reread_plan(self) -> None:
        self._programs.reload(Arrival("", {}, []), lambda _: None)

    def _reload(self, request: dict[str, Any], reply: Reply) -> None:
        programs, together = self._programs, request["command"] == "hold"

        def done(failure: str | None) -> None:
            if failure:
                reply({"error": failure})
                return
            advert = self._links.advert
            more = {"held": advert.held, "left_out": programs.is_left_out} if together else {}
            reply({"plan": advert.entering, **more})

        arrival = Arrival(request["plan"] or "", request["ports"], request["edges"])
        programs.reload(arrival, done, together=together)

    def _call_off(self, force: bool, reply: Reply) -> None:
        held = self._links.advert.held

        def done(failure: str | None) -> None:
            reply(
                {"error": failure} if failure else {"plan": self._links.advert.entering, "called_off": held}
            )

        self._programs.call_off(force, done)

    def _handle(self, request: dict[str, Any], reply: Reply) -> None:
        match request["command"]:
            case "status":
                links = self._programs.links.describe() if self._programs.links else {}
                problems = [problem._asdict() for problem in self._events.problems]
                host = {"kernel_edges": self._programs.kernel_edges, "problems": problems}
                reply(
                    {
                        "pid": os.getpid(),
                        "started": self.started,
                        "installing": self._programs.installing,
                        "links": links,
                        "uplinks": self._programs.links.uplinks.states() if self._programs.links else {},
                        "plan": self._programs.links and self._programs.links.advert.entering,
                        "change": self._programs.together.describe() if self._programs.links else None,
                        **host,
                    }
                )
            case "events":
                reply({"pid": os.getpid(), "events": self._events.after(request["after"])})
            case "drain":
                reply({"interfaces": self._links.drain(request["target"], request["drained"])})
            case "reload" | "hold":  # an agent of an earlier release must not take the one for the other
                self._reload(request, reply)
            case "call-off":
                self._call_off(request["force"], reply)
            case "stop":
                self._loop.stop()
                reply({})
            case unknown:
                raise KeyError(unknown)


def _check_is_ours(installation: Installation, home: Home, pins: Path) -> None:
    """A namespace holds one router, and what is loaded there can only be replaced in place."""
    here = current_namespace()
    loaded = loaded_routers() | loaded_routers(home.folder)
    earlier = loaded.get(home)
    if isinstance(earlier, Follower) or (earlier and earlier.follows):
        raise SidestepError("the router follows FRR; `sidestep unload` it to change that")
    if BACKUP in read_devices():  # its folder may be anywhere
        raise SidestepError("a router that follows FRR is in this namespace; `sidestep unload` it first")
    for other, manifest in loaded.items():
        same = (manifest.router, manifest.namespace, manifest.pins) == (installation.router, here, str(pins))
        in_the_way = other == home or manifest.namespace == here or manifest.pins == str(pins)
        if in_the_way and is_at_work(other, manifest) and not (same and other == home):
            raise SidestepError(
                f"router {manifest.router!r} is loaded at {other.folder}, with its pins in {manifest.pins}; "
                f"use the same name, namespace and folders, or run `sidestep unload --run-dir {other.folder}`"
            )
    if earlier and earlier.mode != installation.mode:
        raise SidestepError(f"the router runs in {earlier.mode} mode; `sidestep unload` it to change that")


def run_agent(installation: Installation, timers: Timers, home: Home, pins: Path) -> None:
    os.umask(0o077)
    preflight.check_pin_folder(pins)
    _check_is_ours(installation, home, pins)
    home.folder.mkdir(parents=True, exist_ok=True)
    if home.try_lock() is None:
        raise SidestepError(f"an agent already runs for {installation.router!r}; stop it first")
    (pins / "links").mkdir(parents=True, exist_ok=True)
    was_forwarding = any((pins / "links").iterdir())
    share_interpreter_promptly()
    agent = Agent(installation, timers, home, pins)
    try:
        agent.run()
    finally:
        if not agent.started and not was_forwarding:
            remove_router(home, pins)
