"""The graphs and neighbours that are read from a running FRR."""

import json
import signal
import time
from dataclasses import replace

import pytest

from sidestep import SidestepError
from sidestep.formats.frr.state.running import read_link_state
from sidestep.topology.linkstate import LinkState
from tests.local.network import Network, eventually

pytestmark = pytest.mark.kernel

HOSTNAME = "a-long-name-that-all-clones-have"


def state_of(router):
    return read_link_state(router.network.protocol, router.sockets)


def view(router, **other_ids):
    """Its state, with routers by name and each segment as [its routers]."""
    state = state_of(router)
    names = {each.id: each.name for each in router.network} | {id: name for name, id in other_ids.items()}
    areas, adjacent = {}, set()
    for area in state.areas:
        for segment in area.segments:
            names[segment] = f"[{''.join(sorted(map(names.get, area.costs[segment])))}]"
        areas[area.family, area.name] = replace(
            area,
            local=names[area.local],
            costs={names[near]: {names[far]: n for far, n in to.items()} for near, to in area.costs.items()},
            no_transit={names[each] for each in area.no_transit},
            addresses={names[each]: addresses for each, addresses in area.addresses.items()},
        )
        adjacent |= {
            replace(each, router=names[each.router], segment=each.segment and names[each.segment])
            for each in state.adjacent
            if (each.family, each.area) == (area.family, area.name)
        }
    assert len(adjacent) == len(state.adjacent)
    return areas, adjacent


def rows(adjacent, family):
    """Those that are ready."""
    return {
        (each.area, each.router, each.interface, each.address, each.cost, each.segment)
        for each in adjacent
        if each.family == family and each.is_ready
    }


def with_segment(costs, name):
    return costs | {f"[{name}]": dict.fromkeys(name, 0)}


def check_gateways(network):
    """Each route of the daemon leads to a neighbour that is ready, by the address that was read."""
    for router in network:
        ready = {(each.interface, each.address) for each in state_of(router).adjacent if each.is_ready}
        used = {
            (hop["dev"], hop["gateway"])
            for family in router.families
            for route in json.loads(router.run("ip", f"-{family}", "-j", "route").stdout)
            for hop in route.get("nexthops", [route])
            if "gateway" in hop
        }
        assert used and used <= ready, router.name
    return True


@pytest.fixture(scope="module")
def ospf():
    """a has every kind of link. e is in a stub area, and f, which has only IPv4, in an NSSA."""
    with Network("ospf") as network:
        network.link("a", "b", "c", "d", cost={"a": 3, "b": 4, "c": 5, "d": 6})
        network.link("a", "b", cost=20)
        network.link("a", "b", cost={"a": 7, "b": 8})
        network.link("a", "c", subnets=2, cost=11)
        network.link("a", "d", tun=True, cost=12)
        network.link("a", "c", "d", type="point-to-multipoint", cost=13, families=[4])
        network.router("e", area=1)
        network.router("f", area=2, families=[4])
        network.link("a", "e", unnumbered=True, area=1, cost=1)
        network.link("a", "e", unnumbered=True, area=1, cost=2)
        network.link("a", "f", type="broadcast", area=2)
        network.link("a", "b", area=3, cost=1, families=[4])
        stuck = network.link("a", "d", cost=1)
        a, b, c, d, e, f = network
        d.ip(f"link set {stuck['d'].interface} mtu 1400")
        a.configure("ospfd", "interface to-c", "ip ospf cost 14 10.101.4.1")
        for router, far in ((a, b), (b, a)):
            router.configure_interface(network.links[0][router.name].interface, "priority 0")
            router.configure_igp(f"area 0.0.0.3 virtual-link {far.id} hello-interval 1", family=4)
        for router in (a, e):
            router.configure_igp("area 0.0.0.1 stub")
        for router in (a, f):
            router.configure_igp("area 0.0.0.2 nssa", family=4)
        for router in (b, c):
            router.ip("address add 10.9.9.9/32 dev lo", "address add fd00:9::9/128 dev lo")
        b.ip("address add 10.8.8.8/32 dev lo")
        b.configure("staticd", "ip route 10.7.7.7/32 blackhole")
        b.configure_igp("redistribute static")
        c.configure_igp("ospf6 router-id 6.6.6.6", family=6)
        d.configure_igp("stub-router administrative", family=6)
        network.start()
        yield network


@pytest.fixture(scope="module")
def isis():
    """All have one hostname, but e, which announces none. IPv6 has a topology of its own."""
    with Network("isis") as network:
        for name, level in {"a": (1, 2), "b": (1, 2), "c": 2, "d": 1, "e": 2, "f": (1, 2)}.items():
            network.router(name, level=level, hostname=HOSTNAME).configure_igp("topology ipv6-unicast")
        a, b, c, _, e, f = network
        for designated, cost in ((b, 3), (c, 4)):
            segment = network.link("a", "b", "c", level=2, cost=cost)
            designated.configure_interface(segment[designated.name].interface, "priority 100")
        network.link("a", "b", cost={"a": 7, "b": 8})
        network.link("a", "d", type="broadcast", subnets=2)
        network.link("a", "e", unnumbered=True, cost=5)
        network.link("a", "e", unnumbered=True, cost=6)
        ipv4_only = network.link("c", "e", cost=9)
        for port in ipv4_only:
            port.router.configure("isisd", f"interface {port.interface}", "no isis topology ipv6-unicast")
        network.link("a", "f")
        a.configure_interface("to-b", "metric level-1 2")
        a.configure_interface("to-d", "priority 100")
        e.configure_igp("no hostname dynamic", "set-overload-bit")
        f.configure_igp(f"no net 49.0001.{f.id}.00", f"net 49.0002.{f.id}.00")
        network.start()
        yield network


def test_ospf_has_the_graph_of_each_area(ospf):
    def check():
        areas, _ = view(ospf["a"], c="6.6.6.6")
        assert list(areas) == [(4, f"0.0.0.{n}") for n in range(4)] + [(6, f"0.0.0.{n}") for n in range(3)]
        backbone = {
            "a": {"[abcd]": 3, "b": 7, "c": 11, "d": 12},
            "b": {"[abcd]": 4, "a": 8},
            "c": {"[abcd]": 5, "a": 11},
            "d": {"[abcd]": 6, "a": 12},
        }
        assert areas[6, "0.0.0.0"].costs == with_segment(backbone, "abcd")
        backbone["c"]["d"] = backbone["d"]["c"] = 13
        assert areas[4, "0.0.0.0"].costs == with_segment(backbone, "abcd")
        assert areas[4, "0.0.0.1"].costs == areas[6, "0.0.0.1"].costs == {"a": {"e": 1}, "e": {"a": 1}}
        assert areas[4, "0.0.0.2"].costs == with_segment({"a": {"[af]": 10}, "f": {"[af]": 10}}, "af")
        assert areas[6, "0.0.0.2"].costs == {"a": {}}
        assert [area.links for area in areas.values()] == [14, 2, 1, 1, 10, 2, 0]
        assert {(area.local, area.one_sided) for area in areas.values()} == {("a", 0)}
        assert (areas[4, "0.0.0.0"].no_transit, areas[6, "0.0.0.0"].no_transit) == (set(), {"d"})
        return True

    eventually(check)


def test_ospf_has_loopbacks_but_no_anycast_external_or_link_address(ospf):
    def check():
        areas, _ = view(ospf["a"], c="6.6.6.6")
        own = {family: {name: (ospf[name].loopback[family],) for name in "abcd"} for family in (4, 6)}
        assert areas[4, "0.0.0.0"].addresses == own[4] | {"b": ("10.255.0.2", "10.8.8.8")}
        assert areas[6, "0.0.0.0"].addresses == own[6]
        assert areas[4, "0.0.0.1"].addresses == {"a": (), "e": ("10.255.0.5",)}
        return True

    eventually(check)


def test_ospf_has_a_neighbour_for_each_link_and_subnet(ospf):
    def check():
        _, adjacent = view(ospf["a"], c="6.6.6.6")
        assert rows(adjacent, 4) == {
            ("0.0.0.0", "b", "to-bcd", "10.0.1.2", 3, "[abcd]"),
            ("0.0.0.0", "c", "to-bcd", "10.0.1.3", 3, "[abcd]"),
            ("0.0.0.0", "d", "to-bcd", "10.0.1.4", 3, "[abcd]"),
            ("0.0.0.0", "b", "to-b", "10.0.2.2", 20, None),
            ("0.0.0.0", "b", "to-b-2", "10.0.3.2", 7, None),
            ("0.0.0.0", "c", "to-c", "10.0.4.3", 11, None),
            ("0.0.0.0", "c", "to-c", "10.101.4.3", 14, None),
            ("0.0.0.0", "d", "to-d", "10.0.5.4", 12, None),
            ("0.0.0.0", "c", "to-cd", "10.0.6.3", 13, None),
            ("0.0.0.0", "d", "to-cd", "10.0.6.4", 13, None),
            ("0.0.0.1", "e", "to-e", "10.255.0.5", 1, None),
            ("0.0.0.1", "e", "to-e-2", "10.255.0.5", 2, None),
            ("0.0.0.2", "f", "to-f", "10.0.9.6", 10, "[af]"),
            ("0.0.0.3", "b", "to-b-3", "10.0.10.2", 1, None),
        }
        assert rows(adjacent, 6) == {
            ("0.0.0.0", "b", "to-bcd", "fe80::1:2", 3, "[abcd]"),
            ("0.0.0.0", "c", "to-bcd", "fe80::1:3", 3, "[abcd]"),
            ("0.0.0.0", "d", "to-bcd", "fe80::1:4", 3, "[abcd]"),
            ("0.0.0.0", "b", "to-b", "fe80::2:2", 20, None),
            ("0.0.0.0", "b", "to-b-2", "fe80::3:2", 7, None),
            ("0.0.0.0", "c", "to-c", "fe80::4:3", 11, None),
            ("0.0.0.0", "d", "to-d", "fe80::5:4", 12, None),
            ("0.0.0.1", "e", "to-e", "fe80::7:5", 1, None),
            ("0.0.0.1", "e", "to-e-2", "fe80::8:5", 2, None),
        }
        forming = {(each.family, each.interface) for each in adjacent if not each.is_ready}
        assert forming == {(4, "to-d-2"), (6, "to-d-2")}
        assert {each.dead_seconds for each in adjacent} == {40}
        listed = ospf["a"].ask("ospfd", "show ip ospf neighbor")
        assert "2-Way/DROther" in listed and "VLINK" in listed
        return True

    eventually(check)


def test_each_version_of_ospf_has_its_own_id(ospf):
    assert {area.family: area.local for area in state_of(ospf["c"]).areas} == {4: "10.255.0.3", 6: "6.6.6.6"}


def test_isis_has_the_graph_of_each_level_and_topology(isis):
    def check():
        areas, _ = view(isis["a"])
        assert list(areas) == [(4, "level 1"), (4, "level 2"), (6, "level 1"), (6, "level 2")]
        level_1 = with_segment({"a": {"b": 2, "[ad]": 10}, "b": {"a": 8}, "d": {"[ad]": 10}}, "ad")
        assert areas[4, "level 1"].costs == areas[6, "level 1"].costs == level_1
        assert [area.links for area in areas.values()] == [2, 11, 2, 10]
        ipv4, ipv6 = areas[4, "level 2"], areas[6, "level 2"]
        assert (ipv4.costs["e"], ipv6.costs["e"]) == ({"a": 5, "c": 9}, {"a": 5})
        assert (ipv4.no_transit, ipv6.no_transit) == ({"e"}, set())
        assert ipv4.hostnames == {isis[name].id: HOSTNAME for name in "abcf"}
        for area in areas.values():
            names = "abd" if area.name == "level 1" else "abcef"
            assert area.addresses == {name: (isis[name].loopback[area.family],) for name in names}
        return True

    eventually(check)


@pytest.mark.parametrize(("family", "form"), [(4, "10.0.{}.{}"), (6, "fe80::{}:{}")])
def test_isis_tells_apart_neighbours_with_one_hostname(isis, family, form):
    def check():
        _, adjacent = view(isis["a"])
        assert rows(adjacent, family) == {
            ("level 1", "b", "to-b", form.format(3, 2), 2, None),
            ("level 1", "d", "to-d", form.format(4, 4), 10, "[ad]"),
            ("level 2", "b", "to-bc", form.format(1, 2), 3, "[abc]"),
            ("level 2", "c", "to-bc", form.format(1, 3), 3, "[abc]"),
            ("level 2", "b", "to-bc-2", form.format(2, 2), 4, "[abc]"),
            ("level 2", "c", "to-bc-2", form.format(2, 3), 4, "[abc]"),
            ("level 2", "b", "to-b", form.format(3, 2), 7, None),
            ("level 2", "e", "to-e", {4: "10.255.0.5", 6: "fe80::5:5"}[family], 5, None),
            ("level 2", "e", "to-e-2", {4: "10.255.0.5", 6: "fe80::6:5"}[family], 6, None),
            ("level 2", "f", "to-f", form.format(8, 6), 10, None),
        }
        assert {(each.is_ready, each.dead_seconds) for each in adjacent} == {(True, 40)}
        designated = {
            each.interface: each.segment[:-3] for each in state_of(isis["a"]).adjacent if each.segment
        }
        assert designated == {"to-bc": isis["b"].id, "to-bc-2": isis["c"].id, "to-d": isis["a"].id}
        return True

    eventually(check)


def test_isis_without_dynamic_hostnames(isis):
    def check():
        _, adjacent = view(isis["e"])
        both = {(family, "a", interface) for family in (4, 6) for interface in ("to-a", "to-a-2")}
        assert {(each.family, each.router, each.interface) for each in adjacent} == both | {(4, "c", "to-c")}
        return True

    eventually(check)


@pytest.mark.parametrize("protocol", ["ospf", "isis"])
def test_routes_lead_to_the_neighbours(request, protocol):
    network = request.getfixturevalue(protocol)
    eventually(lambda: check_gateways(network))


@pytest.mark.parametrize(("protocol", "daemon"), [("ospf", "ospfd"), ("isis", "isisd")])
def test_time_alone_changes_nothing(request, protocol, daemon):
    router = request.getfixturevalue(protocol)["a"]
    question = daemon, {"ospf": "show ip ospf database", "isis": "show isis database"}[protocol]

    def is_unchanged_when_older():
        before, ages = state_of(router), router.ask(*question)
        eventually(lambda: router.ask(*question) != ages)
        return state_of(router) == before

    eventually(is_unchanged_when_older)


def test_a_stopped_daemon_is_an_error_and_no_hang(ospf):
    daemon, start = ospf["f"].daemons["ospfd"], time.monotonic()
    daemon.send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(SidestepError, match=r"ospfd\.vty: timed out; check that `vtysh"):
            state_of(ospf["f"])
    finally:
        daemon.send_signal(signal.SIGCONT)
    assert time.monotonic() - start < 10
    assert state_of(ospf["f"]).adjacent


def test_isis_with_one_topology_as_it_starts_and_fails():
    """a and b route both families, c only IPv4, and d only IPv6, though FRR has it claim both."""
    with Network("isis") as network:
        network.link("a", "b")
        network.router("c", families=[4])
        network.router("d", families=[6])
        ac, _ = network.link("a", "c"), network.link("a", "d")
        a, b, c, d = network
        a.configure("ospfd")
        a.configure("ospf6d")
        d.start()
        eventually(lambda: [(area.family, area.costs) for area in state_of(d).areas] == [(6, {d.id: {}})])
        a.start()
        assert read_link_state("ospf", a.sockets) == LinkState([], [])
        for router in (b, c):
            router.start()

        def check():
            areas, adjacent = view(a)
            star = {"a": dict.fromkeys("bcd", 10)} | {name: {"a": 10} for name in "bcd"}
            assert [(area.costs, area.no_transit) for area in areas.values()] == [
                (star, set()),
                (star, {"c"}),
            ]
            assert {(each.family, each.router) for each in adjacent} == {
                (4, "b"),
                (4, "c"),
                (6, "b"),
                (6, "d"),
            }
            assert [[area.family for area in state_of(router).areas] for router in (b, c)] == [[4, 6], [4]]
            return True

        eventually(check)
        ac.cut(at="a")
        eventually(lambda: set(view(b)[0][4, "level 2"].costs) == set("abd"))
        a.stop("isisd")
        with pytest.raises(SidestepError, match="no isisd is running"):
            state_of(a)


def test_the_links_of_the_rig_fail_as_they_are_told():
    with Network("ospf") as network:
        links = network.link("a", "b"), network.link("b", "c", tun=True)
        near, far = network.host("a"), network.host("c")
        network.start()
        eventually(lambda: all(map(near.reaches, far.address.values())))

        def heard(port):
            """Whether a packet from the other end reaches the router."""
            sender = next(each for each in port.link if each is not port)
            count = ("ip", "-j", "-s", "link", "show", port.interface)
            before = json.loads(port.router.run(*count).stdout)[0]["stats64"]["rx"]["packets"]
            sender.router.reaches(port.address[4], "-W0.2")
            return json.loads(port.router.run(*count).stdout)[0]["stats64"]["rx"]["packets"] > before

        def seen(link):
            return [
                ("LOWER_UP" in port.router.ip(f"link show {port.interface}"), heard(port)) for port in link
            ]

        expected = {
            "silent": [(True, False), (True, False)],
            "one-way": [(True, True), (True, False)],
            "carrier": [(False, False), (False, False)],
        }
        for link in links:
            for how, outcome in expected.items():
                link.cut(how)
                eventually(lambda link=link, outcome=outcome: seen(link) == outcome)
                link.mend()
                eventually(lambda link=link: seen(link) == [(True, True), (True, True)])
