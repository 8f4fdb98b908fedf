"""Does local repair deliver every packet that still has a path, under every set of failures in a budget?"""

from functools import lru_cache, partial
from typing import Any

from sidestep.analysis.counterexamples import Counterexample
from sidestep.analysis.local.coverage import Coverage
from sidestep.analysis.local.walks import Destination, Model, Walks
from sidestep.analysis.search import Loss
from sidestep.analysis.verify import Effort, Report, Subject, check
from sidestep.parallel import Stages
from sidestep.topology.budget import Budget

SCHEME = "local"
_COST = 8
"""Of a verdict, roughly, in those of a plan."""


def _describe(model: Model, loss: Loss) -> Counterexample:
    network = model.routers.network
    names, parts = network.names, network.parts
    trace = Walks(Destination(model, loss.destination), loss.failed).trace(loss.source)
    return Counterexample(
        names[loss.source],
        names[loss.destination],
        [(names[a], names[b]) for a, b in parts.links_in(loss.failed)],
        [names[router] for router in parts.routers_in(loss.failed)],
        loss.verdict,
        trace.path,
        failed_groups=[network.topology.groups[group].name for group in parts.groups_in(loss.failed)],
    )


def verify(model: Model, budget: Budget, effort: Effort) -> Report:
    network = model.routers.network
    budget = Budget(
        min(budget.links, len(network.parts.links)),
        min(budget.routers, max(len(network.names) - 2, 0)),
        min(budget.groups, len(network.topology.groups)),
    )
    towards = lru_cache(maxsize=1)(partial(Destination, model))
    subject = Subject(
        len(network.names),
        towards,
        lambda destination, failed: Walks(towards(destination), failed).judge,
        partial(_describe, model),
        network.parts.draw,
        _COST,
    )
    return check(subject, budget, effort)


def as_json(model: Model, report: Report, effort: Effort, stages: Stages | None = None) -> dict[str, Any]:
    """The report, with the keys of a plan's, and what is unprotected."""
    network, running = model.routers.network, model.routers.running
    return {
        "name": network.topology.name,
        "scheme": SCHEME,
        "carrier": None,
        **report.as_json(network.topology, model.ttl, effort.seed),
        "untried": report.count("untried"),
        "family": network.family,
        "running": model.routers.running_names,
        "without": [name for router, name in enumerate(network.names) if router not in running],
        "coverage": Coverage(model, effort.jobs, stages).as_json(),
        "notes": list(network.topology.notes),
    }
