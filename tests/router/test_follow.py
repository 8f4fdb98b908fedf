"""What is made of a database, with no FRR and no kernel."""

from collections import defaultdict
from dataclasses import replace

import pytest

from sidestep.formats.frr.database import Adjacency, Database, Kind, Prefix, Segment, Speaker
from sidestep.formats.frr.neighbours import Neighbour, read_answers
from sidestep.planner import plan_of_live_network
from sidestep.router.follow.pacing import Pacing
from sidestep.router.follow.view import harm, view_of

MESH = ("ab", "ac", "ad", "bc", "bd", "cd", "de", "ce")


def database(links=MESH, **prefixes):
    routers = defaultdict(Speaker)
    for link in links:
        (a, b), cost = (link, 1) if isinstance(link, str) else link
        for near, far in ((a, b), (b, a)):
            routers[near].adjacencies.append(Adjacency(far, cost))
    for name, offers in prefixes.items():
        routers[name].prefixes += (Prefix(offer, 1) if isinstance(offer, str) else offer for offer in offers)
    return Database("ospf", dict(sorted(routers.items())), local="a")


def planned(view):
    return {prefix for router in view.topology.routers for prefix in router.prefixes}


def test_links_subnets_and_forwarding_addresses_are_left_to_the_kernel():
    beyond = Prefix("198.51.100.0/24", 1, Kind.EXTERNAL_1, gateway="10.1.0.9")
    shared_lan = Prefix("10.9.0.0/24", 10)
    view = view_of(
        database(
            a=["10.1.0.0/24", "10.2.0.0/24", "10.3.0.0/31", shared_lan, beyond], b=["10.2.0.0/24", shared_lan]
        )
    )
    assert planned(view) == {"10.1.0.0/24", "10.9.0.0/24"}
    assert (view.router, view.obstacles, view.left_out) == ("a", [], [])


def test_a_database_without_prefixes_gets_none():
    assert planned(plan_of_live_network(view_of(database()).topology)) == set()


def test_ipv6_is_planned_only_where_it_has_the_same_links():
    both = replace(database(a=["10.1.0.0/24"]), ipv6=database(a=["fd00::/64"]))
    assert planned(view_of(both)) == {"10.1.0.0/24", "fd00::/64"}
    view = view_of(replace(both, ipv6=database(MESH[1:], a=["fd00::/64"])))
    assert (planned(view), view.left_out) == (
        {"10.1.0.0/24"},
        ["IPv6 has other links or costs than the plan"],
    )


def test_areas_and_large_segments_are_named():
    assert view_of(database(b=[Prefix("10.0.0.0/8", 1, Kind.INTER_AREA)])).obstacles == [
        "the network has several areas"
    ]
    shared = replace(database(), segments={"lan": Segment(list("abe"))})
    for name in "abe":
        shared.routers[name].adjacencies.append(Adjacency("lan", 1))
    assert view_of(shared).obstacles == ["a segment joins three routers or more (a, b, e)"]


def test_parallel_links_get_the_interfaces_that_have_their_costs():
    view = view_of(database([("ab", 5), ("ab", 2), "bc"]))
    found = [Neighbour("b", 2, "fast"), Neighbour("b", 5, "slow")]
    costs = [link.cost for link in view.topology.links_between("a", "b")]
    assert dict(zip(view.ports(found)["b"], costs, strict=True)) == {"fast": 2, "slow": 5}
    assert view.ports(found[:1]) is None


def without(*links):
    return [link for link in MESH if link not in links]


@pytest.mark.parametrize(
    ("now", "cause"),
    [
        (database(without("ab", "cd"), b=["10.1.0.0/24"], d=["0.0.0.0/0"], e=["0.0.0.0/0"]), None),
        (database(without("ad", "bd", "cd", "de"), b=["10.1.0.0/24"], e=["0.0.0.0/0"]), None),
        (database(without("ab", "cd", "ce"), b=["10.1.0.0/24"], d=["0.0.0.0/0"], e=["0.0.0.0/0"]), "3 links"),
        (database(b=["10.1.0.0/24"], e=["0.0.0.0/0"]), "0.0.0.0/0 no longer"),
        (database(c=["10.1.0.0/24"], d=["0.0.0.0/0"], e=["0.0.0.0/0"]), "10.1.0.0/24 no longer"),
        (database(d=["0.0.0.0/0"], e=["0.0.0.0/0"]), "10.1.0.0/24 no longer"),
    ],
)
def test_a_plan_does_harm_only_where_it_cannot_repair_what_has_changed(now, cause):
    found = harm(view_of(database(b=["10.1.0.0/24"], d=["0.0.0.0/0"], e=["0.0.0.0/0"])), view_of(now))
    assert found is None if cause is None else found.startswith(cause)


@pytest.mark.parametrize(("period", "most"), [(0.3, 0), (1.5, 40), (3, 50), (9, 67)])
def test_a_link_that_flaps_for_ten_minutes_causes_few_plans(period, most):
    pacing, plans, is_planned = Pacing(), 0, True
    for tick in range(6000):
        if tick % round(10 * period) == 0:
            pacing.changed(tick / 10)
            is_planned = False
        if not is_planned and pacing.is_due(tick / 10):
            pacing.planned(tick / 10)
            plans, is_planned = plans + 1, True
    assert plans <= most and (plans > 0) == (most > 0)


def test_is_is_neighbours_get_their_interfaces_metrics():
    neighbours = """Area x:
 a-router-with-a-long-name
    Interface: enp0s31f6.1000, Level: 2, State: Up, Expires in 9s
 0000.0000.0003
    Interface: eth1, Level: 2, State: Initializing, Expires in 9s
"""
    interfaces = """Area x:
  Interface: lo, State: Down, Passive, Circuit Id: 0x0
  Interface: enp0s31f6.1000, State: Up, Active, Circuit Id: 0x0
      Metric: 7, Active neighbors: 1
"""
    assert read_answers("isisd", neighbours, interfaces) == [
        ("a-router-with-a-long-name", 7, "enp0s31f6.1000")
    ]
