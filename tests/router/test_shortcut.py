"""The last router with its short cut, beside one without, which asks the kernel about every packet.

Nothing waits between the kernel's change of mind and the next packet.
"""

import os
import random
from collections import Counter
from ipaddress import ip_address, ip_network

import pytest
from scapy.layers.inet import UDP
from scapy.layers.l2 import Ether

from sidestep import Link, Router, Topology, make_plan
from sidestep.router.agent import shortcut
from sidestep.router.bpf.program import ANSWER_BITS
from sidestep_lab import namespaces
from tests.lab.tools import run
from tests.machine import eventually
from tests.router.packets import arriving, ip

pytestmark = pytest.mark.kernel
PAIR = Topology("pair", (Router("a"), Router("b", ("10.2.0.0/16", "fd02::/48"))), (Link("a", "b"),))
ADDRESSES = {
    4: {"lan": "10.2.0.1/24", "host": "10.2.0.7", "one": "10.2.0.8", "two": "10.2.0.9", "far": "10.2.9.9"}
    | {"net": "10.2.9.0/24", "source": "192.0.2.10", "other": "192.0.2.11"},
    6: {"lan": "fd02::1/64", "host": "fd02::7", "one": "fd02::8", "two": "fd02::9", "far": "fd02:0:0:9::9"}
    | {"net": "fd02:0:0:9::/64", "source": "2001:db8::a", "other": "2001:db8::b"},
}
START = """
link set edge up mtu 1500 address 02:00:00:00:00:08
address flush dev edge scope global
route flush table all dev edge proto boot
route flush table all type blackhole
route flush root {net}
nexthop del id 1
nexthop del id 2
rule del priority 5
address add {lan} dev edge
neighbour replace {host} dev edge lladdr 02:00:00:00:03:00
neighbour replace {one} dev edge lladdr 02:00:00:00:03:01
neighbour replace {two} dev edge lladdr 02:00:00:00:03:02
route replace {net} via {one}
"""
CHANGES = {
    "new MAC": "neighbour replace {host} dev edge lladdr 02:00:00:00:03:09",
    "gateway's new MAC": "neighbour replace {one} dev edge lladdr 02:00:00:00:03:09",
    "host gone": "neighbour del {host} dev edge",
    "route gone": "route del {net}",
    "new gateway": "route replace {net} via {two}",
    "longer route": "route add {host} via {two}",
    "black hole": "route add blackhole {far}",
    "route's MTU": "route replace {net} via {one} mtu lock 1300",
    "edge's MTU": "link set edge mtu 1300",
    "edge down": "link set edge down",
    "edge's MAC": "link set edge address 02:00:00:00:00:77",
    "address gone": "address del {lan} dev edge",
    "address taken": "address add {host} dev edge nodad",
    "rule": "route add default via {two} table 7\nrule add from {source} table 7 priority 5",
    "multipath": "route replace {net} nexthop via {one} nexthop via {two}",
    "group": "nexthop add id 1 via {one} dev edge\nnexthop add id 2 via {two} dev edge\n"
    "nexthop add id 3 group 1/2\nroute replace {net} nhid 3",
}
ONE_FAMILY = {4: {"class": "route add {net} tos 0x10 via {two}"}, 6: {}}


def readdressed(frame, address):
    """scapy takes too long over thousands."""
    if address.version == 6:
        return frame[:38] + address.packed + frame[54:]
    rest = int.from_bytes(frame[14:24] + frame[26:30] + address.packed)
    return frame[:24] + (-rest % 0xFFFF).to_bytes(2) + frame[26:30] + address.packed + frame[34:]


class Twins:
    def __init__(self, rig, quick, plain, family):
        self.rig, self.quick, self.plain, self.family = rig, quick, plain, family
        names, rng = ADDRESSES[family], random.Random(1)
        self.frames = [
            bytes(
                arriving("core0")
                / ip(names[to], source=names[source], dscp=dscp, ttl=ttl)
                / UDP(sport=rng.randrange(1 << 16), dport=2)
                / bytes(size)
            )
            for to in ("host", "far")
            for source in ("source", "other")
            for dscp, size, ttl in ((0, 1400, 64), (4, 20, 64), (0, 20, 64), (0, 20, 64), (0, 20, 1))
        ]

    def change(self, commands, status=0):
        with namespaces.entered(self.rig.namespace):
            batch = commands.format(**ADDRESSES[self.family])
            family = [] if "group" in batch else [f"-{self.family}"]  # a group has none
            run(namespaces.ip_command(), *family, "-force", "-batch", "-", input=batch, status=status)

    def vouch(self):
        with namespaces.entered(self.rig.namespace):
            self.quick.open_shortcut()

    def start(self):
        self.change(START, status=None)
        self.vouch()
        return self.compare()

    def ask_kernel(self):
        return [self.plain.run("core0", frame) for frame in self.frames]

    def wait_for_other_than(self, fates):
        """A new IPv6 address gets its route from a work queue, after `ip` has returned."""
        eventually(lambda: self.ask_kernel() != fates, 10)

    def compare(self):
        """Twice, so that the second round meets what the first left."""
        fates = self.ask_kernel()
        for _ in range(2):
            assert [self.quick.run("core0", frame) for frame in self.frames] == fates
        return fates

    def falsify_answers(self):
        """A packet that takes the short cut then leaves with no MAC."""
        answers = self.quick.maps["cached_routes"]
        for slot in range(answers.rows):
            if (answer := answers[slot]).ingress:
                answer.macs[:6] = [0] * 6
                answers[slot] = answer

    def takes_shortcut(self, frame):
        """Tried a few times, as an answer may age or be another CPU's."""
        for _ in range(10):
            self.quick.run("core0", frame)
            self.falsify_answers()
            if Ether(self.quick.run("core0", frame)[1]).dst == "00:00:00:00:00:00":
                return True
        return False


@pytest.fixture(scope="module", params=[4, 6])
def twins(rig, request):
    namespaces.set_sysctls(rig.namespace, {f"ipv{request.param}/fib_multipath_hash_policy": 1})
    with rig.router(make_plan(PAIR), "b") as quick, rig.router(make_plan(PAIR), "b") as plain:
        yield Twins(rig, quick, plain, request.param)


def test_the_short_cut_is_taken_to_hosts_and_gateways(twins):
    twins.start()
    assert twins.takes_shortcut(twins.frames[0])
    assert twins.takes_shortcut(twins.frames[10])


def test_each_cpu_has_answers_of_its_own(twins):
    twins.start()
    cpus, answers = os.sched_getaffinity(0), twins.quick.maps["cached_routes"]
    try:
        for cpu in cpus:
            os.sched_setaffinity(0, {cpu})
            assert twins.takes_shortcut(twins.frames[0])
            assert any(answers[cpu << ANSWER_BITS | slot].ingress for slot in range(1 << ANSWER_BITS))
    finally:
        os.sched_setaffinity(0, cpus)


def test_each_change_shows_in_the_next_packet_and_after_the_agent_has_seen_it(twins):
    for name, change in (CHANGES | ONE_FAMILY[twins.family]).items():
        before = twins.start()
        twins.change(change)
        if name == "address taken" and twins.family == 6:
            twins.wait_for_other_than(before)
        assert twins.compare() != before, name
        twins.vouch()
        twins.compare()


def test_so_does_a_change_of_a_next_hop_or_a_sysctl(twins):
    twins.start()
    twins.change("nexthop add id 1 via {one} dev edge\nroute replace {net} nhid 1")
    twins.vouch()
    before = twins.compare()
    twins.change("nexthop replace id 1 via {two} dev edge")
    assert (after := twins.compare()) != before
    twins.vouch()
    twins.compare()
    forwarding = f"ipv{twins.family}/conf/core0/forwarding"
    namespaces.set_sysctls(twins.rig.namespace, {forwarding: 0})
    try:
        assert twins.compare() != after
    finally:
        namespaces.set_sysctls(twins.rig.namespace, {forwarding: 1})


def test_more_destinations_than_places_each_get_their_own_answer(twins):
    twins.start()
    half, start = {4: ("10.2.128.0/18", "10.2.160.0"), 6: ("fd02:0:0:8::/112", "fd02:0:0:8::e000")}[
        twins.family
    ]
    whole = ip_network(half).supernet()
    twins.change(f"route add {whole} via {{one}}\nroute add {half} via {{two}}")
    twins.vouch()
    template = arriving("core0") / ip(start) / UDP(sport=1, dport=2)
    addresses = [ip_address(start) + n for n in range(2 << ANSWER_BITS)]
    frames = [readdressed(bytes(template), address) for address in addresses]
    fates = [twins.plain.run("core0", frame) for frame in frames]
    assert Counter(out[5] for _, out in fates) == {1: len(frames) / 2, 2: len(frames) / 2}
    for _ in range(2):
        assert [twins.quick.run("core0", frame) for frame in frames] == fates


def test_multipath_leaves_the_short_cut_to_hosts(twins):
    twins.start()
    twins.change(CHANGES["multipath"])
    twins.vouch()
    assert not twins.takes_shortcut(twins.frames[10])
    assert twins.takes_shortcut(twins.frames[0])


def test_what_changes_while_nobody_listens_is_not_missed(twins):
    before = twins.start()
    twins.quick.close_shortcut()
    twins.change(CHANGES["new MAC"])
    assert twins.compare() != before
    twins.vouch()
    twins.compare()


def test_a_table_too_large_to_read_is_not_vouched_for(twins, monkeypatch):
    monkeypatch.setattr(shortcut, "MOST_ROUTES", 2)
    twins.start()
    assert not twins.takes_shortcut(twins.frames[0])
    twins.quick.close_shortcut()
