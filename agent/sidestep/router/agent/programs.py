"""Which program runs: adopting one, installing one, and swapping the next in."""

import shutil
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from pyroute2 import NetlinkError

from sidestep.errors import SidestepError
from sidestep.files import read_bytes
from sidestep.router.agent.follower import Follower
from sidestep.router.agent.installer import Installer, fingerprint
from sidestep.router.bpf.dataplane import Dataplane, staged_pins
from sidestep.router.links.liveness import Liveness
from sidestep.router.links.probes import Prober
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.home import Home, Manifest
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.settings import Installation, Timers

Done = Callable[[str | None], None]
"""Told why an installation failed, or None."""


class Programs:
    def __init__(
        self,
        installation: Installation,
        timers: Timers,
        home: Home,
        pins: Path,
        netlink: Any,
        loop: Loop,
        events: Events,
        prober: Prober,
    ) -> None:
        self._installation, self._timers, self._home, self._pins = installation, timers, home, pins
        self._loop, self._events, self._prober = loop, events, prober
        self._follower = Follower(netlink, loop, events, self._rebuild)
        self._installer: Installer | None = None
        self._rebuild_due: str | None = None
        self.started = False

    @property
    def links(self) -> Liveness | None:
        """Those of the running program."""
        return self._follower.links

    def start(self, done: Done) -> None:
        def finish(failure: str | None) -> None:
            self.started = not failure
            done(failure)
            self._run_due_rebuild()

        if self._adopt():
            finish(None)
        else:
            self._install(self._installation, self._installation.ports, finish)

    def close(self) -> None:
        if self._installer:
            self._installer.kill()
            self._installer.reap(wait=True)

    def _adopt(self) -> bool:
        """Watch over the program that is there, if any. Returns whether it is the one asked for."""
        try:
            dataplane = Dataplane(Manifest.load(self._home.folder))
        except SidestepError:
            return False
        links = Liveness(dataplane, self._follower.snapshot(), self._timers, self._prober, self._events)
        links.recall()
        links.write_all()
        self._serve(links)
        self._events.add("plan", f"adopted the running program, of plan {links.manifest.plan_id}")
        wanted = fingerprint(self._installation, read_bytes(self._installation.plan))
        return links.manifest.fingerprint == wanted

    def _serve(self, links: Liveness) -> None:
        self._prober.introduce(
            links.dataplane.maps["identity"], links.manifest.router, links.manifest.plan_id
        )
        self._follower.follow(links)

    def _install(self, installation: Installation, new_ports: Collection[str], done: Done) -> None:
        if self._installer:
            raise SidestepError("another reload is under way; try again when it ends")
        running = self._follower.links.manifest if self._follower.links else None
        self._installer = installer = Installer(installation, self._home, self._pins, running, new_ports)

        def reap() -> None:
            if not installer.reap():
                self._loop.after(100, reap)

        def listen() -> None:
            failure = None
            try:
                if installer.hear() == "staged":
                    self._swap()
                    installer.commit()
                    return
            except (SidestepError, OSError, NetlinkError) as error:
                failure = str(error)
            del self._loop.readers[installer.channel]
            installer.kill()
            reap()
            self._installer = None
            for folder in (self._home.staging, staged_pins(self._pins)):
                shutil.rmtree(folder, ignore_errors=True)
            done(failure)
            self._run_due_rebuild()

        self._loop.readers[installer.channel] = listen

    def _swap(self) -> None:
        earlier = self._follower.links
        dataplane = Dataplane(Manifest.load(self._home.staging), staged=True)
        manifest = dataplane.manifest
        try:
            links = Liveness(
                dataplane, self._follower.snapshot(), self._timers, self._prober, self._events, earlier
            )
            links.write_all()
            self._prober.introduce(dataplane.maps["identity"], manifest.router, manifest.plan_id)
            if earlier and earlier.manifest.plan_id == manifest.plan_id and "entry_marks" in dataplane.maps:
                for destination, mark in enumerate(earlier.dataplane.maps["entry_marks"]):
                    dataplane.maps["entry_marks"][destination] = mark
            dataplane.take_over({name: device.ifindex for name, device in links.devices.items()}, self._home)
        except BaseException:
            dataplane.close()
            if earlier:
                self._serve(earlier)
            raise
        if earlier:
            dataplane.inherit_counters(earlier.dataplane.counters())
            earlier.dataplane.close()
        self._serve(links)
        self._events.add("plan", f"loaded plan {manifest.plan_id}: {manifest.scheme} over {manifest.carrier}")

    def _report(self, failure: str | None) -> None:
        if failure:
            self._events.add("warning", f"reload failed: {failure}")

    def _rebuild(self, cause: str) -> None:
        """Compile the plan in force again, for a host that has changed."""
        self._rebuild_due = cause
        self._loop.after(0, self._run_due_rebuild)

    def _run_due_rebuild(self) -> None:
        if self._rebuild_due and self.started and not self._installer:
            self._events.add("plan", f"rebuilding the program: {self._rebuild_due}")
            self._rebuild_due = None
            self._install(replace(self._installation, plan=self._home.plan), (), self._report)

    def reload(self, plan: str | None, ports: dict[str, list[str]], edges: list[str], done: Done) -> None:
        current = self._installation
        wanted = replace(
            current,
            plan=Path(plan or current.plan),
            ports=current.ports | ports,
            edges=list(dict.fromkeys(current.edges + edges)),
        )

        def finish(failure: str | None) -> None:
            self._report(failure)
            if not failure:
                self._installation = wanted
            done(failure)

        self._install(wanted, ports, finish)
