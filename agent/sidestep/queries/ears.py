"""The ears that ear routing would use in a plan's embedding."""

from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.schemes.ear_decomposition import Decomposer
from sidestep.topology.blocks import find_blocks
from sidestep.topology.faces import within
from sidestep.topology.graph import shortest_tree


def ears_towards(plan: Plan, destination: int) -> list[list[int]]:
    """The ears for one destination, each from its left end to its right, block by block from the nearest.

    Both ends of an ear lie on earlier ears or are the destination. A bridge gives the ear [a, b, a].
    """
    if plan.genus:
        raise SidestepError(f"ears need a planar embedding, and that of {plan.topology.name} is not")
    distance = shortest_tree(plan.graph.weights, destination).distance
    reached = [block for block in find_blocks(plan.graph) if min(block) in distance]
    found = []
    for block in sorted(reached, key=lambda block: min(map(distance.__getitem__, block))):
        found += Decomposer(within(plan.rotation, block)).ears(min(block, key=distance.__getitem__))
    return found
