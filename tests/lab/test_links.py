r"""Links that fail, flap, change and come back.

A === B      A and B are joined by two links, the second the cheaper.
 \   /
   C
"""

import time

import pytest

from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.runtime.home import Manifest
from sidestep_lab import cabling, namespaces
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for
from tests.lab.tools import loss_during, network, on_router, operate, running, show, state, stopped

pytestmark = pytest.mark.kernel


@pytest.fixture(scope="module")
def whole_lab():
    with running(network(("AB", 2), "AB", "BC", "AC"), "links") as lab:
        yield lab


def path(lab, source, destination):
    journey = observe_path(lab, source, destination)
    return "".join(journey.path) if journey.delivered else None


def test_a_bundle_uses_its_cheapest_live_member(lab):
    def active():
        return [
            port["interface"]
            for port in show(lab, "A", "ports")
            if port["neighbour"] == "B" and port["active"]
        ]

    dear, cheap = (end.interface for end in lab.ends_between("A", "B"))
    assert active() == [cheap]
    lab.fail_link("A", "B", member=2)
    lab.settle()
    assert (active(), observe_path(lab, "A", "B").marks) == ([dear], ["none"])
    lab.fail_link("A", "B", member=1)
    lab.settle()
    assert (active(), path(lab, "A", "B")) == ([], "ACB")


def test_carrier_loss_is_repaired_even_while_the_agent_cannot_run(lab):
    with stopped(lab, "A"):
        lab.fail_link("A", "B", member=2)
        wait_for(lambda: path(lab, "A", "B") == "AB", "the other member")
        lab.fail_link("A", "B", member=1)
        wait_for(lambda: path(lab, "A", "B") == "ACB", "the repair")


@pytest.mark.parametrize("one_way", [False, True])
def test_a_silent_failure_is_seen_at_both_ends(lab, one_way):
    assert loss_during(lab, "A", "C", lambda: lab.fail_link("A", "C", silent=True, one_way=one_way)) > 0
    wait_for(lambda: state(lab, "A", "C") == state(lab, "C", "A") == "silent", "both ends")
    assert (path(lab, "A", "C"), path(lab, "C", "A")) == ("ABC", "CBA")
    assert loss_during(lab, "A", "C") == 0


def test_a_dead_or_stalled_agent_takes_no_link_down(lab):
    def failures():
        return [link["failures"] for router in "AB" for link in lab.agents.status(router)["links"].values()]

    before, long_enough = failures(), 2 * lab.timers.probe_interval * lab.timers.probe_multiplier / 1000
    lab.agents.kill(["C"])
    with stopped(lab, "A"):
        assert loss_during(lab, "A", "C", lambda: time.sleep(long_enough)) == 0
    assert loss_during(lab, "A", "C", lambda: time.sleep(long_enough)) == 0
    assert failures() == before


def test_a_link_returns_without_loss_and_only_after_its_hold_down(lab):
    lab.fail_link("A", "C")
    lab.settle()
    waited = []

    def restore():
        start = time.monotonic()
        lab.restore_all()
        lab.settle()
        waited.append(1000 * (time.monotonic() - start))

    assert loss_during(lab, "A", "C", restore) == 0
    assert waited[0] >= lab.timers.hold_down
    assert path(lab, "A", "C") == "AC"


def test_drain_and_undrain_lose_nothing_at_either_end(lab):
    def maintain():
        operate(lab, "A", "drain", "C")
        assert (state(lab, "A", "C"), state(lab, "C", "A")) == ("drained", "drained-by-neighbour")
        lab.fail_link("A", "C", silent=True)  # which costs packets on a link in use: see above
        time.sleep(0.1)
        lab.restore_all()
        assert "no other way" in operate(lab, "A", "drain", "B", status=2).stderr
        lab.agents.kill(["A"])
        lab.agents.start(["A"])
        assert state(lab, "A", "C") == "drained"
        operate(lab, "A", "undrain", "C")
        lab.settle()

    with Stream(lab, "C", "A", rate=2000) as back:
        assert loss_during(lab, "A", "C", maintain) == 0
    assert back.delivery.lost == 0
    assert path(lab, "C", "A") == "CA"
    assert "no neighbour" in operate(lab, "A", "drain", "Z", status=2).stderr


def test_a_neighbours_new_mac_is_learnt(lab):
    on_router(
        lab, "C", "ip", "link", "set", lab.ends_between("C", "A")[0].interface, "address", "02:00:00:00:00:77"
    )
    wait_for(
        lambda: "02:00:00:00:00:77" in [p["neighbour_mac"] for p in show(lab, "A", "ports")], "the new MAC"
    )


def test_an_interface_that_is_deleted_and_made_again_is_followed(lab):
    (end,) = lab.ends_between("A", "C")
    on_router(lab, "A", "ip", "link", "delete", end.interface)
    wait_for(lambda: path(lab, "A", "C") == "ABC", "the repair")
    cabling.add_link_ends(lab.layout, "A", [end])
    lab.wires.connect([end, lab.layout.far_end(end)])
    lab.settle()
    assert (path(lab, "A", "C"), path(lab, "C", "A")) == ("AC", "CA")


def test_the_agents_own_veth_is_made_again(lab):
    on_router(lab, "B", "ip", "link", "delete", "sidestep0")
    command = ("ping", "-c1", "-W0.2", lab.site("C").host_address(4))
    wait_for(lambda: on_router(lab, "B", *command, status=None).returncode == 0, "B's own traffic", pause=0.2)


def test_a_netlink_overflow_causes_a_fresh_dump(lab):
    (end,) = lab.ends_between("A", "C")
    with stopped(lab, "A"), namespaces.netlink_in(lab.site("A").namespace) as netlink:
        for number in range(400):
            netlink.link("set", index=1, mtu=60_000 + number)
        netlink.link("set", ifname=end.interface, mtu=1444)  # this message is lost
        lab.fail_link("A", "C")  # and so are these
        lab.restore_all()
    wait_for(lambda: 1444 in [port["mtu"] for port in show(lab, "A", "ports")], "the new MTU")
    assert "netlink overflowed" in lab.agents.log("A").read_text()
    lab.settle()
    assert path(lab, "A", "C") == "AC"
    on_router(lab, "A", "ip", "link", "set", end.interface, "mtu", cabling.CORE_MTU)


def test_a_cable_to_the_wrong_router_is_not_used(lab):
    plane = Dataplane(Manifest.load(lab.agents.home("C").folder))
    honest, other = plane.maps["identity"][0], plane.maps["identity"][0]
    other.router[0] ^= 1
    try:
        plane.maps["identity"][0] = other
        wait_for(lambda: state(lab, "A", "C") == "miswired", "A to notice")
    finally:
        plane.maps["identity"][0] = honest
        plane.close()
