"""The routes that the daemons have made to one router, with nothing failed."""

from sidestep.analysis.local.network import Network

NextHops = dict[int, tuple[int, ...]]
"""By router: all its equal next hops. Each router comes after these, and the destination first."""

_BACKBONES = ("0.0.0.0", "level 2")


def next_hops(network: Network, destination: int) -> NextHops:
    """A route within the area of its loopback wins. Other areas use their cheapest border router."""
    goal, areas = network.ids[destination], list(zip(network.areas, network.graphs, strict=True))
    homes = [graph for _, graph in areas if goal in graph.addressed]
    homes = homes or [graph for _, graph in areas if goal in graph.routers]
    areas.sort(key=lambda each: (each[1] not in homes, not each[0].name.startswith(_BACKBONES)))
    lengths: dict[str, int] = {goal: 0}
    found: NextHops = {destination: ()}
    for _, graph in areas:
        ends = [goal] if graph in homes else [router for router in lengths if router in graph.routers]
        left: dict[str, int] = {}
        for end in ends:
            for router, distance in graph.distances_to(end).items():
                left[router] = min(lengths[end] + distance, left.get(router, lengths[end] + distance))
        for router in sorted(left, key=left.__getitem__):
            if router in lengths or router not in graph.routers:
                continue
            nearer = {
                network.numbers[far]
                for far, cost in graph.neighbours(router)
                if far in lengths and left.get(far) == left[router] - cost
                if far in ends or far not in graph.no_transit
            }
            if nearer:
                lengths[router], found[network.numbers[router]] = left[router], tuple(sorted(nearer))
    return found
