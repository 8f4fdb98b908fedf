"""The addresses between which tunnels run. No kernel."""

from ipaddress import ip_address

from sidestep.router.local.model import Hop, Link, RouterId
from sidestep.router.local.survey.network import Network
from sidestep.router.local.survey.own_links import Found
from sidestep.topology.linkstate import Adjacent, Area

B = RouterId(6, "b")


def _remotes(own, theirs, earlier):
    costs = {"a": {"b": 1}, "b": {"a": 1}}
    area = Area(6, "0", "a", costs, frozenset(), frozenset(), {"a": own, "b": theirs}, {}, 1, 0)
    link = Link(0, 2, "eth0", 1500, b"", b"", (Hop(6, "b", b"", "a", b""),), None)
    adjacent = Adjacent(6, "0", "b", "eth0", "fe80::2", 1, None, True, 40)
    return Network([area], [Found(link, (adjacent,))], frozenset(), earlier).remotes


def test_a_tunnel_keeps_its_addresses_for_as_long_as_they_are_announced():
    first = _remotes(("fd00::8",), ("fd00::9",), {})
    assert _remotes(("fd00::1", "fd00::8"), ("fd00::2", "fd00::9"), first) == first
    moved = _remotes(("fd00::1",), ("fd00::2",), first)[B]
    assert (str(ip_address(moved.source)), str(ip_address(moved.address))) == ("fd00::1", "fd00::2")
