from itertools import pairwise

import networkx as nx
import pytest

from sidestep import load_topology, make_plan
from sidestep.plan import walk
from sidestep.schemes.detour_paths import RESUME, assign_colour
from sidestep.topology.graph import pair
from tests.analysis.networks import ring
from tests.schemes.networks import (
    ANY,
    K5,
    PLANAR,
    as_networkx,
    link_sets,
    losses,
    network,
    random_failures,
    single_failures,
)

CHAINS = network("A-B B-C C-D:2 D-E A-F:3 F-G G-E A-H H-I:4 I-J J-E E-K K-L L-M M-E:2 C-G:5")


def test_it_is_the_default():
    assert make_plan(CHAINS).scheme == "detour"


def test_any_network_survives_one_link_or_router():
    plans = [make_plan(topology) for topology in (*ANY, K5)]
    assert sum(not plan.planar for plan in plans) >= 3
    for plan in plans:
        assert losses(plan, single_failures(plan)) == []
        assert len(plan.warnings) == (not plan.planar)


def test_planar_networks_survive_any_failures():
    for topology in (*PLANAR, CHAINS):
        plan = make_plan(topology)
        assert losses(plan, [*single_failures(plan), *random_failures(plan, 30)]) == []


def test_the_papers_network_survives_every_set_of_links():
    plan = make_plan(load_topology("recycling-paper"))
    assert losses(plan, (dead for size in range(9) for dead in link_sets(plan, size))) == []


def test_a_detour_is_a_shortest_path_without_the_next_hop():
    for topology in (*PLANAR, CHAINS, ring(9)):
        plan = make_plan(topology)
        graph = as_networkx(plan)
        for source, destination in nx.complete_graph(len(graph), nx.DiGraph).edges:
            via = walk(plan, source, destination, ())[1][1]
            without = nx.restricted_view(graph, [via], [])
            if via == destination or not nx.has_path(without, source, destination):
                without = nx.restricted_view(graph, [], [(source, via)])
            if nx.has_path(without, source, destination):
                path = walk(plan, source, destination, {pair(source, via)})[1]
                cost = sum(plan.graph.costs[a][b] for a, b in pairwise(path))
                assert cost == nx.dijkstra_path_length(without, source, destination, weight="cost")


@pytest.mark.parametrize(
    ("down", "path", "marks"),
    [
        ("AB", "ACEF", "ARMED ARMED none"),
        ("BD", "ABCEF", "none ARMED ARMED none"),
        ("BD BC", "ABACEF", "none FACE(3) FACE(3) ARMED none"),
    ],
)
def test_marks_on_the_papers_network(down, path, marks):
    result = make_plan(load_topology("recycling-paper")).trace("A", "F", map(tuple, down.split()))
    assert ("".join(result.path), result.marks) == (path, marks.split())


def test_the_mark_ends_at_each_exit_so_each_block_repairs_afresh():
    plan = make_plan(network("A-B B-C C-D D-E E-A B-F F-G G-B"))
    result = plan.trace("A", "F", [("A", "B"), ("B", "F")])
    assert "".join(result.path) == "AEDCBGF"
    assert result.marks == ["DETOUR(1)", "DETOUR(1)", "ARMED", "none", "ARMED", "none"]


def test_a_chain_takes_one_level_however_long():
    assert make_plan(ring(30)).marks == ["DETOUR(1)", "DETOUR(2)", "ARMED", "FACE(1)"]


def test_a_tree_needs_no_marks():
    assert make_plan(network("A-B B-C")).marks == []


def test_detours_share_a_colour_until_they_disagree():
    colours = []
    paths = [[0, 1, 2, 3], [4, 2, 3], [5, 2, 6], [7, 3, 8]]
    assert [assign_colour(colours, path) for path in paths] == [1, 1, 2, 2]
    assert colours[0] == {1: 2, 2: 3, 3: RESUME}
