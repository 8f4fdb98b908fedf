r"""Dead routers, second failures, second exits and micro-loops, with Sidestep on every router.

a - b - c - s      Each link costs 10, but a - b costs 9 and e - d 11, in those directions alone.
|   |   |          The stub s and the router f each have a way out, and a default route to it.
f - e - d
"""

import itertools
import socket
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from sidestep_lab.processes import stopped_process
from tests.local.network import Network, eventually
from tests.local.tools import (
    PORT,
    arrives,
    await_protection,
    failed,
    frozen_frr,
    has_converged_without,
    protect,
    udp_socket,
    unnoticed,
)

pytestmark = pytest.mark.kernel
LINKS = {
    "ab": {"a": 9, "b": 10},
    "bc": 10,
    "cd": 10,
    "ed": {"e": 11, "d": 10},
    "ef": 10,
    "fa": 10,
    "be": 10,
    "cs": 10,
}
SERVICE, ELSEWHERE = "192.0.2.1", "198.51.100.1"


def _await_path(net, path, address):
    def takes_it():
        for near, far in itertools.pairwise(path):
            assert f"dev to-{far} " in net[near].run("ip", "route", "get", address, status=None).stdout
        return True

    eventually(takes_it)


def _await_calm(net):
    await_protection(net.agents.values())
    for address in net.hosts["c"].address.values():
        _await_path(net.network, "abc", address)


@pytest.fixture(scope="module")
def built():
    with Network() as network:
        links = {pair: network.link(*pair, cost=cost) for pair, cost in LINKS.items()}
        hosts = {name: network.host(name) for name in "acfs"}
        for name, metric in (("s", 1), ("f", 100)):
            hosts[name].ip(f"address add {SERVICE} dev lo", f"address add {ELSEWHERE} dev lo")
            for prefix in ("default", SERVICE):
                network[name].ip(f"route add {prefix} via {hosts[name].address[4]}")
            network[name].configure_igp(f"redistribute kernel metric {metric}", family=4)
        network.start()
        network.await_routes()
        _await_path(network, "abc", hosts["c"].address[4])
        with unnoticed(network, *((links[pair], "silent") for pair in ("ab", "bc"))):  # the control
            assert not arrives(hosts["a"], hosts["c"], hosts["c"].address[4], tries=1)
        yield SimpleNamespace(network=network, links=links, hosts=hosts, agents=protect(network))


@pytest.fixture
def net(built):
    _await_calm(built)
    return built


def _cuts(net, pairs, how="silent"):
    return unnoticed(net.network, *((net.links[pair], how) for pair in pairs))


def _links_of(router):
    return [pair for pair in LINKS if router in pair]


def _count(net, reason):
    return sum(agent.status()["counters"][reason] for agent in net.agents.values())


def _await_repairs(net, pairs, dead=""):
    ends = [(near, far) for pair in pairs for near, far in (pair, pair[::-1]) if near != dead]
    eventually(lambda: not any(net.agents[near].link(f"to-{far}")["up"] for near, far in ends), 20)


def _all_arrive(net, sources, targets):
    """From hosts and from the routers themselves, small and at full size."""
    for source, target in itertools.product(sources, targets):
        far = net.network[target]
        for near, address, size in itertools.product(
            filter(None, (net.network[source], net.hosts.get(source))), far.loopback.values(), (32, 1452)
        ):
            assert arrives(near, far, address, size=size, tries=1), (near.name, address, size)
    return True


@contextmanager
def _crossings(net, payload):
    """How often it came in by each router's end of each link, wrapped or not."""
    counts, taps = Counter(), {}
    with ExitStack() as stack:
        for port in (port for link in net.links.values() for port in link):
            with port.router.entered():
                tap = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
            tap.bind((port.interface, 3))
            tap.setblocking(False)
            taps[port.router.name, port.interface] = tap
        yield counts
        for end, tap in taps.items():
            with suppress(BlockingIOError):
                while True:
                    frame, (_, _, direction, *_) = tap.recvfrom(2000)
                    counts[end] += direction == socket.PACKET_OUTGOING and frame.endswith(payload)


@pytest.mark.parametrize(("dead", "how"), [("b", "silent"), ("b", "carrier"), ("e", "silent")])
def test_a_dead_router_is_survived(net, dead, how):
    others = [name for name in net.network.routers if name != dead]
    with _cuts(net, _links_of(dead), how):
        eventually(lambda: _all_arrive(net, others, others), 20)
    assert _count(net, "depth_first")


@pytest.mark.parametrize("pairs", [("ab", "be"), ("bc", "be"), ("ab", "cd"), ("ab", "ef")], ids="+".join)
def test_two_failed_links_are_survived(net, pairs):
    side = "af" if pairs == ("ab", "ef") else net.network.routers
    with _cuts(net, pairs):
        eventually(lambda: _all_arrive(net, side, side), 20)


@pytest.mark.parametrize("leg", [0, 1])
def test_a_tunnel_survives_a_failure_on_its_way_that_no_agent_has_seen_yet(net, leg):
    b, e = net.network["b"], net.network["e"]
    with ExitStack() as mending:
        with _cuts(net, ["be"]), ExitStack() as unaware:
            _await_repairs(net, ["be"])
            repair = net.agents["b"].link("to-e")["repairs"][0]["repair"]
            second = ("ab", "fa")[leg] if "to-a" in repair else ("bc", "cd")[leg]
            before = _count(net, "depth_first")
            for name in second:
                unaware.enter_context(stopped_process(net.agents[name].process.pid))
            mending.enter_context(failed(net.links[second], "carrier"))
            assert arrives(b, e, e.loopback[4], size=1452, tries=1)
        assert _count(net, "depth_first") > before
        for port in net.links[second]:  # or zebra would not put its routes back
            eventually(partial(has_converged_without, port))


def test_traffic_leaves_by_a_second_exit(net):
    here, first, second = (net.hosts[name] for name in "asf")
    _await_path(net.network, "abcs", SERVICE)
    assert arrives(here, first, SERVICE) and not arrives(here, second, SERVICE, tries=1)
    for pairs, how in ((["cs"], "carrier"), (_links_of("c"), "silent")):
        _await_calm(net)
        _await_path(net.network, "abcs", SERVICE)
        with _cuts(net, pairs, how):
            eventually(lambda: arrives(here, second, SERVICE), 20)


def test_a_packet_that_no_router_can_deliver_crosses_each_link_at_most_once_each_way(net):
    address, payload = net.network["b"].loopback[4], b"for a dead router"
    with _cuts(net, _links_of("b")), udp_socket(net.hosts["a"], address) as sender:
        eventually(lambda: net.agents["a"].repairs("to-b") == {None}, 20)
        _await_repairs(net, _links_of("b"), "b")
        before = _count(net, "unreachable")
        with _crossings(net, payload) as counts:
            sender.sendto(payload, (address, PORT))
            eventually(lambda: _count(net, "unreachable") == before + 1, 5)
        assert counts.pop(("a", "to-b")) == 1  # in case that link has just come back
        assert set((+counts).values()) == {1} and len(+counts) == 2 * (len(LINKS) - 3)

        before = _count(net, "depth_first")
        for _ in range(2000):
            sender.sendto(payload, (address, PORT))
        assert _count(net, "depth_first") - before < 500


def test_each_router_on_the_way_filters_the_packet_and_the_way_counts_as_one_hop(net):
    here, there, e = net.hosts["a"], net.hosts["c"], net.network["e"]
    chain = "chain forward { type filter hook forward priority 0; udp dport 23 drop; }"
    e.run("nft", "-f", "-", input=f"table inet guard {{ {chain}; }}")
    try:
        assert arrives(here, there, there.address[4], port=23)
        with _cuts(net, _links_of("b")):
            eventually(lambda: net.agents["a"].repairs("to-b") == {None}, 20)
            assert arrives(here, there, there.address[4])
            assert not arrives(here, there, there.address[4], port=23)
            for address in there.address.values():  # it passes five routers, of which two count
                eventually(lambda address=address: here.reaches(address, "-t3"), 20)
                assert not here.reaches(address, "-t2")
    finally:
        e.run("nft", "delete", "table", "inet", "guard")


def test_a_router_with_its_own_default_keeps_no_backups_for_a_link_with_no_way_round(net):
    c, far = net.network["c"], net.network["s"].loopback[4]
    eventually(lambda: "redirect" in c.ip(f"route show {far}"))
    c.ip(f"route add default via {net.hosts['c'].address[4]} metric 5")
    eventually(lambda: "redirect" not in c.ip(f"route show {far}"))
    with _cuts(net, ["cs"]):
        _await_repairs(net, ["cs"])
        eventually(lambda: net.agents["c"].status()["backups"]["is_complete"])
        assert "redirect" not in c.ip(f"route show {far}")
    c.ip("route delete default metric 5")


def test_backups_do_not_hide_a_routers_own_default(net):
    """Only f has a route to the address through e, and a default route that reaches it too."""
    f = net.network["f"]
    f.configure_igp("no redistribute kernel", family=4)
    f.ip(f"route add {ELSEWHERE} via {net.links['ef']['e'].address[4]}")
    net.network["a"].ip(f"route add {ELSEWHERE} via {net.links['fa']['f'].address[4]}")
    for name in "bcds":
        towards = {"b": "a", "c": "b", "d": "c", "s": "c"}[name]
        link = next(link for pair, link in net.links.items() if {*pair} == {name, towards})
        net.network[name].ip(f"route add {ELSEWHERE} via {link[towards].address[4]}")
    eventually(lambda: "redirect" in f.ip(f"route show {ELSEWHERE}"))
    with frozen_frr(net.network):
        for pair in _links_of("e"):
            net.links[pair].cut("carrier")
        f.ip(f"route delete {ELSEWHERE} proto boot")
        eventually(lambda: arrives(net.hosts["a"], net.hosts["f"], ELSEWHERE), 20)
