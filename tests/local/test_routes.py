r"""Whatever the kernel sent over a link is repaired, and is treated as it was before.

here - a ----- b - there        The link a - b fails. FRR is frozen meanwhile, so only Sidestep can help.
        \     /
         c - d
"""

import hashlib
import random
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from tests.local.network import Network, eventually
from tests.local.tools import (
    PORT,
    Flow,
    arrives,
    await_protection,
    backups,
    peer_by_ibgp,
    protect,
    udp_socket,
    unnoticed,
)

pytestmark = pytest.mark.kernel
WAYS = {
    "igp": ("10.2.0.2", "fd00:2::2"),
    "bgp": ("172.16.1.1", "2001:db8:1::1"),
    "frr's static": ("172.16.2.1", "2001:db8:2::1"),
    "kernel's static": ("172.16.3.1", "2001:db8:3::1"),
    "by rule": ("172.16.4.1", "2001:db8:4::1"),
    "default": ("192.0.2.1", "2001:db8:ffff::1"),
}
FIREWALL = """table inet guard {
    chain input { type filter hook input priority 0; udp dport 61021 drop; }
    chain forward {
        type filter hook forward priority 0; policy drop
        udp dport 23 drop
        ct state established,related accept
        iifname { "lan0", "to-a", "to-b" } accept
    }
}"""
"""It knows nothing of the way round, or of our packets."""


def _add_routes(a, b, there, link):
    for family, (ip, length, short) in enumerate((("ip", 32, 24), ("ipv6", 128, 64))):
        version = (4, 6)[family]
        address = {way: addresses[family] for way, addresses in WAYS.items()}
        prefix = {way: f"{text[:-1]}{'0' * (version == 4)}/{short}" for way, text in address.items()}
        gateway = f"{link['b'].address[version]} dev to-b"
        for way in list(WAYS)[1:]:
            there.ip(f"address add {address[way]}/{length} dev lo")
            b.ip(f"route add {prefix[way]} via {there.address[version]}")
        a.configure("staticd", f"{ip} route {prefix[list(WAYS)[2]]} {link['b'].address[version]} to-b")
        a.ip(f"route add {prefix[list(WAYS)[3]]} via {gateway}", f"route add default via {gateway}")
        a.ip(
            f"route add {prefix['by rule']} via {gateway} table 77",
            f"route add blackhole {prefix['by rule']}",
        )
        a.run("ip", f"-{version}", "rule", "add", "iif", "lan0", "lookup", "77")
        peer_by_ibgp(a, b, version)
        peer_by_ibgp(b, a, version, prefix["bgp"])


def _await_all_routes(ring):
    def has_routes():
        ring.network.await_routes()
        for address in (*WAYS["igp"], *WAYS["bgp"], *WAYS["frr's static"]):
            match = ring.a.ip(f"route get fibmatch {address}")
            assert "dev to-b" in match and not match.startswith("default"), match
        assert all("dev to-a" in ring.b.ip(f"route get {address}") for address in ring.here.address.values())
        return True

    eventually(has_routes)


@pytest.fixture(scope="module", params=["ospf", "isis"])
def ring(request):
    with Network(request.param) as network:
        link = network.link("a", "b", mtu=9000)
        for pair in ("ac", "cd", "db"):
            network.link(*pair)
        here, there = network.host("a"), network.host("b")
        a, b = network["a"], network["b"]
        _add_routes(a, b, there, link)
        for router in network:
            router.sysctl({"ipv4/icmp_ratelimit": 0, "ipv6/icmp/ratelimit": 0})
            router.run("nft", "-f", "-", input=FIREWALL if router in (a, b) else "")
        network.start()
        made = SimpleNamespace(network=network, link=link, here=here, there=there, a=a, b=b)
        _await_all_routes(made)
        made.agents = protect(network)
        yield made


def _mend(ring):
    _await_all_routes(ring)
    await_protection(ring.agents.values())


@contextmanager
def _under_repair(ring, how):
    _mend(ring)
    with unnoticed(ring.network, (ring.link, how)):
        eventually(lambda: ring.agents["a"].link("to-b")["is_repairing"])
        eventually(lambda: ring.agents["b"].link("to-a")["is_repairing"])
        yield


def _unreached(ring):
    return [
        address
        for pair in WAYS.values()
        for address in pair
        if not arrives(ring.here, ring.there, address, tries=2)
    ]


def _copy_by_tcp(source, target, address, own=""):
    data = random.Random(1).randbytes(2_000_000)
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    with target.entered():
        listener = socket.create_server((address, PORT), family=family)
    with source.entered():
        sender = socket.create_connection((address, PORT), timeout=20, source_address=(own, 0))
    with listener, sender, listener.accept()[0] as receiver, ThreadPoolExecutor(1) as thread:
        receiver.settimeout(20)
        thread.submit(lambda: (sender.sendall(data), sender.shutdown(socket.SHUT_WR)))
        with receiver.makefile("rb") as stream:
            assert hashlib.sha256(stream.read()).digest() == hashlib.sha256(data).digest()


def _header_on_arrival(ring, address):
    """The traffic class and the TTL of a packet that was sent with 0xb9 and 64."""
    level, *options = (
        (socket.IPPROTO_IPV6, socket.IPV6_TCLASS, socket.IPV6_RECVTCLASS, socket.IPV6_RECVHOPLIMIT)
        if ":" in address
        else (socket.IPPROTO_IP, socket.IP_TOS, socket.IP_RECVTOS, 12)  # IP_RECVTTL
    )
    with udp_socket(ring.there, address, bound=True) as receiver, udp_socket(ring.here, address) as sender:
        sender.setsockopt(level, options[0], 0xB9)
        for option in options[1:]:
            receiver.setsockopt(level, option, 1)
        receiver.settimeout(5)
        sender.sendto(b"!", (address, PORT))
        return sorted(data[0] for *_, data in receiver.recvmsg(1, 128)[1])


def _traceroute(ring, address):
    printed = ring.here.run("traceroute", "-n", "-q1", "-N1", "-w2", "-m6", address).stdout
    return re.findall(r"^ *\d+ +(\S+)", printed, re.MULTILINE)


def test_nothing_is_touched_while_nothing_has_failed(ring):
    assert not _unreached(ring)
    for address in WAYS["igp"]:
        assert _header_on_arrival(ring, address) == [62, 0xB9]
        assert not arrives(ring.here, ring.there, address, port=23, tries=1)
    assert not any(count for agent in ring.agents.values() for count in agent.status()["counters"].values())


def test_frr_knows_nothing_of_the_backups(ring):
    assert len(backups(ring.a)) > 2 * len(WAYS)
    for command in ("show ip route", "show ipv6 route", "show ip route table 77", "show nexthop-group rib"):
        assert "sidestep" not in ring.a.ask("zebra", command)
    assert "sidestep" not in ring.a.log("zebra")


@pytest.mark.parametrize("how", ["carrier", "silent", "one-way"])
def test_every_route_is_repaired_and_packets_are_as_before(ring, how):
    with _under_repair(ring, how):
        assert not _unreached(ring)
        for version, address in ring.there.address.items():
            assert ring.a.reaches(ring.b.loopback[version], "-I", ring.a.loopback[version])
            assert _header_on_arrival(ring, address) == [62, 0xB9]
            assert not arrives(ring.here, ring.there, address, port=23, tries=1)
            hops = _traceroute(ring, address)
            assert len(hops) == 3 and hops[-1] == address and "*" not in hops
            assert ring.here.reaches(address, "-Mdo", "-s", 1472 if version == 4 else 1452)
            _copy_by_tcp(ring.here, ring.there, address)
            _copy_by_tcp(ring.a, ring.b, ring.b.loopback[version], ring.a.loopback[version])


def test_packets_of_any_size_cross_smaller_links(ring):
    sizes = (1, 1087, 1088, 1107, 1108, 1109, 2221, 2222, 2223, 2241, 2242, 2243, 4200, 8952, 20_000)
    with _under_repair(ring, "silent"):
        for address in ring.b.loopback.values():
            assert [size for size in sizes if not arrives(ring.a, ring.b, address, size=size)] == []


def test_a_routers_own_vxlan_is_repaired(ring):
    for number, (router, other) in enumerate(((ring.a, ring.b), (ring.b, ring.a)), 1):
        ends = f"local {router.loopback[4]} remote {other.loopback[4]}"
        router.ip(f"link add overlay up mtu 1450 type vxlan id 5 dstport 4789 {ends}")
        router.ip(f"address add 172.31.0.{number}/24 dev overlay")
    with _under_repair(ring, "carrier"):
        assert arrives(ring.a, ring.b, "172.31.0.2", size=1400)
        _copy_by_tcp(ring.a, ring.b, "172.31.0.2")


def test_a_strict_rp_filter_lets_repaired_packets_in(ring):
    ring.b.sysctl({"ipv4/conf/all/rp_filter": 1})
    try:
        for how in ("silent", "carrier"):
            with _under_repair(ring, how):
                assert ring.a.reaches(ring.b.loopback[4], "-I", ring.a.loopback[4])
    finally:
        ring.b.sysctl({"ipv4/conf/all/rp_filter": 0})


def test_a_loss_of_carrier_costs_next_to_nothing_and_the_control_loses_all(ring):
    def lost():
        flow = Flow(ring.here, ring.there, WAYS["bgp"][0])
        with ExitStack() as mending, flow:
            mending.enter_context(unnoticed(ring.network, (ring.link, "carrier")))
            flow.await_packets(500)
        return flow.lost

    _mend(ring)
    # The two ends of a veth go down one after the other.
    assert lost() <= 20
    _mend(ring)
    for agent in ring.agents.values():
        assert agent.stop() == 0
    assert lost() >= 450
    _await_all_routes(ring)
    with unnoticed(ring.network, (ring.link, "silent")):
        assert len(_unreached(ring)) == 2 * len(WAYS)
