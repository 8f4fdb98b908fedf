import random
from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
import pytest

from sidestep import SidestepError, load_topology, make_plan
from sidestep.analysis.synthetic import waxman
from sidestep.plan import walk
from sidestep.queries.layers import entry_marks
from sidestep.queries.lsps import lsps_between
from sidestep.schemes.layers import paper_layers
from sidestep.topology.graph import Graph, pair
from tests.analysis.networks import ring
from tests.schemes.networks import ANY, PLANAR, as_networkx, losses, network, single_failures, walks

MESH = waxman(24, 2, random.Random(1))
SQUARE = network("A-B B-C C-D D-A")
WHEEL = network("A-B B-C C-D D-A A-H:2 B-H:2 C-H:2 D-H:2")


def with_layers(topology, *layers):
    return make_plan(replace(topology, layers=tuple(map(tuple, layers))), "rrl")


@pytest.fixture(scope="module")
def mesh():
    return make_plan(MESH, "rrl")


@pytest.fixture(scope="module")
def abilene():
    return make_plan(load_topology("abilene"), "rrl")


def test_any_network_survives_one_link_or_router():
    for topology in (*PLANAR, *ANY, ring(7)):
        plan = make_plan(topology, "rrl")
        assert plan.warnings == []
        assert losses(plan, single_failures(plan)) == []


def test_layers_are_connected_and_safe_routers_keep_one_link(mesh):
    layers = mesh.details["layers"]
    assert sorted(router for layer in layers for router in layer["safe"]) == list(range(24))
    for layer in layers:
        graph = nx.Graph(layer["links"])
        assert len(graph) == 24 and nx.is_connected(graph)
        assert {graph.degree[router] for router in layer["safe"]} == {1}


def test_layers_are_few_and_balanced(mesh):
    sizes = [len(layer["safe"]) for layer in mesh.details["layers"]]
    assert len(sizes) <= 4 and max(sizes) - min(sizes) <= 1


@pytest.mark.parametrize("routers", [3, 8, 9])
def test_a_ring_needs_a_layer_for_every_two_routers(routers):
    assert len(make_plan(ring(routers), "rrl").marks) == (routers + 1) // 2


def test_more_layers_give_shorter_paths(mesh):
    roomy = make_plan(MESH, "rrl", layers=8)
    hops = [sum(len(path) for *_, path, _ in walks(p, single_failures(p))) for p in (mesh, roomy)]
    assert len(roomy.marks) == 8 and hops[1] < hops[0]
    assert losses(roomy, single_failures(roomy)) == []


def test_too_few_layers_are_refused_with_the_number():
    with pytest.raises(SidestepError, match="give --layers 4 or more"):
        make_plan(ring(8), "rrl", layers=3)


@pytest.mark.parametrize(
    ("layers", "source", "destination", "down", "path", "layer"),
    [
        pytest.param(("BC", "AD"), "A", "C", "AB", "ADC", 1, id="the layer of the next hop"),
        pytest.param(("BC", "AD"), "B", "C", "BC", "BADC", 1, id="last hop: the layer of the destination"),
        pytest.param(("BC", "AD"), "A", "B", "AB", "ADCB", 2, id="last hop in both layers: deflection"),
        pytest.param(("BC", "AB", "D"), "A", "B", "AB", "ADCB", 2, id="last hop: the layer of the detector"),
    ],
)
def test_the_rules_for_links(layers, source, destination, down, path, layer):
    result = with_layers(SQUARE, *layers).trace(source, destination, [tuple(down)])
    assert ("".join(result.path), set(result.marks)) == (path, {f"LAYER({layer})"})


def test_a_second_failure_in_the_layer_drops_the_packet(abilene):
    marked_drops = 0
    for _, outcome, _, marks in walks(abilene, map(set, pairwise(abilene.graph.links))):
        assert outcome != "loop" and len(set(marks) - {0}) <= 1
        marked_drops += outcome == "dropped" and any(marks)
    assert marked_drops


def test_written_layers_are_used_as_they_stand():
    plan = with_layers(WHEEL, "ABCD", "H")
    assert [layer["safe"] for layer in plan.details["layers"]] == [[0, 1, 2, 3], [4]]
    assert plan.warnings == [] and losses(plan, single_failures(plan)) == []


def test_routers_that_written_layers_leave_unsafe_are_named():
    plan = with_layers(WHEEL, "AC", "H")
    assert len(plan.warnings) == 1 and "no layer keeps B, D safe" in plan.warnings[0]
    assert plan.trace("A", "B", [("A", "B")]).delivered
    assert plan.trace("B", "D", failed_routers=["A"]).delivered


@pytest.mark.parametrize(("layer", "lost"), [("AC", "D"), ("ABC", "B"), ("ABCD", "A, B, C, D")])
def test_a_written_layer_that_falls_apart_is_refused(layer, lost):
    with pytest.raises(SidestepError, match=f"layer 2 cuts off {lost}:"):
        with_layers(SQUARE, "AB", layer)


def test_global_recovery_starts_just_the_affected_traffic_clear_of_the_failure(abilene):
    for failed, ingress in permutations(range(len(abilene.names)), 2):
        marks = entry_marks(abilene, ingress, set(), {failed})
        primaries = [walk(abilene, ingress, destination, ())[1] for destination in range(len(abilene.names))]
        assert marks.keys() == {path[-1] for path in primaries if failed in path[:-1]}
        for destination, mark in marks.items():
            outcome, path, _ = walk(abilene, ingress, destination, (), mark)
            assert outcome == "delivered" and failed not in path
            assert failed in abilene.details["layers"][mark - 1]["safe"]


def test_global_recovery_leaves_a_link_only_to_its_own_ends(abilene):
    for link in abilene.graph.links:
        for ingress, destination in permutations(range(len(abilene.names)), 2):
            mark = entry_marks(abilene, ingress, {link}, set()).get(destination, 0)
            outcome, path, marks = walk(abilene, ingress, destination, {link}, mark)
            assert outcome == "delivered"
            assert set(marks) == {mark} or pair(path[0], path[-1]) == link


def test_global_recovery_needs_layers():
    with pytest.raises(SidestepError, match="--scheme rrl"):
        entry_marks(make_plan(SQUARE), 0, set(), {1})


def test_lsps_are_the_paths_that_packets_take(abilene):
    graph, number = as_networkx(abilene), abilene.topology.number
    for ingress, egress in permutations(graph, 2):
        lsps = lsps_between(abilene, ingress, egress)
        assert lsps["primary"] == abilene.trace(lsps["ingress"], lsps["egress"]).path
        for backup, layer in zip(lsps["global"], abilene.details["layers"], strict=True):
            assert nx.is_path(nx.Graph(layer["links"]), list(map(number, backup["path"])))
        assert [backup["from"] for backup in lsps["local"]] == lsps["primary"][:-1]
        for backup in lsps["local"]:
            down = [(backup["from"], backup["next_hop"])]
            assert backup["path"] == abilene.trace(backup["from"], lsps["egress"], down).path
            assert backup["protects"] == ("link" if backup["next_hop"] == lsps["egress"] else "router")


def test_a_deflected_lsp_says_so():
    plan = with_layers(SQUARE, "BC", "AD")
    assert [lsps_between(plan, *ends)["local"][0]["deflected"] for ends in ((0, 1), (1, 2))] == [True, False]


def test_the_papers_layers_cover_all_but_articulation_points():
    for topology in (MESH, *PLANAR[:10]):
        graph = Graph.of(topology)
        whole = nx.Graph(graph.links)
        layers = paper_layers(graph)
        safe = sorted(router for layer in layers for router in layer.safe)
        assert safe == sorted(set(whole) - set(nx.articulation_points(whole)))
        for layer in layers:
            kept = nx.Graph(layer.links)
            assert len(kept) == len(whole) and nx.is_connected(kept)
            assert {kept.degree[router] for router in layer.safe} == {1}
    assert len(paper_layers(Graph.of(MESH), 7)) == 7
