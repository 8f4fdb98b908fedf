"""Whether a step went worse with Sidestep than with the daemon alone."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import NamedTuple

from sidestep_lab.bench.following.chaos.model import Flow

RATE = 20
"""Packets a second, in each flow."""
ALLOWANCE = 4
"""Packets of a flow: 0.2 s, in which an agent with its default probes finds a silent failure."""
CLEAR_ATTEMPTS, MOST_ATTEMPTS = 3, 10
"""Where both labs lose until a hello or a timeout, chance decides which loses more, so it takes more."""
LAST_PACKETS = 10
"""They show the settled state."""
MEASURES = ("lost", "duplicated", "misdelivered")

Arrival = tuple[int, str]
"""A packet's number, and the router whose host got it."""


class Tally(NamedTuple):
    lost: int
    """Had a right place, and did not get there."""
    duplicated: int
    misdelivered: int
    """Arrived where no route may lead them."""
    ends_well: bool
    """None of the last packets was any of those."""


class Stage(NamedTuple):
    """Where a flow's packets belong, between two changes of a step."""

    right: Set[str]
    allowed: Set[str | None] = frozenset()
    until: float = math.inf
    """The number of the first packet that was sent after it."""


def tally(sent: int, arrivals: Sequence[Arrival], stages: Sequence[Stage]) -> Tally:
    """A packet is judged by the stage in which it was sent, and by the later ones, as it may have waited.

    Packets whose number is `sent` or more may still be on their way, and are left out.
    """

    def since(number: int) -> Iterator[Stage]:
        return (stage for stage in stages if number < stage.until)

    counted = [(number, place) for number, place in arrivals if number < sent]
    copies = Counter(number for number, _ in counted)
    delivered = {number for number, place in counted if any(place in stage.right for stage in since(number))}
    lost = {number for number in range(sent) if any(stage.right for stage in since(number))} - delivered
    duplicated = {number for number, seen in copies.items() if seen > 1}
    misdelivered = {
        number
        for number, place in counted
        if not any(place in stage.right or place in stage.allowed for stage in since(number))
    }
    ends_well = all(number < sent - LAST_PACKETS for number in lost | duplicated | misdelivered)
    return Tally(len(lost), len(counted) - len(copies), len(misdelivered), ends_well)


class Finding(NamedTuple):
    subject: str
    measure: str
    sidestep: object
    alone: object

    @property
    def is_clear(self) -> bool:
        """Whether the daemon alone did well, so that its timers explain nothing."""
        return not isinstance(self.alone, int) or self.alone <= ALLOWANCE

    def __str__(self) -> str:
        return f"{self.subject}: {self.measure}: {self.sidestep} with Sidestep, {self.alone} alone"


class Outcome(NamedTuple):
    """Of one attempt at a step, in one lab."""

    flows: Mapping[Flow, Tally]
    routes: Mapping[tuple[str, str], str]
    """The interfaces of the daemon's routes, by router and prefix."""
    trouble: str | None = None
    """Why the routers have not settled."""

    def total(self, measure: str) -> int:
        return sum(getattr(each, measure) for each in self.flows.values())


def settled_differences(sidestep: Outcome, alone: Outcome) -> Iterator[Finding]:
    """A flow may end better with Sidestep, as when a static route leads over a dead link."""
    if sidestep.trouble and not alone.trouble:
        yield Finding("the routers", "settled", sidestep.trouble, "yes")
    routes = sorted({*sidestep.routes, *alone.routes})
    differing = [key for key in routes if sidestep.routes.get(key) != alone.routes.get(key)]
    for router, prefix in dict(reversed(differing)).items():  # one for each router
        ours, theirs = (each.routes.get((router, prefix), "none") for each in (sidestep, alone))
        yield Finding(f"{router}'s route to {prefix}", "settled", ours, theirs)
    for flow, own in sidestep.flows.items():
        if alone.flows[flow].ends_well and not own.ends_well:
            yield Finding(str(flow), "settled", "wrong", "right")


def findings(sidestep: Outcome, alone: Outcome) -> list[Finding]:
    """Each flow is judged by itself, so that no gain on one hides a loss on another."""
    found = list(settled_differences(sidestep, alone))
    for flow, own in sidestep.flows.items():
        for measure in MEASURES:
            ours, theirs = getattr(own, measure), getattr(alone.flows[flow], measure)
            if ours > theirs + (0 if measure == "duplicated" else ALLOWANCE):
                found.append(Finding(str(flow), measure, ours, theirs))
    return found


def recurring(attempts: Sequence[Sequence[Finding]]) -> list[Finding]:
    """Those of the first attempt that every other had too."""
    first, *others = attempts
    seen = [{(each.subject, each.measure) for each in attempt} for attempt in others]
    return [each for each in first if all((each.subject, each.measure) in attempt for attempt in seen)]


def is_decided(attempts: Sequence[Sequence[Finding]]) -> bool:
    """If so, the step is worse by whatever is `recurring`."""
    clear = recurring([[each for each in attempt if each.is_clear] for attempt in attempts])
    return not recurring(attempts) or len(attempts) >= (CLEAR_ATTEMPTS if clear else MOST_ATTEMPTS)
