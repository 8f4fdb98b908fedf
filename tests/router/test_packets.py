r"""Packet in; verdict, exact bytes and counter out.

The router is B, and its primary path to C is the link between them:

    edge --- B --- C
              \   /
                A
"""

from collections import Counter
from dataclasses import replace

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, IPOption_RR
from scapy.layers.inet6 import (
    ICMPv6PacketTooBig,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
)
from scapy.layers.l2 import ARP, Ether

from sidestep import Link, Router, Topology, make_plan
from sidestep.router.bpf.definitions import reasons
from tests.router.packets import SOURCE, arriving, ip, label, leaving, udp
from tests.router.rig import HOST_MAC, far_mac, mac

pytestmark = pytest.mark.kernel

TRIANGLE = Topology(
    "triangle",
    (
        Router("A", ("0.0.0.0/0", "::/0", "10.3.3.0/24"), rotation=("B", "C")),
        Router("B", ("10.2.0.0/16", "fd02::/48"), ("10.255.0.2", "fdff::2"), rotation=("A", "C")),
        Router("C", ("10.3.0.0/16", "fd03::/48"), rotation=("A", "B")),
    ),
    (Link("A", "B"), Link("B", "C"), Link("A", "C")),
)
TO_A, TO_C = "core0", "core1"
AT_A, AT_B, AT_C = (
    {4: "198.51.100.1", 6: "2001:db8:1::1"},
    {4: "10.2.0.7", 6: "fd02::7"},
    {4: "10.3.0.7", 6: "fd03::7"},
)
OWN = {4: "10.255.0.2", 6: "fdff::2"}
EF, AF41 = 46, 34
# With `pr` there is one mark. Its code point is 3, or 7 for the kept class EF.
MARK, EF_MARK = 3, 7
SMALL_MTU = 1400


def triangle(carrier, topology=TRIANGLE):
    return make_plan(topology, "pr", carrier, kept_classes=[EF] * (carrier == "dscp"))


@pytest.fixture(scope="module")
def routers(rig):
    for address in AT_B.values():
        rig.add_host(address)
    with (
        rig.router(triangle("dscp"), "B", {0: SMALL_MTU}) as dscp,
        rig.router(triangle("mpls"), "B", {0: SMALL_MTU}) as mpls,
    ):
        yield {"dscp": dscp, "mpls": mpls}


def check(router, device, packet, reason, out=None, dead=()):
    """`out` is the frame expected; without one, the frame must come back untouched."""
    router.set_dead_ports(dead)
    sent = (
        bytes(packet if Ether in packet else arriving(device) / packet)
        if hasattr(packet, "layers")
        else packet
    )
    before = Counter(router.counters())
    verdict, frame = router.run(device, sent)
    assert Counter(router.counters()) - before == {reason: 1}
    assert verdict == next(r.verdict for r in reasons() if r.name == reason)
    assert frame.hex() == (sent if out is None else bytes(out)).hex()


def repaired(carrier, build, dscp=0):
    """`build(**fields)` as it should leave for A, once B has marked it."""
    if carrier == "mpls":
        return leaving(TO_A) / label(1, traffic_class=dscp >> 3) / build(ttl=63, dscp=dscp)
    return leaving(TO_A) / build(ttl=63, dscp=EF_MARK if dscp == EF else MARK)


def marked(carrier, build, dscp=0, ttl=64):
    if carrier == "mpls":
        return label(1, 9) / build(dscp=dscp, ttl=ttl)
    return build(dscp=EF_MARK if dscp == EF else MARK, ttl=ttl)


def to_host():
    return Ether(src=mac("edge"), dst=HOST_MAC)


both_carriers = pytest.mark.parametrize("carrier", ["dscp", "mpls"])
both_families = pytest.mark.parametrize("family", [4, 6])

SHAPES = {
    "ipv4": lambda **f: udp(AT_C[4], **f),
    "ipv6": lambda **f: udp(AT_C[6], fl=0xABCDE, **f),
    "ecn4": lambda **f: udp(AT_C[4], ecn=3, **f),
    "ecn6": lambda **f: udp(AT_C[6], ecn=2, **f),
    "options": lambda **f: udp(AT_C[4], options=[IPOption_RR(routers=["1.2.3.4"])], **f),
    "longest options": lambda **f: udp(AT_C[4], options=[IPOption_NOP()] * 40, **f),
    "first fragment": lambda **f: udp(AT_C[4], flags="MF", **f),
    "later fragment": lambda **f: ip(AT_C[4], frag=100, proto=17, **f) / b"12345678",
    "extension headers": lambda **f: ip(AT_C[6], **f) / IPv6ExtHdrHopByHop() / IPv6ExtHdrDestOpt() / UDP(),
    "ipv6 fragment": lambda **f: ip(AT_C[6], **f) / IPv6ExtHdrFragment(offset=9, id=1) / b"12345678",
}


@both_carriers
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dscp", [0, EF, AF41])
def test_forwarded_and_protected(routers, carrier, shape, dscp):
    build = SHAPES[shape]
    check(routers[carrier], "edge", build(dscp=dscp), "forwarded", leaving(TO_C) / build(ttl=63, dscp=dscp))
    check(routers[carrier], "edge", build(dscp=dscp), "repaired", repaired(carrier, build, dscp), dead={1})
    check(routers[carrier], "edge", build(dscp=dscp), "no_path", dead={0, 1})


@both_carriers
@both_families
@pytest.mark.parametrize("dscp", [0, EF])
def test_the_mark_is_gone_when_a_packet_leaves_the_network(routers, carrier, family, dscp):
    def build(**fields):
        return udp(AT_B[family], ecn=1, **fields)

    check(
        routers[carrier],
        TO_A,
        marked(carrier, build, dscp),
        "delivered",
        to_host() / build(ttl=63, dscp=dscp),
    )


@both_carriers
@both_families
def test_the_kernel_gets_its_packets_without_the_mark(routers, carrier, family):
    def own(**fields):
        return udp(OWN[family], **fields)

    def expiring(**fields):
        return udp(AT_B[family], **fields)

    router = routers[carrier]
    check(router, TO_A, marked(carrier, own), "local", arriving(TO_A) / own())
    check(router, TO_A, marked(carrier, expiring, ttl=1), "ttl_expired", arriving(TO_A) / expiring(ttl=1))
    for ttl in (0, 1):
        check(router, "edge", udp(AT_C[family], ttl=ttl), "ttl_expired")


@both_families
def test_a_label_has_its_own_ttl(routers, family):
    inner = udp(AT_C[family], ttl=1)
    check(routers["mpls"], TO_A, label(1, 2) / inner, "repaired", leaving(TO_C) / label(1, 1) / inner)
    check(routers["mpls"], TO_A, label(1, 1) / inner, "label_expired")


@both_families
def test_a_host_cannot_inject_a_mark(routers, family):
    for device, ttl in (("edge", 63), ("stack_in", 64)):
        for forged in (MARK, EF_MARK):
            sent, reset = udp(AT_C[family], dscp=forged, ecn=1), udp(AT_C[family], ttl=ttl, ecn=1)
            check(routers["dscp"], device, sent, "forwarded", leaving(TO_C) / reset)
        check(routers["mpls"], device, label(1) / udp(AT_C[family]), "forged")
    check(
        routers["dscp"],
        "edge",
        Ether(src=far_mac("edge"), dst=mac("edge"), type=0x88B5) / bytes(46),
        "forged",
    )


def test_a_code_point_that_the_plan_does_not_use_is_left_alone(routers):
    check(
        routers["dscp"],
        "edge",
        udp(AT_C[4], dscp=11),
        "forwarded",
        leaving(TO_C) / udp(AT_C[4], dscp=11, ttl=63),
    )


@pytest.mark.parametrize(
    ("address", "port"),
    [("10.3.0.1", TO_C), ("10.3.3.1", TO_A), ("10.3.4.1", TO_C), (AT_A[4], TO_A), (AT_A[6], TO_A)],
)
def test_nested_prefixes_and_default_routes(routers, address, port):
    check(routers["dscp"], "edge", udp(address), "forwarded", leaving(port) / udp(address, ttl=63))


def test_an_address_outside_the_plan_goes_to_the_kernel(rig, routers):
    without_default = replace(
        TRIANGLE, routers=(replace(TRIANGLE.routers[0], prefixes=()), *TRIANGLE.routers[1:])
    )
    with rig.router(triangle("dscp", without_default), "B") as router:
        for address in AT_A.values():
            check(router, "edge", udp(address), "no_route")
            check(router, "stack_in", udp(address), "unreachable")


@both_carriers
@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (udp(AT_C[4], chksum=0x1234), "bad_checksum"),
        (udp(AT_C[4], chksum=0x1234, options=[IPOption_NOP()] * 4), "bad_checksum"),
        (udp(AT_C[4], version=5), "bad_header"),
        (udp(AT_C[4], ihl=4), "bad_header"),
        (udp(AT_C[4], len=19), "bad_header"),
        (udp(AT_C[4], len=22, options=[IPOption_NOP()] * 4), "bad_header"),
        (udp(AT_C[4], len=47), "truncated"),
        (udp(AT_C[4], ihl=15, len=60), "truncated"),
        (udp(AT_C[6], version=4), "bad_header"),
        (udp(AT_C[6], plen=27), "truncated"),
        (bytes(arriving("edge") / udp(AT_C[4]))[:33], "truncated"),
        (bytes(arriving("edge") / udp(AT_C[6]))[:53], "truncated"),
        (Ether(src=far_mac("edge"), dst=HOST_MAC) / udp(AT_C[4]), "other_host"),
        (Ether(src=far_mac("edge"), dst="ff:ff:ff:ff:ff:ff") / udp(AT_C[4]), "local"),
        (arriving("edge") / ARP(hwsrc=HOST_MAC, psrc=AT_B[4]), "local"),
        *(
            (udp(address), "local")
            for address in ("224.0.0.5", "255.255.255.255", "169.254.0.1", "127.0.0.1")
        ),
        *((udp(address), "local") for address in ("ff02::1", "ff0e::1", "fe80::1", "::1")),
        *((udp(AT_B[4], source=address), "martian") for address in ("169.254.0.1", "0.0.0.0", "224.0.0.1")),
        (udp(AT_C[6], source="fe80::1"), "local"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_never_forwarded(routers, carrier, packet, reason):
    check(routers[carrier], "edge", packet, reason)


def test_an_offer_for_our_dhcp_client_goes_to_the_kernel_from_an_edge_alone(routers):
    offer = ip(AT_C[4]) / UDP(sport=67, dport=68) / bytes(300)
    check(routers["dscp"], "edge", offer, "slow_path")
    check(routers["dscp"], TO_A, offer, "forwarded", leaving(TO_C) / ip(AT_C[4], ttl=63) / offer[UDP])


@both_families
def test_a_hole_in_our_own_prefix_is_not_counted_as_local(routers, family):
    hole = udp(AT_B[family] + "7")
    check(routers["dscp"], TO_A, hole, "no_route")
    check(routers["dscp"], "stack_in", hole, "unreachable")


def test_a_label_that_is_no_mark_is_dropped(routers):
    stacked = label(1)
    stacked.s = 0
    for wrong in (label(0), label(2), stacked):
        check(routers["mpls"], TO_A, wrong / udp(AT_C[4]), "bad_header")


def too_big_answer(device, packet, mtu):
    if IPv6 in packet:
        error = IPv6(src=OWN[6], dst=SOURCE[6]) / ICMPv6PacketTooBig(mtu=mtu) / bytes(packet)[:1232]
    else:
        error = (
            IP(src=OWN[4], dst=SOURCE[4], id=0, flags="DF")
            / ICMP(type=3, code=4, nexthopmtu=mtu)
            / bytes(packet)[:548]
        )
    return leaving(device) / error


@both_carriers
@both_families
def test_too_big_gives_the_mtu_of_the_backup_port_less_the_label(routers, carrier, family):
    def build(length, **fields):
        return udp(
            AT_C[family],
            length - (28 if family == 4 else 48),
            **({"flags": "DF"} if family == 4 else {}),
            **fields,
        )

    router, mtu = routers[carrier], SMALL_MTU - 4 * (carrier == "mpls")
    over = build(mtu + 1)
    check(router, "edge", over, "forwarded", leaving(TO_C) / build(mtu + 1, ttl=63))
    check(router, "edge", build(mtu), "repaired", repaired(carrier, lambda **f: build(mtu, **f)), dead={1})
    check(router, "edge", over, "too_big_edge", too_big_answer("edge", over, mtu), dead={1})
    arrival = marked(carrier, lambda **f: build(mtu + 1, **f))
    check(router, TO_C, arrival, "too_big", too_big_answer(TO_C, over, mtu))


def test_what_may_be_fragmented_is_left_to_the_kernel(routers):
    check(routers["dscp"], "edge", udp(AT_A[4], 1450), "slow_path")


def test_no_error_is_sent_about_an_error_or_a_later_fragment(routers):
    check(routers["dscp"], "edge", ip(AT_A[4], flags="DF") / ICMP(type=11) / bytes(1450), "unanswered")
    check(routers["dscp"], "edge", ip(AT_A[4], flags="DF", frag=8) / bytes(1450), "unanswered")


def test_too_big_answers_are_rate_limited(rig, routers):
    frame = bytes(arriving("edge") / udp(AT_A[6], 1450))
    with rig.router(triangle("dscp"), "B", {0: SMALL_MTU}) as router:
        assert router.run("edge", frame)[0] == "tx"
        assert any(router.run("edge", frame)[0] == "drop" for _ in range(10_000))
