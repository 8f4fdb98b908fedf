"""Which program runs: adopting one, installing one, and swapping the next in."""

import select
import shutil
import socket
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.files import read_bytes
from sidestep.router.agent.installer import Installer, fingerprint
from sidestep.router.agent.keeper import Keeper
from sidestep.router.bpf.dataplane import WATCH_PROGRAM, Dataplane, staged_pins
from sidestep.router.host.bindings import Binding
from sidestep.router.host.needs import Needs
from sidestep.router.host.neighbours import Neighbour
from sidestep.router.host.reconcile import Outcome, Program
from sidestep.router.host.watch import Watch, run_in_kernel
from sidestep.router.links.liveness import Liveness
from sidestep.router.links.probes import Prober
from sidestep.router.runtime.events import Events, Problem
from sidestep.router.runtime.home import Home, Manifest
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.settings import Installation, Timers

Done = Callable[[str | None], None]
"""Told why an installation failed, or None."""

_REBUILD_RETRY_SECONDS = 30
_BREATHER_MS = 2
"""After a loss of carrier the kernel may have more to announce, and must get the CPU first."""


class Programs:
    def __init__(
        self, installation: Installation, timers: Timers, home: Home, pins: Path, loop: Loop, events: Events
    ) -> None:
        self._installation, self._timers, self._home, self._pins = installation, timers, home, pins
        self._loop, self._events = loop, events
        self._watch = Watch()
        loop.readers[self._watch.socket] = self._on_netlink
        self._keeper = Keeper(home, loop, self._take_outcome)
        self._prober = Prober(loop, timers, self._hear_probes, self._keeper.dispose)
        self._installer: Installer | None = None
        self.installing = True
        self._rebuild_after = 0.0
        self._settling_in = self._rebuilding = False
        self.links: Liveness | None = None
        """Those of the running program."""
        self.kernel_edges: list[str] = []

    def start(self, done: Done) -> None:
        """Watch over the program that is there, if any, and replace it unless it is the one asked for."""

        def install(_: object = None) -> None:
            self.installing = False
            if self.links and self.links.manifest.fingerprint == wanted:
                done(None)
            else:
                self._install(self._installation, self._installation.ports, done)

        try:
            dataplane = Dataplane(Manifest.load(self._home.folder))
        except SidestepError:
            install()
            return
        wanted = fingerprint(self._installation, read_bytes(self._installation.plan))
        links = Liveness(
            dataplane, self._timers, self._prober, self._events, self._keeper.hurry, adopted=True
        )
        self._activate(links)
        self._events.add("plan", f"adopted the running program, of plan {links.manifest.plan_id}")
        self._keeper.serve(self._program(links, self._home.folder), install)

    def close(self) -> None:
        self._keeper.close()
        if self._installer:
            self._installer.kill()
            self._installer.reap(wait=True)

    def _on_netlink(self) -> None:
        for ifindex in self._watch.losses():
            if ifindex is None:
                self._events.add("warning", "netlink overflowed: reading the state afresh")
            elif self.links:
                self.links.lose_carrier(ifindex)
        self._loop.after(_BREATHER_MS, self._follow_up)

    def _follow_up(self) -> None:
        self._keeper.wake()
        if self.links:
            self.links.announce()

    def _hear_probes(self, interface: str) -> None:
        heard = self._prober.hear(interface)
        if self.links:
            self.links.hear_probes(interface, heard)

    def resolve_strangers(self) -> None:
        if self.links and (queue := self.links.dataplane.maps.get("strangers")):
            sizes = {socket.AF_INET: 4, socket.AF_INET6: 16}
            found = [
                Neighbour(s.ifindex, s.family, bytes(s.address)[: sizes[s.family]]) for s in queue.drain()
            ]
            if found:
                self._keeper.resolve(found)

    def _program(self, links: Liveness, folder: Path) -> Program:
        def publish(bindings: Mapping[str, Binding]) -> int | None:
            if select.select([self._watch.socket], [], [], 0)[0]:  # what is newer than these bindings
                self._on_netlink()
            links.rebind(bindings)
            return links.smallest_mtu

        return Program(links.dataplane, Needs.load(folder), lambda b: self._loop.call(lambda: publish(b)))

    def _activate(self, links: Liveness) -> None:
        self.links = links
        run_in_kernel(self._watch.socket, links.dataplane.fds[WATCH_PROGRAM])
        links.activate()

    def _take_outcome(self, outcome: Outcome) -> None:
        if outcome.mended and not self._settling_in:
            self._events.add("host", f"mended the host: {'; '.join(outcome.mended)}")
        self._events.set_problems("host", outcome.problems)
        self.kernel_edges = outcome.kernel_edges
        if outcome.outdated and not self.installing and time.monotonic() >= self._rebuild_after:
            self._events.add("plan", f"rebuilding the program: {outcome.outdated}")
            self._rebuilding = True
            try:
                self._install(replace(self._installation, plan=self._home.plan), (), self._finish_rebuild)
            except OSError as error:  # no process could be made
                self._finish_rebuild(str(error))

    def _finish_rebuild(self, failure: str | None) -> None:
        self._rebuilding = False
        if failure:
            self._rebuild_after = time.monotonic() + _REBUILD_RETRY_SECONDS
            problem = Problem(
                "program", f"is out of date, and cannot be rebuilt: {failure}", "the agent keeps trying"
            )
            self._events.set_problems("program", [problem])

    def _install(self, installation: Installation, new_ports: Collection[str], done: Done) -> None:
        if self.installing:
            raise SidestepError("another reload is under way; try again when it ends")
        running = self.links.manifest if self.links else None
        self._installer = installer = Installer(installation, self._home, self._pins, running, new_ports)
        self.installing = True

        def reap() -> None:
            if not installer.reap():
                self._loop.after(100, reap)

        def finish(failure: str | None) -> None:
            self.installing = self._settling_in = False
            for folder in (self._home.staging, staged_pins(self._pins)):
                shutil.rmtree(folder, ignore_errors=True)
            if not failure:
                self._events.set_problems("program", [])
            done(failure)
            self._keeper.wake()  # the host may have changed while it compiled

        def listen() -> None:
            del self._loop.readers[installer.channel]
            try:
                installer.hear()
                self._swap(finish)
            except (SidestepError, OSError) as error:
                finish(str(error))
            self._installer = None
            installer.kill()
            reap()

        self._loop.readers[installer.channel] = listen

    def _swap(self, done: Done) -> None:
        earlier, dataplane = self.links, Dataplane(Manifest.load(self._home.staging), staged=True)
        manifest = dataplane.manifest
        links = Liveness(dataplane, self._timers, self._prober, self._events, self._keeper.hurry, earlier)
        if earlier and earlier.manifest.plan_id == manifest.plan_id and "entry_marks" in dataplane.maps:
            for destination, mark in enumerate(earlier.dataplane.maps["entry_marks"]):
                dataplane.maps["entry_marks"][destination] = mark

        def take_over() -> None:
            if earlier:
                dataplane.inherit_counters(earlier.dataplane.counters())
            dataplane.take_over(self._home)
            self._loop.call(lambda: self._activate(links))

        def finish(failure: str | None) -> None:
            if earlier:
                earlier.successor = None
            if failure:
                dataplane.close()
            else:
                if earlier:
                    earlier.dataplane.close()
                self._events.add(
                    "plan", f"loaded plan {manifest.plan_id}: {manifest.scheme} over {manifest.carrier}"
                )
            done(failure)

        program = self._program(links, self._home.staging)
        program.take_over, program.known_links = take_over, earlier.health.keys() if earlier else ()
        self._settling_in = True
        self._keeper.serve(program, finish)

    def reload(self, plan: str | None, ports: dict[str, list[str]], edges: list[str], done: Done) -> None:
        if self._rebuilding:  # not the operator's doing, so no reason to refuse
            self._loop.after(100, lambda: self.reload(plan, ports, edges, done))
            return
        current = self._installation
        wanted = replace(
            current,
            plan=Path(plan or current.plan),
            ports=current.ports | ports,
            edges=list(dict.fromkeys(current.edges + edges)),
        )

        def finish(failure: str | None) -> None:
            if failure:
                self._events.add("warning", f"reload failed: {failure}")
            else:
                self._installation = wanted
            done(failure)

        try:
            self._install(wanted, ports, finish)
        except (SidestepError, OSError) as error:
            finish(str(error))
