"""Does a plan deliver every packet that still has a path, under every set of failures within a budget?"""

import random
from collections import Counter, defaultdict
from dataclasses import astuple, dataclass
from functools import cache, partial
from itertools import product

from sidestep.analysis.counterexamples import Counterexample, smallest
from sidestep.analysis.failures import Parts
from sidestep.analysis.fates import LOSSES, Fates, Forwarding, Verdict
from sidestep.analysis.flapping import FlappingFates
from sidestep.analysis.search import Kind, Loss, Model, Search
from sidestep.carrier import HOST_TTL
from sidestep.parallel import Progress, spread
from sidestep.plan import Plan
from sidestep.topology.blocks import find_blocks, is_bridge
from sidestep.topology.budget import Budget

MOST_VERDICTS = 50_000_000
"""A search that would need more, a few minutes of one core, gives way to sampling."""
DEFAULT_SAMPLES = 20_000
_WORTH_FORKING = 20_000
_PROBED_DESTINATIONS = 12
_PROBES_EACH = 12


@dataclass(frozen=True)
class Report:
    """A case is a source, a destination and a failure set that leaves the two connected."""

    budget: Budget
    counts: Counter[Kind]
    samples: int | None
    """How many pairs of a failure set and a destination were tried, unless all were."""
    counterexamples: list[Counterexample]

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
        """With the cases of another budget, which has only the empty set in common with this one."""
        more = Counter({kind: cases for kind, cases in other.counts.items() if kind.failures})
        samples = (self.samples or 0) + (other.samples or 0) or None
        return Report(self.budget, self.counts + more, samples, self.counterexamples + other.counterexamples)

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
    model: Model = FlappingFates if flapping else Fates

    def search(destination: int) -> Search:
        return Search(Forwarding(plan, destination, ttl), model, budget)

    destinations = list(range(plan.destinations))
    if samples is None:
        rng = random.Random(0)
        probed = rng.sample(destinations, min(len(destinations), _PROBED_DESTINATIONS))
        enough = MOST_VERDICTS * _PROBED_DESTINATIONS * _PROBES_EACH
        probes = [each.probe(rng, enough) for each in map(search, probed) for _ in range(_PROBES_EACH)]
        verdicts = sum(probes) * len(destinations) // len(probes)
        if verdicts > MOST_VERDICTS and not exhaustive:
            samples = DEFAULT_SAMPLES
        elif verdicts < _WORTH_FORKING:
            jobs = 1
    drawn = None if samples is None else _draw(plan, budget, samples, random.Random(seed))

    def check(destination: int) -> tuple[Counter[Kind], list[Loss]]:
        if drawn is None:
            return search(destination).everything()
        return search(destination).only(sorted(drawn[destination]))

    counts: Counter[Kind] = Counter()
    losses: list[Loss] = []
    for found, lost in spread(check, destinations if drawn is None else sorted(drawn), jobs, progress):
        counts.update(found)
        losses += lost
    tried = None if drawn is None else sum(map(len, drawn.values()))
    return Report(budget, counts, tried, smallest(plan, model, ttl, losses))


def _draw(plan: Plan, budget: Budget, samples: int, rng: random.Random) -> dict[int, set[int]]:
    """Failure sets by destination. Every size but zero is as likely: large sets cut most packets off."""
    sizes = list(product(*(range(most + 1) for most in astuple(budget))))
    parts = cache(partial(Parts.towards, plan))
    drawn: dict[int, set[int]] = defaultdict(set)
    for _ in range(samples):
        size = Budget(*sizes[rng.randrange(min(1, len(sizes) - 1), len(sizes))])
        destination = rng.randrange(plan.destinations)
        same_parts = destination if destination >= plan.outside else 0
        drawn[destination].add(parts(same_parts).draw(rng, size, min(destination, plan.outside)))
    return drawn


def weak_points(plan: Plan) -> tuple[list[tuple[str, str]], list[str]]:
    """The bridges and the cut routers. No scheme can protect what must cross one."""
    blocks = find_blocks(plan.graph)
    memberships = Counter(router for block in blocks for router in block)
    return (
        [(plan.names[a], plan.names[b]) for a, b in filter(is_bridge, blocks)],
        [name for router, name in enumerate(plan.names) if memberships[router] > 1],
    )
