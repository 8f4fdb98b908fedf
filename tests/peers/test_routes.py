"""What the peers are told to do. None of this needs a kernel."""

import pytest

from sidestep import Link, Router, SidestepError, Topology, load_topology, make_plan
from sidestep.router.runtime.settings import Timers
from sidestep_lab.bench.failover import network
from sidestep_lab.layout import Layout
from sidestep_lab.peers.frr_config import configurations, end_metrics
from sidestep_lab.peers.static import NextHops

NETWORK = network()


def neighbours(topology, router, destination):
    plan = make_plan(topology)
    return [end.neighbour for end in NextHops(plan, Layout("lab", plan.topology))(router, destination)]


def pair(*links, a="A"):
    return Topology("pair", (Router(a), Router("B")), links)


def test_backups_are_the_loop_free_neighbours_cheapest_first():
    assert neighbours(NETWORK, "S0", "T0") == ["A0", "B0", "C0"]


def test_one_router_of_the_benchmark_has_no_loop_free_neighbour():
    assert neighbours(NETWORK, "A0", "T0") == ["T0"]


def test_a_neighbour_that_would_send_the_packet_back_is_no_backup():
    assert neighbours(load_topology("ring"), "r1", "r2") == ["r2"]


def test_there_is_no_route_to_oneself_or_to_another_island():
    assert neighbours(NETWORK, "S0", "S0") == neighbours(pair(), "A", "B") == []


def test_the_cheaper_of_parallel_links_comes_first():
    plan = make_plan(pair(Link("A", "B", 5), Link("A", "B", 2)))
    assert [end.link for end in NextHops(plan, Layout("lab", plan.topology))("A", "B")] == [1, 0]


@pytest.mark.parametrize("costs", [(1, 2, 3), (0, 0.001, 0.5), (1, 10**6, 10**9)])
def test_metrics_fit_isis_and_keep_their_order(costs):
    metrics = end_metrics(pair(*(Link("A", "B", cost) for cost in costs)))[::2]
    assert 1 <= metrics[0] < metrics[1] < metrics[2] < 0xFFFFFF


def test_metrics_fit_ospf():
    assert max(end_metrics(pair(Link("A", "B", 100_000), Link("A", "B", 1)), "ospf")) < 0xFFFF


def configured(topology, timers, tuned=True):
    return configurations(topology, Layout("lab", topology), topology.routers[0].name, timers, tuned=tuned)


def test_only_tuned_frr_runs_bfd_and_at_the_labs_timers():
    assert list(configured(NETWORK, Timers(), tuned=False)) == ["zebra", "isisd"]
    bfdd = configured(NETWORK, Timers(20, 4))["bfdd"]
    assert "transmit-interval 20\n" in bfdd
    assert "detect-multiplier 4\n" in bfdd


def test_carrier_loss_is_left_to_bfd_only_where_that_is_quicker():
    assert "no link-detect" in configured(NETWORK, Timers(10, 3))["zebra"]
    assert "no link-detect" not in configured(NETWORK, Timers(50, 3))["zebra"]


@pytest.mark.parametrize("timers", [Timers(5, 3), Timers(10.5, 3), Timers(10, 1)])
def test_timers_that_bfdd_would_ignore_are_refused(timers):
    with pytest.raises(SidestepError, match="BFD cannot probe"):
        configured(NETWORK, timers)


def test_no_name_becomes_configuration():
    name = "A ! shutdown"
    assert "shutdown" not in "".join(configured(pair(Link(name, "B"), a=name), Timers()).values())
    with pytest.raises(SidestepError, match="interface name"):
        configured(pair(Link("A", "B", a_interface="a?b")), Timers())
