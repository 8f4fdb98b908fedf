"""Small networks, and a judge of plans that shares no code with the verifier."""

import random
from dataclasses import replace
from itertools import combinations, permutations

import networkx as nx

from sidestep import Link, Router, Topology
from sidestep.plan import walk
from sidestep.topology.graph import pair
from tests.analysis.networks import random_network, topology_of

PLANAR = [random_network(seed, 5 + seed % 6, planar=True) for seed in range(30)]
ANY = [random_network(seed, 6 + seed % 5, planar=False) for seed in range(12)]
K5 = topology_of(nx.complete_graph(5), "k5")


def network(links, lone=""):
    """From text such as "A-B B-C:5", where a cost follows the colon. Routers are numbered by name."""
    ends = [
        (*link.partition(":")[0].split("-"), float(link.partition(":")[2] or 1)) for link in links.split()
    ]
    names = sorted({name for a, b, _ in ends for name in (a, b)} | set(lone))
    return Topology("test", tuple(map(Router, names)), tuple(Link(*link) for link in ends))


def pinned(topology, rotations):
    routers = (replace(router, rotation=rotations.get(router.name)) for router in topology.routers)
    return replace(topology, routers=tuple(routers))


def as_networkx(plan):
    graph = nx.empty_graph(len(plan.names))
    graph.add_edges_from((a, b, {"cost": plan.graph.costs[a][b]}) for a, b in plan.graph.links)
    return graph


def link_sets(plan, size):
    return map(set, combinations(plan.graph.links, size))


def single_failures(plan):
    yield from link_sets(plan, 1)
    yield from ({pair(router, far) for far in row} for router, row in enumerate(plan.rotation))


def random_failures(plan, count):
    rng, links = random.Random(0), plan.graph.links
    return (set(rng.sample(links, rng.randint(2, len(links) // 2 + 1))) for _ in range(count))


def walks(plan, failures):
    """(dead links, outcome, path, marks) for every pair of routers that each failure leaves connected."""
    graph = as_networkx(plan)
    for dead in failures:
        for part in nx.connected_components(nx.restricted_view(graph, [], dead)):
            for source, destination in permutations(part, 2):
                yield dead, *walk(plan, source, destination, dead)


def losses(plan, failures):
    return [(dead, path) for dead, outcome, path, _ in walks(plan, failures) if outcome != "delivered"]
