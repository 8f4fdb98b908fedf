"""Random actions. They follow from the seed and the network alone, never from what the lab does."""

import random
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from sidestep import Plan
from sidestep_lab.scenario.actions import Action, Agent, How, Links, RestoreAll, WholeRouter
from sidestep_lab.scenario.model import Chaos

_LINK_FAILURES: tuple[How, ...] = ("carrier", "carrier", "silent", "one-way")
_ROUTER_FAILURES: tuple[How, ...] = ("carrier", "silent")
_WEIGHTS = {"link": 6, "router": 2, "restore": 6, "kill": 2, "start": 3}


class Monkey:
    """A router without an agent cannot learn of a change, so its links stay as they are meanwhile.

    Half of the agents are never killed, so that a leak has the whole run to show.
    """

    def __init__(self, plan: Plan, chaos: Chaos, agents: bool) -> None:
        self._plan, self._most_failures, self._random = plan, chaos.most_failures, random.Random(chaos.seed)
        self._links = [(plan.names[a], plan.names[b]) for a, b in plan.graph.links]
        self._mortal = self._random.sample(plan.names, len(plan.names) // 2) if agents else []
        self._broken: list[Links | WholeRouter] = []
        self.dead_agent: str | None = None

    def _touched(self, failure: Links | WholeRouter) -> set[str]:
        if isinstance(failure, Links):
            return set(failure.links[0])
        number = self._plan.topology.number(failure.router)
        return {failure.router, *(self._plan.names[far] for far in self._plan.rotation[number])}

    def _choices(self) -> dict[str, list[Links | WholeRouter | Agent]]:
        def allowed(failures: list[Links | WholeRouter]) -> list[Links | WholeRouter | Agent]:
            return [failure for failure in failures if self.dead_agent not in self._touched(failure)]

        choices = {"restore": allowed(self._broken)}
        if len(self._broken) < self._most_failures:
            cut = [set(failure.links[0]) for failure in self._broken if isinstance(failure, Links)]
            dead = [failure.router for failure in self._broken if isinstance(failure, WholeRouter)]
            whole = [way for link in self._links if set(link) not in cut for way in (link, link[::-1])]
            alive = [router for router in self._plan.names if router not in dead]
            choices["link"] = allowed([Links((link,), how) for link in whole for how in _LINK_FAILURES])
            choices["router"] = allowed(
                [WholeRouter(name, how) for name in alive for how in _ROUTER_FAILURES]
            )
        if self.dead_agent is None:
            choices["kill"] = [Agent(router, running=False) for router in self._mortal]
        else:
            choices["start"] = [Agent(self.dead_agent, running=True)]
        return {kind: actions for kind, actions in choices.items() if actions}

    def __iter__(self) -> Iterator[Action]:
        return self

    def __next__(self) -> Action:
        choices = self._choices()
        (kind,) = self._random.choices(list(choices), [_WEIGHTS[kind] for kind in choices])
        action = self._random.choice(choices[kind])
        if isinstance(action, Agent):
            self.dead_agent = None if action.running else action.router
        elif kind == "restore":
            self._broken.remove(action)
            return replace(action, how=None)
        else:
            self._broken.append(action)
        return action


def chaos_actions(plan: Plan, chaos: Chaos, agents: bool) -> Iterator[Action]:
    """It begins and ends with everything working."""
    monkey, deadline = Monkey(plan, chaos, agents and chaos.agents), time.monotonic() + (chaos.seconds or 0)
    yield RestoreAll()
    if chaos.steps:
        yield from islice(monkey, chaos.steps)
    else:
        while time.monotonic() < deadline:
            yield next(monkey)
    if monkey.dead_agent is not None:
        yield Agent(monkey.dead_agent, running=True)
    yield RestoreAll()
