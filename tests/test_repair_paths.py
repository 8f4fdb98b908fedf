"""The ways round a link, held against networkx's shortest paths. No kernel."""

import random
from itertools import pairwise

import networkx as nx
import pytest

from sidestep.repair.graph import Graph
from sidestep.repair.model import Leg
from sidestep.repair.paths import Exit, find_ways


def _network(links):
    """Each is two routers, and optionally the cost from each."""
    network = nx.DiGraph()
    for a, b, *costs in links:
        network.add_edge(a, b, weight=costs[0] if costs else 1)
        network.add_edge(b, a, weight=costs[-1] if costs else 1)
    return network


def _graph(network, **options):
    costs = {
        near: {far: edge["weight"] for far, edge in edges.items()} for near, edges in network.adj.items()
    }
    return Graph(costs, **{"addressed": set(network)} | options)


def _ways(network, router, neighbour, peers, **options):
    exits = [
        Exit(number, number, far, edge["weight"])
        for number, (far, edge) in enumerate(network[router].items())
    ]
    link = next(way for way in exits if way.neighbour == neighbour)
    return find_ways(4, [_graph(network, **options)], router, link, exits, set(peers) - {router})


def _ring(size):
    return _network((f"r{number}", f"r{(number + 1) % size}") for number in range(size))


def _edges_crossed(network, start, legs, target):
    """By any of the equal paths that the routers on the way may choose."""
    for via, to in legs:
        assert network.has_edge(start, via)
        yield start, via
        start = to or target
        for path in nx.all_shortest_paths(network, via, start, "weight"):
            yield from pairwise(path) if via != to else ()


def _random_case(seed):
    draw = random.Random(seed)
    size = draw.randint(4, 16)
    shape = nx.connected_watts_strogatz_graph(size, draw.choice((2, 3, 4)), 0.3, seed=seed)
    is_symmetric, most = seed % 2, draw.choice((1, 3, 20))
    costs = lambda: [draw.randint(1, most) for _ in range(2 - is_symmetric)]  # noqa: E731
    network = _network((f"r{a}", f"r{b}", *costs()) for a, b in shape.edges)
    return network, set(draw.sample(sorted(network), draw.randint(0, size))), is_symmetric


@pytest.mark.parametrize("seed", range(60))
def test_no_repair_crosses_its_link_or_needs_a_router_without_sidestep(seed):
    network, peers, _ = _random_case(seed)
    for router, neighbour in network.edges:
        link = {(router, neighbour), (neighbour, router)}
        for repair in _ways(network, router, neighbour, peers).repairs:
            assert set(repair.waypoints) <= peers
            crossed = set(_edges_crossed(network, router, repair.legs, neighbour))
            assert not crossed & link and router not in {far for _, far in crossed}
            if repair.waypoints:
                assert repair.way_back[-1].to == router
                back = set(_edges_crossed(network, repair.waypoints[-1], repair.way_back, router))
                assert not (repair.way_back_is_clear and back & link)


@pytest.mark.parametrize("seed", range(60))
def test_with_sidestep_everywhere_every_link_that_has_a_way_round_gets_a_tunnel(seed):
    network, *_ = _random_case(seed)
    bridges = set(map(frozenset, nx.bridges(network.to_undirected())))
    for router, neighbour in network.edges:
        ways = _ways(network, router, neighbour, network)
        assert ways.is_only_link == ({router, neighbour} in bridges)
        assert ways.is_only_link or ways.repairs[0].ends_at_neighbour


@pytest.mark.parametrize("seed", range(60))
def test_a_router_alone_finds_a_repair_just_where_a_neighbour_is_loop_free(seed):
    network, *_ = _random_case(seed)
    distance = dict(nx.all_pairs_dijkstra_path_length(network))
    for router, neighbour in network.edges:
        others = set(network[router]) - {neighbour}
        is_loop_free = (
            distance[far][neighbour] < distance[far][router] + distance[router][neighbour] for far in others
        )
        assert bool(_ways(network, router, neighbour, ()).repairs) == any(is_loop_free)


@pytest.mark.parametrize("seed", range(30))
def test_the_routers_that_are_asked_for_do_make_a_repair(seed):
    network, peers, _ = _random_case(seed)
    for router, neighbour in network.edges:
        ways = _ways(network, router, neighbour, peers)
        if not (ways.repairs or ways.is_only_link):
            assert _ways(network, router, neighbour, peers | set(ways.needs)).repairs


def test_two_routers_use_each_other_across_routers_without_sidestep():
    assert not _ways(_ring(5), "r0", "r1", ()).repairs
    assert _ways(_ring(5), "r0", "r1", ["r3"]).repairs[0].legs == (Leg("r4", "r3"), Leg("r2"))


def test_a_link_on_another_trunk_comes_before_sibling_vlans():
    network = _network([("a", "b"), ("a", "c"), ("a", "d"), ("a", "e", 9), *((far, "b") for far in "cde")])
    exits = [
        Exit(number, 7 + (far == "e"), far, network["a"][far]["weight"]) for number, far in enumerate("bcde")
    ]
    repairs = find_ways(4, [_graph(network)], "a", exits[0], exits, set("bcde")).repairs
    assert repairs[0].waypoints == ["e", "b"]


def test_a_long_way_round_fits_the_header():
    repair = _ways(_ring(40), "r0", "r1", _ring(40)).repairs[0]
    assert repair.ends_at_neighbour and len(repair.legs) <= 8


def test_an_overloaded_router_carries_no_repair():
    assert _ways(_ring(3), "r0", "r1", _ring(3), no_transit={"r2"}).is_only_link
    assert _ways(_ring(3), "r0", "r1", _ring(3), no_transit={"r1"}).repairs


def test_routers_with_no_address_are_tried_from_neighbour_to_neighbour():
    repair = _ways(_ring(5), "r0", "r1", ["r1", "r4"], addressed=()).repairs[0]
    assert repair.waypoints == ["r4", "r3", "r2", "r1"]


def test_a_failed_link_keeps_the_repair_that_routers_yet_to_converge_need():
    after = _ring(5)
    after.remove_edges_from([("r0", "r1"), ("r1", "r0")])
    ways = find_ways(4, [_graph(after)], "r0", Exit(0, 0, "r1", 1), [Exit(1, 1, "r4", 1)], set())
    assert not ways.repairs and not ways.is_only_link


def test_a_bundle_of_parallel_links_also_has_a_way_round_all_of_them():
    graph = _graph(_network(["ab", "bc", "ca"]))
    exits = [*(Exit(number, number, "b", 1) for number in range(4)), Exit(4, 4, "c", 1)]
    repairs = find_ways(4, [graph], "a", exits[0], exits, set("abc")).repairs
    assert {repair.first_link for repair in repairs} == {1, 2, 4}
