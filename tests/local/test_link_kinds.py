"""A link can be whatever the IGP runs on, and the way round may cross areas."""

import pytest

from tests.local.network import Network, eventually
from tests.local.tools import arrives, await_protection, protect, unnoticed

pytestmark = pytest.mark.kernel


def _loopbacks(network, pairs):
    return [
        (network[near], network[far], address)
        for pair in pairs
        for near, far in (pair, pair[::-1])
        for address in network[far].loopback.values()
    ]


def _await_direct_routes(network, pairs):
    def are_direct():
        for near, far, address in _loopbacks(network, pairs):
            assert f"dev to-{far.name}" in near.run("ip", "route", "get", address, status=None).stdout
        return True

    eventually(are_direct)


def _unreached(network, pairs, tries=1):
    """With a full-size packet."""
    ways = _loopbacks(network, pairs)
    return [
        (near.name, address)
        for near, far, address in ways
        if not arrives(near, far, address, size=1452, tries=tries)
    ]


def _survives(network, cuts, pairs):
    with unnoticed(network, *cuts):

        def is_repaired():
            assert not _unreached(network, pairs)
            return True

        eventually(is_repaired, 20)


def _control(network, agents, cuts, pairs):
    """Without the agents, the same cut loses it all."""
    for agent in agents.values():
        agent.stop()
    with unnoticed(network, *cuts):
        assert len(_unreached(network, pairs)) == len(_loopbacks(network, pairs))


@pytest.mark.parametrize("protocol", ["ospf", "isis"])
def test_links_of_each_kind(protocol):
    """Round a hub, which is the way round them all. IS-IS's routers all have one hostname."""
    kinds = {
        "ab": {"unnumbered": True},
        "bc": {"subnets": 2},
        "cd": {"type": "broadcast"},
        "de": {"tun": protocol == "ospf"},
    }
    with Network(protocol) as network:
        for name in "abcdeh":
            network.router(name, hostname="debian")
        links = [network.link(*pair, **options) for pair, options in kinds.items()]
        for name in "abcde":
            network.link(name, "h", cost=8)
        network.start()
        _await_direct_routes(network, kinds)
        agents = protect(network)
        silent = [(link, "silent") for link in links]
        _survives(network, silent, kinds)
        await_protection(agents.values())
        # OSPF would take its dead interval to elect a designated router again.
        _survives(network, [(link, "carrier") for link in links if link.type != "broadcast"], kinds)
        _await_direct_routes(network, kinds)
        _control(network, agents, silent, kinds)


@pytest.mark.parametrize(
    ("protocol", "kind"), [("ospf", "broadcast"), ("isis", "broadcast"), ("ospf", "point-to-multipoint")]
)
def test_on_a_segment_only_the_dead_neighbour_is_repaired(protocol, kind):
    """Only b and c have another link, so a's way to b begins on the segment itself."""
    with Network(protocol, families=(4, 6) if kind == "broadcast" else (4,)) as network:
        segment = network.link("a", "b", "c", type=kind)
        network.link("b", "c", cost=50)
        network.start()
        network.await_routes()
        agents = protect(network)
        eventually(lambda: None not in agents["a"].repairs("to-bc", network["b"].id))
        with unnoticed(network, (segment, "silent", "b")):
            eventually(lambda: not _unreached(network, ["ab", "bc", "ac"]), 20)
            assert agents["a"].link("to-bc", network["b"].id)["state"] == "silent"
            assert agents["a"].link("to-bc", network["c"].id)["state"] == "up"
        await_protection(agents.values())
        _survives(network, [(segment, "carrier", "b")], ["ab", "bc"])


def test_parallel_links_protect_each_other_and_follow_their_interfaces():
    with Network() as network:
        first, second = network.link("a", "b"), network.link("a", "b")
        network.start()
        _await_direct_routes(network, ["ab"])
        agents = protect(network)
        a = network["a"]
        eventually(lambda: "nexthop" in a.ip(f"route show {network['b'].loopback[4]}"))
        eventually(lambda: len(agents["a"].status()["ports"]) == 2)
        await_protection(agents.values())
        for link in (first, second):
            _survives(network, [(link, "silent")], ["ab"])
            await_protection(agents.values())

        a.ip("link set to-b down", "link set to-b name uplink", "link set uplink up")
        a.ip("address add fe80::1:1/64 dev uplink")
        a.enable("uplink", "hello-interval 1", "network point-to-point", "cost 1", area=0)
        a.ip("link delete to-b-2")
        again = network.link("a", "b", cost=20)
        eventually(lambda: agents["a"].repairs("uplink") == {f"tunnel by {again['a'].interface}: 10.255.0.2"})
        await_protection([agents["a"]])
        _survives(network, [(first, "silent")], ["ab"])


def test_a_link_may_be_a_bridge():
    with Network() as network:
        link = network.link("a", "b")
        network.link("a", "c"), network.link("c", "b")
        network["a"].ip(
            "link set to-b down",
            "address flush dev to-b",
            "link set to-b name port up",
            "link add to-b up type bridge",
            "link set port master to-b",
            f"address add {link['a'].address[4]}/24 dev to-b",
            f"address add {link['a'].address[6]}/64 dev to-b",
        )
        network.start()
        _await_direct_routes(network, ["ab"])
        agents = protect(network)
        for how in ("silent", "carrier"):
            await_protection(agents.values())
            _survives(network, [(link, how)], ["ab"])


@pytest.mark.parametrize("protocol", ["ospf", "isis"])
def test_each_area_or_level_is_protected(protocol):
    """a - b - c is one, and b - c - d another. The link b - c is in the second alone."""
    outer, inner = ({"area": 1}, {"area": 0}) if protocol == "ospf" else ({"level": 1}, {"level": 2})
    with Network(protocol) as network:
        network.router("a", **outer)
        for name in "bc":
            network.router(name, level=(1, 2))
        links = {pair: network.link(*pair, **outer) for pair in ("ab", "ac")}
        links |= {pair: network.link(*pair, **inner) for pair in ("bc", "bd", "cd")}
        network.start()
        _await_direct_routes(network, ["ab", "ac", "bd", "cd"])
        agents = protect(network)
        _survives(network, [(links["bd"], "silent")], ["bd"])
        await_protection(agents.values())
        # Only a border router sees a way round that leaves the area.
        assert agents["a"].repairs("to-b") == {None}
        b, a = network["b"], network["a"]
        with unnoticed(network, (links["ab"], "silent")):
            eventually(lambda: all(arrives(b, a, address) for address in a.loopback.values()), 20)


@pytest.mark.parametrize("family", [4, 6])
def test_one_familys_igp_protects_the_other_familys_routes(family):
    other = 10 - family
    with Network(families=(family,)) as network:
        link = network.link("a", "b")
        network.link("a", "c"), network.link("c", "b")
        a, b = network["a"], network["b"]
        address = {4: "192.0.2.1", 6: "2001:db8::1"}[other]
        b.ip(f"address add {address} dev lo")
        a.ip(
            f"address add {address[:-1]}2 dev lo",
            f"route add {address} via inet6 {link['b'].address[6]} dev to-b",
        )
        network.start()
        _await_direct_routes(network, ["ab"])
        agents = protect(network)
        for how in ("silent", "carrier"):
            await_protection(agents.values())
            with unnoticed(network, (link, how)):
                eventually(lambda: arrives(a, b, address, size=1452) and arrives(a, b, address), 20)
                assert not _unreached(network, ["ab"], tries=10)
