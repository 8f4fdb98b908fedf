r"""IP as hosts and routers use it, on the normal and the repair path.

A --- B --- C      The primary path from A to C is through B. C also has the default routes.
 \   /     /
   D ----- E
"""

import hashlib
import random
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from sidestep.router.commands.report import Report
from sidestep.router.host.devices import read_devices
from sidestep.router.runtime.home import STACK_OUT
from sidestep_lab import cabling, namespaces
from sidestep_lab.traffic import host_socket, observe_path
from sidestep_lab.waiting import wait_for
from tests.lab.tools import loss_during, network, on_host, on_router, running, show

pytestmark = pytest.mark.kernel
NETWORK = network("AB", "BC", ("AD", 2), "BD", "DE", "EC", C={"prefixes": ("0.0.0.0/0", "::/0")})
both_families = pytest.mark.parametrize("family", [4, 6])


@pytest.fixture(scope="module", params=["dscp", "mpls"])
def whole_lab(request):
    with running(NETWORK, "ip", carrier=request.param) as lab:
        yield lab


def fail(lab, *links):
    for link in links:
        lab.fail_link(*link)
    lab.settle()


def host(lab, router, family):
    return lab.site(router).host_address(family)


def own_address(lab, router, family):
    return lab.plan.topology.routers[lab.plan.topology.number(router)].addresses[family == 6]


def ping(where, lab, router, address, *options, status=0):
    return where(lab, router, "ping", "-n", "-c1", "-W3", *options, address, status=status).stdout


@both_families
def test_ping_and_udp_before_during_and_after_failures(lab, family):
    for links in ([], ["BC"], ["BD"], None):
        fail(lab, *links) if links is not None else (lab.restore_all(), lab.settle())
        ping(on_host, lab, "A", host(lab, "C", family), "-s4000")  # in fragments
        assert loss_during(lab, "A", "C", family=family) == 0
    fail(lab, "BC", "EC")  # the control: no way is left
    ping(on_host, lab, "A", host(lab, "C", family), "-W0.3", status=1)


@both_families
def test_a_tcp_transfer_crosses_two_failures_and_their_repair(lab, family):
    parts = [random.Random(seed).randbytes(2_000_000) for seed in range(4)]
    events = [lambda: lab.fail_link("B", "C"), lambda: lab.fail_link("B", "D"), lab.restore_all, lab.settle]

    def receive(server):
        with server.accept()[0] as connection, connection.makefile("rb") as stream:
            connection.settimeout(60)
            return hashlib.file_digest(stream, "sha256").digest()

    with host_socket(lab, "C", family, socket.SOCK_STREAM) as server, ThreadPoolExecutor(1) as pool:
        server.settimeout(60)
        server.listen()
        digest = pool.submit(receive, server)
        with host_socket(lab, "A", family, socket.SOCK_STREAM) as client:
            client.settimeout(60)
            client.connect(server.getsockname())
            for part, event in zip(parts, events, strict=True):
                client.sendall(part)
                event()  # with data still in flight
        assert digest.result() == hashlib.sha256(b"".join(parts)).digest()


@both_families
def test_traceroute(lab, family):
    def hops():
        out = on_host(lab, "A", "traceroute", "-n", "-q1", "-N1", "-w3", host(lab, "C", family)).stdout
        names = {own_address(lab, router, family): router for router in lab.plan.names}
        names |= {lab.site("A").lans[family].gateway: "A", host(lab, "C", family): "."}
        return "".join(names.get(line.split()[1], "?") for line in out.splitlines()[1:])

    assert hops() == "ABC."
    fail(lab, "BC")
    assert hops() == ("ABDEC." if lab.plan.carrier.name == "dscp" else "ABEC.")  # the label hides D


@contextmanager
def narrowed(lab, a, b, mtu):
    def set_mtu(value):
        (end,) = lab.ends_between(a, b)
        for side in (end, lab.layout.far_end(end)):
            on_router(lab, side.router, "ip", "link", "set", side.interface, "mtu", value)
        wait_for(lambda: all(has_mtu(*sides, value) for sides in ((a, b), (b, a))), "the new MTU")

    def has_mtu(router, neighbour, value):
        with closing(Report(lab.agents.home(router))) as report:
            mtus = {port["neighbour"]: port["mtu"] for port in report.ports()}
        with namespaces.entered(lab.site(router).namespace):
            fragments_to = read_devices()[STACK_OUT].mtu
        return mtus[neighbour] == value and fragments_to <= min(mtus.values())

    set_mtu(mtu)
    try:
        yield
    finally:
        set_mtu(cabling.CORE_MTU)
        for family in ("-4", "-6"):
            on_host(lab, "A", "ip", family, "route", "flush", "cache")


@both_families
@pytest.mark.parametrize("narrow", ["BD", "DE", "AD"])
def test_path_mtu_discovery_finds_the_backup_port(lab, family, narrow):
    headers, mtu = 28 if family == 4 else 48, 1400 - 4 * (lab.plan.carrier.name == "mpls")
    target = host(lab, "C", family)
    with narrowed(lab, *narrow, 1400):
        ping(on_host, lab, "A", target, "-Mdo", f"-s{1500 - headers}")
        fail(lab, "AB" if narrow == "AD" else "BC")
        if family == 4:
            ping(on_host, lab, "A", target, "-Mdont", f"-s{1500 - headers}")  # the router fragments it
        answer = ping(on_host, lab, "A", target, "-Mdo", f"-s{1500 - headers}", status=1)
        assert re.search(rf"mtu ?= ?{mtu}\b", answer), answer
        ping(on_host, lab, "A", target, "-Mdo", f"-s{mtu - headers}")


@both_families
def test_the_routers_own_traffic_is_protected(lab, family):
    fail(lab, "BC")
    repaired = show(lab, "B", "counters")["repaired"]
    ping(on_router, lab, "B", own_address(lab, "C", family))
    ping(on_router, lab, "B", host(lab, "C", family))
    ping(on_host, lab, "C", own_address(lab, "B", family))
    assert show(lab, "B", "counters")["repaired"] >= repaired + 3


@both_families
def test_a_default_route_leads_out_through_the_edge_routers_gateway(lab, family):
    outside, length = ("203.0.113.1", 32) if family == 4 else ("2001:db8::1", 128)
    on_host(lab, "C", "ip", "address", "add", f"{outside}/{length}", "dev", "lo")
    on_router(lab, "C", "ip", f"-{family}", "route", "add", "default", "via", host(lab, "C", family))
    fail(lab, "BC")
    ping(on_host, lab, "A", outside)
    ping(on_router, lab, "A", outside)
    ping(on_host, lab, "A", lab.site("A").lans[family].gateway)


@both_families
def test_many_hosts_on_an_edge_are_resolved_and_then_served_by_xdp(lab, family):
    lan = lab.site("E").lans[family]
    addresses = [f"{lan.host}{n}" for n in range(10, 40)]
    with namespaces.netlink_in(lab.site("E").host_namespace) as netlink:
        cabling.bring_up(
            netlink, cabling.HOST_INTERFACE, [f"{address}/{lan.length}" for address in addresses]
        )
    for reason in ("slow_path", "delivered"):
        before = show(lab, "E", "counters")[reason]
        for address in addresses:
            ping(on_host, lab, "A", address)
        assert show(lab, "E", "counters")[reason] - before >= len(addresses)


def test_a_host_that_silently_changes_its_mac_is_found_again(lab):
    timers = {"ipv4/neigh/edge0/base_reachable_time_ms": 200, "ipv4/neigh/edge0/delay_first_probe_time": 0}
    namespaces.set_sysctls(lab.site("D").namespace, timers | {"ipv4/neigh/edge0/retrans_time_ms": 100})
    assert observe_path(lab, "A", "D").delivered
    on_host(lab, "D", "ip", "link", "set", cabling.HOST_INTERFACE, "address", "02:00:00:00:00:99")
    wait_for(lambda: observe_path(lab, "A", "D").delivered, "the new MAC")
