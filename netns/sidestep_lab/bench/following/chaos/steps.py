"""The seeded steps of a chaos run. They depend on nothing that happens in a lab."""

import random
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from sidestep import Topology
from sidestep_lab.bench.following.chaos.model import MOVABLE, WITHDRAWN, Change, Kind, Network, State, changed

_COSTS = range(100, 1000)
_FAULTS: tuple[Kind, ...] = ("link", "router", "max-metric", "upstream", "agent")
"""The conditions that later steps end. The others only change."""
_MOST_FAULTS = 4
_SHARE_OF_DOUBLE_STEPS = 0.2


class Step(NamedTuple):
    number: int
    before: State
    changes: tuple[Change, ...]

    @property
    def after(self) -> State:
        return changed(self.before, self.changes)

    def __str__(self) -> str:
        return "; ".join(map(str, self.changes))


def with_random_costs(topology: Topology, seed: int) -> Topology:
    """Equal paths are then rare. Two labs would choose differently among them, and so meet other failures."""
    costs = random.Random(seed).sample(_COSTS, len(topology.links))
    links = (replace(link, cost=cost) for link, cost in zip(topology.links, costs, strict=True))
    return replace(topology, links=tuple(links))


class _Chooser:
    """Each kind of step gives its changes, or none if the state leaves no room for it."""

    def __init__(self, network: Network, chance: random.Random, state: State) -> None:
        self._network, self._chance, self._state = network, chance, state

    def _begin(self, kind: Kind, subjects: list[tuple[str, ...]], *values: str) -> list[Change]:
        free = [subject for subject in subjects if (kind, subject) not in self._state]
        return [Change(kind, self._chance.choice(free), self._chance.choice(values))] if free else []

    def _on_router(self, kind: Kind, *values: str) -> list[Change]:
        return self._begin(kind, [(router,) for router in self._network.routers], *values)

    def _pause(self, longest: float) -> float:
        return round(self._chance.uniform(0.05, longest), 2)

    def _link(self) -> list[Change]:
        ways = "carrier", "carrier", "carrier", "silent", "one-way", "other-way"
        return self._begin("link", [*self._network.links], *ways)

    def _flap(self) -> list[Change]:
        return [
            failure._replace(value=value, pause=self._pause(0.8))
            for failure in self._link()
            for value in (failure.value, None) * self._chance.randint(1, 3)
        ]

    def _cost(self) -> list[Change]:
        link, cost = self._chance.choice(self._network.links), str(self._chance.choice(_COSTS))
        ends = self._chance.choice(([link], [link[::-1]], [link, link[::-1]], [link, link[::-1]]))
        return [Change("cost", end, cost) for end in ends]

    def _prefix(self) -> list[Change]:
        prefix = self._chance.choice([*MOVABLE])
        owner = self._network.owner(self._state, prefix)
        others = [router for router in self._network.inner_routers if router != owner]
        is_withdrawn = owner and self._chance.random() < 0.5
        return [Change("prefix", (prefix,), WITHDRAWN if is_withdrawn else self._chance.choice(others))]

    def _default(self) -> list[Change]:
        others = [value for value in ("static", "bgp", None) if value != self._state.get(("default", ()))]
        return [Change("default", (), self._chance.choice(others))]

    def _churn(self) -> list[Change]:
        border = self._network.borders[:1]
        return [Change("churn", border, None if ("churn", border) in self._state else "on")]

    def _restart(self) -> list[Change]:
        router = self._chance.choice(self._network.routers)
        programs = self._chance.choice((["ospfd"], ["bgpd"], ["zebra", "ospfd", "bgpd"]))
        how = self._chance.choice(("stopped", "killed"))
        stops = [Change("daemon", (router, program), how) for program in reversed(programs)]
        first, *rest = (Change("daemon", (router, program), None) for program in programs)
        return [*stops, first._replace(pause=self._pause(2)), *rest]

    def _recovery(self) -> list[Change]:
        return [Change(*self._chance.choice(self._faults()), None)] if self._faults() else []

    def _faults(self) -> list[tuple[Kind, tuple[str, ...]]]:
        return sorted(key for key in self._state if key[0] in _FAULTS)

    def choose(self) -> list[Change]:
        faults, borders = len(self._faults()), self._network.borders
        room = faults < _MOST_FAULTS
        weights: dict[Callable[[], list[Change]], int] = {
            self._link: 6 * room,
            lambda: self._on_router("router", "carrier", "carrier", "silent"): 2 * room,
            lambda: self._on_router("max-metric", "on"): room,
            lambda: self._on_router("agent", "killed", "stopped", "hung", "all hung"): 2 * room,
            lambda: self._begin("upstream", [(border,) for border in borders], "session", "carrier"): 2
            * room,
            self._churn: 1,
            self._flap: 2,
            self._cost: 3,
            self._prefix: 4,
            self._default: 2,
            self._restart: 2,
            self._recovery: 7 * faults,
        }
        (kind,) = self._chance.choices([*weights], [*weights.values()])
        return kind() or self.choose()


def steps(network: Network, seed: int) -> Iterator[Step]:
    """Without end. Some steps make a second change while the routers are still busy with the first."""
    chance = random.Random(seed)
    state: State = {}
    for number in count(1):
        changes = _Chooser(network, chance, state).choose()
        if chance.random() < _SHARE_OF_DOUBLE_STEPS:
            first, *rest = _Chooser(network, chance, changed(state, changes)).choose()
            changes += (first._replace(pause=round(chance.uniform(0, 0.5), 2)), *rest)
        step = Step(number, state, tuple(changes))
        yield step
        state = step.after
