"""A scenario's events as single steps: `each_link` and `chaos` stand for many."""

from collections.abc import Iterator
from dataclasses import dataclass

from sidestep import Plan
from sidestep_lab.scenario.actions import (
    Action,
    Agent,
    Flapping,
    How,
    Links,
    Reload,
    RestoreAll,
    Wait,
    WholeRouter,
    WholeUplink,
)
from sidestep_lab.scenario.chaos import chaos_actions
from sidestep_lab.scenario.model import Event, Expectation, Flow, Target
from sidestep_lab.scenario.reader import Scenario, groups_of


@dataclass(frozen=True)
class Step:
    action: Action
    event: Event
    expectations: list[Expectation]
    """Later ones overrule earlier ones."""

    def expectation(self, flow: Flow) -> Expectation:
        merged = Expectation()
        for given in self.expectations:
            if given.flow in (None, flow.title):
                merged = merged.model_copy(update=given.model_dump(exclude_unset=True))
        return merged


def _change(scenario: Scenario, plan: Plan, target: Target, how: How | None) -> Action:
    if target.router is not None:
        return WholeRouter(target.router, how)
    if target.uplink is not None:
        return WholeUplink(target.uplink, failed=how is not None)
    if target.link:
        return Links((target.link,), how, target.member)
    return Links(tuple(groups_of(plan, scenario.file)[target.group or ""]), how, group=target.group)


def _actions(scenario: Scenario, plan: Plan, event: Event, agents: bool) -> Iterator[Action]:
    if event.reload:
        yield Reload(plan, event.reload.together)
    elif event.fail:
        yield _change(scenario, plan, event.fail, event.fail.how)
    elif event.restore:
        yield RestoreAll() if event.restore == "all" else _change(scenario, plan, event.restore, None)
    elif flap := event.flap:
        yield Flapping(tuple(flap.links), flap.how, flap.times, flap.down_ms, flap.up_ms)
    elif event.kill_agent is not None:
        yield Agent(event.kill_agent, running=False)
    elif event.start_agent is not None:
        yield Agent(event.start_agent, running=True)
    elif event.each_link:
        for a, b in plan.graph.links:
            yield from (Links(((plan.names[a], plan.names[b]),), how) for how in (event.each_link, None))
    elif event.chaos:
        yield from chaos_actions(plan, event.chaos, agents)
    else:
        yield Wait(event.wait_ms or 0)


def steps(scenario: Scenario, agents: bool) -> Iterator[Step]:
    """The first changes nothing, to show the network before any failure."""
    yield Step(Wait(0, "start"), Event(wait_ms=0), scenario.file.expect)
    plan = scenario.plan
    for number, event in enumerate(scenario.file.events):
        plan = scenario.reloads.get(number, plan)
        for action in _actions(scenario, plan, event, agents):
            yield Step(action, event, scenario.file.expect + event.expect)
