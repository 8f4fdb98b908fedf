"""Sidestep on some routers only, and neighbours and hosts that do not cooperate."""

import socket
import struct
import time
from contextlib import suppress

import pytest

from sidestep.router.bpf.definitions import constant
from sidestep.router.local.model import RouterId
from sidestep.router.local.tables import HELLO, PACKET, router_key
from sidestep_lab.processes import stopped_process
from tests.local.network import Network, Node, eventually
from tests.local.tools import (
    PORT,
    Agent,
    Flow,
    arrives,
    await_protection,
    protect,
    udp_socket,
    unnoticed,
)

pytestmark = pytest.mark.kernel
TUNNEL_PORT = constant("local/header.h", "TUNNEL_PORT")


def _add_rule(router, rule, hook="forward", kind="filter"):
    chain = f"chain {hook} {{ type {kind} hook {hook} priority 0; {rule}; }}"
    router.run("nft", "-f", "-", input=f"table inet guard {{ {chain}; }}")


def _ring(network, names):
    links = [network.link(a, b) for a, b in zip(names, names[1:] + names[0], strict=True)]
    here, there = network.host(names[0]), network.host(names[1])
    network.start()
    network.await_routes()
    _await_first_link(network, there)
    return links[0], here, there


def _await_first_link(network, there):
    def get(address):
        return network["a"].run("ip", "route", "get", address, status=None).stdout

    eventually(lambda: all("dev to-b" in get(address) for address in there.address.values()))


def _reaches(here, there):
    return [arrives(here, there, address, size=1452, tries=2) for address in there.address.values()]


def _kinds(agent, interface):
    return {repair and repair.partition(" by ")[0] for repair in agent.repairs(interface)}


@pytest.mark.parametrize(("protocol", "families"), [("ospf", (6,)), ("isis", (4, 6))])
def test_a_router_alone_repairs_where_a_neighbour_is_loop_free(protocol, families):
    with Network(protocol, families) as network:
        link, here, there = _ring(network, "abc")
        with unnoticed(network, (link, "silent")):
            assert not any(_reaches(here, there))
        agents = protect(network, "a")
        assert _kinds(agents["a"], "to-b") == {"LFA"}
        for how in ("silent", "one-way", "carrier"):
            await_protection(agents.values())
            with unnoticed(network, (link, how)):
                eventually(lambda: all(_reaches(here, there)), 20)


@pytest.mark.parametrize("protocol", ["ospf", "isis"])
def test_two_routers_are_each_others_waypoints_and_one_that_stops_costs_only_its_repairs(protocol):
    with Network(protocol) as network:
        link, here, there = _ring(network, "abcde")
        alone = Agent(network["a"])
        eventually(lambda: alone.status()["is_settled"] and len(alone.status()["ports"]) == 2)
        eventually(lambda: "run Sidestep on" in alone.cli("check", status=1).stdout)
        waypoint = Agent(network["d"])
        eventually(lambda: _kinds(alone, "to-b") == {"remote LFA"})
        with unnoticed(network, (link, "silent")):
            eventually(lambda: all(_reaches(here, there)), 20)

        others = [Agent(network[name]) for name in "bce"]
        await_protection([alone, waypoint, *others])
        eventually(lambda: _kinds(alone, "to-b") == {"tunnel"})
        waypoint.stop()
        eventually(lambda: all(" ... " in (repair or "") for repair in alone.repairs("to-b")))
        with unnoticed(network, (link, "carrier")):
            eventually(lambda: all(_reaches(here, there)), 20)


def test_hosts_that_share_the_link_to_the_alternate_are_repaired_too():
    with Network(families=(4,)) as network:
        link, _, there = _ring(network, "abc")
        lan, host = network.links[2], Node(network, "on-lan")
        network.wires.ip(
            f"link add station up master l{lan.number} type veth peer name eth0 netns {host.namespace}"
        )
        host.ip("link set eth0 up", f"address add 10.0.{lan.number}.99/24 dev eth0")
        host.ip(f"route add default via {lan['a'].address[4]}")
        host.sysctl({f"ipv4/conf/{which}/accept_redirects": 0 for which in ("all", "eth0")})
        assert all(_reaches(host, there))
        agent = protect(network, "a")["a"]
        with unnoticed(network, (link, "silent")):
            eventually(lambda: agent.link("to-b")["is_repairing"] and all(_reaches(host, there)), 20)


def test_check_fails_for_routes_of_a_family_that_an_alternate_cannot_take():
    with Network(families=(4,)) as network:
        link, *_ = _ring(network, "abc")
        agent = protect(network, "a")["a"]
        network["a"].ip(f"route add 2001:db8::/32 via {link['b'].address[6]} dev to-b")
        eventually(lambda: "no IGP for IPv6" in agent.cli("check", status=1).stdout)
        await_protection([agent, Agent(network["b"])])


def test_a_drained_link_carries_its_traffic_again_if_the_neighbours_agent_stops():
    with Network(families=(4,)) as network:
        _ring(network, "abc")
        agents = protect(network)
        agents["a"].cli("drain", "to-b")
        assert agents["a"].link("to-b")["is_repairing"]
        agents["b"].stop()
        eventually(lambda: not agents["a"].link("to-b")["is_repairing"], 20)


def test_two_alternates_do_not_pass_a_dead_routers_packets_to_and_fro():
    with Network(families=(4,)) as network:
        link, here, there = _ring(network, "abc")
        agents = protect(network, "ac")
        with unnoticed(network, (link, "silent"), (network.links[1], "silent")):
            eventually(lambda: all(agent.link("to-b")["is_repairing"] for agent in agents.values()))
            assert not arrives(here, there, there.address[4], tries=1)
            first, second = (agent.status()["counters"] for agent in agents.values())
        assert (first["repaired"], second["repaired"], first["unreachable"]) == (1, 1, 1)


def test_a_neighbour_that_filters_echoes_is_not_dead():
    with Network() as network:
        link, here, there = _ring(network, "abc")
        _add_rule(network["b"], f"udp dport {TUNNEL_PORT} drop")
        agent = Agent(network["a"])
        eventually(lambda: agent.status()["is_settled"] and _kinds(agent, "to-b") == {"LFA"})
        printed = agent.cli("check", status=1).stdout
        assert "only a loss of carrier is repaired" in printed and "its repair is untested" in printed
        assert agent.link("to-b")["state"] == "up"
        assert all(_reaches(here, there)) and not agent.status()["counters"]["repaired"]
        with unnoticed(network, (link, "carrier")):
            eventually(lambda: all(_reaches(here, there)), 20)
        Agent(network["b"])
        eventually(lambda: "silent death is not repaired" in str(agent.status()["problems"]))


def test_a_repair_that_a_firewall_blocks_is_not_counted_on():
    with Network() as network:
        _ring(network, "abcde")
        agent, _ = Agent(network["a"]), Agent(network["d"])
        eventually(lambda: _kinds(agent, "to-b") == {"remote LFA"})
        _add_rule(network["e"], "meta length > 1000 drop")
        eventually(lambda: _kinds(agent, "to-b") == {None})
        assert "no repair passes its test" in agent.cli("check", status=1).stdout


def test_a_firewall_that_names_the_link_still_filters_under_repair():
    with Network() as network:
        link, here, there = _ring(network, "abc")
        _add_rule(network["a"], 'oifname "to-b" udp dport 23 drop')
        agents = protect(network)
        assert "inet guard forward" in agents["a"].cli("check").stdout
        with unnoticed(network, (link, "carrier")):
            eventually(lambda: all(_reaches(here, there)), 20)
            assert not any(arrives(here, there, address, port=23) for address in there.address.values())


def test_a_masqueraded_connection_keeps_its_address_under_repair():
    with Network(families=(4,)) as network:
        link, here, there = _ring(network, "abc")
        _add_rule(network["a"], 'oifname != "lan0" masquerade', "postrouting", "nat")
        protect(network)
        address = there.address[4]
        with udp_socket(there, address, bound=True) as receiver, udp_socket(here, address) as sender:
            receiver.settimeout(5)
            sender.sendto(b"before", (address, PORT))
            before = receiver.recvfrom(16)[1]
            with unnoticed(network, (link, "carrier")):
                eventually(lambda: arrives(here, there, address, port=PORT + 1), 20)
                sender.sendto(b"after", (address, PORT))
                assert receiver.recvfrom(16) == (b"after", before)
        assert before[0] == link["a"].address[4]


def test_frr_still_notices_a_silent_failure_and_nothing_is_lost_as_it_converges():
    with Network() as network:
        link, here, there = _ring(network, "abc")
        for port in link:
            port.router.configure_interface(port.interface, "dead-interval 4")
        network["a"].sysctl({"ipv4/neigh/to-b/base_reachable_time_ms": 1500})
        network["a"].sysctl(
            {"ipv4/neigh/to-b/delay_first_probe_time": 0, "ipv4/neigh/to-b/retrans_time_ms": 50}
        )
        agents = protect(network)
        link.cut("silent")
        eventually(lambda: all(_reaches(here, there)), 20)
        with Flow(here, there, there.address[4]) as flow:
            eventually(lambda: "dev to-c" in network["a"].ip(f"route get {there.address[4]}"))
            flow.await_packets()
            link.mend()
            _await_first_link(network, there)
            flow.await_packets()
        assert not flow.lost and agents["a"].status()["counters"]["repaired"] > 100


def _tunnelled(cookie, kind, subject, payload):
    header = struct.pack("=QBB2x", cookie, constant("local/header.h", "TUNNEL_VERSION"), kind)
    return header + struct.pack("!III72x", subject, 0, len(payload)) + payload


def _cookie_on_the_wire(router, interface):
    """That of the neighbour there, from a test that leaves for it."""
    with router.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
        tap.bind((interface, 3))
        tap.settimeout(10)
        while True:
            packet, (_, _, direction, *_) = tap.recvfrom(2000)
            if direction == socket.PACKET_OUTGOING and len(packet) > 1200 and packet[0] == 0x45:
                return struct.unpack_from("=Q", packet, 28)[0]


def test_a_host_cannot_put_packets_in_through_a_tunnels_end():
    with Network(families=(4,)) as network:
        _, here, there = _ring(network, "abc")
        agents = protect(network)
        b, address = network["b"], there.address[4]
        ip = struct.pack(
            "!BBHIBBH4s4s", 0x45, 0, 29, 0, 9, 17, 0, bytes((192, 0, 2, 1)), socket.inet_aton(address)
        )
        checksum = 0xFFFF - sum(struct.unpack("!10H", ip)) % 0xFFFF
        inner = ip[:10] + checksum.to_bytes(2) + ip[12:] + struct.pack("!4H", 9, PORT, 9, 0) + b"!"
        end, cookie = (b.loopback[4], TUNNEL_PORT), _cookie_on_the_wire(network["a"], "to-b")
        with udp_socket(there, address, bound=True) as receiver, udp_socket(here, address) as sender:
            receiver.settimeout(0.5)
            for guess in (0, 1, cookie ^ 1 << 63):
                sender.sendto(_tunnelled(guess, PACKET, 0, inner), end)
            with pytest.raises(TimeoutError):
                receiver.recv(1)
            sender.sendto(_tunnelled(cookie, PACKET, 0, inner), end)  # the control
            assert receiver.recv(1) == b"!"
            # The kernel can stall an agent beyond its lease, while it deletes a large table.
            with stopped_process(agents["b"].process.pid):
                eventually(lambda: "NO-CARRIER" in b.ip("link show sidestep-backup"))
                sender.sendto(_tunnelled(cookie, PACKET, 0, inner), end)
                assert receiver.recv(1) == b"!"

        # To ask in a router's name only has the answer sent to that router.
        hello = struct.pack("!I?91x", router_key(RouterId(4, network["c"].id)), True)
        with (
            here.entered(),
            socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as tap,
            udp_socket(here, address) as sender,
        ):
            tap.bind(("eth0", 3))
            tap.settimeout(0.1)
            sender.sendto(_tunnelled(0, HELLO, router_key(RouterId(4, b.id)), hello), end)
            seen, deadline = [], time.monotonic() + 1
            while time.monotonic() < deadline:
                with suppress(TimeoutError):
                    seen.append(tap.recv(2000))
        assert seen and not any(
            cookie.to_bytes(8, order) in frame for frame in seen for order in ("big", "little")
        )
