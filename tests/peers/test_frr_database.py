"""A plan made from FRR's database has FRR's next hops. A cost stands at the end that sends.

r1 10 ----- 25 r2
30  12         5
|      \\      | broadcast
3         40   7
r4 7 ------- 9 r3
"""

import json
import os
import subprocess
from contextlib import ExitStack
from ipaddress import ip_network

import pytest

from sidestep import SidestepError, load_topology, make_plan
from sidestep.formats.frr.vty import converse
from sidestep_lab import namespaces
from sidestep_lab.peers.frr_daemons import PROGRAMS, is_installed
from sidestep_lab.waiting import wait_for
from tests.lab.tools import run

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed"),
]

COSTS = {(1, 2): 10, (2, 1): 25, (2, 3): 5, (3, 2): 7, (3, 4): 9, (4, 3): 7, (4, 1): 3, (1, 4): 30}
COSTS |= {(1, 3): 12, (3, 1): 40}
ROUTERS = range(1, 5)
DEFAULT_METRICS = {1: 20, 4: 10}
CONFINED = """
mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /var/tmp; mkdir /run/frr; mount --bind "$1" /run/frr
exec "$2" --config_file "/run/frr/$3" --vty_port 0
"""


def namespace(router):
    return f"test-frr-{os.getpid()}-{router}"


def ip(router, command):
    run(namespaces.ip_command(), "-n", namespace(router), *command.split())


def ports(router):
    """Each one's name, cost and type of network."""
    return [
        (f"to{far}", cost, "broadcast" if {near, far} == {2, 3} else "point-to-point")
        for (near, far), cost in COSTS.items()
        if near == router
    ]


def ospf(router, name, on):
    yield from (f"router {name}", f"{name} router-id 0.0.0.{router}", "timers throttle spf 0 50 500")
    yield from ["timers lsa min-arrival 0", *["timers throttle lsa all 0"] * (name == "ospf")]
    if router in DEFAULT_METRICS:
        yield f"default-information originate always metric {DEFAULT_METRICS[router]} metric-type 2"
    yield from ("exit", "interface lo", f"{on} area 0.0.0.0", "exit")
    for port, cost, kind in ports(router):
        settings = (f"network {kind}", f"cost {cost}", "hello-interval 1", "dead-interval 4", "area 0.0.0.0")
        yield from (f"interface {port}", *(f"{on} {setting}" for setting in settings), "exit")


def isis(router):
    yield from ("router isis test", "is-type level-2-only", "lsp-gen-interval 1", "spf-interval 1")
    yield f"net 49.0001.0000.0000.000{router}.00"
    if router in DEFAULT_METRICS:
        for family in ("ipv4", "ipv6"):
            yield f"default-information originate {family} level-2 always metric {DEFAULT_METRICS[router]}"
    both = ("ip router isis test", "ipv6 router isis test")
    yield from ("exit", "interface lo", *both, "isis passive", "exit")
    for port, cost, kind in ports(router):
        yield from (f"interface {port}", *both, f"isis metric {cost}", "isis hello-interval 1")
        yield from [*["isis network point-to-point"] * (kind != "broadcast"), "exit"]


def start(stack, router, folder):
    folder.mkdir()
    folder.chmod(0o777)
    daemons = {
        "zebra": (),
        "ospfd": ospf(router, "ospf", "ip ospf"),
        "ospf6d": ospf(router, "ospf6", "ipv6 ospf6"),
        "isisd": isis(router),
    }
    for daemon, lines in daemons.items():
        (folder / f"{daemon}.conf").write_text("\n".join((f"hostname r{router}", *lines, "")))
        (folder / f"{daemon}.conf").chmod(0o644)
        command = [
            "unshare",
            "--mount",
            "sh",
            "-ec",
            CONFINED,
            "sh",
            folder,
            PROGRAMS / daemon,
            f"{daemon}.conf",
        ]
        with namespaces.entered(namespace(router)):
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        wait_for((folder / f"{daemon}.vty").exists, daemon)


@pytest.fixture(scope="module")
def sockets(tmp_path_factory):
    """Each router's folder."""
    top = tmp_path_factory.mktemp("frr")
    with ExitStack() as stack:
        stack.callback(namespaces.remove, list(map(namespace, ROUTERS)))
        namespaces.create(map(namespace, ROUTERS))
        for router in ROUTERS:
            namespaces.set_sysctls(namespace(router), {"ipv6/conf/default/accept_dad": 0})
            ip(router, "link set lo up")
            ip(router, f"address add 192.0.2.{router}/32 dev lo")
            ip(router, f"address add 2001:db8::{router}/128 dev lo")
        for near, far in sorted(COSTS):
            if near < far:
                ip(near, f"link add to{far} type veth peer name to{near} netns {namespace(far)}")
            ip(near, f"address add 10.{min(near, far)}.{max(near, far)}.{near}/24 dev to{far}")
            ip(near, f"link set to{far} up")
        for router in ROUTERS:
            start(stack, router, top / str(router))
        yield {router: top / str(router) for router in ROUTERS}


def frr_next_hops(sockets, protocol):
    """By router and prefix, for the prefixes that the router does not announce itself."""
    hops = {}
    for router, folder in sockets.items():
        for answer in converse(folder / "zebra.vty", ["show ip route json", "show ipv6 route json"]):
            for prefix, routes in json.loads(answer).items():
                is_default = not ip_network(prefix).prefixlen
                if any(each["protocol"] == "connected" for each in routes) or (
                    is_default and router in DEFAULT_METRICS
                ):
                    continue
                for route in (each for each in routes if each["protocol"].startswith(protocol)):
                    hops[router, prefix] = {hop.get("interfaceName") for hop in route["nexthops"]}
    return hops


def planned_next_hops(topology, wanted):
    plan = make_plan(topology, ecmp=True)

    def first_hops(router, prefix):
        traces = (plan.trace(plan.names[router - 1], prefix, via=[via]) for via in plan.names)
        return {f"to{topology.number(name) + 1}" for trace in traces for name in trace.path[1:2]}

    return {key: first_hops(*key) for key in wanted}


@pytest.mark.parametrize("protocol", ["ospf", "isis"])
def test_next_hops_are_those_of_frr(sockets, protocol):
    seen = {}

    def agree():
        try:
            seen["topologies"] = {
                load_topology(f"frr:{protocol}", frr_sockets=each) for each in sockets.values()
            }
            topology, *others = seen["topologies"]
            seen["frr"] = frr_next_hops(sockets, protocol)
            # 24 to loopbacks, 10 to links' subnets and 4 default routes.
            if others or len(topology.links) < 5 or len(seen["frr"]) < 38:
                return False
            seen["planned"] = planned_next_hops(topology, seen["frr"])
        except SidestepError as error:
            seen["error"] = error
            return False
        return seen["planned"] == seen["frr"]

    try:
        wait_for(agree, "the plan to agree with FRR", seconds=90, pause=0.5)
    except SidestepError as error:
        pytest.fail(f"{error}: {seen}")
    (topology,) = seen["topologies"]
    costs = {
        (topology.number(near) + 1, topology.number(far) + 1): link.cost_from(near)
        for link in topology.links
        for near, far in ((link.a, link.b), (link.b, link.a))
    }
    assert costs == COSTS
    assert seen["planned"][3, "192.0.2.1/32"] == seen["planned"][3, "2001:db8::1/128"] == {"to4"}
