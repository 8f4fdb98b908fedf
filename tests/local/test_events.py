r"""Ordinary events must not cost what FRR alone delivers, nor leave the routers unprotected.

here - a -1- b -1- c - there
        3    1    5
         \   |   /
          `- d -'
"""

import itertools
import signal
from threading import Event, Thread
from types import SimpleNamespace

import pytest

from tests.local.network import Network, eventually
from tests.local.tools import Flow, arrives, await_protection, protect, unnoticed

pytestmark = pytest.mark.kernel
THERE = "10.3.0.2"
LONG_HOLD_DOWN = ("--probe-interval=100", "--probe-multiplier=4", "--hold-down=60000")


def _await_path(net, path, address=THERE):
    def takes_it():
        for near, far in itertools.pairwise(path):
            printed = net.network[near].run("ip", "route", "get", address, status=None).stdout
            assert f"dev to-{far} " in printed
        return True

    eventually(takes_it)


@pytest.fixture(scope="module")
def net():
    with Network(families=(4,)) as network:
        costs = {"ab": 1, "bc": 1, "ad": 3, "bd": 1, "dc": 5}
        links = {pair: network.link(*pair, cost=cost) for pair, cost in costs.items()}
        made = SimpleNamespace(network=network, links=links, here=network.host("a"), there=network.host("c"))
        network.start()
        _await_path(made, "abc")
        made.agents = protect(network, flags=LONG_HOLD_DOWN)
        yield made


def _lost_of_200(net):
    with Flow(net.here, net.there, THERE) as flow:
        flow.await_packets()
    return flow.lost


def _is_repaired(net, address=THERE):
    with unnoticed(net.network, (net.links["ab"], "carrier")):
        eventually(lambda: arrives(net.here, net.there, address), 10)
    _await_path(net, "abc")
    return True


def test_the_control_loses_packets(net):
    with unnoticed(net.network, (net.links["bc"], "carrier"), (net.links["dc"], "carrier")):
        assert _lost_of_200(net) > 190
    _await_path(net, "abc")


def test_a_lan_on_two_routers_is_protected(net):
    for name in "cd":
        router = net.network[name]
        router.ip("link add lan1 up type veth peer name lan1-far", "link set lan1-far up")
        router.ip(f"address add 10.77.0.{router.number}/24 dev lan1")
        router.enable("lan1", "passive", f"cost {1 if name == 'c' else 50}", area=0)
    net.there.ip("address add 10.77.0.9/32 dev lo")
    net.network["c"].ip(f"route add 10.77.0.9 via {THERE}")
    _await_path(net, "abc", "10.77.0.9")
    await_protection(net.agents.values())
    assert _is_repaired(net, "10.77.0.9")


def test_steady_churn_neither_delays_a_drain_nor_ends_protection(net):
    a, b, ended = net.network["a"], net.network["b"], Event()

    def churn():
        for verb in itertools.islice(itertools.cycle(("add", "delete")), 600):
            a.ip(f"address {verb} 10.9.9.1/24 dev lan0")
            if ended.wait(0.2):
                return

    thread = Thread(target=churn)
    thread.start()
    try:
        b.configure_igp("max-metric router-lsa administrative")
        _await_path(net, "adc")
        with unnoticed(net.network, (net.links["ab"], "carrier"), (net.links["bc"], "carrier")):
            assert not _lost_of_200(net)  # so nothing goes by b
        b.configure_igp("no max-metric router-lsa administrative")
        _await_path(net, "abc")
        await_protection(net.agents.values())
        assert _is_repaired(net)
    finally:
        ended.set()
        thread.join()


def test_a_link_that_has_just_returned_serves_when_another_fails(net):
    net.links["dc"].cut()
    eventually(lambda: net.agents["b"].repairs("to-c") == {None})
    net.links["dc"].mend()
    net.links["bc"].cut()
    _await_path(net, "abdc")
    assert not _lost_of_200(net)
    net.links["bc"].mend()
    _await_path(net, "abc")


def test_a_killed_agent_leaves_no_old_paths_when_a_cost_changes(net):
    await_protection(net.agents.values())
    net.agents["b"].stop(signal.SIGKILL)
    net.network["b"].configure_interface("to-c", "cost 20")
    _await_path(net, "abdc")
    assert not _lost_of_200(net)
    net.network["b"].configure_interface("to-c", "cost 1")
    _await_path(net, "abc")
    net.agents["b"].start()
    await_protection(net.agents.values())


def test_links_in_hold_down_carry_what_frr_sends_over_them(net):
    """Each of c's links is the other's way round. This leaves them held down, so it comes last."""
    with unnoticed(net.network, (net.links["bc"], "silent"), (net.links["dc"], "silent")):
        eventually(lambda: all(port["state"] == "silent" for port in net.agents["c"].status()["ports"]))
        eventually(lambda: net.agents["b"].link("to-c")["state"] == "silent")
    eventually(lambda: net.agents["b"].link("to-c")["state"] == "hold-down")
    assert not _lost_of_200(net)
    net.links["dc"].cut()
    eventually(lambda: not net.agents["b"].link("to-c")["is_repairing"])
    assert net.agents["b"].link("to-c")["state"] == "hold-down" and not _lost_of_200(net)
