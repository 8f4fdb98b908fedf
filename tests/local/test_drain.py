r"""A drain moves all traffic off the link, as the wire shows, or is refused.

here - a ----- b - there      a and c have two links. e has no agent.
       ||      |
       c ----- d              Each host has addresses that only BGP tells of.
        \     /
           e
"""

import socket
from contextlib import ExitStack, contextmanager, suppress
from ipaddress import ip_address
from threading import Event, Thread
from types import SimpleNamespace

import pytest

from sidestep.errors import SidestepError
from sidestep.router.commands import operations
from tests.local.network import Network, Node, eventually
from tests.local.tools import PORT, Flow, await_protection, peer_by_ibgp, protect, udp_socket

pytestmark = pytest.mark.kernel
BY_BGP = {"a": ("172.16.1.1", "2001:db8:1::1"), "b": ("172.16.2.1", "2001:db8:2::1")}
ALL_BY_BGP = {*BY_BGP["a"], *BY_BGP["b"]}
A, B, E = (f"10.255.0.{number}" for number in (1, 2, 5))
TESTS = "meta length > 1000 udp dport 61021"
"""Those of tunnels are that large, and echoes and hellos are not."""


def _announce(router, host, other):
    for version, address in zip((4, 6), BY_BGP[router.name], strict=True):
        prefix = f"{address}/{32 if version == 4 else 128}"
        host.ip(f"address add {prefix} dev lo")
        router.ip(f"route add {prefix} via {host.address[version]}")
        peer_by_ibgp(router, other, version, prefix)


def _has_bgp_routes(router, far):
    routes = [router.run("ip", "route", "get", "fibmatch", each, status=None).stdout for each in BY_BGP[far]]
    return all("proto bgp" in route and f"dev to-{far}" in route for route in routes)


@pytest.fixture(scope="module")
def started():
    with Network() as network:
        links = [network.link(*pair) for pair in ("ab", "ac", "ac", "db", "cd", "ce", "ed")]
        a, b, here, there = network["a"], network["b"], network.host("a"), network.host("b")
        _announce(a, here, b)
        _announce(b, there, a)
        network.start()
        network.await_routes()
        eventually(lambda: _has_bgp_routes(a, "b") and _has_bgp_routes(b, "a"))
        agents = protect(network, "abcd")
        yield SimpleNamespace(network=network, links=links, here=here, there=there, agents=agents, **agents)


@pytest.fixture
def site(started):
    await_protection(started.agents.values())
    yield started
    for agent in started.agents.values():
        for port in agent.status()["ports"]:
            if port["is_drained_here"]:
                operations.undrain(agent.home, port["interface"])


@contextmanager
def _traffic(site):
    with ExitStack() as stack:
        yield [
            stack.enter_context(Flow(source, target, address))
            for source, target, name in ((site.here, site.there, "b"), (site.there, site.here, "a"))
            for address in BY_BGP[name]
        ]


def _on_the_wire(link, flows):
    """The flows' addresses that are seen between the routers, whether bare or in a tunnel."""
    with link.network.wires.entered():
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    frames = []
    with tap:
        tap.setsockopt(socket.SOL_SOCKET, 33, 1 << 23)  # SO_RCVBUFFORCE
        tap.bind((next(iter(link)).wire, 3))
        for flow in flows:
            flow.await_delivery(50)
        with suppress(BlockingIOError):
            while len(frames) < 1000:
                frames.append(tap.recv(256))
    return {address for address in ALL_BY_BGP if ip_address(address).packed in b"".join(frames)}


def _refusal(agent, target, force=False):
    """It waits less long for the neighbour than the command does."""
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SidestepError) as caught:
        patch.setattr(operations, "_NEIGHBOUR_SECONDS", 0.5)
        operations.drain(agent.home, target, force)
    return str(caught.value)


def _drained(agent):
    return {port["interface"] for port in agent.status()["ports"] if port["is_drained_here"]}


@contextmanager
def _dropping(site, links, rule):
    """On the wire, where no router can see it."""
    wires = site.network.wires
    for link in links:
        for port in link:
            wires.run(
                "nft",
                "-f",
                "-",
                input=f"""table netdev lossy {{ chain {port.wire} {{
                type filter hook ingress device {port.wire} priority 0; {rule} drop; }}; }}""",
            )
    try:
        yield
    finally:
        wires.run("nft", "delete table netdev lossy")


def test_bgp_traffic_leaves_the_link_in_both_directions_and_families(site):
    with _traffic(site) as flows:
        assert _on_the_wire(site.links[0], flows) == ALL_BY_BGP
        assert site.a.cli("drain", B).stdout == "drained at both ends: to-b\n"
        assert _on_the_wire(site.links[0], flows) == set()
        assert _on_the_wire(site.links[3], flows) == ALL_BY_BGP
        assert "STILL IN USE" not in site.a.cli("show").stdout
        assert "undrain it there" in site.b.cli("undrain", A, status=2).stderr
        site.a.cli("undrain", B)
        eventually(lambda: _on_the_wire(site.links[0], flows) == ALL_BY_BGP)
    assert [flow.lost for flow in flows] == [0] * 4


def test_parallel_links_are_drained_one_by_one_while_one_is_left(site):
    operations.drain(site.a.home, "to-b")
    with _traffic(site) as flows:
        for interface, drained, other in (("to-c", 1, 2), ("to-c-2", 2, 1)):
            operations.drain(site.a.home, interface)
            assert _on_the_wire(site.links[drained], flows) == set()
            assert _on_the_wire(site.links[other], flows) == ALL_BY_BGP
            assert "--force" in _refusal(site.a, site.links[other]["a"].interface)
            assert _drained(site.a) == {"to-b", interface}
            operations.undrain(site.a.home, interface)


def test_a_drain_is_refused_while_another_routers_tunnel_carries_traffic_over_the_link(site):
    operations.drain(site.a.home, "to-b")
    with _traffic(site):
        eventually(lambda: "other links' tunnels still cross it" in _refusal(site.c, "to-d"), 20)
    assert not _drained(site.c) and _drained(site.a) == {"to-b"}
    assert operations.drain(site.c.home, "to-d") == ["to-d"]  # the control, with no traffic


def test_a_drain_that_the_neighbour_cannot_follow_is_taken_back(site):
    """Only b's own tests are lost: they leave it with the kind 2, and its answers with the kind 3."""
    its_tests = f"ether saddr {site.d.link('to-b')['neighbour_mac']} {TESTS} @th,136,8 2"
    with _dropping(site, site.links[3:4], its_tests):
        eventually(lambda: site.b.repairs("to-a") and "tunnel" not in str(site.b.repairs("to-a")))
        assert f"{B} still sends on it" in _refusal(site.a, "to-b")
        assert not _drained(site.a)


def test_check_and_show_tell_when_the_tunnel_fails_after_the_drain(site):
    operations.drain(site.a.home, "to-b")
    with _traffic(site) as flows, _dropping(site, site.links[3:4], TESTS):
        eventually(lambda: _on_the_wire(site.links[0], flows) == ALL_BY_BGP)
        assert "it is drained, but this router still sends" in site.a.cli("check", status=1).stdout
        assert "drained-by-neighbour, STILL IN USE" in site.b.cli("show").stdout


def test_a_forced_drain_says_what_it_leaves(site):
    assert "--force" in _refusal(site.c, E)
    assert not _drained(site.c)
    message = _refusal(site.c, E, force=True)
    assert "only in part" in message and f"{E} still sends on it; run Sidestep there" in message
    assert _drained(site.c) == {"to-e"}
    assert f"it is drained, but {E} still sends" in site.c.cli("check", status=1).stdout


@contextmanager
def _repeating(send):
    ended = Event()

    def run():
        for _ in range(3000):
            if not ended.wait(0.02):
                send()

    (thread := Thread(target=run)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def test_multicast_labels_and_hosts_on_the_link_are_not_passed_over(site):
    a, b, link = site.a.router, site.b.router, site.links[0]
    host = Node(site.network, "on-link")
    site.network.wires.ip(
        f"link add station up master l{link.number} type veth peer name eth0 netns {host.namespace}"
    )
    host.ip("link set eth0 up", f"address add 10.0.{link.number}.99/24 dev eth0")
    a.ip("route add 239.0.0.0/8 dev to-b")
    operations.drain(site.a.home, "to-b")
    with b.entered():
        raw = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
    with raw, udp_socket(a, A) as udp:
        to_a = "to-a", 0x8847, 0, 0, bytes.fromhex(site.b.link("to-a")["neighbour_mac"].replace(":", ""))

        def send():
            raw.sendto(bytes(46), to_a)
            for address in ("239.1.1.1", f"10.0.{link.number}.99"):
                udp.sendto(b"!", (address, PORT))

        with _repeating(send):
            printed = site.a.cli("check", status=1).stdout + site.a.cli("show").stdout
            assert [printed.count(word) for word in ("MPLS", "multicast", "to hosts on it")] == [2, 2, 2]
            operations.undrain(site.a.home, "to-b")
            eventually(lambda: "MPLS packets still cross it" in _refusal(site.a, "to-b"))
    assert not _drained(site.a)
