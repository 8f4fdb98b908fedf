from collections import Counter

import networkx as nx
import pytest

from sidestep import SidestepError, make_plan
from sidestep.analysis.evaluate import Score, evaluate
from sidestep.analysis.verify import verify
from sidestep.topology.budget import Budget
from tests.analysis.networks import random_network, ring, topology_of


def rows(topology, failures, scheme="detour", carrier="auto", **options):
    result = evaluate([make_plan(topology, scheme, carrier)], failures, **{"samples": 10_000} | options)
    return {row["name"]: row for row in result["results"]}


def test_a_ring_worked_out_on_paper():
    # Ten packets each: one hop becomes 4; two hops become 3 if the first link fails, and 1 + 4 if the second.
    found = rows(ring(5), Budget(links=1))
    assert found["detour"]["packets"] == 30
    assert found["detour"]["stretch_mean"] == pytest.approx((4 / 4 + 3 / 3 + 5 / 3) / 3)
    assert found["reconvergence"]["stretch_max"] == 1
    assert found["lfa"]["coverage"] == pytest.approx(1 / 3)
    original = rows(ring(5), Budget(links=1), against_original=True)
    assert original["detour"]["ccdf"] == [(1.5, 2 / 3), (2.5, 1 / 3), (4, 0)]
    assert [name for name, row in found.items() if not row["model_only"]] == ["detour"]


@pytest.mark.parametrize("failures", [Budget(links=2), Budget(routers=2), Budget(1, 1)])
def test_packets_and_losses_are_those_that_verify_counts(failures):
    topology = topology_of(nx.petersen_graph())
    row = rows(topology, failures, "pr", baselines=())["pr"]
    totals = verify(make_plan(topology, "pr"), failures.links, failures.routers).totals(2)
    assert (row["packets"], row["packets"] - row["delivered"]) == (totals["met_failure"], totals["lost"])


def test_a_packet_that_outlives_its_ttl_is_not_covered():
    row = rows(ring(50), Budget(links=1), carrier="dscp", baselines=(), samples=100)["detour"]
    assert row["outlived_ttl"] == row["packets"] - row["delivered"] > 0


def test_a_sample_depends_on_the_seed_and_not_on_the_processes():
    topology = random_network(1, 12, planar=True)
    first = rows(topology, Budget(links=3), samples=100, jobs=1)
    assert first == rows(topology, Budget(links=3), samples=100, jobs=2)
    assert first != rows(topology, Budget(links=3), samples=100, seed=1)


def test_nothing_to_repair_and_links_that_cost_nothing():
    assert rows(topology_of(nx.path_graph(3)), Budget(links=1))["detour"]["coverage"] is None
    free = nx.cycle_graph(3)
    nx.set_edge_attributes(free, 0, "cost")
    row = rows(topology_of(free), Budget(links=1))["detour"]
    assert (row["coverage"], row["stretch_mean"]) == (1, None)


def test_more_failures_than_links_are_refused():
    with pytest.raises(SidestepError, match="has 4 links"):
        rows(ring(4), Budget(links=5))


def test_percentiles():
    score = Score(stretches=Counter({1.0: 95, 2.0: 4, 7.0: 1}))
    assert [score.percentile(percent) for percent in (95, 96, 99, 100)] == [1, 2, 2, 7]
