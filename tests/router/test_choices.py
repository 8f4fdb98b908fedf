r"""ECMP, uplinks and repaired classes, in the kernel.

  / a \
s - b - t       s has three equal ways to t. s and t both have the default routes.
  \ c /
"""

from collections import Counter
from itertools import combinations, product

import pytest
from scapy.layers.inet import UDP, fragment
from scapy.layers.inet6 import IPv6ExtHdrFragment, fragment6
from scapy.layers.l2 import Ether

from sidestep import Exit, make_plan
from sidestep.schemes.base import NO_PORT
from sidestep_lab.layout import Layout
from tests.lab.tools import network
from tests.router.packets import arriving, ip, udp
from tests.router.rig import HOST_MAC, far_mac
from tests.router.test_against_model import frame

pytestmark = pytest.mark.kernel
LINKS = ("sa", "sb", "sc", "at", "bt", "ct")
FAN = network(*LINKS)
PORTS = {bytes.fromhex(far_mac(f"core{port}").replace(":", "")): port for port in range(3)}
FLOWS = range(1000, 1600)


def host(plan, router, family):
    return Layout("x", plan.topology).sites[router].host_address(family)


def port_taken(router, sent):
    verdict, left = router.run("edge", sent)
    return PORTS[left[:6]] if verdict == "redirect" else None


def ports_by_flow(router, address):
    sent = bytes(arriving("edge") / udp(address))
    at = len(sent) - 18 - 8
    return [port_taken(router, sent[:at] + flow.to_bytes(2) + sent[at + 2 :]) for flow in FLOWS]


@pytest.mark.parametrize("scheme", ["recall", "detour", "rrl"])
def test_flows_are_spread_and_a_failure_moves_only_those_that_it_hits(rig, scheme):
    plan = make_plan(FAN, scheme, ecmp=True)
    with rig.router(plan, "s") as router:
        for address in (host(plan, "t", 4), host(plan, "t", 6)):
            taken = {}
            for dead in ((), (0,), (0, 1), (0, 1, 2)):
                router.set_dead_ports(dead)
                taken[dead] = ports_by_flow(router, address)
                live = {0, 1, 2} - set(dead) or {None}
                shares = Counter(taken[dead])
                assert shares.keys() == live and min(shares.values()) > 0.8 * len(FLOWS) / len(live)
                assert all(
                    was == now or was in dead for was, now in zip(taken[dead[:-1]], taken[dead], strict=True)
                )


def test_fragments_go_the_way_of_their_flow(rig):
    plan = make_plan(FAN, "recall", ecmp=True)
    with rig.router(plan, "s") as router:
        for family in (4, 6):
            used = set()
            for flow in range(20):
                header, datagram = ip(host(plan, "t", family)), UDP(sport=flow, dport=2)
                data = datagram / bytes(range(256)) / (b"%d" % flow * 3000)
                if family == 4:
                    pieces = fragment(ip(header.dst, id=flow) / data, 1200)
                else:
                    pieces = fragment6(header / IPv6ExtHdrFragment(id=flow) / data, 1280)
                ports = {
                    port_taken(router, arriving("edge") / piece) for piece in (header / datagram, *pieces)
                }
                assert len(pieces) > 2 and len(ports) == 1
                used |= ports
            assert used == {0, 1, 2}


@pytest.mark.parametrize("carrier", ["dscp", "mpls"])
def test_every_state_towards_a_shared_prefix(rig, carrier):
    default = {"prefixes": ("0.0.0.0/0", "::/0")}
    dear = default | {"exits": (Exit("0.0.0.0/0", 2), Exit("::/0", 2))}
    plan = make_plan(network(*LINKS, s=dear, t=default), None, carrier, ecmp=True)
    number, uplink, addresses = plan.topology.number("s"), 3, ("203.0.113.7", "2001:db8:77::7")
    arrivals = [(NO_PORT, 0), *product(range(3), range(len(plan.marks) + 1))]
    ways_out = set()
    with rig.router(plan, "s") as router:
        for address in addresses:
            rig.add_host(address)
        for dead in (c for size in range(5) for c in combinations(range(4), size)):
            router.set_dead_ports(dead)
            for address, (in_port, mark) in product(addresses, arrivals):
                device = "edge" if in_port == NO_PORT else f"core{in_port}"
                verdict, left = router.run(device, frame(plan, arriving, device, address, mark, 64, 200))
                allowed = plan.hops(
                    number, plan.outside, in_port, mark, {0, 1, 2, 3}.difference(dead).__contains__
                )
                assert verdict == ("redirect" if allowed else "drop")
                if allowed:
                    port = uplink if Ether(left).dst == HOST_MAC else PORTS[left[:6]]
                    leaving = dict(allowed)[port]
                    ttls = (64, 199) if carrier == "mpls" and mark and leaving else (63, 255)
                    assert left[12:] == frame(plan, arriving, device, address, leaving, *ttls)[12:]
                    ways_out.add(port)
    assert ways_out == {0, 1, 2, uplink}


@pytest.mark.parametrize(
    ("scheme", "carrier"), [("recall", "dscp"), ("detour", "mpls"), ("ears-1bit", "dscp")]
)
def test_only_the_chosen_classes_are_repaired(rig, scheme, carrier):
    plan = make_plan(FAN, scheme, carrier, repaired_classes=[34, 46])
    classes = (0, 10, 34, 46)
    with rig.router(plan, "s") as router:
        for family in (4, 6):
            sent = [arriving("edge") / udp(host(plan, "t", family), dscp=dscp) for dscp in classes]
            router.set_dead_ports(())
            (usual,) = {port_taken(router, each) for each in sent}
            router.set_dead_ports([usual])
            assert [port_taken(router, each) is not None for each in sent] == [False, False, True, True]
        assert router.counters()["unprotected"] == 4
