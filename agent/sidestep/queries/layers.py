"""Paths within the layers of an `rrl` plan."""

from collections.abc import Iterator, Set
from itertools import pairwise

from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.schemes.rrl import step
from sidestep.topology.graph import Pair, pair


def path_in(plan: Plan, source: int, destination: int, layer: int = NO_MARK) -> Iterator[int]:
    """The routers of the path in a layer, or of the primary path. Just the source, if there is none."""
    router = source
    yield router
    while hop := step(plan.tables[router], destination, NO_PORT, layer, lambda _: True):
        router = plan.rotation[router][hop[0]]
        yield router


def entry_marks(plan: Plan, router: int, failed_links: Set[Pair], failed_routers: Set[int]) -> dict[int, int]:
    """Global recovery: by destination, the layer in which this ingress should start traffic.

    That is the safe layer of the first failure on the primary path, or else the first layer whose path
    avoids all the failures. Where the primary path is whole, or no layer helps, there is no entry.
    """

    def blocked_at(destination: int, layer: int) -> int | None:
        for near, far in pairwise(path_in(plan, router, destination, layer)):
            if far in failed_routers or pair(near, far) in failed_links:
                return near
        return None

    require_layers(plan, "global recovery")
    marks = {}
    for destination in range(len(plan.tables)):
        if (detector := blocked_at(destination, NO_MARK)) is not None:
            safe_layer = plan.tables[detector]["routes"]["layer"][destination]
            choices = (safe_layer, *range(1, len(plan.marks) + 1))
            if mark := next((layer for layer in choices if blocked_at(destination, layer) is None), NO_MARK):
                marks[destination] = mark
    return marks


def require_layers(plan: Plan, purpose: str) -> None:
    if plan.scheme != "rrl":
        raise SidestepError(f"{purpose} needs layers, and {plan.scheme} has none; plan with --scheme rrl")
