"""How long a plan's paths get, which decides whether they outlive a TTL."""

from collections.abc import Iterator

from sidestep.parallel import Progress
from sidestep.plan import Plan, walk
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.topology.blocks import Block, is_bridge
from sidestep.topology.graph import Pair, pair


def longest_path(plan: Plan, column: str = "primary") -> int:
    """The most hops that following a column of `routes` takes, by pointer doubling."""
    import numpy as np  # not for a running agent

    # An uplink, or NO_PORT as an index, picks the router itself.
    far = np.array(
        [
            np.array([*neighbours, *[router] * (len(edges) + 1)], np.int16)[tables["routes"][column]]
            for router, (neighbours, edges, tables) in enumerate(
                zip(plan.rotation, plan.uplink_edges, plan.tables, strict=True)
            )
        ]
    )
    hops = (far != np.arange(len(far))[:, None]).astype(np.int16)
    while (further := np.take_along_axis(hops, far, 0)).any():
        hops += further
        far = np.take_along_axis(far, far, 0)
    return int(hops.max())


def hops_beyond(
    plan: Plan, blocks: list[Block], limit: int, extra_hops: int | None, progress: Progress | None = None
) -> int | None:
    """The hops of a delivered path that is longer than `limit` under at most one failure, if any is.

    `extra_hops` is the scheme's own bound on what a failure adds. Only paths that it leaves in doubt are
    walked.
    """
    if extra_hops is not None and longest_path(plan) + extra_hops <= limit:
        return None
    block_of = {pair(router, far): block for block in blocks for router in block for far in block[router]}
    for destination in range(len(plan.tables)):
        if progress:
            progress(destination, len(plan.tables))
        next_hop, hops = _usual_paths(plan, destination)
        upstream = dict.fromkeys(hops, 0)
        for router, via in reversed(next_hop.items()):
            upstream[via] = max(upstream[via], upstream[router] + 1)
            usual = upstream[router] + hops[router]
            if usual > limit:
                return usual
            if extra_hops is not None and usual + extra_hops <= limit:
                continue
            for dead in _repairable(plan, block_of[pair(router, via)], router, next_hop):
                outcome, _, marks = walk(plan, router, destination, dead)
                if outcome == "delivered" and upstream[router] + len(marks) > limit:
                    return upstream[router] + len(marks)
    return None


def _usual_paths(plan: Plan, destination: int) -> tuple[dict[int, int], dict[int, int]]:
    """With nothing failed: each router's next hop, nearest first, and its hops to the destination."""
    step = SCHEMES[plan.scheme].step
    children: list[list[int]] = [[] for _ in plan.tables]
    for router, tables in enumerate(plan.tables):
        if router != destination and (hop := step(tables, destination, NO_PORT, NO_MARK, lambda _: True)):
            children[plan.rotation[router][hop[0]]].append(router)
    next_hop, hops, queue = {}, {destination: 0}, [destination]
    for via in queue:
        for router in children[via]:
            next_hop[router], hops[router] = via, hops[via] + 1
        queue += children[via]
    return next_hop, hops


def _repairable(plan: Plan, block: Block, router: int, next_hop: dict[int, int]) -> Iterator[set[Pair]]:
    """The failures of a router's primary link and next hop, less those that cut the destination off."""
    via = next_hop[router]
    if not is_bridge(block):
        yield {pair(router, via)}
    if next_hop.get(via) in block:
        yield {pair(via, far) for far in plan.rotation[via]}
