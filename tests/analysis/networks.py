"""Small networks for the tests of analysis, and a way to run its commands."""

import random
from itertools import combinations, cycle, pairwise
from math import comb

import networkx as nx
import yaml
from typer.testing import CliRunner

from sidestep import Link, Router, Topology
from sidestep.cli.main import app
from sidestep.topology.linkstate import Area


def topology_of(graph, name="test"):
    """Routers are named after the nodes; a link's cost is its `cost`, else 1."""
    return Topology(
        name,
        tuple(Router(str(node)) for node in graph),
        tuple(Link(str(a), str(b), cost) for a, b, cost in graph.edges(data="cost", default=1)),
    )


def ring(routers):
    return topology_of(nx.cycle_graph(routers))


def random_network(seed, routers, *, planar):
    """Connected and weighted, with ties, bridges and parallel links."""
    rng = random.Random(seed)
    graph = nx.MultiGraph(nx.random_labeled_tree(routers, seed=seed))
    core = list(combinations(range(routers - rng.randrange(3)), 2))
    for a, b in rng.choices(core, k=rng.randint(routers // 2, routers * (2 if planar else 3))):
        key = graph.add_edge(a, b)
        if planar and not nx.is_planar(graph):
            graph.remove_edge(a, b, key)
    for *_, link in graph.edges(data=True):
        link["cost"] = rng.choice([1, 1, 2, 3, 10, 0.5])
    return topology_of(graph)


AWKWARD_NAMES = ["-x", "San José, CA", "$a_b$", "<b>&'\"", "$(touch x)", "_[red]"]


def awkward_ring(folder):
    """A topology file whose names mean something to a shell, to XML, to rich and to matplotlib."""
    links = [{"a": a, "b": b} for a, b in pairwise([*AWKWARD_NAMES, AWKWARD_NAMES[0]])]
    document = {"version": 1, "name": "$x^$", "routers": {name: {} for name in AWKWARD_NAMES}, "links": links}
    path = folder / "my net.yaml"
    path.write_text(yaml.safe_dump(document, sort_keys=False), "utf-8")
    return path


def sidestep(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def area_of(*links, name="0.0.0.0", family=4, overloaded="", unaddressed=""):
    """Routers are letters. A link is its routers, then their one cost or each one's. Three make a segment."""
    costs, segments = {}, set()
    for routers, *own in links:
        for near, cost in zip(routers, cycle(own)):
            far = routers if routers[2:] else routers.replace(near, "")
            costs.setdefault(near, {})[far] = cost
        if routers[2:]:
            costs[routers] = dict.fromkeys(routers, 0)
            segments.add(routers)
    addresses = {router: (router,) for router in costs.keys() - segments - set(unaddressed)}
    size = sum(comb(len(routers), 2) for routers, *_ in links)
    costs = dict(sorted(costs.items()))
    return Area(
        family, name, min(costs), costs, frozenset(segments), frozenset(overloaded), addresses, {}, size, 0
    )
