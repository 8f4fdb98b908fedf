"""Random networks of format 2, and a judge that follows every choice of ECMP."""

import random
from dataclasses import replace
from itertools import chain, combinations, product

import networkx as nx

from sidestep import Exit, Group
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.topology.graph import pair
from tests.analysis.networks import random_network


def with_exits(seed, routers):
    """Weighted, with ties, bridges and parallel links; some costs differ by direction."""
    rng, topology = random.Random(seed), random_network(seed, routers, planar=False)
    links = [replace(link, reverse_cost=rng.choice([None, None, 0, 1, 4])) for link in topology.links]
    own = list(topology.routers)
    for prefix in ("0.0.0.0/0", "192.0.2.0/24"):
        for n in rng.sample(range(routers), rng.randint(2, 3)):
            way = Exit(prefix, rng.choice([0, 1, 5]), rng.choice([None, "wan"]))
            own[n] = replace(
                own[n], edges=("wan",), prefixes=(*own[n].prefixes, prefix), exits=(*own[n].exits, way)
            )
    ends = sorted({tuple(sorted((link.a, link.b))) for link in links})
    groups = tuple(Group(name, tuple(rng.sample(ends, 3))) for name in "xy")
    return replace(topology, routers=tuple(own), links=tuple(links), groups=groups)


def arcs(plan, destination):
    """The network as its topology states it. A shared destination is the node after the routers."""
    graph, number = nx.MultiDiGraph(), plan.topology.number
    graph.add_nodes_from(range(plan.outside))
    for link in plan.topology.links:
        graph.add_edge(number(link.a), number(link.b), cost=link.cost)
        graph.add_edge(number(link.b), number(link.a), cost=link.cost_from(link.b))
    prefix = plan.destination_name(destination)
    for router in plan.topology.routers:
        if prefix in router.prefixes:
            cost = sum(way.cost for way in router.exits if way.prefix == prefix)
            graph.add_edge(number(router.name), plan.outside, cost=cost)
    return graph


def up_to(items, most):
    return list(chain.from_iterable(combinations(items, size) for size in range(most + 1)))


def cases(plan, links=0, routers=0, groups=0):
    """The size of a failure set, a destination, the dead links, and a source that still has a path."""
    number = plan.topology.number
    for destination in range(plan.destinations):
        graph, goal = arcs(plan, destination), min(destination, plan.outside)
        every_link = sorted({pair(a, b) for a, b in graph.edges()})
        others = set(range(plan.outside)) - {goal}
        sets = up_to(every_link, links), up_to(others, routers), up_to(plan.topology.groups, groups)
        for cut, down, ducts in product(*sets):
            dead = {*cut, *(link for link in every_link if set(link) & set(down))}
            dead |= {pair(number(a), number(b)) for duct in ducts for a, b in duct.links}
            left = nx.DiGraph(arc for arc in graph.edges() if pair(*arc) not in dead)
            for source in nx.ancestors(left, goal) if goal in left else ():
                yield len(cut) + len(down) + len(ducts), destination, dead, source


def runs(plan, router, destination, dead, in_port=NO_PORT, mark=NO_MARK, seen=()):
    """The outcome of every run, with the routers after this one and the mark on each hop."""
    if router == destination:
        return [("delivered", ())]
    if (router, in_port, mark) in seen:
        return [("loop", ())]
    far_ends, found = plan.far_ends[router], []
    for port, leaving in plan.hops(
        router, destination, in_port, mark, lambda p: pair(router, far_ends[p]) not in dead
    ):
        if (far := far_ends[port]) == plan.outside:
            found.append(("delivered", ()))
            continue
        onward = runs(
            plan, far, destination, dead, plan.ports[far][router], leaving, (*seen, (router, in_port, mark))
        )
        found += [(outcome, ((far, leaving), *hops)) for outcome, hops in onward]
    return found or [("dropped", ())]


def lost(plan, **budget):
    return sum(
        any(outcome != "delivered" for outcome, _ in runs(plan, source, destination, dead))
        for _, destination, dead, source in cases(plan, **budget)
    )
