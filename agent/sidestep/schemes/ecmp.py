"""Equal-cost next hops, for packets without a mark. The twin is bpf/ecmp.h.

Each brings the packet nearer, and a scheme's repair is right from any router, so a packet may take any that
is live. Only when none is does the scheme's step get it.
"""

from collections.abc import Mapping

from sidestep.schemes.base import Problem, Tables
from sidestep.topology.graph import Tree, Weights, cost_part, shortest_tree


def equal_next_hops(weights: Weights, tree: Tree, router: int) -> list[int]:
    """The primary first. Over links that cost nothing, only hops that leave fewer to go."""
    distance, primary = tree.distance, tree.next_hop[router]
    own = distance[router]
    return [primary] + [
        far
        for far, step in weights[router].items()
        if far != primary
        and distance.get(far, own) < own
        and cost_part(step + distance[far]) == cost_part(own)
    ]


def add_tables(problem: Problem, tables: list[Tables]) -> int:
    """Give every router `spreads` and `equals`. Returns the most hops of any path through them."""

    def towards(destination: int) -> tuple[Mapping[int, tuple[int, ...]], int]:
        graph, goal = problem.graph_to(destination)
        tree = shortest_tree(graph.inward, goal)
        choices, hops = {}, {goal: 0}
        for router in tree.next_hop:
            equal = equal_next_hops(graph.weights, tree, router)
            hops[router] = 1 + max(map(hops.__getitem__, equal))
            if len(equal) > 1:
                choices[router] = tuple(problem.port(router, far, destination) for far in equal)
        return choices, max(hops.values())

    count, longest = len(tables[0]["routes"]["primary"]), 0
    starts: list[dict[tuple[int, ...], int]] = [{} for _ in tables]
    for own in tables:
        own |= {"spreads": {"first": [0] * count, "count": [0] * count}, "equals": {"port": []}}
    for destination, (choices, hops) in enumerate(problem.each("equal paths", towards, range(count))):
        longest = max(longest, hops)
        for router, ports in choices.items():
            spreads, equals = tables[router]["spreads"], tables[router]["equals"]["port"]
            if ports not in starts[router]:
                starts[router][ports] = len(equals)
                equals += ports
            spreads["first"][destination], spreads["count"][destination] = starts[router][ports], len(ports)
    return longest


def equal_ports(tables: Tables, destination: int) -> list[int]:
    """Empty where there is no choice."""
    if not (spreads := tables.get("spreads")):
        return []
    first = spreads["first"][destination]
    return tables["equals"]["port"][first : first + spreads["count"][destination]]
