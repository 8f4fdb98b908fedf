"""Which links are unprotected, and which router should run Sidestep next. One link fails at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from sidestep.analysis.local.walks import Destination, Model, Walks
from sidestep.parallel import Stages, spread

Hop = tuple[int, int]
"""A link in one direction."""

_MOST_SEARCHES = 20_000
"""For ways round a link, in all trials of further routers together."""
_FEWEST_TRIALS = 5
_WORTH_FORKING = 30
"""Routers."""


class _Towards(NamedTuple):
    """Numbers of sources, for one destination. A source that a failure cuts off does not count."""

    crossing: dict[Hop, int]
    lost: dict[Hop, int]
    sources: int
    exposed: int
    """Those that some link's failure loses."""


def _link(model: Model, hop: Hop) -> int:
    parts = model.routers.network.parts
    return parts.needs[hop[0]][hop[1]] & parts.all_links


def _towards(model: Model, number: int) -> _Towards:
    destination = Destination(model, number)
    upstream = {router: 1 << router for router in destination.routes}
    crossing, lost, exposed = {}, {}, 0
    for router, next_hops in reversed(destination.routes.items()):
        for far in next_hops:
            upstream[far] |= upstream[router]
            walks = Walks(destination, _link(model, (router, far)))
            if walks.reach.path(router):
                crossing[router, far] = upstream[router].bit_count()
                if walks.loses(router, far):
                    lost[router, far] = crossing[router, far]
                    exposed |= upstream[router]
    return _Towards(crossing, lost, len(upstream) - 1, exposed.bit_count())


class Coverage:
    def __init__(self, model: Model, jobs: int | None = 1, stages: Stages | None = None) -> None:
        network = model.routers.network
        self._model, self._names, self._stages = model, network.names, stages
        self._jobs = jobs if len(network.names) >= _WORTH_FORKING else 1
        self._destinations: dict[int, Destination] = {}
        found = spread(
            lambda number: _towards(model, number),
            range(len(self._names)),
            self._jobs,
            stages and stages("links"),
        )
        self._pairs, self._exposed = sum(each.sources for each in found), sum(each.exposed for each in found)
        self._crossing, self._lost = Counter[Hop](), Counter[Hop]()
        self._lost_for: dict[Hop, dict[int, int]] = defaultdict(dict)
        """By destination."""
        for destination, each in enumerate(found):
            self._crossing.update(each.crossing)
            self._lost.update(each.lost)
            for hop, sources in each.lost.items():
                self._lost_for[hop][destination] = sources

    def _saved_by(self, routers: tuple[int, ...]) -> int:
        """The lost cases that would be delivered if these ran Sidestep too."""
        model = Model.of(self._model.routers.with_also(routers))
        return sum(
            sources
            for hop, lost in self._lost_for.items()
            if hop[0] in model.routers.running
            for destination, sources in lost.items()
            if not Walks(self._destinations[destination], _link(model, hop), model).loses(*hop)
        )

    def _needs(self, hop: Hop) -> tuple[int, ...]:
        """Routers that would give it a repair together."""
        routers = self._model.routers
        own = () if hop[0] in routers.running else hop[:1]
        needs = (routers.with_also(own) if own else routers).ways(*hop).needs
        return (*own, *map(routers.network.numbers.__getitem__, needs))

    def _best(self, trials: Iterable[tuple[int, ...]]) -> tuple[int, tuple[int, ...]]:
        trials = list(trials)
        saved = spread(self._saved_by, trials, self._jobs, self._stages and self._stages("next router"))
        return max(zip(saved, trials, strict=True), key=lambda each: each[0], default=(0, ()))

    def install_next(self) -> dict[str, Any] | None:
        """The router that saves most cases, or where none saves any alone, some that do together."""
        running = self._model.routers.running
        for destination in {number for lost in self._lost_for.values() for number in lost}:
            self._destinations[destination] = Destination(self._model, destination)
        needs = {hop: self._needs(hop) for hop, _ in self._lost.most_common()}
        promise = Counter(dict.fromkeys((n for n in range(len(self._names)) if n not in running), 0))
        for hop, routers in needs.items():
            promise.update(dict.fromkeys(routers if len(routers) == 1 else (), self._lost[hop]))
        searches = 1 + sum(router in running for router, _ in needs)
        most = max(_FEWEST_TRIALS, _MOST_SEARCHES // searches) if needs else 0
        saved, routers = self._best((router,) for router, _ in promise.most_common(most))
        if not saved:
            sets = dict.fromkeys(tuple(sorted(each)) for each in needs.values() if each)
            saved, routers = self._best(sorted(sets, key=len)[:_FEWEST_TRIALS])
        if not saved:
            return None
        return {
            "routers": [self._names[router] for router in routers],
            "saves": saved,
            "of": self._lost.total(),
            "tried_all": most >= len(promise),
        }

    def _unprotected(self, hop: Hop) -> dict[str, Any]:
        names, routers = self._names, self._model.routers
        return {
            "from": names[hop[0]],
            "to": names[hop[1]],
            "destination": names[hop[1] if hop[1] in self._lost_for[hop] else min(self._lost_for[hop])],
            "pairs": self._crossing[hop],
            "lost": self._lost[hop],
            "share": self._lost[hop] / self._pairs,
            "cause": "no_repair" if hop[0] in routers.running else "no_sidestep",
            "needs": [names[router] for router in self._needs(hop)],
        }

    def as_json(self) -> dict[str, Any]:
        links, unprotected = ({frozenset(hop) for hop in hops} for hops in (self._crossing, self._lost))
        return {
            "links": len(links),
            "protected_links": len(links) - len(unprotected),
            "pairs": self._pairs,
            "protected_pairs": self._pairs - self._exposed,
            "unprotected": [
                self._unprotected(hop) for hop in sorted(self._lost, key=lambda hop: (-self._lost[hop], hop))
            ],
            "install_next": self.install_next(),
        }
