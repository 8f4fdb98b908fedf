from copy import deepcopy
from dataclasses import replace
from itertools import pairwise, permutations

import networkx as nx
import pytest

from sidestep import SidestepError, load_topology, make_plan
from sidestep.analysis.cycles import rows_form_a_cycle
from sidestep.analysis.verify import verify
from sidestep.planfile import plan_id
from sidestep.schemes import SCHEMES
from sidestep.topology.graph import pair
from tests.analysis.networks import random_network, ring, topology_of
from tests.schemes.exits import arcs, cases, lost, runs, with_exits
from tests.schemes.networks import network

PETERSEN = topology_of(nx.petersen_graph())


@pytest.mark.parametrize("seed", range(12))
def test_the_default_promise_holds_on_random_networks(seed):
    plan = make_plan(with_exits(seed, 6 + seed % 4), ecmp=seed % 2 == 0)
    assert plan.scheme == "recall"
    assert [lost(plan, links=2), lost(plan, routers=1), lost(plan, groups=1)] == [0, 0, 0]
    assert not rows_form_a_cycle(plan)
    assert verify(plan, 3, flapping=True).count("loop") == 0


@pytest.mark.parametrize(
    "budget",
    [{"links": 3}, {"routers": 2}, {"links": 1, "routers": 1}, {"links": 1, "groups": 1}, {"groups": 2}],
)
@pytest.mark.parametrize("seed", range(4))
def test_what_is_asked_for_is_survived(seed, budget):
    asked = ",".join(f"{kind}={count}" for kind, count in budget.items())
    plan = make_plan(with_exits(20 + seed, 7), protect=[asked], ecmp=seed % 2 == 0)
    assert lost(plan, **budget) == 0 and not rows_form_a_cycle(plan)


def test_the_judge_finds_what_was_not_asked_for():
    assert lost(make_plan(PETERSEN, "detour"), links=2) > 0
    assert lost(make_plan(PETERSEN, protect=["links=1"]), links=2) > 0
    assert lost(make_plan(PETERSEN, "recall"), links=2) == 0


def test_a_planted_cycle_is_found():
    plan = make_plan(PETERSEN, "recall")
    tables = deepcopy(plan.tables)
    for near, far in ((1, 2), (2, 1)):
        first, choices = tables[near]["routes"]["first"][0], tables[near]["choices"]
        choices["port"][first], choices["mark"][first] = plan.ports[near][far], 1
    assert rows_form_a_cycle(replace(plan, tables=tables))


@pytest.mark.parametrize("seed", range(6))
def test_one_failed_link_is_passed_by_the_shortest_way_from_where_it_is_met(seed):
    plan = make_plan(with_exits(seed, 9))
    for _, destination, dead, source in cases(plan, links=1):
        graph, goal = arcs(plan, destination), min(destination, plan.outside)
        usual, repaired = (
            [source, *(far for far, _ in runs(plan, source, destination, down)[0][1])] for down in ((), dead)
        )
        if not dead or pair(*[*usual, goal][:2]) in dead:
            graph.remove_edges_from([arc for arc in graph.edges if pair(*arc[:2]) in dead])
            hops = pairwise(repaired if repaired[-1] == goal else [*repaired, goal])
            cost = sum(min(arc["cost"] for arc in graph[a][b].values()) for a, b in hops)
            assert cost == nx.dijkstra_path_length(graph, source, goal, "cost")


def test_packets_for_a_dead_router_are_soon_dropped():
    plans = [make_plan(load_topology("abilene"), scheme) for scheme in ("recall", "detour")]
    recall, detour = ([p.trace(a, b, failed_routers=[b]) for a, b in permutations(p.names, 2)] for p in plans)
    assert {trace.outcome for trace in recall} == {"dropped"} and max(len(t.marks) for t in recall) < 20
    assert "loop" in {trace.outcome for trace in detour}


def test_auto_takes_a_label_where_a_repair_outlives_the_ttl():
    ladder = topology_of(nx.circular_ladder_graph(6))
    assert make_plan(ladder, "recall").carrier.name == "dscp"
    plan = make_plan(ring(50), "recall")
    assert plan.carrier.name == "mpls" and verify(plan, 1).lost == 0
    assert verify(make_plan(ring(50), "recall", "dscp"), 1).count("ttl") > 0


def test_too_large_a_budget_is_refused_with_an_estimate():
    with pytest.raises(SidestepError, match=r"against 12 links takes about [\d,^]+ states.*--protect"):
        make_plan(load_topology("sndlib:germany50"), protect=["links=12"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protect": ["link=2"]}, "did you mean 'links'"),
        ({"protect": ["links=-1"]}, "as in links=2"),
        ({"protect": ["links=1,links=2"]}, "once each"),
        ({"protect": ["links=0"]}, "against nothing"),
        ({"protect": ["groups=1"]}, "no shared-risk groups"),
        ({"protect": ["links=2"], "scheme": "detour"}, "detour cannot honour --protect; use --scheme recall"),
        ({"ecmp": True, "scheme": "pr"}, "pr cannot spread flows"),
        ({"repaired_classes": [64]}, "--repair-class takes a DSCP"),
        ({"repaired_classes": [46], "kept_classes": [34]}, "kept but not repaired"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(SidestepError, match=message):
        make_plan(PETERSEN, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_more_cores_give_the_same_plan_and_progress_is_told(scheme, monkeypatch):
    monkeypatch.setattr("sidestep.planner._WORTH_FORKING", {scheme: 0})
    topology, told = load_topology("abilene"), {}
    options = {"ecmp": SCHEMES[scheme].takes_ecmp}
    plan = make_plan(
        topology, scheme, jobs=2, progress=lambda stage: lambda *state: told.update({stage: state}), **options
    )
    assert plan_id(plan) == plan_id(make_plan(topology, scheme, **options))
    assert told["tables"] == (11, 11)


@pytest.mark.parametrize("scheme", ["detour", "rrl", "recall"])
@pytest.mark.parametrize("seed", range(4))
def test_ecmp_takes_every_cheapest_path_and_keeps_the_promise(scheme, seed):
    plan = make_plan(random_network(seed, 9, planar=seed % 2 == 0), scheme, ecmp=True)
    for _, destination, _, source in cases(plan):
        taken = {(source, *(far for far, _ in hops)) for _, hops in runs(plan, source, destination, ())}
        assert taken == set(
            map(tuple, nx.all_shortest_paths(arcs(plan, destination), source, destination, "cost"))
        )
    assert lost(plan, links=1) == lost(plan, routers=1) == 0
    if scheme == "detour" and plan.planar:
        assert lost(plan, links=2) == 0


def test_ecmp_does_not_circle_on_links_that_cost_nothing():
    plan = make_plan(network("A-B:0 B-C:0 C-A:0 A-D B-D C-D"), "recall", ecmp=True)
    assert lost(plan, links=2) == 0 and not rows_form_a_cycle(plan)


def test_only_the_chosen_classes_are_repaired():
    plan = make_plan(network("A-B B-C C-A"), "recall", repaired_classes=[46])
    assert len(plan.carrier.code_points) == len(plan.marks)
    assert plan.trace("A", "B", dscp=0).delivered and plan.trace("A", "B", [("A", "B")], dscp=46).delivered
    assert plan.trace("A", "B", [("A", "B")], dscp=0).reason == "unprotected"
    assert plan.trace("A", "B", [("A", "B"), ("A", "C")], dscp=0).reason == "no_path"
