"""The mirror of the kernel's routes stays true through overruns and changes during a reading."""

import socket
from types import SimpleNamespace

import pytest

from sidestep.router.local.backups.route_messages import prefix_text
from sidestep.router.local.backups.route_mirror import RouteMirror
from tests.local.network import Network, Node, eventually
from tests.local.test_backups import large_prefixes

pytestmark = pytest.mark.kernel


@pytest.fixture
def bare():
    """A mirror that the test drives step by step, in a namespace with one link."""
    with Network() as network:
        node = Node(network, "bare")
        node.ip("link add near up type veth peer name far", "link set far up")
        node.ip("address add 10.0.0.1/24 dev near")
        eventually(lambda: "state UP" in node.ip("link show near"))
        node.ip("nexthop add id 1 via 10.0.0.2 dev near")
        with node.entered():
            mirror = RouteMirror(own_port=1)
            with mirror.news:
                mirror.guarded = {socket.if_nametoindex("near"): True}
                yield SimpleNamespace(node=node, mirror=mirror)


def _catch_up(mirror):
    """Returns the prefixes that it then has."""
    for _ in range(500):
        mirror.hear()
        mirror.read_on()
    assert not (mirror.is_reading or mirror.is_due)
    return {prefix_text(prefix)[0] for prefix in mirror.table.prefixes_with(set(mirror.table.entries()))}


def test_news_from_before_an_overrun_does_not_outlive_it(bare):
    prefixes = large_prefixes(4, range(10_000))
    _catch_up(bare.mirror)
    bare.mirror.news.setsockopt(socket.SOL_SOCKET, 33, 1 << 21)  # SO_RCVBUFFORCE
    bare.node.ip(*(f"route add {prefix} nhid 1" for prefix in prefixes))
    bare.node.ip(*(f"route delete {prefix}" for prefix in prefixes[:-10]))
    assert _catch_up(bare.mirror) == set(prefixes[-10:])


def test_routes_that_go_with_the_carrier_during_a_reading_are_kept(bare):
    prefixes = large_prefixes(4, range(5000))
    bare.node.ip(*(f"route add {prefix} nhid 1" for prefix in prefixes))
    _catch_up(bare.mirror)
    bare.mirror.read_soon()
    for _ in range(3):
        bare.mirror.read_on()
    bare.node.ip("link set far down")
    eventually(lambda: not bare.node.ip("nexthop"))
    assert bare.mirror.is_reading and _catch_up(bare.mirror) == set(prefixes)
    bare.mirror.guarded = {}  # it has no repair any more
    bare.mirror.end_outages()
    assert not _catch_up(bare.mirror)


def test_ipv6_routes_are_not_missed_when_others_go_during_a_reading(bare):
    prefixes = large_prefixes(6, range(5000))
    bare.node.ip(*(f"route add {prefix} via fe80::2 dev near" for prefix in prefixes))
    _catch_up(bare.mirror)
    bare.mirror.read_soon()
    for step in range(10):
        bare.mirror.read_on()
        bare.node.ip(*(f"route delete {prefix}" for prefix in prefixes[step * 5 : step * 5 + 5]))
        bare.mirror.hear()
    assert _catch_up(bare.mirror) == set(prefixes[50:])
