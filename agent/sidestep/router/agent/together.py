"""One router's part in changing plan together: it takes each step once `agreement` says that all may."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.agent.keeper import Keeper
from sidestep.router.bpf.dataplane import WATCH_PROGRAM, Dataplane, discard_staged, promote
from sidestep.router.host.bindings import Binding
from sidestep.router.host.handover import Handover, Terms, empty_slots
from sidestep.router.host.needs import Needs
from sidestep.router.host.reconcile import Program
from sidestep.router.host.watch import Watch
from sidestep.router.links import agreement
from sidestep.router.links.agreement import Advert, Count, Peer
from sidestep.router.links.liveness import Liveness
from sidestep.router.links.probes import read_advert
from sidestep.router.runtime.change import Arrival, Change, Stage
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.home import Home, Manifest
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.settings import Timers

Done = Callable[[str | None], None]
"""Told why something failed, or None."""

_DRAIN_SECONDS = 0.5
"""Packets that are on their way get this long before what they need is removed."""
_STALLED_ROUNDS = 6
_RETRY_MS = 250
_NEXT = {
    Stage.HOLDING: Stage.ENTERING,
    Stage.ENTERING: Stage.FINISHING,
    Stage.FINISHING: Stage.STEADY,
    Stage.CALLING_OFF: Stage.STEADY,
}


class Together:
    links: Liveness
    """Set by whoever makes it."""

    def __init__(
        self,
        home: Home,
        timers: Timers,
        loop: Loop,
        events: Events,
        keeper: Keeper,
        watch: Watch,
        publish: Callable[[Mapping[str, Binding]], int | None],
        on_step: Callable[[], None],
    ) -> None:
        self._home, self._timers, self._loop, self._events = home, timers, loop, events
        self._keeper, self._watch, self._publish, self._on_step = keeper, watch, publish, on_step
        self.change = Change.load(home)
        self.is_moving = False
        """The keeper has yet to carry out the last step."""
        self._terms: Terms | None = None
        self._counted_at = 0.0

    @property
    def is_under_way(self) -> bool:
        return self.is_moving or self.change.stage != Stage.STEADY

    @property
    def new_plan(self) -> str | None:
        return self.links.dataplanes[-1].manifest.plan_id if self.change.stage != Stage.STEADY else None

    def find_programs(self) -> list[Dataplane]:
        """What an earlier agent left: the running program, and any that is held."""
        home, stage = self._home, self.change.stage
        if stage == Stage.FINISHING and (home.staging / "manifest.json").exists():
            promote(Manifest.load(home.staging), home)
        dataplanes = [Dataplane(Manifest.load(home.folder))]
        try:
            self._terms = None if stage == Stage.STEADY else Terms.load(home.staging)
            if stage.has_two_plans:
                dataplanes.append(Dataplane(Manifest.load(home.staging), staged=True))
        except SidestepError as error:
            self._events.add("warning", f"the change of plan is given up here: {error}")
            self.change = replace(self.change, stage=Stage.STEADY, held=None)
        return dataplanes

    def advert_of_adopted(self, running: Dataplane) -> Advert:
        """The last agent may have died between writing a step down and taking it, so repeat what it said."""
        if self.is_under_way:
            return read_advert(running.maps["identity"][0])._replace(tally=Count())
        return self.advert(running.manifest.plan_id)

    def resume(self, done: Done) -> None:
        self._carry_out(self.change, list(self.links.dataplanes), done)

    def forget(self) -> None:
        """The running plan came by a plain reload."""
        self.change = Change()
        self._home.change.unlink(missing_ok=True)

    def advert(self, plan: str, held: str | None = None) -> Advert:
        return Advert(plan, self.change.stage, held, together=self.change.running is not None)

    def hold(self, arrival: Arrival, done: Done) -> None:
        """Take up the staged program. If it cannot be attached, the running one is left as it was."""
        self._terms = Terms.load(self._home.staging)
        both = [self.links.dataplane, Dataplane(Manifest.load(self._home.staging), staged=True)]

        def finish(failure: str | None) -> None:
            if failure:
                self._move(Stage.STEADY, lambda _: done(failure))
            else:
                self._events.add("plan", f"holding plan {self.new_plan} until every router does")
                done(None)

        self._carry_out(replace(self.change, stage=Stage.HOLDING, held=arrival), both, finish, is_new=True)

    def call_off(self, force: bool, done: Done) -> None:
        stage = self.change.stage
        if stage != Stage.STEADY and force:
            self._move(Stage.STEADY, done)
        elif stage == Stage.HOLDING:
            self._move(Stage.CALLING_OFF, done)
        elif stage in (Stage.ENTERING, Stage.FINISHING):
            done(f"packets already enter on plan {self.new_plan}; let the change end, then change back")
        else:
            done(None)

    def _peers(self, terms: Terms) -> list[Peer]:
        """A link that the new plan brings may be all that joins two parts, so it is waited for too."""
        links, peers = self.links, []
        old, new = (links.dataplanes[place].manifest.interfaces for place in (0, -1))
        for name, health in links.health.items():
            answers = health.answering and not (health.miswired or health.shut_out)
            is_due = name in new and not (name in old or health.failures)
            is_awaited = is_due and health.carrier and self.change.stage == Stage.HOLDING
            if (answers or is_awaited) and (number := terms.numbers.get(links.neighbours[name])) is not None:
                peers.append(
                    Peer(number, health.peer_advert, answers, links.has_agent(name), health.peer_tags)
                )
        return peers

    def tick(self) -> None:
        """Once a round of probes."""
        if self.is_moving or not self._terms:
            return
        ours, peers, now = self.links.advert, self._peers(self._terms), time.monotonic()
        if agreement.is_called_off(ours, peers):
            self._move(Stage.CALLING_OFF)
            return
        # Alone, it would change at once and be shut out on its return.
        is_cut_off = ours.stage == Stage.HOLDING and not peers and self._terms.numbers
        count = Count() if is_cut_off else agreement.count(ours, peers, self._terms.routers)
        if count != ours.tally:
            self._counted_at = now
            self.links.advertise(ours._replace(tally=count))
        may_go_on = ours.stage == Stage.HOLDING or now >= self._counted_at + _DRAIN_SECONDS
        if count.hops > self._terms.routers and may_go_on:
            self._move(_NEXT[ours.stage])

    def _move(self, stage: Stage, done: Done = lambda _: None) -> None:
        before, dataplanes, plan = self.change, list(self.links.dataplanes), self.new_plan
        change, running = replace(before, stage=stage), self.links.manifest.plan_id
        if stage == Stage.FINISHING:
            left = [*dict.fromkeys((*before.left, running))]
            change, dataplanes = Change(stage, running=before.held, left=left), dataplanes[1:]
        elif stage == Stage.STEADY:
            change, dataplanes = replace(change, held=None), dataplanes[:1]
        news = {
            Stage.ENTERING: f"every router holds plan {plan}: packets now enter on it",
            Stage.FINISHING: f"no packet goes by plan {running} any more",
            Stage.CALLING_OFF: f"calling off the change to plan {plan}",
            Stage.STEADY: f"changed to plan {plan}"
            if before.stage == Stage.FINISHING
            else f"dropped plan {plan}",
        }
        self._events.add("plan", news[stage], stage=stage.label)
        self._carry_out(change, dataplanes, done)

    def _program(self, dataplanes: list[Dataplane], takes_over: bool) -> Program:
        stage, (running, *_), new = self.change.stage, dataplanes, dataplanes[-1]
        if stage == Stage.STEADY or not self._terms:
            return Program(running, Needs.load(self._home.folder), self._publish)
        if stage == Stage.FINISHING:
            needs = Needs.load(self._home.staging if takes_over else self._home.folder)
            return Program(new, needs, self._publish, handover=Handover(None, new, new))
        entering = new if stage == Stage.ENTERING else running
        return Program(entering, self._terms.needs, self._publish, handover=Handover(running, new, entering))

    def _carry_out(
        self, change: Change, dataplanes: list[Dataplane], done: Done, is_new: bool = False
    ) -> None:
        """Write it down, do it, and only then tell the neighbours: an agent may be killed at any point."""
        links, known_links = self.links, list(self.links.health)
        dropped = [each for each in links.dataplanes if each not in dataplanes]
        takes_over = links.dataplane in dropped
        if change != self.change:
            self.change = change
            self._keeper.do(lambda: self._write_down(change))
        self.is_moving = True
        links.serve(dataplanes)
        self._watch.show_to([each.fds[WATCH_PROGRAM] for each in dataplanes])
        program = self._program(dataplanes, takes_over)
        program.known_links = known_links
        if takes_over or is_new:
            program.take_over = (lambda: dataplanes[0].take_over(self._home)) if takes_over else lambda: None

        def finish(failure: str | None) -> None:
            if failure and takes_over:  # there is no way back, and the host could not be read
                self._loop.after(_RETRY_MS, lambda: self._keeper.serve(program, finish))
                return
            self.is_moving = False
            for gone in dropped:
                dataplanes[0].inherit_counters(gone.counters())
                self._keeper.dispose(gone)
            if not failure:
                links.advertise(self.advert(*(each.manifest.plan_id for each in dataplanes)))
            if change.stage == Stage.STEADY and self._terms:
                self._terms = None
                self._keeper.do(lambda: empty_slots(dataplanes[0]))
                discard_staged(self._home, Path(links.manifest.pins))
            self._counted_at = time.monotonic()
            self._on_step()
            done(failure)

        self._keeper.serve(program, finish)

    def _write_down(self, change: Change) -> None:
        with suppress(SidestepError):  # a full disk must not leave the other routers waiting
            change.save(self._home)

    def describe(self) -> dict[str, Any] | None:
        """`laggard` is a router's number in the new plan, once the count has come to rest on it."""
        if self.change.stage == Stage.STEADY or not self._terms:
            return None
        count, rest = self.links.advert.tally, time.monotonic() - self._counted_at
        is_stalled = rest > _STALLED_ROUNDS * self._timers.probe_interval / 1000 and not self.is_moving
        if not is_stalled or count.hops > self._terms.routers:
            return {"laggard": None, "lag": None}
        return (
            {"laggard": count.router, "lag": count.lag.name}
            if count.hops
            else {"laggard": None, "lag": "ALONE"}
        )
