r"""An agent that stops, dies or hangs costs no packet, and leaves its router as with FRR alone.

here - a - b - there      a's firewall does not forward echoes, so its neighbours hear none without its agent.
       |   |              b has no /dev/net/tun, so its backups lead to a veth, and few capabilities.
       c - d
"""

import json
import os
import signal
import socket
import struct
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from sidestep.router.bpf import libbpf
from sidestep.router.local import tcx
from sidestep.router.local.filters import EGRESS, INGRESS, Filters
from sidestep.router.runtime.home import Home
from tests.lab.tools import run
from tests.local.footprint import (
    AS_A_SERVICE,
    WITHOUT_TUN,
    LaunchedAgent,
    assert_is_as_before,
    children,
    footprint,
    mount_bpffs,
    signal_all,
)
from tests.local.network import Network, Node, eventually
from tests.local.tools import PORT, Flow, await_protection, backups, failed, frozen_frr

pytestmark = pytest.mark.kernel
NO_ECHOES = (
    "table inet guard { chain forward { type filter hook forward priority 0; udp dport 61021 drop; }; }"
)
OPERATORS_FILTER = "protocol ip pref 7 u32 match ip dst 203.0.113.1/32 classid 1:1"
ROUTES = {
    "172.16.1.1": ("172.16.1.0/24", "172.16.0.0/16"),
    "2001:db8:1::1": ("2001:db8:1::/64", "2001:db8::/32"),
}
"""For an address: the route that is withdrawn, and the shorter prefix."""
either_router = pytest.mark.parametrize("name", ["a", "b"])


@pytest.fixture(scope="module")
def ring():
    with Network() as network:
        link = network.link("a", "b")
        for pair in ("ac", "cd", "db"):
            network.link(*pair)
        here, there, pins = network.host("a"), network.host("b"), mount_bpffs(network)
        a, b = network["a"], network["b"]
        a.run("nft", "-f", "-", input=NO_ECHOES)
        a.run("tc", "qdisc", "add", "dev", "to-b", "clsact")
        for hook in ("ingress", "egress"):
            a.run("tc", "filter", "add", "dev", "to-b", hook, *OPERATORS_FILTER.split())
        for router in (a, b):
            router.ip(*(f"route add {shorter} dev lan0 proto bgp" for _, shorter in ROUTES.values()))
        network.start()
        network.await_routes()
        before = {router.name: footprint(router) for router in (a, b)}
        agents = {
            each.name: LaunchedAgent(each, launcher=(*WITHOUT_TUN, *AS_A_SERVICE) * (each is b))
            for each in network
        }
        yield SimpleNamespace(
            network=network, link=link, here=here, there=there, pins=pins, before=before, agents=agents
        )


def _await_protection(ring):
    def have_tunnels():
        repairs = ring.agents["a"].repairs("to-b") | ring.agents["b"].repairs("to-a")
        return all(repair and repair.startswith("tunnel") for repair in repairs)

    def use_the_link():
        ways = ((ring.network["a"], ring.there, "to-b"), (ring.network["b"], ring.here, "to-a"))
        return all(
            f"dev {interface}" in router.ip(f"route get {address}")
            for router, host, interface in ways
            for address in host.address.values()
        )

    eventually(use_the_link)
    eventually(have_tunnels)
    await_protection(ring.agents.values())


@pytest.fixture
def agent(ring, name):
    for each in ring.agents.values():
        if each.process.poll() is not None:
            each.start()
    _await_protection(ring)
    return ring.agents[name]


@contextmanager
def traffic(ring):
    """Both ways, in both families."""
    with ExitStack() as stack:
        flows = [
            stack.enter_context(Flow(source, target, address, PORT))
            for source, target in ((ring.here, ring.there), (ring.there, ring.here))
            for address in target.address.values()
        ]
        yield flows


@contextmanager
def no_loss(ring):
    with traffic(ring) as flows:
        yield flows[0]
    assert [flow.lost for flow in flows] == [0] * 4


def _add_routes(ring, router):
    near = ring.link[router.name]
    far = next(port for port in ring.link if port.router is not router)
    for family, (prefix, _) in zip((4, 6), ROUTES.values(), strict=True):
        router.ip(f"route replace {prefix} proto bgp via {far.address[family]} dev {near.interface}")
    eventually(
        lambda: {prefix for prefix, _ in ROUTES.values()} <= {line.split()[0] for line in backups(router)}
    )


def _withdraw_routes(router):
    router.ip(*(f"route delete {prefix} proto bgp" for prefix, _ in ROUTES.values()))


def _await_shorter_prefixes(router):
    eventually(lambda: all("dev lan0" in router.ip(f"route get {address}") for address in ROUTES), 3)


def _await_nothing_left(ring, agent):
    eventually(lambda: assert_is_as_before(agent.router, ring.before[agent.router.name]), 10)
    eventually(lambda: not (ring.pins / agent.router.name).exists(), 10)


def test_the_backups_lead_to_a_tap_or_else_a_veth_and_bpftool_reads_the_pins(ring):
    _await_protection(ring)
    for name, kind in (("a", "tun type tap"), ("b", "veth")):
        assert kind in ring.network[name].run("ip", "-details", "link", "show", "sidestep-backup").stdout
    assert "/dev/net/tun" in ring.agents["b"].cli("check").stdout
    pins = ring.agents["a"].json("show")["pins"]
    assert (
        len(json.loads(run("bpftool", "--json", "map", "dump", "pinned", f"{pins}/link_numbers").stdout)) >= 2
    )


@either_router
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=["stopped", "killed"])
def test_an_agent_that_ends_leaves_nothing(ring, agent, how):
    _add_routes(ring, agent.router)
    with no_loss(ring) as flow:
        assert agent.stop(how) == (0 if how == signal.SIGTERM else -how)
        _withdraw_routes(agent.router)
        _await_shorter_prefixes(agent.router)
        _await_nothing_left(ring, agent)
        flow.await_packets(700)  # for the neighbours to notice
        assert {file.name for file in agent.home.folder.iterdir()} <= {"follower.json", "control.sock"}
        agent.start()
        _await_protection(ring)


@either_router
def test_a_new_agent_takes_over_from_one_that_was_killed_with_all_its_processes(ring, agent, name):
    _add_routes(ring, agent.router)
    with no_loss(ring) as flow:
        _kill_all(agent)
        _withdraw_routes(agent.router)
        if name == "a":  # a veth keeps its carrier when nothing is left to take that away
            _await_shorter_prefixes(agent.router)
        flow.await_packets(1200)
        assert backups(agent.router)
        agent.start()
        _await_protection(ring)
        _await_shorter_prefixes(agent.router)
        _kill_all(agent)
        agent.cli("unload")
    _await_nothing_left(ring, agent)
    assert not agent.home.folder.exists()


def _kill_all(agent):
    pids = [agent.process.pid, *children(agent)]
    for number in (signal.SIGSTOP, signal.SIGKILL):  # so that none outlives another
        signal_all(pids, number)
    agent.process.wait()


@either_router
@pytest.mark.parametrize("with_children", [False, True], ids=["alone", "with all its processes"])
def test_a_hung_agent_is_as_none_until_it_resumes(ring, agent, with_children):
    _add_routes(ring, agent.router)
    pids = [agent.process.pid, *children(agent) * with_children]
    with no_loss(ring) as flow:
        try:
            signal_all(pids, signal.SIGSTOP)
            _withdraw_routes(agent.router)
            _await_shorter_prefixes(agent.router)
            eventually(lambda: all("linkdown" in line for line in backups(agent.router)), 3)
            flow.await_packets(700)
        finally:
            signal_all(pids, signal.SIGCONT)
        _await_protection(ring)
    assert not [line for line in backups(agent.router) if "linkdown" in line]


@either_router
def test_each_child_is_replaced(ring, agent):
    with no_loss(ring):
        for pid in children(agent):
            signal_all([pid], signal.SIGKILL)
            eventually(lambda pid=pid: len(set(children(agent)) - {pid}) == 3)
        _add_routes(ring, agent.router)
        _withdraw_routes(agent.router)
        _await_protection(ring)
    for child in ("watchdog", "survey", "backups"):
        assert f"the {child} process has ended" in agent.log


@pytest.mark.parametrize("name", ["b"])
def test_a_filter_that_is_added_later_stays_and_an_ingress_qdisc_is_named(ring, agent):
    b = agent.router
    b.run("tc", "qdisc", "replace", "dev", "to-d", "clsact")
    b.run("tc", "filter", "add", "dev", "to-d", "egress", *OPERATORS_FILTER.split())
    agent.cli("unload")
    assert agent.process.wait(30) == 0
    filters = b.run("tc", "filter", "show", "dev", "to-d", "egress").stdout
    assert "u32" in filters and "bpf" not in filters
    b.run("tc", "qdisc", "delete", "dev", "to-d", "clsact")
    b.run("tc", "qdisc", "add", "dev", "to-d", "ingress")
    agent.start()
    eventually(lambda: any(fault["subject"] == "to-d" for fault in agent.status()["faults"]))
    printed = agent.cli("check", status=1).stdout
    assert "to-d: " in printed and "qdisc `ingress`" in printed and "clsact" in printed
    assert agent.stop() == 0
    b.run("tc", "qdisc", "delete", "dev", "to-d", "ingress")
    _await_nothing_left(ring, agent)


@pytest.mark.parametrize("name", ["a"])
def test_after_all_that_a_failure_is_repaired_and_without_agents_it_loses_packets(ring, agent):
    with frozen_frr(ring.network), failed(ring.link, "silent"):
        eventually(
            lambda: agent.link("to-b")["is_repairing"] and ring.agents["b"].link("to-a")["is_repairing"]
        )
        with no_loss(ring) as flow:
            flow.await_packets()
        with traffic(ring) as flows:
            agent.stop()
            flows[0].await_packets()
    assert all(flow.lost for flow in flows[:2])


@pytest.fixture
def bare():
    """A link with nothing on it, and two programs that pass each packet on: ours and a stranger's."""
    code = struct.pack("BBhi", 0xB7, 0, 0, -1) + struct.pack("BBhi", 0x95, 0, 0, 0)  # return TC_ACT_UNSPEC
    with Network() as network, (node := Node(network, "bare")).entered():
        node.ip("link add near type veth peer name far")
        ours, theirs = (
            libbpf.load_program(3, name, code, 0) for name in ("sidestep_in", "other")
        )  # SCHED_CLS
        for program in (ours, theirs):
            network.stack.callback(os.close, program)
        yield SimpleNamespace(
            node=node,
            home=Home(network.folder),
            ifindex=socket.if_nametoindex("near"),
            programs=dict.fromkeys((INGRESS, EGRESS), ours),
            theirs=theirs,
        )


def test_another_program_on_tcx_stays(bare):
    if tcx.programs_at(bare.ifindex, tcx.INGRESS) is None:
        pytest.skip("the kernel has no tcx")
    for hook in (tcx.INGRESS, tcx.EGRESS):
        tcx.attach(bare.ifindex, hook, bare.theirs)
    before = footprint(bare.node)
    Filters(bare.home).attach(bare.ifindex, bare.programs)
    names = [
        list(map(tcx.name_of, tcx.programs_at(bare.ifindex, hook))) for hook in (tcx.INGRESS, tcx.EGRESS)
    ]
    assert names == [["other", "sidestep_in"], ["sidestep_in", "other"]]
    Filters(bare.home).detach_all()
    assert_is_as_before(bare.node, before)


@pytest.mark.parametrize("is_shared", [False, True])
def test_without_tcx_our_qdisc_goes_unless_the_operator_has_put_a_filter_on_it(bare, monkeypatch, is_shared):
    monkeypatch.setattr(tcx, "_SYSTEM_CALLS", {})
    show = "tc", "filter", "show", "dev", "near", "egress"
    Filters(bare.home).attach(bare.ifindex, bare.programs)
    assert "sidestep" in bare.node.run(*show).stdout
    if is_shared:
        bare.node.run("tc", "filter", "add", "dev", "near", "egress", *OPERATORS_FILTER.split())
    Filters(bare.home).detach_all()
    assert "sidestep" not in bare.node.run(*show).stdout
    assert "clsact" in bare.node.run("tc", "qdisc").stdout  # a stop must lose no packet
    Filters(bare.home).remove_qdiscs()
    assert ("clsact" in bare.node.run("tc", "qdisc").stdout) == is_shared
