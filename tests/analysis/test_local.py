"""The model of local repair, with no kernel. tests/local/test_model.py holds it against real packets."""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations, product

import networkx as nx
import pytest

from sidestep import load_topology
from sidestep.analysis.local import coverage, walks
from sidestep.analysis.local.coverage import Coverage
from sidestep.analysis.local.network import of_link_state, of_topology
from sidestep.analysis.local.routers import Routers, deployed
from sidestep.analysis.local.steps import Packet, Step, Steps
from sidestep.analysis.local.verify import verify
from sidestep.analysis.local.walks import Model
from sidestep.analysis.verify import Effort
from sidestep.topology.budget import Budget
from sidestep.topology.linkstate import LinkState
from tests.analysis.networks import area_of, random_network, ring, topology_of

PENTAGON = [(ends, 1) for ends in ("ab", "bc", "cd", "de", "ea")]
HOW = {"none": "-", "tunnel": "t", "LFA": "l", "remote LFA": "r", "depth first": "d"}


def model_of(*areas, running=None):
    return Model.of(deployed(of_link_state("test", LinkState(list(areas), [])), running))


def walked(model, ends, links="", routers="", **options):
    """As "a t c t b": the routers, and between them how each hop is made."""
    trace = model.trace(*ends, map(tuple, links.split()), routers, **options)
    words = (
        word
        for pair in zip(trace.path, [*map(HOW.get, trace.marks), trace.reason], strict=True)
        for word in pair
    )
    return " ".join(filter(None, words))


def random_model(seed, ttl=64):
    rng, topology = random.Random(seed), random_network(seed, 6, planar=False)
    if seed % 2:
        links = (replace(link, reverse_cost=rng.choice([1, 2, 10])) for link in topology.links)
        topology = replace(topology, links=tuple(links))
    running = rng.sample(range(6), rng.choice([2, 4, 5, 6]))
    return Model.of(Routers(of_topology(topology), running), ttl)


@pytest.mark.parametrize(
    ("running", "path"),
    [
        ("a,b,c,d,e", "a t e t d t c t b"),
        ("a,b,d", "a t e t d t c t b"),
        ("a,d", "a r e r d r c - b"),
        ("a,e", "a r e r d - c - b"),
        ("a", "a unreachable"),
        ("b,c,d,e", "a no_sidestep"),
    ],
)
def test_a_link_is_repaired_as_far_as_the_routers_that_run_sidestep_allow(running, path):
    assert walked(model_of(area_of(*PENTAGON), running=[running]), "ab", "ab") == path


def test_an_alternate_needs_no_other_router_and_a_waypoint_needs_a_loopback():
    triangle = area_of(("ab", 1), ("bc", 1), ("ca", 1))
    assert walked(model_of(triangle, running="a"), "ab", "ab") == "a l c - b"
    unaddressed = area_of(*PENTAGON, unaddressed="d")
    assert walked(model_of(unaddressed, running="ad"), "ab", "ab") == "a unreachable"


def test_a_packet_goes_depth_first_round_a_dead_router():
    assert walked(model_of(area_of(*PENTAGON)), "ac", routers="b") == "a d e d d d c"
    assert walked(model_of(area_of(*PENTAGON)), "ac", "cd", "b") == "a d e d d d e d a unreachable"


def test_a_packet_that_a_router_without_sidestep_keeps_returning_is_dropped():
    area = area_of(("ab", 1), ("ac", 9), ("cd", 1), ("da", 1), ("db", 9))
    assert walked(model_of(area, running="abc"), "ab", "ab") == "a d c - d - a d c - d - a looped"


def test_each_direction_has_its_own_cost_and_no_route_crosses_an_overloaded_router():
    model = model_of(area_of(("ab", 1, 9), ("bc", 1), ("ca", 1)))
    assert (walked(model, "ab"), walked(model, "ba")) == ("a - b", "b - c - a")
    assert walked(model_of(area_of(*PENTAGON, overloaded="b")), "ac") == "a - e - d - c"


def test_the_worst_of_equal_paths_is_taken_unless_another_is_asked_for():
    model = model_of(area_of(("ab", 1), ("ac", 1), ("bd", 1), ("cd", 1)), running="")
    assert walked(model, "ad", "cd") == "a - c no_sidestep"
    assert walked(model, "ad", "cd", via="b") == "a - b - d"


def test_a_segment_fails_by_its_switch_or_by_a_port():
    model = model_of(area_of(("abc", 1), ("ad", 5), ("dc", 5)))
    network = model.routers.network
    assert [group.name for group in network.topology.groups] == [
        "segment1",
        *(f"segment1-{r}" for r in "abc"),
    ]
    assert model.trace("a", "b", network.group("segment1-a")).path == list("adcb")
    assert not verify(model, Budget(groups=1), Effort()).lost


def test_a_route_stays_in_its_area_and_a_repair_may_leave_it():
    backbone = area_of(("ab", 9), ("ac", 1))
    other = area_of(("ad", 1), ("db", 1), name="0.0.0.1", unaddressed="ab")
    model = model_of(backbone, other)
    assert (walked(model, "cb"), walked(model, "cd"), walked(model, "db")) == (
        "c - a - b",
        "c - a - d",
        "d - b",
    )
    assert walked(model, "cb", "ab") == "c - a t d t b"


def test_a_family_with_other_costs_is_pointed_out():
    same, other = area_of(*PENTAGON, family=6), area_of(*PENTAGON[1:], ("ab", 7), family=6)
    assert not of_link_state("test", LinkState([area_of(*PENTAGON), same], [])).topology.notes
    state = LinkState([area_of(*PENTAGON), other], [])
    assert "--family 6" in of_link_state("test", state).topology.notes[0]
    assert walked(Model.of(deployed(of_link_state("test", state, 6))), "ab") == "a - e - d - c - b"


def every_case(model, most_links, most_routers):
    """Each with its trace, which steps the packet all the way."""
    topology = model.routers.network.topology
    graph = nx.Graph((link.a, link.b) for link in topology.links)
    link_sets = (each for size in range(most_links + 1) for each in combinations(graph.edges, size))
    router_sets = [each for size in range(most_routers + 1) for each in combinations(graph, size)]
    for links, routers in product(link_sets, router_sets):
        for part in nx.connected_components(nx.restricted_view(graph, routers, links)):
            for ends in permutations(part, 2):
                yield ends, links, routers, model.trace(*ends, links, routers)


@pytest.mark.parametrize("seed", range(8))
def test_the_counts_are_those_of_brute_force(seed):
    model, budget = random_model(seed, ttl=4 if seed > 5 else 64), Budget(1, 1) if seed % 3 else Budget(2)
    counted = Counter(
        (len(links) + len(routers), "ttl" if trace.reason == "ttl" else trace.outcome)
        for _, links, routers, trace in every_case(model, budget.links, budget.routers)
    )
    report = verify(model, budget, Effort())
    assert {key: report.count(key[1], failures=key[0]) for key in counted} == counted
    assert report.cases == counted.total()
    for example in report.counterexamples:
        trace = model.trace(example.source, example.destination, example.failed_links, example.failed_routers)
        assert not trace.delivered and trace.path == example.path


@pytest.mark.parametrize("seed", range(8))
def test_coverage_and_advice_are_those_of_brute_force(seed):
    def losses(model):
        return [
            (ends, {*links[0]}) for ends, links, _, trace in every_case(model, 1, 0) if not trace.delivered
        ]

    model = random_model(seed)
    routers, lost, found = model.routers, losses(model), Coverage(model).as_json()
    by_link = Counter()
    for row in found["unprotected"]:
        by_link[frozenset((row["from"], row["to"]))] += row["lost"]
        assert not model.trace(row["from"], row["destination"], [(row["from"], row["to"])]).delivered
    assert by_link == Counter(frozenset(link) for _, link in lost)
    assert (found["pairs"], found["protected_pairs"]) == (30, 30 - len({ends for ends, _ in lost}))
    gains = {
        name: len(lost) - len(losses(Model.of(routers.with_also([router]))))
        for router, name in enumerate(routers.network.names)
        if router not in routers.running
    }
    advice = found["install_next"]
    assert bool(advice) == bool(lost)
    if any(gains.values()):
        assert advice["saves"] == max(gains.values()) == gains[advice["routers"][0]]


def test_where_no_one_router_gains_two_are_advised():
    advice = Coverage(model_of(area_of(*PENTAGON), running="")).install_next()
    assert len(advice["routers"]) == 2
    left = verify(model_of(area_of(*PENTAGON), running=advice["routers"]), Budget(1), Effort()).lost
    assert left == advice["of"] - advice["saves"] < advice["of"]


def test_advice_says_when_it_tried_only_some_routers(monkeypatch):
    model = Model.of(Routers(of_topology(ring(12)), [0]))
    best = Coverage(model).install_next()
    monkeypatch.setattr(coverage, "_MOST_SEARCHES", 1)
    assert best["tried_all"] and not Coverage(model).install_next()["tried_all"]


def test_with_sidestep_everywhere_every_search_that_is_stepped_arrives():
    model = Model.of(deployed(of_topology(load_topology("abilene"))))
    traces = [trace for *_, trace in every_case(model, 0, 2)]
    assert all(trace.delivered for trace in traces) and any("depth first" in trace.marks for trace in traces)


def test_a_loop_is_found(monkeypatch):
    """Routers catch every loop, so this one has them give a packet back in place of repairing it."""
    monkeypatch.setattr(Steps, "_repair", lambda _, packet, *__: [Step((0,), "LFA", Packet(0))])
    model = model_of(area_of(*PENTAGON))
    assert verify(model, Budget(1), Effort()).count("loop")
    assert model.trace("a", "c", [("b", "c")]).outcome == "loop"


def test_equal_paths_that_were_not_tried_are_counted(monkeypatch):
    model = Model.of(Routers(of_topology(topology_of(nx.grid_2d_graph(3, 3))), range(8)))
    assert not verify(model, Budget(routers=1), Effort()).count("untried")
    monkeypatch.setattr(walks, "MOST_CHOICES", 1)
    assert verify(model, Budget(routers=1), Effort()).count("untried")
