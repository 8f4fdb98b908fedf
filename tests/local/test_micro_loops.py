r"""One router's FRR is held back, so that its neighbour, which has converged, loops packets with it.

here - a - b - there      The link a - b changes. The loops are between f and e, far from it.
       |   |
       f   c
       |   |
       e - d
"""

from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from sidestep_lab.processes import stopped_process
from tests.local.network import Network, eventually
from tests.local.tools import arrives, await_protection, protect

pytestmark = pytest.mark.kernel


@pytest.fixture(scope="module", params=["ospf", "isis"])
def net(request):
    with Network(request.param) as network:
        links = [
            network.link(*pair, cost=8 if pair == "ab" else 10)
            for pair in ("ab", "bc", "cd", "de", "ef", "fa")
        ]
        hosts = [network.host(name) for name in "fb"]
        network.start()
        made = SimpleNamespace(network=network, link=links[0], here=hosts[0], there=hosts[1])
        _await_next_hops(made, e="f", f="a")
        made.agents = protect(network)
        yield made


def _await_next_hops(net, **next_hops):
    def have_them():
        for router, neighbour in next_hops.items():
            for address in net.there.address.values():
                printed = net.network[router].run("ip", "route", "get", address, status=None).stdout
                assert f"dev to-{neighbour} " in printed
        return True

    eventually(have_them)


def _arrivals(net):
    """Of a host's packets, and of a router's own."""
    sources = net.here, net.network["f"], net.network["e"]
    return {
        arrives(each, net.there, address, size=1452, tries=1)
        for each in sources
        for address in net.there.address.values()
    }


@contextmanager
def _lagging(router):
    """Its IGP still floods, but no route is written."""
    with stopped_process(router.daemons["zebra"].pid):
        yield


def _set_cost(net, cost):
    word = "cost" if net.network.protocol == "ospf" else "metric"
    for port in net.link:
        port.router.configure_interface(port.interface, f"{word} {cost}")


@pytest.mark.parametrize("event", ["link", "cost"])
def test_nothing_loops_when_a_link_goes_or_comes_back(net, event):
    await_protection(net.agents.values())
    with _lagging(net.network["e"]):
        net.link.cut("carrier") if event == "link" else _set_cost(net, 60)
        _await_next_hops(net, a="f", f="e", e="f")
        assert _arrivals(net) == {True}
    _await_next_hops(net, e="d")
    with _lagging(net.network["f"]):
        net.link.mend() if event == "link" else _set_cost(net, 8)
        _await_next_hops(net, a="b", f="e", e="f")
        assert _arrivals(net) == {True}
    _await_next_hops(net, f="a")


def test_a_strict_rp_filter_does_not_drop_a_packet_that_comes_back(net):
    f = net.network["f"]
    f.sysctl({"ipv4/conf/to-e/rp_filter": 1})
    eventually(lambda: "rp_filter is strict" in str(net.agents["f"].status()["problems"]))
    with _lagging(net.network["e"]):
        _set_cost(net, 60)
        _await_next_hops(net, a="f", f="e", e="f")
        assert arrives(net.here, net.there, net.there.address[4], tries=1)
    f.sysctl({"ipv4/conf/to-e/rp_filter": 0})
    _set_cost(net, 8)
    _await_next_hops(net, a="b", f="a", e="f")
    eventually(lambda: "rp_filter" not in str(net.agents["f"].status()["problems"]))


def test_a_packet_that_passes_a_router_twice_on_purpose_is_left_alone(net):
    """As through a firewall on a stick: f sends it to e, which sends it back, and f sends it on."""
    f, e = net.network["f"], net.network["e"]
    before = [agent.status()["counters"]["depth_first"] for agent in net.agents.values()]
    f.ip(
        "rule add iif lan0 lookup 7", f"route add default via {net.network.links[4]['e'].address[4]} table 7"
    )
    try:
        e.configure_interface("to-d", "cost 11" if net.network.protocol == "ospf" else "metric 11")
        assert all(arrives(net.here, net.there, net.there.address[4], tries=1) for _ in range(20))
    finally:
        f.ip("rule delete iif lan0 lookup 7")
    assert [agent.status()["counters"]["depth_first"] for agent in net.agents.values()] == before


def test_the_control_loops(net):
    for agent in net.agents.values():
        agent.stop()
    with _lagging(net.network["e"]):
        _set_cost(net, 60)
        _await_next_hops(net, a="f", f="e", e="f")
        assert _arrivals(net) == {False}
