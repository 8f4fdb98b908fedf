"""Which program runs: adopting one, installing one, and swapping the next in."""

import select
import socket
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.files import read_bytes
from sidestep.planfile import claimed_id
from sidestep.router.agent import adoption
from sidestep.router.agent.installer import HELD, LEFT_OUT, STAGED, Installer, Order, fingerprint
from sidestep.router.agent.keeper import Keeper
from sidestep.router.agent.together import Done, Together
from sidestep.router.bpf.dataplane import WATCH_PROGRAM, Dataplane, discard_staged
from sidestep.router.host.bindings import Binding
from sidestep.router.host.needs import Needs
from sidestep.router.host.neighbours import Neighbour
from sidestep.router.host.reconcile import Outcome, Program
from sidestep.router.host.watch import Watch
from sidestep.router.links.agreement import Advert
from sidestep.router.links.liveness import Liveness
from sidestep.router.links.probes import Prober
from sidestep.router.runtime.change import Arrival, Stage
from sidestep.router.runtime.events import Events, Problem
from sidestep.router.runtime.home import Home, Manifest
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.settings import Installation, Timers

_REBUILD_RETRY_SECONDS = 30
_ENDING_SECONDS = 10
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
        self.together = Together(
            home, timers, loop, events, self._keeper, self._watch, self._publisher(None), self._after_step
        )
        self.is_left_out = False
        """The plan of the last reload together has no place for this router."""
        self._is_unchecked = False
        """The agent started during a change, so whether its program is up to date is yet to be seen."""

    def start(self, done: Done) -> None:
        """Watch over the program that is there, if any, and replace it unless it is the one asked for."""

        def install(_: object = None) -> None:
            self.installing = False
            if self.together.is_under_way and recalled:
                self._is_unchecked = True
                done(None)
            elif self.together.is_under_way:
                self.together.call_off(True, install)
            elif self.links and self.links.manifest.fingerprint == wanted:
                done(None)
            else:
                self._install(order, done)

        asked, home = self._installation, self._home
        order = Order(asked, asked.ports)
        try:
            dataplanes = self.together.find_programs()
        except SidestepError:
            self.together.forget()
            install()
            return
        loaded = [each.manifest.plan_id for each in dataplanes]
        if recalled := adoption.as_changed(asked, self.together.change, loaded, self._events):
            self._installation, order = recalled, Order(replace(recalled, plan=home.plan))
        wanted = fingerprint(order.installation, read_bytes(order.installation.plan))
        advert = self.together.advert_of_adopted(dataplanes[0])
        links = Liveness(
            dataplanes, advert, self._timers, self._prober, self._events, self._keeper.hurry, adopted=True
        )
        self._activate(links)
        self._events.add("plan", f"adopted the running program, of plan {links.manifest.plan_id}")
        self.together.resume(install)

    def _after_step(self) -> None:
        change = self.together.change
        if change.stage == Stage.FINISHING and (arrival := change.running):
            self._installation = self._installation.updated(arrival)
        if self._is_unchecked and self.links and not self.together.is_under_way:
            self._is_unchecked = False
            if self.links.manifest.fingerprint != fingerprint(
                self._installation, read_bytes(self._home.plan)
            ):
                self._rebuild("the agent was started again with other code or settings")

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
        sizes = {socket.AF_INET: 4, socket.AF_INET6: 16}
        for dataplane in self.links.dataplanes if self.links else ():
            if (queue := dataplane.maps.get("strangers")) and (asked := list(queue.drain())):
                self._keeper.resolve(
                    [Neighbour(s.ifindex, s.family, bytes(s.address)[: sizes[s.family]]) for s in asked]
                )

    def _publisher(self, staged: Liveness | None) -> Callable[[Mapping[str, Binding]], int | None]:
        def publish(bindings: Mapping[str, Binding]) -> int | None:
            links = staged or self.together.links
            if select.select([self._watch.socket], [], [], 0)[0]:  # what is newer than these bindings
                self._on_netlink()
            links.rebind(bindings)
            return links.smallest_mtu

        return lambda bindings: self._loop.call(lambda: publish(bindings))

    def _activate(self, links: Liveness) -> None:
        self.links = self.together.links = links
        self._watch.show_to([each.fds[WATCH_PROGRAM] for each in links.dataplanes])
        links.activate()

    def _take_outcome(self, outcome: Outcome) -> None:
        if outcome.mended and not self._settling_in:
            self._events.add("host", f"mended the host: {'; '.join(outcome.mended)}")
        self._events.set_problems("host", outcome.problems)
        self.kernel_edges = outcome.kernel_edges
        is_free = not (self.installing or self.together.is_under_way)
        if outcome.outdated and is_free and time.monotonic() >= self._rebuild_after:
            self._rebuild(outcome.outdated)

    def _rebuild(self, cause: str) -> None:
        self._events.add("plan", f"rebuilding the program: {cause}")
        self._rebuilding = True
        try:
            self._install(Order(replace(self._installation, plan=self._home.plan)), self._finish_rebuild)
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

    def _install(self, order: Order, done: Done) -> None:
        if self.installing:
            raise SidestepError("another reload is under way; try again when it ends")
        if self.together.is_under_way:
            raise SidestepError(
                f"the change to plan {self.together.new_plan} is under way; see `sidestep show`, "
                "and let it end or call it off with `sidestep reload --cancel`"
            )
        running = self.links.manifest if self.links else None
        self._installer = installer = Installer(order, self._home, self._pins, running)
        self.installing = True

        def reap() -> None:
            if not installer.reap():
                self._loop.after(100, reap)

        def finish(failure: str | None) -> None:
            self.installing = self._settling_in = False
            if not self.together.is_under_way:
                discard_staged(self._home, self._pins)
            if not failure:
                self._events.set_problems("program", [])
            done(failure)
            self._keeper.wake()  # the host may have changed while it compiled

        def listen() -> None:
            del self._loop.readers[installer.channel]
            self._installer = None
            try:
                answer, wanted = installer.hear(), order.installation
                self.is_left_out = answer == LEFT_OUT
                if answer == HELD:
                    self.together.hold(Arrival(str(wanted.plan), wanted.ports, wanted.edges), finish)
                elif answer == STAGED:
                    self._swap(finish)
                else:
                    finish(None)
            except (SidestepError, OSError) as error:
                finish(str(error))
            installer.kill()
            reap()

        self._loop.readers[installer.channel] = listen

    def _swap(self, done: Done) -> None:
        earlier, dataplane = self.links, Dataplane(Manifest.load(self._home.staging), staged=True)
        manifest = dataplane.manifest
        same_plan = earlier is not None and earlier.manifest.plan_id == manifest.plan_id
        advert = self.together.advert(manifest.plan_id) if same_plan else Advert(manifest.plan_id)
        links = Liveness(
            [dataplane], advert, self._timers, self._prober, self._events, self._keeper.hurry, earlier
        )
        if earlier and same_plan and "entry_marks" in dataplane.maps:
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
                if not same_plan:
                    self.together.forget()
                self._events.add(
                    "plan", f"loaded plan {manifest.plan_id}: {manifest.scheme} over {manifest.carrier}"
                )
            done(failure)

        program = Program(dataplane, Needs.load(self._home.staging), self._publisher(links))
        program.take_over, program.known_links = take_over, earlier.health.keys() if earlier else ()
        self._settling_in = True
        self._keeper.serve(program, finish)

    def _once_free(self, action: Callable[[], None], deadline: float | None = None) -> None:
        """What is not the operator's doing, or is about to end, is no reason to refuse."""
        deadline = deadline or time.monotonic() + _ENDING_SECONDS
        is_ending = self.together.change.stage not in (Stage.STEADY, Stage.HOLDING)
        if self._rebuilding or self.together.is_moving or (is_ending and time.monotonic() < deadline):
            self._loop.after(50, lambda: self._once_free(action, deadline))
        else:
            action()

    def reload(self, arrival: Arrival, done: Done, *, together: bool = False) -> None:
        """An empty path means the same file again."""
        wanted = self._installation.updated(arrival)
        stage, self.is_left_out = self.together.change.stage, False
        is_changing = stage not in (Stage.STEADY, Stage.CALLING_OFF) and not self.installing
        if together and is_changing and claimed_id(wanted.plan) == self.together.new_plan:
            done(None)
            return

        def finish(failure: str | None) -> None:
            if failure:
                self._events.add("warning", f"reload failed: {failure}")
            elif not (self.together.is_under_way or self.is_left_out):
                self._installation = wanted
            done(failure)

        def install() -> None:
            nonlocal wanted
            wanted = self._installation.updated(arrival)
            try:
                self._install(Order(wanted, arrival.ports, together), finish)
            except (SidestepError, OSError) as error:
                finish(str(error))

        self._once_free(install)

    def call_off(self, force: bool, done: Done) -> None:
        if self.together.is_moving or (self.installing and not self._rebuilding):
            self._loop.after(50, lambda: self.call_off(force, done))
        else:
            self.together.call_off(force, done)
