r"""Sidestep beside a real FRR.

A - B - C      Two links of unequal cost join A and B.
 \  |  /
    D
"""

import os
import signal
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from sidestep import make_plan
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.runtime.home import Manifest
from sidestep_lab.lab import Lab
from sidestep_lab.peers import ROUTINGS
from sidestep_lab.peers.frr_daemons import Daemon
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for
from tests.hosts.tools import changed, counted, port, reaches, sh
from tests.lab.tools import TIMERS, loss_during, network, operate

pytestmark = pytest.mark.kernel
NETWORK = network(("AB", 3), "AB", "BC", ("CD", 2), ("AD", 2), ("BD", 4))


def following(protocol, topology=NETWORK):
    lab = Lab(f"test-follow-{protocol}-{os.getpid()}", ROUTINGS[f"follow-{protocol}"]())
    return lab.running(make_plan(topology, "recall", ecmp=True), TIMERS)


@pytest.fixture(scope="module")
def whole_lab():
    with following("ospf") as lab:
        yield lab


@pytest.fixture
def lab(whole_lab):
    whole_lab.agents.start(whole_lab.plan.names)
    whole_lab.restore_all()
    whole_lab.settle(120)
    return whole_lab


def follow_state(lab, router):
    return lab.agents.status(router)["follow"]["state"]


def until_all(lab, state, routers="ABCD"):
    wait_for(lambda: {follow_state(lab, router) for router in routers} == {state}, f"all to be {state}", 60)


def plan_of(lab, router):
    return lab.agents.status(router)["plan"]


def configure(lab, router, program, *lines):
    Daemon(lab, router, program).ask("configure terminal", *lines)


def frozen_ospf(lab):
    """For less than the dead interval, so that only Sidestep can repair."""
    return lab.routing.frr.held_still(lab, "ospfd")


def check_next_hops_are_frrs(lab):
    for router in lab.plan.names:
        ours, frrs = zip(*lab.routing.next_hops(lab, router).values(), strict=True)
        assert len(ours) == 6
        assert ours == frrs


def test_the_plan_has_frrs_next_hops_and_carries_the_traffic(lab):
    check_next_hops_are_frrs(lab)
    before = counted(lab, "B", "forwarded")
    assert [loss_during(lab, "A", "C", family=family) for family in (4, 6)] == [0, 0]
    assert counted(lab, "B", "forwarded") > before + 1000
    assert "the plan is that of its database" in operate(lab, "B", "show").stdout
    assert "from FRR" in operate(lab, "B", "reload", lab.plan_file, status=2).stderr


def test_frr_does_not_outrank_the_kernel_that_must_announce_a_cut(lab):
    daemons = [Daemon(lab, "A", program) for program in ("zebra", "ospfd", "ospf6d")]
    assert {os.sched_getscheduler(daemon.pid()) for daemon in daemons} == {os.SCHED_OTHER}


def test_frr_can_be_held_still_and_goes_on_afterwards(lab):
    daemons = [Daemon(lab, router, program) for router in "ABCD" for program in ("zebra", "ospfd", "ospf6d")]

    def are_stopped():
        return {"T (stopped)" in Path(f"/proc/{daemon.pid()}/status").read_text() for daemon in daemons}

    with lab.routing.frr.held_still(lab):
        wait_for(lambda: are_stopped() == {True}, "FRR to stop")
    assert are_stopped() == {False}


def test_a_failure_is_repaired_without_frr_and_the_plans_after_it_cost_nothing(lab):
    first = plan_of(lab, "A")
    with frozen_ospf(lab):
        assert loss_during(lab, "A", "C", lambda: lab.fail_link("B", "C")) < 100
    with Stream(lab, "A", "C", rate=1000, family=6) as stream:
        lab.settle()
        assert plan_of(lab, "A") != first
        journey = observe_path(lab, "A", "C")
        assert (journey.path, journey.marks) == (list("ADC"), ["none"] * 2)
        assert "sidestep_idle" in sh(lab, "B", f"ip link show {port(lab, 'B', 'C')}")
        lab.restore_all()
        lab.settle()
    assert (stream.delivery.lost, stream.delivery.duplicated) == (0, 0)
    assert plan_of(lab, "A") == first
    assert "standing by" not in lab.agents.log("A").read_text()


@pytest.mark.parametrize("family", [4, 6])
def test_other_routes_win_where_they_would_without_sidestep(lab, family):
    target, bits = lab.site("C").host_address(family), 32 if family == 4 else 128
    lan, wider = ("10.0.2.0/24", "10.0.0.0/16") if family == 4 else ("fd00:0:0:2::/64", "fd00::/32")
    for route, wins in ((f"{target}/{bits}", True), (f"{lan} metric 5", True), (wider, False)):
        with changed(lab, "B", f"ip route add blackhole {route}", f"ip route del blackhole {route}"):
            time.sleep(0.5 * (not wins))
            wait_for(lambda wins=wins: reaches(lab, "A.host", target) != wins, f"{route} to count")
        wait_for(lambda: reaches(lab, "A.host", target), "the plan to serve again")
    assert follow_state(lab, "B") == "current"


def test_a_default_route_leaves_by_frrs_exit_and_moves_with_it(lab):
    def exit_taken():
        counts = {r: int(sh(lab, f"{r}.host", "nstat -asz IcmpInEchos").split()[-2]) for r in "CD"}
        reaches(lab, "A.host", "203.0.113.9")
        return "".join(
            r for r in "CD" if int(sh(lab, f"{r}.host", "nstat -asz IcmpInEchos").split()[-2]) > counts[r]
        )

    for router, metric in (("C", 10), ("D", 20)):
        sh(lab, f"{router}.host", "ip address add 203.0.113.9/32 dev lo")
        sh(lab, router, f"ip route add default via {lab.site(router).host_address(4)} metric 500")
        configure(
            lab, router, "ospfd", "router ospf", f"default-information originate always metric {metric}"
        )
    wait_for(lambda: "0.0.0.0/0" in operate(lab, "A", "show", "routes").stdout, "a plan with the default", 60)
    lab.settle()
    assert exit_taken() == "C"
    configure(lab, "C", "ospfd", "router ospf", "no default-information originate")
    sh(lab, "C", "ip route del default metric 500")
    wait_for(
        lambda: "no longer leaves the network" in "".join(lab.agents.log(r).read_text() for r in "ABCD"), "it"
    )
    wait_for(lambda: exit_taken() == "D", "the other exit")
    configure(lab, "D", "ospfd", "router ospf", "no default-information originate")
    sh(lab, "D", "ip route del default metric 500")
    wait_for(lambda: "0.0.0.0/0" not in operate(lab, "A", "show", "routes").stdout, "a plan without it", 60)


def test_without_one_agent_all_is_left_to_frr_and_that_router_is_named(lab):
    with Stream(lab, "A", "C", rate=1000) as stream:
        lab.agents.kill(["B"])
        until_all(lab, "standing-by", "ACD")
        operate(lab, "B", "unload")
        wait_for(
            lambda: "waits for 0.0.0.2, which does not answer" in operate(lab, "A", "show").stdout, "B", 60
        )
    assert stream.delivery.lost == 0
    with frozen_ospf(lab):  # the control
        assert loss_during(lab, "A", "C", lambda: lab.fail_link("B", "C")) > 100
    wait_for(lambda: reaches(lab, "A.host", lab.site("C").host_address(4)), "FRR to repair")
    lab.agents.start("B", f"--edge={port(lab, 'B', 'D')}")  # an edge that turns out to be a link
    lab.settle(120)
    assert loss_during(lab, "A", "C") == 0


def test_what_frr_sends_over_a_returned_link_does_not_enter_a_plan_that_is_only_held(lab):
    def held_counters():
        with closing(Dataplane(Manifest.load(lab.agents.home("B").staging), staged=True)) as held:
            return held.counters()

    def all_hold():
        statuses = {router: lab.agents.status(router) for router in "ABC"}
        returned = statuses["B"]["links"].get(port(lab, "B", "C"), {})
        return returned.get("state") == "up" and all(status["change"] for status in statuses.values())

    lab.fail_link("B", "C")
    lab.settle(120)
    lab.agents.kill(["D"])
    lab.restore_link("B", "C")
    lab.settle()
    wait_for(all_hold, "the plan with the link to be held", 60)
    assert observe_path(lab, "C", "A").path == list("CBA")
    assert loss_during(lab, "C", "A") == 0
    assert held_counters()["probe_echoed"] > 0
    assert held_counters()["forwarded"] == 0


def test_frr_may_die_and_return(lab):
    with Stream(lab, "A", "C", rate=1000) as stream:
        lab.routing.frr.stop_on(lab, "B", signal.SIGKILL)
        wait_for(lambda: "ospfd" in operate(lab, "B", "show").stdout, "B to miss its FRR")
        wait_for(lambda: observe_path(lab, "A", "C").path == list("ADC"), "a plan without B", 60)
    assert stream.delivery.lost == 0
    lab.routing.frr.start_on(lab, "B")
    lab.settle(120)
    assert observe_path(lab, "A", "C").path == list("ABC")


def test_a_stub_router_is_avoided_and_ipv6_with_other_costs_is_left_to_the_kernel(lab):
    with Stream(lab, "A", "C", rate=1000) as stream:
        configure(lab, "B", "ospfd", "router ospf", "max-metric router-lsa administrative")
        wait_for(lambda: observe_path(lab, "A", "C").path == list("ADC"), "a way round B", 60)
    assert stream.delivery.lost == 0
    until_all(lab, "current")
    assert observe_path(lab, "A", "C", 6).path == list("ABC")
    assert "IPv6 has other links or costs" in operate(lab, "A", "show").stdout
    configure(lab, "B", "ospfd", "router ospf", "no max-metric router-lsa administrative")
    wait_for(lambda: observe_path(lab, "A", "C").path == list("ABC"), "the way through B", 60)


def test_what_is_not_supported_is_named_and_left_to_the_kernel(lab):
    with changed(lab, "B", "ip rule add from 192.0.2.1 table 7", "ip rule del from 192.0.2.1 table 7"):
        assert loss_during(lab, "A", "C", lambda: until_all(lab, "standing-by")) == 0
        assert "routing rules of its own" in operate(lab, "B", "show").stdout
        assert counted(lab, "A", "standing_by") > 100


def test_is_is_and_an_overloaded_router():
    with following("isis", replace(NETWORK, links=NETWORK.links[1:])) as lab:
        check_next_hops_are_frrs(lab)
        with Stream(lab, "A", "C", rate=1000, family=6) as stream:
            configure(lab, "B", "isisd", "router isis lab", "set-overload-bit")
            wait_for(lambda: observe_path(lab, "A", "C").path == list("ADC"), "a way round B", 60)
        assert stream.delivery.lost == 0
        assert observe_path(lab, "A", "B").delivered
