"""Does a plan deliver every packet that still has a path, under every set of failures within a budget?"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import asdict, astuple, dataclass
from functools import cache, lru_cache, partial
from itertools import product
from typing import Any, NamedTuple

from sidestep.analysis.counterexamples import Counterexample, describe, smallest
from sidestep.analysis.failures import Parts
from sidestep.analysis.fates import LOSSES, Fates, Forwarding, Verdict
from sidestep.analysis.flapping import FlappingFates
from sidestep.analysis.search import Judge, Kind, Loss, Search, Towards
from sidestep.carrier import HOST_TTL
from sidestep.parallel import Progress, spread
from sidestep.plan import Plan
from sidestep.topology.blocks import find_blocks, is_bridge
from sidestep.topology.budget import Budget
from sidestep.topology.graph import Graph
from sidestep.topology.model import Topology

MOST_VERDICTS = 50_000_000
"""A search that would need more, a few minutes of one core, gives way to sampling."""
DEFAULT_SAMPLES = 20_000
_WORTH_FORKING = 20_000
_PROBED_DESTINATIONS = 12
_PROBES_EACH = 12


class Subject(NamedTuple):
    """What is checked: a plan, or local repair."""

    destinations: int
    towards: Callable[[int], Towards]
    under: Callable[[int, int], Judge]
    """For a destination and a failure set."""
    describe: Callable[[Loss], Counterexample]
    draw: Callable[[random.Random, Budget, int], int]
    """A failure set of that size which spares the destination."""
    cost: int = 1
    """Of a verdict, in those of a plan."""


class Effort(NamedTuple):
    exhaustive: bool = False
    samples: int | None = None
    seed: int = 0
    jobs: int | None = None
    progress: Progress | None = None


@dataclass(frozen=True)
class Report:
    """A case is a source, a destination and a failure set that leaves the two connected."""

    budget: Budget
    counts: Counter[Kind]
    samples: int | None
    """How many pairs of a failure set and a destination were tried, unless all were."""
    counterexamples: list[Counterexample]
    or_one_group: bool = False

    @property
    def exhaustive(self) -> bool:
        return self.samples is None

    @property
    def cases(self) -> int:
        return self.count()

    @property
    def lost(self) -> int:
        return self.count(*LOSSES)

    def count(self, *verdicts: Verdict, failures: int | None = None, met_failure: bool = False) -> int:
        """Cases, narrowed to these verdicts, this size of failure set, or packets that met a failure."""
        return sum(
            cases
            for kind, cases in self.counts.items()
            if (not verdicts or kind.verdict in verdicts)
            and failures in (None, kind.failures)
            and (kind.met_failure or not met_failure)
        )

    def and_also(self, other: "Report") -> "Report":
        """With the cases of any one group, which have only the empty set in common with these."""
        more = Counter({kind: cases for kind, cases in other.counts.items() if kind.failures})
        samples = (self.samples or 0) + (other.samples or 0) or None
        examples = self.counterexamples + other.counterexamples
        return Report(self.budget, self.counts + more, samples, examples, or_one_group=True)

    def totals(self, failures: int | None = None) -> dict[str, int]:
        return {
            "cases": self.count(failures=failures),
            "met_failure": self.count(failures=failures, met_failure=True),
            "lost": self.count(*LOSSES, failures=failures),
            "dropped": self.count("dropped", failures=failures),
            "loops": self.count("loop", failures=failures),
            "outlived_ttl": self.count("ttl", failures=failures),
            "stranded": self.count("stranded", failures=failures),
        }

    def as_json(self, topology: Topology, ttl: int, seed: int, flapping: bool = False) -> dict[str, Any]:
        bridges, cut_routers = weak_points(topology)
        sizes = sorted({kind.failures for kind in self.counts})
        return {
            "up_to": self.budget.as_json(),
            "exhaustive": self.exhaustive,
            "samples": self.samples,
            **self.totals(),
            "by_failures": [{"failures": size, **self.totals(size)} for size in sizes],
            "flapping": flapping,
            "ttl": ttl,
            "seed": None if self.exhaustive else seed,
            "counterexamples": list(map(asdict, self.counterexamples)),
            "bridges": bridges,
            "cut_routers": cut_routers,
        } | ({"or_up_to": {"groups": 1}} if self.or_one_group else {})


def within(
    topology: Topology,
    links: int | None,
    routers: int | None,
    groups: int | None,
    check: Callable[[Budget], Report],
) -> Report:
    """With none of the three numbers given: any one link, or any one group."""
    report = check(
        Budget(int(routers is groups is None) if links is None else links, routers or 0, groups or 0)
    )
    if topology.groups and links is routers is groups is None:
        return report.and_also(check(Budget(groups=1)))
    return report


def verify(
    plan: Plan,
    links: int = 0,
    routers: int = 0,
    *,
    groups: int = 0,
    flapping: bool = False,
    ttl: int = HOST_TTL,
    exhaustive: bool = False,
    samples: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Check every set of up to `links` links together with up to `routers` routers and `groups` groups.

    The empty set counts too, as does every choice of ECMP. A shared destination's uplinks are links.
    Where that would take long and `exhaustive` is not set, or where `samples` is given, check a seeded
    sample. The report does not depend on `jobs`.
    """
    uplinks = max((len(shared.uplinks) for shared in plan.shared), default=0)
    budget = Budget(
        min(links, len(plan.graph.links) + uplinks),
        min(routers, max(len(plan.graph) - 2 + bool(uplinks), 0)),
        min(groups, len(plan.topology.groups)),
    )
    model: type[Fates | FlappingFates] = FlappingFates if flapping else Fates
    forwarding = lru_cache(maxsize=1)(partial(Forwarding, plan, ttl=ttl))
    parts = cache(partial(Parts.towards, plan))
    subject = Subject(
        plan.destinations,
        forwarding,
        lambda destination, failed: model(forwarding(destination), failed).judge,
        lambda loss: describe(loss, forwarding(loss.destination)),
        lambda rng, size, destination: parts(destination if destination >= plan.outside else 0).draw(
            rng, size, min(destination, plan.outside)
        ),
    )
    return check(subject, budget, Effort(exhaustive, samples, seed, jobs, progress))


def check(subject: Subject, budget: Budget, effort: Effort) -> Report:
    """Every failure set within the budget, for every destination, or else a sample."""

    def search(destination: int) -> Search:
        return Search(subject.towards(destination), partial(subject.under, destination), budget)

    destinations, samples, jobs = list(range(subject.destinations)), effort.samples, effort.jobs
    if samples is None:
        rng = random.Random(0)
        probed = rng.sample(destinations, min(len(destinations), _PROBED_DESTINATIONS))
        enough = MOST_VERDICTS * _PROBED_DESTINATIONS * _PROBES_EACH
        probes = [each.probe(rng, enough) for each in map(search, probed) for _ in range(_PROBES_EACH)]
        work = sum(probes) * len(destinations) // len(probes) * subject.cost
        if work > MOST_VERDICTS and not effort.exhaustive:
            samples = DEFAULT_SAMPLES
        elif work < _WORTH_FORKING:
            jobs = 1
    drawn = None if samples is None else _draw(subject, budget, samples, random.Random(effort.seed))

    def judge(destination: int) -> tuple[Counter[Kind], list[Loss]]:
        if drawn is None:
            return search(destination).everything()
        return search(destination).only(sorted(drawn[destination]))

    counts: Counter[Kind] = Counter()
    losses: list[Loss] = []
    for found, lost in spread(judge, destinations if drawn is None else sorted(drawn), jobs, effort.progress):
        counts.update(found)
        losses += lost
    tried = None if drawn is None else sum(map(len, drawn.values()))
    return Report(budget, counts, tried, list(map(subject.describe, smallest(losses, subject.under))))


def _draw(subject: Subject, budget: Budget, samples: int, rng: random.Random) -> dict[int, set[int]]:
    """Failure sets by destination. Every size but zero is as likely: large sets cut most packets off."""
    sizes = list(product(*(range(most + 1) for most in astuple(budget))))
    drawn: dict[int, set[int]] = defaultdict(set)
    for _ in range(samples):
        size = Budget(*sizes[rng.randrange(min(1, len(sizes) - 1), len(sizes))])
        destination = rng.randrange(subject.destinations)
        drawn[destination].add(subject.draw(rng, size, destination))
    return drawn


def weak_points(topology: Topology) -> tuple[list[tuple[str, str]], list[str]]:
    """The bridges and the cut routers. No scheme can protect what must cross one."""
    blocks, names = find_blocks(Graph.of(topology)), [router.name for router in topology.routers]
    memberships = Counter(router for block in blocks for router in block)
    return (
        [(names[a], names[b]) for a, b in filter(is_bridge, blocks)],
        [name for router, name in enumerate(names) if memberships[router] > 1],
    )
