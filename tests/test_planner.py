"""Options, carriers and warnings."""

from dataclasses import replace

import networkx as nx
import pytest

from sidestep import Link, Router, SidestepError, Topology, load_topology, make_plan
from sidestep.carrier import MOST_HOPS, POOL_2, dscp_carrier, outlives_ttl
from sidestep.queries.lengths import hops_beyond, longest_path
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import Problem
from sidestep.topology.blocks import find_blocks
from sidestep.topology.embedding import embed
from tests.analysis.networks import ring, topology_of
from tests.schemes.networks import PLANAR, link_sets, network, single_failures, walks

TRIANGLE = network("A-B B-C C-A")
EF, AF41 = 46, 34


def test_auto_takes_dscp_where_it_fits():
    plan = make_plan(load_topology("abilene"))
    assert (plan.carrier.name, plan.carrier.code_points) == ("dscp", POOL_2[:7])
    assert "carrier_reason" not in plan.details and plan.warnings == []


def test_too_many_marks_make_auto_take_mpls_and_say_why():
    plan = make_plan(ring(34), "pr")
    assert plan.carrier.name == "mpls"
    assert plan.details["carrier_reason"] == "the dscp carrier needs 17 code points (17 marks) and has 16"


def test_forcing_dscp_where_the_marks_do_not_fit_is_refused_with_the_numbers():
    with pytest.raises(SidestepError, match=r"needs 17 code points .* has 16; use --carrier mpls"):
        make_plan(ring(34), "pr", "dscp")


def test_granted_code_points_come_after_pool_2():
    assert make_plan(ring(34), "pr", "dscp", code_points=[1, 5]).carrier.code_points == (*POOL_2, 1)


def test_each_kept_class_takes_its_own_code_points():
    carrier = make_plan(load_topology("abilene"), kept_classes=[EF, EF, 0]).carrier
    assert (carrier.kept_classes, carrier.code_points) == ((EF,), POOL_2[:14])
    crowded = make_plan(load_topology("abilene"), kept_classes=[EF, AF41])
    assert "21 code points (7 marks for each of 3 classes)" in crowded.details["carrier_reason"]


def test_a_kept_class_inside_pool_2_is_no_mark():
    assert dscp_carrier(1, [3]).code_points == (7, 11)


@pytest.mark.parametrize(("routers", "carrier"), [(43, "dscp"), (44, "mpls")])
def test_auto_takes_mpls_just_when_one_failure_would_end_a_ttl(routers, carrier):
    """The worst packet goes half way round a ring less one hop, comes back and takes the other half."""
    plan, forced = make_plan(ring(routers)), make_plan(ring(routers), carrier="dscp")
    last = str(routers // 2 - 1)
    worst = ("0", str(routers // 2), [(last, str(routers // 2))])
    assert plan.carrier.name == carrier and plan.trace(*worst).delivered
    assert forced.trace(*worst).reason == (None if carrier == "dscp" else "ttl")
    assert ("outlives a TTL of 64" in "".join(forced.warnings)) == (carrier == "mpls")
    assert ("outlives a TTL of 64" in plan.details.get("carrier_reason", "")) == (carrier == "mpls")


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_search_for_long_paths_is_exact(scheme):
    for topology in PLANAR[:12]:
        plan = make_plan(topology, scheme)
        blocks = find_blocks(plan.graph)
        problem = Problem(topology, plan.graph, blocks, embed(topology, plan.graph, blocks))
        extra_hops = SCHEMES[scheme].build(problem).extra_hops
        found = walks(plan, [set(), *single_failures(plan)])
        longest = max(len(marks) for _, outcome, _, marks in found if outcome == "delivered")
        assert hops_beyond(plan, blocks, longest - 1, extra_hops) == longest
        assert hops_beyond(plan, blocks, longest, extra_hops) is None


def test_a_label_spares_the_ttl_of_the_packet_under_it():
    assert outlives_ttl("dscp", [1] * MOST_HOPS) is None
    assert outlives_ttl("dscp", [1] * (MOST_HOPS + 1)) == MOST_HOPS + 1
    assert outlives_ttl("mpls", [1] * 255) is None
    assert outlives_ttl("mpls", [1] * 256) == 255


def test_primary_paths_that_outlive_a_ttl_are_reported():
    fits, too_long = (make_plan(topology_of(nx.path_graph(routers))) for routers in (63, 64))
    assert (longest_path(fits), fits.warnings, fits.trace("0", "62").delivered) == (62, [], True)
    assert "TTL of 65 or more" in too_long.warnings[0]
    assert [too_long.trace("0", "63", ttl=ttl).delivered for ttl in (64, 65)] == [False, True]


def test_a_network_in_pieces_is_reported():
    [warning] = make_plan(network("A-B C-D")).warnings
    assert "no path joins A and C" in warning


def test_a_bundle_costs_as_its_cheapest_member_and_fails_as_one():
    plan = make_plan(network("A-B:9 A-B:1 A-C:2 C-B:2"))
    assert len(list(link_sets(plan, 1))) == 3
    assert (plan.trace("A", "B").path, plan.trace("A", "B", [("A", "B")]).path) == (
        ["A", "B"],
        ["A", "C", "B"],
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "detuor"}, "did you mean 'detour'"),
        ({"carrier": "MPLS"}, "did you mean 'mpls'"),
        ({"layers": 3}, "detour has no layers"),
        ({"scheme": "rrl", "layers": 0}, "from 1 to 3"),
        ({"scheme": "rrl", "layers": 4}, "from 1 to 3"),
        ({"scheme": "rrl", "layers": 2.5}, "not 2.5"),
        ({"kept_classes": [64]}, "--keep-class takes a DSCP from 0 to 63"),
        ({"kept_classes": ["EF"]}, "not 'EF'"),
        ({"kept_classes": EF}, "--keep-class takes a list"),
        ({"code_points": [0]}, "--code-point takes a DSCP from 1 to 63"),
        ({"kept_classes": [EF], "code_points": [EF]}, "both a kept class and a code point"),
        ({"carrier": "mpls", "code_points": [1]}, "uses no code points"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SidestepError, match=message):
        make_plan(TRIANGLE, **options)


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ("abilene", "load_topology"),
        (Topology("empty", (), ()), "no routers"),
        (replace(TRIANGLE, links=(Link("A", "Z"),)), "unknown router 'Z'"),
        (replace(TRIANGLE, links=(Link("A", "B", -1),)), "costs -1"),
        (replace(TRIANGLE, routers=(Router("A", rotation=("B",)), Router("B"), Router("C"))), "lacks"),
    ],
)
def test_bad_topologies_are_refused(topology, message):
    with pytest.raises(SidestepError, match=message):
        make_plan(topology)


def test_a_number_of_layers_does_not_mix_with_written_ones():
    with pytest.raises(SidestepError, match="written by hand"):
        make_plan(replace(TRIANGLE, layers=(("A", "B"), ("C",))), "rrl", layers=2)
