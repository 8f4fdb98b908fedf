r"""With --xdp a router does to each packet what Linux would, and local repair works as before.

here - a - b - there      All routers forward in XDP. Only a's host is changed.
       | \ |
       c - d
"""

import os
import re
import signal
import socket
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest
from scapy.layers.inet import ICMP, IP, TCP, UDP, IPOption_RR
from scapy.layers.inet6 import IPv6, IPv6ExtHdrHopByHop
from scapy.layers.l2 import Dot1Q, Ether

from sidestep.router.host.devices import read_devices
from sidestep_lab.cabling import face_xdp
from sidestep_lab.processes import stopped_process
from tests.local.footprint import AS_A_SERVICE, LaunchedAgent, children, signal_all
from tests.local.network import Network, eventually
from tests.local.tools import PORT, Flow, arrives, await_protection, unnoticed

pytestmark = pytest.mark.kernel
COSTS = {"ab": 10, "ac": 10, "cd": 10, "db": 15, "ad": 40}
MARKER = b"a frame of this test"
FAR = {4: "172.16.9.9", 6: "2001:db8:9::9"}
"""Further addresses of `there`, which only b has a route to."""
DEBIANS_RULES = "table inet filter { chain forward { type filter hook forward priority 0; }; }"
_ALL_PROTOCOLS = 3


def _nft(hook, rule, family="inet", device=""):
    chain = f"type filter hook {hook} {device} priority 0; {rule};"
    return ("nft", f"table {family} t {{ chain c {{ {chain} }}; }}"), ("nft", f"delete table {family} t")


def _both(command, add, delete):
    return command.format(add).split(), command.format(delete).split()


FORBID = _nft("forward", f"udp dport {PORT} drop")
OBSTACLES = {  # how it comes and goes, what is said of it, and whether packets still pass
    "forward": (*FORBID, r"firewall rules .*\(t c\)", False),
    "policy": (*_nft("forward", "policy drop"), r"firewall rules .*\(t c\)", False),
    "ingress": (*_nft("ingress", f"udp dport {PORT} drop", "netdev", "device lan0"), "firewall rules", False),
    "conntrack": (*_nft("input", "ct state established accept"), r"conntrack.*\(t c\)", True),
    "iptables": (*_both("iptables-nft {} INPUT -m state --state NEW", "-A", "-D"), "conntrack.*INPUT", True),
    "IPsec": (
        "ip xfrm policy add dst 10.2.0.2 dir fwd action block".split(),  # noqa: SIM905
        "ip xfrm policy flush".split(),  # noqa: SIM905
        "IPsec",
        False,
    ),
}


@pytest.fixture(scope="module")
def net():
    with Network() as network:
        links = {pair: network.link(*pair, cost=cost) for pair, cost in COSTS.items()}
        here, there = network.host("a"), network.host("b")
        ends = [(network.wires, port.wire) for link in links.values() for port in link]
        for node, name in (*ends, (here, "eth0"), (there, "eth0")):
            with node.entered():
                face_xdp(name)
        for family, address in FAR.items():
            there.ip(f"address add {address} dev lo")
            network["b"].ip(f"route add {address} via {there.address[family]}")
        network["a"].run("nft", DEBIANS_RULES)
        network["a"].sysctl({"ipv4/icmp_ratelimit": 0, "ipv6/icmp/ratelimit": 0})
        network.start()
        agents = {each.name: LaunchedAgent(each, "--xdp", launcher=AS_A_SERVICE) for each in network}
        network.await_routes()
        await_protection(agents.values())
        yield SimpleNamespace(
            network=network, links=links, here=here, there=there, agents=agents, a=network["a"]
        )


def _xdp(agent):
    return agent.status()["follow"]["xdp"]


def _count(agent, reason="forwarded"):
    return agent.status()["counters"].get(reason, 0)


def _takes_xdp(net, family=4):
    """Whether a's program forwards a datagram, which must arrive either way."""
    before = _count(net.agents["a"])
    assert arrives(net.here, net.there, net.there.address[family], tries=1)
    return _count(net.agents["a"]) > before


@pytest.fixture
def agent(net):
    """That of a, while it forwards in XDP and straight to b."""
    if (agent := net.agents["a"]).process.poll() is not None:
        agent.start()
    for address in net.there.address.values():
        eventually(
            lambda address=address: "to-b" in net.a.run("ip", "route", "get", address, status=None).stdout
        )
    eventually(lambda: _takes_xdp(net, 4) and _takes_xdp(net, 6))
    return agent


@contextmanager
def changed(router, change, undo):
    router.run(*change)
    try:
        yield
    finally:
        router.run(*undo)


def _devices(node):
    with node.entered():
        return read_devices()


def _programs(router):
    return {name: device.xdp_program for name, device in _devices(router).items() if device.xdp_program}


def _forwarder(agent):
    (pid,) = (
        pid
        for pid in children(agent)
        if any("bpf_link" in fd.readlink().name for fd in Path(f"/proc/{pid}/fd").iterdir() if fd.exists())
    )
    return pid


def _problems(agent):
    return "\n".join("{subject}: {problem}".format(**each) for each in agent.status()["problems"])


def _forwarded_by_linux(router):
    counters = router.run("nstat", "-asz", "IpForwDatagrams", "Ip6OutForwDatagrams").stdout
    return sum(map(int, re.findall(r"Datagrams +(\d+)", counters)))


@contextmanager
def no_loss(net):
    with ExitStack() as stack:
        flows = [stack.enter_context(Flow(net.here, net.there, each)) for each in net.there.address.values()]
        yield flows[0]
    assert [flow.lost for flow in flows] == [0, 0]


def test_xdp_forwards_in_place_of_linux(net, agent):
    before = [(_count(net.agents[name]), _forwarded_by_linux(net.network[name])) for name in "ab"]
    with no_loss(net) as flow:
        flow.await_packets(200)
    for name, (by_xdp, by_linux) in zip("ab", before, strict=True):
        assert _count(net.agents[name]) - by_xdp >= 400
        assert _forwarded_by_linux(net.network[name]) - by_linux < 100
    shown = agent.json("show", "counters")
    assert shown["follow"]["xdp"]["interfaces"] == ["lan0", "to-b", "to-c", "to-d"]
    assert shown["mode"] == "xdp"
    assert shown["counters"]["forwarded"] >= 400
    assert "XDP forwards what arrives on lan0, to-b, to-c, to-d" in agent.log


@pytest.fixture
def one_cpu():
    """Each CPU has a route cache of its own, and a veth's packets stay on their sender's."""
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    yield
    os.sched_setaffinity(0, cpus)


def _frames(net):
    """By name: a frame from `here`, and whether XDP is to forward it."""
    devices = _devices(net.a)
    ether = Ether(dst=devices["lan0"].mac.hex(":"), src=_devices(net.here)["eth0"].mac.hex(":"))
    udp = UDP(sport=9, dport=9) / MARKER

    def v4(**fields):
        return IP(**{"src": net.here.address[4], "dst": net.there.address[4]} | fields)

    def v6(**fields):
        return IPv6(**{"src": net.here.address[6], "dst": net.there.address[6]} | fields)

    taken = {
        "udp": v4(tos=0xB9) / udp,
        "tcp": v4(ttl=60) / TCP(flags="R") / MARKER,
        "full size": v4(flags="DF") / udp / bytes(1472 - len(MARKER)),
        "beside a longer prefix": v4(dst="172.16.9.8") / udp / bytes(1400),
        "beside a longer prefix6": v6(dst="2001:db8:9::8") / udp / bytes(1400),
        "udp6": v6(tc=0xB9, fl=77) / udp,
        "tcp6": v6() / TCP(flags="R") / MARKER,
        **{f"checksum {n}": v4(id=n) / udp for n in _ids_near_a_carry(v4(id=0) / udp)},
    }
    left = {
        "ttl": v4(ttl=1) / udp,
        "ttl6": v6(hlim=1) / udp,
        "route's mtu": v4(dst=FAR[4], flags="DF") / udp / bytes(1400),
        "route's mtu6": v6(dst=FAR[6]) / udp / bytes(1400),
        "options": v4(options=IPOption_RR(routers=["0.0.0.0"])) / udp,
        "hop by hop": v6() / IPv6ExtHdrHopByHop() / udp,
        "fragment": v4(flags="MF") / udp,
        "icmp": v4() / ICMP(type=0) / MARKER,
        "bad checksum": v4(chksum=1) / udp,
        "cut short": v4(len=200) / udp,
        "trailer": v4(len=28 + len(MARKER)) / udp / bytes(40),
        "loopback source": v4(src="127.0.0.1") / udp,
        "own source": v4(src=net.a.loopback[4]) / udp,
        "link-local source": v6(src="fe80::2") / udp,
        "no route": v4(dst="192.0.2.1") / udp,
        "local": v4(dst=net.a.loopback[4]) / udp,
        "turns back": v4(dst=net.here.address[4], src=net.there.address[4]) / TCP(flags="R") / MARKER,
        "tunnel": v4() / UDP(sport=9, dport=61021) / MARKER,
        "vlan": Dot1Q(vlan=7) / v4() / udp,
    }
    frames = {name: (bytes(ether / packet), name in taken) for name, packet in (taken | left).items()}
    return frames | {"other host": (b"\x02" * 6 + frames["udp"][0][6:], False)}


def _ids_near_a_carry(packet):
    """With these the header's checksum wraps round as the TTL falls."""
    checksum = IP(bytes(packet)).chksum
    return [(checksum - wanted) % 0xFFFF for wanted in (0xFEFE, 0xFEFF, 0xFF00)]


def _fates(net, frames):
    """What a sends on, byte for byte, and the kinds of ICMP error that it sends back."""
    agent, taken, fates = net.agents["a"], set(), Counter()
    with ExitStack() as stack:
        sockets = []
        for node, name in ((net.here, "eth0"), (net.network.wires, net.links["ab"]["a"].wire)):
            with node.entered():
                sockets.append(stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW)))
            sockets[-1].bind((name, _ALL_PROTOCOLS))
            sockets[-1].setblocking(False)
        for name, (frame, _) in frames.items():
            before = _count(agent)
            sockets[0].send(frame)
            taken |= {name} if _count(agent) > before else set()
        own = {device.mac for device in _devices(net.a).values()}
        for each in sockets:
            with suppress(BlockingIOError):
                while frame := each.recv(2000):
                    if MARKER in frame and frame[6:12] in own:
                        packet = Ether(frame).payload
                        if each is sockets[1]:
                            fates[frame] += 1
                        elif packet.src in ("10.1.0.1", "fd00:1::1", net.a.loopback[4]):
                            fates[bytes(packet.payload)[:2]] += 1
    return taken, fates


def test_each_frame_fares_as_with_linux(net, agent, one_cpu):
    frames, port = _frames(net), net.links["ab"]["b"]
    routes = [
        f"{prefix} via {port.address[family]} dev to-b {options}"
        for family, shorter in ((4, "172.16.0.0/16"), (6, "2001:db8::/32"))
        for prefix, options in ((shorter, ""), (FAR[family], "mtu lock 1300"))
    ]
    net.a.ip(*(f"route add {route}" for route in routes))
    try:
        with changed(net.a, *_nft("forward", "counter")):
            taken, by_linux = _fates(net, frames)
        assert not taken and sum(len(fate) > 2 for fate in by_linux) >= 12 and b"\x0b\x00" in by_linux
        eventually(lambda: _xdp(agent)["caches_routes"] and _takes_xdp(net))
        for _ in range(2):  # the second time from the route cache
            taken, fates = _fates(net, frames)
            assert taken == {name for name, (_, by_xdp) in frames.items() if by_xdp}
            assert (fates - by_linux, by_linux - fates) == ({}, {})
    finally:
        net.a.ip(*(f"route delete {route}" for route in routes))


@pytest.mark.parametrize("family", [4, 6])
def test_a_checksum_left_to_the_nic_is_not_lost(net, agent, family):
    with changed(net.here, *_both("ethtool -K eth0 tx {}", "on", "off")):
        assert not _takes_xdp(net, family)


@pytest.mark.parametrize(
    ("family", "change"), [(4, "route {} blackhole"), (6, "route {} blackhole"), (4, "rule {} prohibit to")]
)
def test_the_next_packet_follows_a_change_of_route(net, agent, one_cpu, family, change):
    address = net.there.address[family]
    eventually(lambda: _xdp(agent)["caches_routes"])
    with stopped_process(_forwarder(agent)):
        assert _takes_xdp(net, family)
        with changed(net.a, *_both(f"ip {change} {address}", "add", "delete")):
            assert not arrives(net.here, net.there, address, tries=1)
        assert _takes_xdp(net, family)


@pytest.mark.parametrize(("mode", "passing"), [(0, 3), (2, 2), (1, 1)])
def test_rp_filter_holds(net, agent, mode, passing):
    sources = net.here.address[4], net.network["c"].loopback[4], "192.0.2.1"
    ether = Ether(_frames(net)["udp"][0][:14])
    frames = {
        source: (bytes(ether / IP(src=source, dst=net.there.address[4]) / UDP() / MARKER), None)
        for source in sources
    }
    with changed(net.a, *_both("sysctl net.ipv4.conf.lan0.rp_filter={}", mode, 0)):
        eventually(lambda: _takes_xdp(net))
        taken, fates = _fates(net, frames)
    assert taken == set(sources[:passing]) and sum(len(fate) > 2 for fate in fates) == passing


def test_a_new_mac_is_found_without_traffic_of_the_kernel(net, agent):
    b, address = net.network["b"], net.there.address[4]
    b.sysctl({"ipv4/neigh/lan0/delay_first_probe_time": 0, "ipv4/neigh/lan0/retrans_time_ms": 50})
    gateway = _devices(b)["lan0"].mac.hex(":")
    net.there.ip(f"neighbour replace 10.2.0.1 dev eth0 lladdr {gateway}")  # or its own ARP would tell b
    b.ip(f"neighbour replace {address} dev lan0 lladdr 02:00:00:00:00:99 nud stale")
    eventually(lambda: arrives(net.here, net.there, address, tries=1), 15)


@pytest.mark.parametrize("name", OBSTACLES)
def test_it_steps_back_at_once_and_returns(net, agent, name):
    change, undo, words, passes = OBSTACLES[name]
    programs = _programs(net.a)
    with ExitStack() as stack:
        with stopped_process(_forwarder(agent)):  # so it is the kernel that stops the program
            stack.enter_context(changed(net.a, change, undo))
            before = _count(agent), _count(agent, "standing_by")
            assert arrives(net.here, net.there, net.there.address[4], tries=1) == passes
        eventually(lambda: re.search(f"--xdp: it has stepped back, as .*{words}", _problems(agent)))
        assert arrives(net.here, net.there, net.there.address[4], tries=1) == passes
        assert _count(agent) == before[0] and _count(agent, "standing_by") > before[1]
        assert _xdp(agent)["state"] == "stepped-back" and re.search(f"stepped back.*{words}", agent.log)
    eventually(lambda: _xdp(agent)["state"] == "forwarding" and _takes_xdp(net))
    assert _programs(net.a) == programs


def test_it_finds_rules_that_are_never_announced(net, agent):
    with changed(net.a, *_both(f"iptables-legacy {{}} FORWARD -p udp --dport {PORT} -j DROP", "-A", "-D")):
        eventually(lambda: "iptables-legacy filter FORWARD" in _problems(agent))
        assert not arrives(net.here, net.there, net.there.address[4], tries=1)
    eventually(lambda: _takes_xdp(net))


@pytest.mark.parametrize(
    ("interface", "qdisc", "hook", "words"),
    [
        (
            "to-b",
            "root tbf rate 1gbit burst 100k latency 10ms",
            None,
            "the qdisc tbf, so Linux forwards what leaves",
        ),
        ("to-b", "clsact", "egress", "tc filters on egress, so Linux forwards what leaves"),
        ("lan0", "clsact", "ingress", "tc filters on ingress, so Linux forwards what arrives"),
    ],
)
def test_qdiscs_and_filters_see_their_packets(net, agent, interface, qdisc, hook, words):
    with changed(net.a, *_both(f"tc qdisc {{}} dev {interface} {qdisc}", "add", "delete")):
        if hook:
            eventually(lambda: _takes_xdp(net))
            net.a.run(*f"tc filter add dev {interface} {hook} u32 match u32 0 0 classid 1:1".split())
        assert not _takes_xdp(net)
        eventually(lambda: f"{interface}: has {words}" in _problems(agent))
        assert not _takes_xdp(net) and _xdp(agent)["state"] == "forwarding"
    eventually(lambda: _takes_xdp(net))


def test_nothing_is_sent_to_a_veth_that_stops_taking_frames(net, agent):
    wire = net.links["ab"]["a"].wire
    with ExitStack() as stack:
        with stopped_process(_forwarder(agent)):
            stack.enter_context(
                changed(net.network.wires, *_both(f"ethtool -K {wire} gro {{}}", "off", "on"))
            )
            assert not _takes_xdp(net)
        eventually(lambda: "to-b: has a far end with GRO off" in _problems(agent))


def test_an_interface_that_comes_later_is_served(net, agent):
    with changed(net.a, *_both("ip link {} late up type veth", "add", "delete")):
        eventually(lambda: "late" in _xdp(agent)["interfaces"] and "late" in _programs(net.a))
    eventually(lambda: "late" not in _xdp(agent)["interfaces"])


@pytest.mark.parametrize("how", ["carrier", "silent"])
def test_a_failed_link_is_repaired(net, agent, how):
    await_protection(net.agents.values())
    before = _count(agent, "repaired")
    with unnoticed(net.network, (net.links["ab"], how)):
        if how == "silent":
            eventually(lambda: not agent.link("to-b")["up"])
        with no_loss(net) as flow:
            flow.await_packets(50)
    assert _count(agent, "repaired") - before >= 200
    eventually(lambda: agent.link("to-b")["up"])


@pytest.mark.parametrize("loop", ["ac", "acd"])
def test_a_loop_is_repaired_during_convergence(net, agent, loop):
    await_protection(net.agents.values())
    net.a.set_cost("to-d", 40 + len(loop))
    with ExitStack() as stack:
        for near, far in zip(loop, loop[1:] + loop[0], strict=True):
            port = (net.links.get(near + far) or net.links[far + near])[far]
            for family, address in FAR.items():
                route = f"ip route {{}} {address} via {port.address[family]} dev to-{far}"
                stack.enter_context(changed(net.network[near], *_both(route, "add", "delete")))
        if "d" not in loop:
            for family, address in FAR.items():
                route = f"ip route {{}} {address} via {net.links['db']['b'].address[family]} dev to-b"
                stack.enter_context(changed(net.network["d"], *_both(route, "add", "delete")))
        eventually(lambda: _takes_xdp(net))
        before = _count(agent), sum(_count(each, "depth_first") for each in net.agents.values())
        for address in FAR.values():
            assert arrives(net.here, net.there, address, tries=1)
        assert _count(agent) >= before[0] + 2
        assert sum(_count(each, "depth_first") for each in net.agents.values()) == before[1] + 2


def test_a_hung_agent_leaves_forwarding_to_linux(net, agent):
    with no_loss(net) as flow:
        with stopped_process(agent.process.pid):
            before = _forwarded_by_linux(net.a)
            eventually(lambda: _forwarded_by_linux(net.a) > before + 300, 10)
        before = _count(agent)
        flow.await_packets(300)
        assert _count(agent) > before


def test_the_programs_go_and_come_with_their_process(net, agent):
    programs = _programs(net.a)
    signal_all([_forwarder(agent)], signal.SIGKILL)
    eventually(lambda: (now := _programs(net.a)).keys() == programs.keys() and now != programs)
    eventually(lambda: _takes_xdp(net))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_the_programs_go_with_the_agent(net, agent, how):
    with no_loss(net) as flow:
        agent.stop(how)
        eventually(lambda: not _programs(net.a))
        flow.await_packets(100)


@pytest.mark.parametrize("name", ["forward", "conntrack", "IPsec"])
def test_it_is_refused_where_it_would_skip_something(net, name):
    change, undo, words, _ = OBSTACLES[name]
    if (agent := net.agents["a"]).process.poll() is None:
        agent.stop()
    with changed(net.a, change, undo):
        refusal = agent.cli(
            "run", *net.a.follow_flags, "--xdp", f"--pins={net.network.folder}/none", status=2
        )
    assert re.fullmatch(f"sidestep: XDP would skip .*{words}.*; .*leave out --xdp\n", refusal.stderr)
    assert not _programs(net.a) and not any(name.startswith("sidestep") for name in _devices(net.a))
