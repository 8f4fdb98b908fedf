"""The answers to the page's questions, from the model of local repair. The page says who runs Sidestep."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import lru_cache, partial

from sidestep.analysis.failures import Reach
from sidestep.analysis.local.coverage import Coverage
from sidestep.analysis.local.network import Network
from sidestep.analysis.local.repairs import LFA, REMOTE_LFA, TUNNEL, Detour
from sidestep.analysis.local.routers import Routers
from sidestep.analysis.local.steps import DEPTH_FIRST, DROPS
from sidestep.analysis.local.verify import SCHEME, verify
from sidestep.analysis.local.walks import Model
from sidestep.analysis.verify import Effort
from sidestep.queries.tables import Row
from sidestep.topology.budget import Budget
from sidestep.web.map import Map, farthest
from sidestep.web.questions import Case, Check, Failed, OfScheme, Tables
from sidestep.web.routes import Answer
from sidestep.web.views import View, findings
from sidestep.web.worker import in_process


def _first_case(
    network: Network, source: str | None, destination: str | None, failed: Failed, via: Sequence[str]
) -> Case:
    """An end that is not given lies far from the other. The page knows routers by name, not by id."""
    graph, names = network.parts.graph, network.names

    def name(given: str) -> str:
        return names[network.router(given)]

    end = None if destination is None else network.router(destination)
    start = farthest(graph, end) if source is None else network.router(source)
    return Case(
        source=names[start],
        destination=names[farthest(graph, start) if end is None else end],
        failed=Failed(
            links=[(name(a), name(b)) for a, b in failed.links], routers=list(map(name, failed.routers))
        ),
        via=list(map(name, via)),
    )


def _trace(model: Model, case: Case) -> View:
    network, failed = model.routers.network, case.failed
    found = model.trace(case.source, case.destination, failed.links, failed.routers, case.via)
    paths = network.parts.shortest_paths(network.router(case.destination))
    reach = Reach(network.parts, paths, network.failed(failed.links, failed.routers))
    connected = bool(reach.path(network.router(case.source)))
    return asdict(found) | {"connected": connected, "why": DROPS.get(found.reason or "")}


def _tables(model: Model, name: str, failures: Failed) -> dict[str, list[Row]]:
    """How each link would be repaired now, and the routes."""
    routers, network = model.routers, model.routers.network
    router, names = network.router(name), network.names
    failed = network.failed(failures.links, failures.routers)

    def listed(numbers: Sequence[int], between: str = ", ") -> str | None:
        return between.join(names[number] for number in numbers) or None

    def described(detour: Detour | None) -> str:
        if not detour:
            return "none"
        path = detour.path if detour.handed_to is None else (*detour.path, detour.handed_to)
        return f"{detour.kind}: {listed(path, ' > ')}"

    def link(far: int, needs: int) -> Row:
        row: Row = {"neighbour": names[far], "state": "down" if needs & failed else "up"}
        if router not in routers.running:
            return row | {"repair": "none, without Sidestep"}
        detours, _ = model.repairs.detours(router, far, failed | needs & network.parts.all_links)
        alternates = [each for each in routers.alternates(router, far) if each in routers.running]
        return row | {
            "repair": " or ".join(map(described, detours)),
            "then_depth_first_by": listed(alternates),
        }

    return {
        "repairs": [link(far, needs) for far, needs in network.parts.needs[router].items()],
        "routes": [
            {"destination": other, "next_hop": listed(routers.routes_to(number).get(router, ()))}
            for number, other in enumerate(names)
            if number != router
        ],
    }


def _coverage(network: Network, running: frozenset[int]) -> View:
    return Coverage(Model.of(Routers(network, running)), jobs=None).as_json()


def _check(network: Network, running: frozenset[int], ttl: int, question: Check) -> View:
    budget = Budget(question.links, question.routers, question.groups)
    report = verify(Model.of(Routers(network, running), ttl), budget, Effort(samples=question.samples))
    return findings(network.topology, report)


class LocalSite:
    def __init__(
        self,
        routers: Routers,
        ttl: int,
        source: str | None,
        destination: str | None,
        failed: Failed,
        via: Sequence[str],
    ) -> None:
        network = routers.network
        self._routers, self._ttl, self._map = routers, ttl, Map(network.topology)
        self._models = lru_cache(maxsize=4)(lambda running: Model.of(Routers(network, running), ttl))
        self._first = _first_case(network, source, destination, failed, via)
        _trace(self._model(self._first), self._first)  # refuses what the network lacks

    def answers(self) -> dict[str, Answer]:
        each = (self.network, self.spread, self.trace, self.tables, self.coverage, self.verify)
        return {answer.__name__: answer for answer in each}

    def close(self) -> None:
        """It holds nothing."""

    def _running(self, question: OfScheme) -> frozenset[int]:
        if question.running is None:
            return self._routers.running
        return frozenset(map(self._routers.network.router, question.running))

    def _model(self, question: OfScheme) -> Model:
        return self._models(self._running(question))

    async def network(self, _: bytes) -> View:
        network = self._routers.network
        summary = {
            "name": network.topology.name,
            "routers": len(network.names),
            "links": len(network.parts.links),
        }
        return self._map.view() | {
            "summary": summary | {"scheme": SCHEME, "warnings": network.topology.notes},
            "schemes": [SCHEME],
            "marks": [TUNNEL, LFA, REMOTE_LFA, DEPTH_FIRST],
            "shared": [],
            "first": self._first.shown() | {"running": self._routers.running_names},
            "lab": None,
        }

    async def spread(self, _: bytes) -> list[list[float]]:
        return self._map.positions_by_hops

    async def trace(self, body: bytes) -> View:
        case = Case.model_validate_json(body)
        return _trace(self._model(case), case)

    async def tables(self, body: bytes) -> View:
        question = Tables.model_validate_json(body)
        return _tables(self._model(question), question.router, question.failed)

    async def coverage(self, body: bytes) -> View:
        running = self._running(OfScheme.model_validate_json(body))
        return await in_process(partial(_coverage, self._routers.network, running))

    async def verify(self, body: bytes) -> View:
        question = Check.model_validate_json(body)
        work = partial(_check, self._routers.network, self._running(question), self._ttl, question)
        return await in_process(work)
