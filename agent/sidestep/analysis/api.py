"""`verify` and `evaluate` for programs and the commands. The work is imported late, as agents do none."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from sidestep.carrier import HOST_TTL
from sidestep.errors import SidestepError
from sidestep.parallel import Progress
from sidestep.plan import Plan
from sidestep.planner import make_plan
from sidestep.schemes import SCHEMES
from sidestep.topology.budget import Budget
from sidestep.topology.model import Topology

if TYPE_CHECKING:
    from sidestep.analysis.counterexamples import Counterexample

EVALUATED_SAMPLES = 5000


@dataclass(frozen=True)
class Verification:
    """A case is a source, a destination and a set of failures that leaves a path between them."""

    ok: bool
    """No case was lost, and under `recall` the tables form no cycle."""
    cases: int
    lost: int
    exhaustive: bool
    """If not, the cases are a sample, which proves nothing about others."""
    counterexamples: "list[Counterexample]"
    _json: dict[str, Any] = field(repr=False)

    def __bool__(self) -> bool:
        return self.ok

    def as_json(self) -> dict[str, Any]:
        """What `sidestep verify --json` prints, but for each counterexample's command."""
        return deepcopy(self._json)


@dataclass(frozen=True)
class Evaluation:
    packets: int
    """How many lost their shortest path and had another."""
    exhaustive: bool
    results: dict[str, dict[str, Any]] = field(repr=False)
    """By scheme or baseline: its row of `sidestep evaluate --json`."""
    refused: dict[str, str]
    """The schemes that do not fit the network, and why."""
    _json: dict[str, Any] = field(repr=False)

    def as_json(self) -> dict[str, Any]:
        """What `sidestep evaluate --json` prints."""
        return deepcopy(self._json)


def _check_numbers(least: int, **numbers: int | None) -> None:
    for name, number in numbers.items():
        if number is not None and not (isinstance(number, int) and number >= least):
            raise SidestepError(f"{name} must be a whole number, {least} or more, not {number!r:.60}")


def verify(
    plan: Plan,
    *,
    links: int | None = None,
    routers: int | None = None,
    groups: int | None = None,
    flapping: bool = False,
    ttl: int = HOST_TTL,
    exhaustive: bool = False,
    samples: int | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Verification:
    """Is every packet that has a path delivered, with up to this many links, routers and groups down at once?

    With none of the three given: any one link, or any one group. A check that would take minutes is sampled,
    unless `exhaustive` is set. `jobs` processes work on it, or one a core for None.
    """
    from sidestep.analysis import verify as verifier
    from sidestep.analysis.cycles import rows_form_a_cycle

    if not isinstance(plan, Plan):
        raise SidestepError(f"verify takes a Plan, not {plan!r:.60}; get one from make_plan or load_plan")
    _check_numbers(0, links=links, routers=routers, groups=groups)
    _check_numbers(1, ttl=ttl, samples=samples, jobs=jobs)
    if ttl > 255:
        raise SidestepError(f"a TTL is at most 255, not {ttl}")
    if exhaustive and samples:
        raise SidestepError("exhaustive and samples exclude each other; give one of them")
    check = partial(
        verifier.verify,
        plan,
        flapping=flapping,
        ttl=ttl,
        exhaustive=exhaustive,
        samples=samples,
        seed=seed,
        jobs=jobs,
        progress=progress,
    )
    report = verifier.within(
        plan.topology,
        links,
        routers,
        groups,
        lambda most: check(most.links, most.routers, groups=most.groups),
    )
    result: dict[str, Any] = {"name": plan.topology.name, "scheme": plan.scheme, "carrier": plan.carrier.name}
    result |= report.as_json(plan.topology, ttl, seed, flapping)
    if plan.scheme == "recall":
        result["tables_have_a_cycle"] = rows_form_a_cycle(plan, jobs)
    ok = not (report.lost or result.get("tables_have_a_cycle"))
    return Verification(ok, report.cases, report.lost, report.exhaustive, report.counterexamples, result)


def plans_that_fit(
    schemes: Sequence[str], required: Sequence[str], plan_for: Callable[[str], Plan]
) -> tuple[list[Plan], dict[str, str]]:
    """The plans, and why any scheme that is not required was left out."""
    plans, refused = [], {}
    for scheme in schemes:
        try:
            plans.append(plan_for(scheme))
        except SidestepError as error:
            if scheme in required:
                raise
            refused[scheme] = str(error)
    if refused and not plans:
        raise SidestepError(next(iter(refused.values())))
    return plans, refused


def _given_plans(network: Plan | Sequence[Plan], schemes: list[str] | None) -> list[Plan]:
    plans = list(network) if isinstance(network, list | tuple) else [network]
    given = [plan for plan in plans if isinstance(plan, Plan)]
    if not given or len(given) < len(plans):
        raise SidestepError(f"evaluate takes a Topology or plans, not {network!r:.60}; see load_topology")
    names, first = [plan.scheme for plan in given], given[0]
    if len(set(names)) < len(names) or any(
        (plan.names, plan.topology.links) != (first.names, first.topology.links) for plan in given
    ):
        raise SidestepError("the plans to compare must be of one network, and each of another scheme")
    if missing := [scheme for scheme in schemes or () if scheme not in names]:
        raise SidestepError(f"no plan is for {missing[0]}; add one, or give the topology")
    return given


def evaluate(
    network: Topology | Plan | Sequence[Plan],
    *,
    links: int | None = None,
    routers: int = 0,
    schemes: Sequence[str] = (),
    against: str = "reconverged",
    samples: int = EVALUATED_SAMPLES,
    seed: int = 0,
    jobs: int | None = 1,
    progress: Progress | None = None,
) -> Evaluation:
    """Compare schemes and baselines, with exactly this many links (by default one) and routers down.

    A topology is planned with each scheme named in `schemes`, or without any names with all that fit.
    Baselines are named there too; naming none asks for all. Stretch is `against` the "reconverged" or the
    "original" path. At most `samples` pairs of a failure set and a destination are tried.
    """
    from sidestep.analysis.baselines import schemes_and_baselines
    from sidestep.analysis.evaluate import evaluate as compare

    _check_numbers(0, links=links, routers=routers)
    _check_numbers(1, samples=samples, jobs=jobs)
    if (failures := Budget(int(not routers) if links is None else links, routers)) == Budget():
        raise SidestepError("nothing fails; give links or routers a number above 0")
    if against not in ("reconverged", "original"):
        raise SidestepError(f"stretch is against 'reconverged' or 'original', not {against!r:.60}")
    wanted, baselines = schemes_and_baselines([schemes] if isinstance(schemes, str) else schemes)
    refused: dict[str, str] = {}
    if isinstance(network, Topology):
        topology, plan_for = network, partial(make_plan, network, jobs=jobs)
        plans, refused = plans_that_fit([*SCHEMES] if wanted is None else wanted, wanted or (), plan_for)
    else:
        plans = _given_plans(network, wanted)
        topology = plans[0].topology
    result: dict[str, Any] = compare(
        plans,
        failures,
        baselines,
        topology=topology,
        samples=samples,
        against_original=against == "original",
        seed=seed,
        jobs=jobs,
        progress=progress,
    ) | {"refused": refused}
    rows = {row["name"]: row for row in result["results"]}
    return Evaluation(result["packets"], result["exhaustive"], rows, refused, deepcopy(result))
