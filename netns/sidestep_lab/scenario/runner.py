"""Running a scenario: build its lab, keep its flows going, take its steps, and remove the lab."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

from sidestep import SidestepError
from sidestep_lab.lab import Lab, SidestepRouting
from sidestep_lab.peers import new_routing
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.scenario.actions import Agent, Reload
from sidestep_lab.scenario.judge import Sighting, misses
from sidestep_lab.scenario.memory import MemoryWatch
from sidestep_lab.scenario.model import Flow
from sidestep_lab.scenario.prediction import Prediction
from sidestep_lab.scenario.reader import Scenario
from sidestep_lab.scenario.results import EventResult, FlowResult, Report, Survey
from sidestep_lab.scenario.survey import observe, survey
from sidestep_lab.scenario.tally import Tally
from sidestep_lab.scenario.timeline import Step, steps
from sidestep_lab.traffic import Stream

SETTLE_SECONDS = 120
"""FRR's default timers can take over a minute."""
MOST_PACKETS = 100_000_000
"""Over all flows. They bound the run, and the memory that counting takes."""
_UNDISTURBED_SECONDS = 0.05
"""Asking a router whether it has settled would delay the repair that is being measured."""


@dataclass
class _Taken:
    """A step as it happened. Times are on the monotonic clock."""

    step: Step
    start: float
    settled: float = 0
    sightings: list[Sighting] = field(default_factory=list)
    """By flow."""
    survey: Survey | None = None
    missed: list[str] = field(default_factory=list)


class _Run:
    def __init__(self, scenario: Scenario, lab: Lab) -> None:
        self._scenario, self._lab, self._flows = scenario, lab, scenario.file.flows
        self.has_agents = isinstance(lab.routing, SidestepRouting)
        self._with_agents = set(lab.plan.names if self.has_agents else ())
        self.memory = MemoryWatch()
        self.taken: list[_Taken] = []

    def _sight(self, step: Step, flow: Flow, prediction: Prediction) -> Sighting:
        pair = flow.source, flow.destination
        should_arrive, is_certain = step.expectation(flow).delivered, True
        if should_arrive is None:
            should_arrive = prediction.connected(*pair)
            # Chaos and classes that are not repaired are beyond the promise, so the model has the last word.
            if self.has_agents and (step.event.chaos or not self._lab.plan.carrier.repairs(flow.dscp)):
                is_certain = prediction.is_certain(*pair, flow.dscp)
                should_arrive = prediction.trace(*pair, flow.dscp).delivered
        if not step.event.settle:
            return Sighting(should_arrive and is_certain)
        journey = observe(self._lab, {pair: should_arrive or not is_certain}, flow.family, flow.dscp)[pair]
        trace = prediction.trace(*pair, flow.dscp, journey.path) if self.has_agents else None
        return Sighting(should_arrive and is_certain, journey, trace, is_certain)

    def _crashes(self, step: Step) -> list[str]:
        if isinstance(step.action, Agent):
            (self._with_agents.add if step.action.running else self._with_agents.discard)(step.action.router)
        if isinstance(step.action, Reload):
            self._with_agents = set(step.action.plan.names)
        crashed = sorted(router for router in self._with_agents if self._lab.agents.pid(router) is None)
        self._with_agents -= set(crashed)
        return [f"the agent of {router} ended by itself: {self._last_words(router)}" for router in crashed]

    def _last_words(self, router: str) -> str:
        lines = self._lab.agents.log(router).read_text(errors="replace").splitlines()
        return lines[-1] if lines else "it left no message"

    def take(self, step: Step) -> bool:
        """False if the routers never settled, so that further steps would mean nothing."""
        lab, taken = self._lab, _Taken(step, time.monotonic())
        self.taken.append(taken)
        step.action.apply(lab)
        stuck = False
        if step.event.settle:
            time.sleep(_UNDISTURBED_SECONDS)
            try:
                lab.settle(SETTLE_SECONDS)
            except SidestepError as error:
                stuck = True
                taken.missed.append(f"{error}; the run ends here")
        taken.settled = time.monotonic()
        time.sleep(step.event.hold_ms / 1000)
        prediction = Prediction(lab.plan, lab.layout, lab.failures)
        taken.sightings = [self._sight(step, flow, prediction) for flow in self._flows]
        if step.event.chaos:
            family = (4, 6)[len(self.taken) % 2]
            taken.survey, surprises = survey(lab, prediction, family, self.has_agents)
            taken.missed += surprises
        taken.missed += self._crashes(step)
        self.memory.sample(lab)
        return not stuck

    def _event(self, number: int, end: float, tallies: list[Tally]) -> EventResult:
        taken, earlier, zero = self.taken[number], self.taken[max(number - 1, 0)], self.taken[0].start
        flows = []
        for flow, tally, seen, before in zip(
            self._flows, tallies, taken.sightings, earlier.sightings, strict=True
        ):
            counts, settled = tally.between(taken.start, end), tally.between(taken.settled, end)
            expected = taken.step.expectation(flow)
            missed = misses(expected, seen, counts, settled, arrived_before=before.should_arrive)
            flows.append(FlowResult(flow.title, counts, seen.journey, missed))
        times = round(taken.start - zero, 4), round(end - zero, 4)
        return EventResult(str(taken.step.action), *times, flows, taken.survey, taken.missed)

    def report(self, routing: str, end: float, tallies: list[Tally]) -> Report:
        scenario, zero = self._scenario, self.taken[0].start
        ends = [*(taken.start for taken in self.taken[1:]), end]
        outages = {
            flow.title: [(round(a - zero, 4), round(b - zero, 4)) for a, b in tally.outages(zero, end)]
            for flow, tally in zip(self._flows, tallies, strict=True)
        }
        lives, limit = list(self.memory.lives.values()), scenario.file.memory_growth_kib
        grown = [
            f"the agent of {life.router} grew by {life.growth_kib} KiB, above the limit of {limit}"
            for life in lives
            if life.growth_kib > limit
        ]
        events = [self._event(number, until, tallies) for number, until in enumerate(ends)]
        return Report(scenario.name, scenario.plan.topology.name, routing, events, outages, lives, grown)


def run_scenario(
    scenario: Scenario,
    name: str,
    routing: str = "sidestep",
    announce: Callable[[str], None] = lambda _: None,
    options: FollowOptions | None = None,
) -> Report:
    """`name` is the lab's. `announce` is told of each step as it begins."""
    flows = scenario.file.flows
    seconds = MOST_PACKETS / sum(flow.rate for flow in flows)
    with Lab(name, new_routing(routing, options)).running(scenario.plan, scenario.timers) as lab:
        run, deadline = _Run(scenario, lab), time.monotonic() + seconds
        streams = [
            Stream(
                lab,
                f.source,
                f.destination,
                rate=f.rate,
                family=f.family,
                size=f.size,
                seconds=seconds,
                dscp=f.dscp,
            )
            for f in flows
        ]
        with ExitStack() as flowing:
            for stream in streams:
                flowing.enter_context(stream)
            for number, step in enumerate(steps(scenario, run.has_agents)):
                announce(f"step {number}: {step.action}")
                if not run.take(step):
                    break
                if time.monotonic() > deadline:
                    run.taken[-1].missed.append(f"the flows reached their limit of {MOST_PACKETS:,} packets")
                    break
            end = time.monotonic()
    return run.report(routing, end, [Tally(stream.delivery) for stream in streams])
