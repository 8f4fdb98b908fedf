"""Holding what one flow did in one step against what was expected of it. No I/O."""

from collections.abc import Iterator
from dataclasses import dataclass

from sidestep.plan import Trace
from sidestep_lab.scenario.model import Expectation
from sidestep_lab.scenario.prediction import disagreement
from sidestep_lab.scenario.tally import Counts
from sidestep_lab.traffic import Journey


@dataclass(frozen=True)
class Sighting:
    """One flow at the end of one step."""

    should_arrive: bool
    journey: Journey | None = None
    """None where the routers were not left to settle."""
    trace: Trace | None = None
    """None where there is no model to follow."""
    is_certain: bool = True
    """False where it depends on ECMP's choices whether a packet arrives."""


def _over_limits(expected: Expectation, counts: Counts, loss_is_due: bool) -> Iterator[str]:
    for name in ("duplicated", "reordered", *(() if loss_is_due else ("lost", "outage_ms"))):
        found, limit = getattr(counts, name), getattr(expected, name)
        if limit is not None and found > limit:
            yield f"{name} is {found:g}, above the limit of {limit:g}"


def _wrong_way(expected: Expectation, seen: Sighting, journey: Journey, settled: Counts) -> Iterator[str]:
    if seen.is_certain and journey.delivered != seen.should_arrive:
        yield "packets arrive, and should not" if journey.delivered else f"packets do not arrive: {journey}"
    elif seen.should_arrive and settled.lost:
        yield f"{settled.lost} of {settled.sent} packets were lost after the routers had settled"
    if expected.path is not None and journey.path != expected.path:
        yield f"took {' > '.join(journey.path)}, not {' > '.join(expected.path)}"
    if expected.model and seen.trace and (difference := disagreement(journey, seen.trace)):
        yield difference


def misses(
    expected: Expectation, seen: Sighting, counts: Counts, settled: Counts, *, arrived_before: bool
) -> list[str]:
    """`settled` counts only what was sent after the routers had settled.

    A flow that is meant to be cut off before or after the step loses packets for as long as that
    lasts, so no limit on loss applies to it.
    """
    found = list(_over_limits(expected, counts, loss_is_due=not (arrived_before and seen.should_arrive)))
    if seen.journey:
        found += _wrong_way(expected, seen, seen.journey, settled)
    return found
