"""Two labs that take each step together."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from sidestep import SidestepError
from sidestep.router.runtime.control import ask
from sidestep_lab.bench.following.chaos.flows import Tallies, flowing
from sidestep_lab.bench.following.chaos.judge import (
    Finding,
    Outcome,
    findings,
    is_decided,
    settled_differences,
)
from sidestep_lab.bench.following.chaos.model import Change, Network, changed, changes_between
from sidestep_lab.bench.following.chaos.side import Side, running_side
from sidestep_lab.bench.following.chaos.steps import Step

_CHURN_SECONDS, _LEAD_SECONDS, _GLANCE_SECONDS = 0.2, 0.05, 0.4
_LONGEST_CHANGES_SECONDS = 120
"""It only bounds the sender."""


@dataclass(frozen=True)
class Rig:
    name: str
    network: Network
    routes: int
    is_tuned: bool

    @property
    def quiet(self) -> float:
        """The seconds for which no route may change. Stock OSPF holds an LSA back for up to 5."""
        return 1 if self.is_tuned else 6

    @property
    def patience(self) -> float:
        """The seconds in which the labs must settle alike."""
        return 25 if self.is_tuned else 120


class Attempt(NamedTuple):
    sidestep: Outcome
    alone: Outcome
    findings: list[Finding]
    events: list[str]
    """The agents', with the seconds since the step began."""
    counters: dict[str, dict[str, int]]
    """By router, those that rose."""


class Pair:
    """The labs are built when first needed, and again after they have ended a step differently."""

    def __init__(self, rig: Rig) -> None:
        self._rig, self._cleanup, self._next_churn = rig, ExitStack(), 0.0
        self._has_started = False
        self.sides: list[Side] = []
        """Sidestep's comes first."""

    def close(self) -> None:
        self.sides = []
        self._cleanup.close()

    def _build(self) -> None:
        rig = self._rig
        for suffix, has_agents in (("with", True), ("alone", False)):
            side = running_side(
                f"{rig.name}-{suffix}", rig.network, rig.routes, has_agents=has_agents, is_tuned=rig.is_tuned
            )
            self.sides.append(self._cleanup.enter_context(side))

    def _wait(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            if now >= self._next_churn:
                self._next_churn = now + _CHURN_SECONDS
                for side in self.sides:
                    side.churn()
            time.sleep(max(0, min(end, self._next_churn) - time.monotonic()))

    def _settle(self, tallies: Callable[[], Tallies]) -> list[Outcome]:
        """Traffic goes on until both labs are quiet and alike, so a late recovery counts as loss."""
        deadline, earlier = time.monotonic() + self._rig.patience, None
        while True:
            self._wait(self._rig.quiet if earlier else _GLANCE_SECONDS)
            troubles, is_late = [side.trouble() for side in self.sides], time.monotonic() > deadline
            if any(troubles) and not is_late:
                earlier = None
                continue
            routes = [side.routes() for side in self.sides]
            if routes == earlier or is_late:
                outcomes = list(map(Outcome, tallies(), routes, troubles))
                if is_late or not any(settled_differences(*outcomes)):
                    return outcomes
            earlier = routes

    def _make(self, changes: Sequence[Change], turn: int = 0) -> list[Outcome]:
        """Either lab goes first in turn."""
        rig, goal = self._rig, changed(self.sides[0].state, changes)
        labs, seconds = [side.lab for side in self.sides], rig.patience + _LONGEST_CHANGES_SECONDS
        with flowing(labs, rig.network, goal, seconds) as flows:
            self._wait(_LEAD_SECONDS)
            for change in changes:
                self._wait(change.pause)
                flows.end_stage(self.sides[0].state)
                for side in self.sides[:: -1 if turn % 2 else 1]:
                    side.apply(change)
            return self._settle(flows.tallies)

    def _ask_agents(self, command: str, **arguments: Any) -> Iterator[tuple[str, Any]]:
        side = self.sides[0]
        for router in side.running_agents():
            with suppress(SidestepError):  # that it has ended is a finding already
                yield router, ask(side.lab.agents.home(router), command, 2, **arguments)

    def _counters(self) -> dict[tuple[str, int, str], int]:
        """By router, agent's process and name."""
        return {
            (router, status["pid"], name): value
            for router, status in self._ask_agents("status")
            for name, value in status["counters"].items()
        }

    def _events(self, since: float) -> list[str]:
        answers = self._ask_agents("events", after=0)
        events = sorted(
            (event["time"] - since, router, event["text"])
            for router, answer in answers
            for event in answer["events"]
        )
        return [f"{seconds:.2f} s, {router}: {text}" for seconds, router, text in events if seconds >= 0]

    def prepare(self, step: Step) -> None:
        """Bring the labs to the state before it."""
        if not self.sides:
            self._build()
            for trouble in filter(None, (outcome.trouble for outcome in self._make([]))):
                raise SidestepError(f"a lab did not settle before any step: {trouble}")
            self._has_started = True
        if way_back := changes_between(self.sides[0].state, step.before):
            self._make(way_back)

    def _attempt(self, step: Step, turn: int) -> Attempt:
        self.prepare(step)
        before, began = self._counters(), time.time() + _LEAD_SECONDS
        sidestep, alone = self._make(step.changes, turn)
        found = findings(sidestep, alone)
        counters: dict[str, dict[str, int]] = {}
        for key, value in self._counters().items():
            if rise := value - before.get(key, 0):
                counters.setdefault(key[0], {})[key[2]] = rise
        return Attempt(sidestep, alone, found, self._events(began) if found else [], counters)

    def attempt(self, step: Step, turn: int = 0) -> Attempt:
        """A change that cannot be made, as when a daemon has crashed, is a finding. The run goes on."""
        try:
            attempt = self._attempt(step, turn)
        except SidestepError as error:
            if not self._has_started:
                raise
            sidestep, alone = Outcome({}, {}, f"the step failed: {error}"), Outcome({}, {})
            attempt = Attempt(sidestep, alone, findings(sidestep, alone), [], {})
        if attempt.alone.trouble or any(settled_differences(attempt.sidestep, attempt.alone)):
            self.close()
        return attempt

    def take(self, step: Step) -> list[Attempt]:
        """Again and again, for as long as something is worse each time."""
        attempts = [self.attempt(step, step.number)]
        while not is_decided([each.findings for each in attempts]):
            attempts.append(self.attempt(step, step.number + len(attempts)))
        return attempts
