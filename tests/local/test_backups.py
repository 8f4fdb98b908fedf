r"""Each route through a neighbour has a backup, for just as long as it should, and zebra never minds.

d - a - b       Only a runs Sidestep. Nothing leads round the link to d.
     \ /
      c
"""

import itertools
import json
import random
import signal
import time
from collections import defaultdict
from ipaddress import ip_address
from pathlib import Path
from types import SimpleNamespace

import pytest

from sidestep.router.local.devices import link_of_gateway
from sidestep_lab.processes import stopped_process
from tests.local.network import Network, eventually
from tests.local.tools import Agent, await_protection, backups, failed, frozen_frr

pytestmark = pytest.mark.kernel
TABLES, LARGE_TABLE = ("main", "7", "1000"), 100
PROTECTED = ("to-b", "to-c")
GATEWAYS = {
    4: {"b": "10.0.1.2 dev to-b", "c": "10.0.2.3 dev to-c", "d": "10.0.4.4 dev to-d"},
    6: {"b": "fe80::1:2 dev to-b", "c": "fe80::2:3 dev to-c", "d": "fe80::4:4 dev to-d"},
}
PREFIXES = {4: "172.16.{}.0/24", 6: "2001:db8:{}::/64"}
_object_ids = itertools.count(10_000)


def _start_with_zebras_own_buffer(network):
    a, spawn = network["a"], network["a"].spawn
    a.spawn = lambda *words, **options: spawn(*(w for w in words if w not in ("-s", "90000000")), **options)
    network.start()
    del a.spawn
    assert "-s" not in a.daemons["zebra"].args


def build(network):
    links = {pair: network.link(*pair) for pair in ("ab", "ac", "bc", "ad")}
    _start_with_zebras_own_buffer(network)
    agent = Agent(network["a"])
    network.await_routes()
    return SimpleNamespace(network=network, links=links, a=network["a"], agent=agent)


@pytest.fixture(scope="module")
def module_site():
    with Network() as network:
        yield build(network)


@pytest.fixture
def site(module_site):
    def is_whole():
        assert all("dev to-b" in module_site.a.ip(f"route get {to}") for to in ("10.255.0.2", "fd00:ff::2"))
        return all(module_site.agent.repairs(interface) - {None} for interface in PROTECTED)

    eventually(is_whole)
    await_protection([module_site.agent])
    flush(module_site)
    return module_site


@pytest.fixture
def without_zebra(site):
    """It undoes what others do to next-hop objects."""
    with stopped_process(site.a.daemons["zebra"].pid):
        yield


def _read(router, *command):
    return json.loads(router.run("ip", "-json", *command, status=None).stdout.strip("[]\n").join("[]"))


def _kernels_routes(router):
    """By table and prefix: the protected interfaces of its best route that has any, and its backup."""
    objects = {each["id"]: each for each in _read(router, "nexthop")}

    def interfaces(hop):
        hop = objects.get(hop.get("nhid"), hop)
        members = hop.get("nexthops") or [objects[member["id"]] for member in hop.get("group", ())]
        return {each["dev"] for each in members or [hop] if "gateway" in each and each["dev"] in PROTECTED}

    wanted, written = defaultdict(dict), {}
    for family in (4, 6):
        for table in TABLES:
            for route in _read(router, f"-{family}", "route", "show", "table", table):
                key = family, table, route["dst"]
                if route.get("protocol") == "redirect":
                    written[key] = route
                elif used := interfaces(route):
                    wanted[key].setdefault(route.get("metric", 0), set()).update(used)
    return {key: metrics[min(metrics)] for key, metrics in wanted.items()}, written


def await_right_backups(site, seconds=20):
    """Returns the interface that each stands in for, by prefix."""

    def are_right():
        ports = {port["port"]: port["interface"] for port in site.agent.status()["ports"]}
        wanted, written = _kernels_routes(site.a)
        assert wanted.keys() == written.keys(), wanted.keys() ^ written.keys()
        links = {
            key: ports[link_of_gateway(ip_address(each["gateway"]).packed)] for key, each in written.items()
        }
        assert not [key for key in links if links[key] not in wanted[key]]
        return {prefix: interface for (*_, prefix), interface in links.items()}

    return eventually(are_right, seconds)


def flush(site):
    """`ip route flush` fails on routes through objects."""
    commands = []
    for family in (4, 6):
        for table in TABLES:
            for route in _read(site.a, f"-{family}", "route", "show", "table", table, "proto", "bgp"):
                place = f"{route['dst']} table {table} metric {route.get('metric', 0)}"
                commands.append(f"route delete {route.get('type', '')} {place} proto bgp")
    site.a.run("ip", "-force", "-batch", "-", input="\n".join(commands), status=None)
    await_right_backups(site)


def new_object(site, *definition):
    """Each has an id of its own, since zebra may put back one that is deleted."""
    site.a.ip(f"nexthop add id {(number := next(_object_ids))} {' '.join(definition)}")
    return number


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("compat_mode", [1, 0])
def test_a_backup_follows_its_route(site, without_zebra, family, compat_mode):
    prefix, (b, c, d) = PREFIXES[family].format(1), GATEWAYS[family].values()
    route, one, other = f"{prefix} proto bgp", new_object(site, "via", b), new_object(site, "via", b)
    group = new_object(site, f"group {one}/{other}")
    steps = [
        (f"route add {route} metric 20 via {b}", "to-b"),
        (f"route replace {route} metric 20 via {c}", "to-c"),
        (f"route add {route} metric 10 via {b}", "to-b"),
        (f"route delete {route} metric 10", "to-c"),
        (f"route delete {prefix} proto redirect", "to-c"),
        (f"route replace blackhole {route} metric 20", None),
        (f"route delete blackhole {route} metric 20", None),
        (f"route add {route} table 1000 nexthop via {d} nexthop via {c}", "to-c"),
        (f"route replace {route} table 1000 via {d}", None),
        (f"route delete {route} table 1000", None),
        (f"route add {route} nhid {one}", "to-b"),
        (f"nexthop replace id {one} via {c}", "to-c"),
        (f"route replace {route} nhid {group}", "to-c"),
        (f"nexthop delete id {one}", "to-b"),
        (f"nexthop delete id {other}", None),
        (f"route add {route} table 7 via {b}", "to-b"),
    ]
    site.a.sysctl({"ipv4/nexthop_compat_mode": compat_mode})
    try:
        for command, interface in steps:
            site.a.ip(command)
            assert await_right_backups(site).get(prefix) == interface, command
        site.a.run("ip", f"-{family}", "route", "flush", "table", "7")
        assert prefix not in await_right_backups(site)
    finally:
        site.a.sysctl({"ipv4/nexthop_compat_mode": 1})


def test_a_backup_has_its_routes_source_and_mtu_and_goes_with_that_address(site):
    site.a.ip("address add 192.0.2.9/32 dev lo")
    site.a.ip(f"route add 172.16.1.0/24 proto bgp via {GATEWAYS[4]['b']} src 192.0.2.9 mtu 1400")
    await_right_backups(site)
    (backup,) = (line for line in backups(site.a) if line.startswith("172.16.1.0/24"))
    assert "src 192.0.2.9" in backup and "mtu 1400" in backup
    site.a.ip("address delete 192.0.2.9/32 dev lo")
    assert "172.16.1.0/24" not in await_right_backups(site)
    await_protection([site.agent])


def test_a_route_of_birds_gets_a_backup_that_bird_passes_over(site):
    """BIRD may run BGP beside FRR's IGP."""
    routes = [f"{PREFIXES[family].format(1)} proto bird via {GATEWAYS[family]['b']}" for family in (4, 6)]

    def protocols():
        ours = (line for line in backups(site.a) if line.startswith(("172.16.1.0/24", "2001:db8:1::/64")))
        return [line.partition(" proto ")[2].split()[0] for line in ours]

    site.a.ip(*(f"route add {route}" for route in routes))
    eventually(lambda: protocols() == ["unspec", "kernel"], 10)
    site.a.ip(*(f"route delete {route}" for route in routes))
    eventually(lambda: not protocols(), 10)


def _random_change(dice):
    family = dice.choice((4, 6))
    gateways, number = list(GATEWAYS[family].values()), 900 + 10 * family + dice.randrange(3)
    route = f"{PREFIXES[family].format(dice.randrange(1, 20))} proto bgp table {dice.choice(TABLES)}"
    route += f" metric {dice.choice((10, 20))}"
    one, other = dice.sample(gateways, 2)
    group = 905 + 10 * family
    changes = {
        f"route replace {route} via {one}": 6,
        f"route add {route} via {one}": 2,
        f"route replace {route} nexthop via {one} nexthop via {other}": 3,
        f"route replace {route} nhid {dice.choice((number, group))}": 6,
        f"route replace blackhole {route}": 1,
        f"route delete {route}": 8,
        f"nexthop replace id {number} via {one}": 2,
        f"nexthop replace id {group} group {group - 5}/{group - 4}": 1,
        f"nexthop delete id {dice.choice((number, group))}": 0.5,
    }
    return dice.choices(list(changes), list(changes.values()))[0]


def churn(site, seed, count):
    """The kernel refuses some, such as a route through an object that is not there."""
    dice = random.Random(seed)
    commands = "\n".join(_random_change(dice) for _ in range(count))
    site.a.run("ip", "-force", "-batch", "-", input=commands, status=None)


def test_random_changes_end_with_exactly_the_right_backups(site):
    for seed in range(6):
        churn(site, seed, 500)
        assert len(await_right_backups(site)) > 30


def _add_unreplaced_routes(site, neighbour):
    """Routes that FRR knows nothing of, and that Linux deletes with the carrier."""
    for family, prefix in PREFIXES.items():
        number = new_object(site, "via", GATEWAYS[family][neighbour])
        site.a.ip(f"route add {prefix.format(1)} proto bgp nhid {number}")
    return {prefix.format(1) for prefix in PREFIXES.values()}


def test_after_a_loss_of_carrier_backups_stay_until_frr_has_converged(site):
    prefixes = _add_unreplaced_routes(site, "b") | {"10.255.0.2", "fd00:ff::2"}
    by_b, by_c = (new_object(site, "via", GATEWAYS[4][neighbour]) for neighbour in "bc")
    site.a.ip(f"route add 172.16.2.0/24 proto bgp nhid {new_object(site, f'group {by_b}/{by_c}')}")
    await_right_backups(site)

    def backed():
        return {line.split()[0] for line in backups(site.a)}

    try:
        with frozen_frr(site.network):
            site.links["ab"].cut()
            eventually(lambda: "sidestep-backup" in site.a.ip("route get 172.16.1.1"))
            site.a.ip("route delete 172.16.2.0/24 proto bgp")  # it had another way, so this is on purpose
            eventually(lambda: "172.16.2.0/24" not in backed(), 3)
            site.a.ip(f"route add 172.16.3.0/24 proto bgp nhid {by_c}")
            site.a.ip(f"nexthop delete id {by_c}")  # which has the table read
            time.sleep(2)
            assert prefixes <= backed()
        eventually(lambda: not backed() & {prefix.format(1) for prefix in PREFIXES.values()}, 30)
        assert "dev to-c" in site.a.ip("route get 10.255.0.2")
    finally:
        site.links["ab"].mend()


def test_a_link_without_a_repair_hides_no_shorter_prefix(site):
    prefixes = _add_unreplaced_routes(site, "d")
    site.a.ip(f"route add 172.16.0.0/16 proto bgp via {GATEWAYS[4]['b']}")
    assert not prefixes & await_right_backups(site).keys()
    with frozen_frr(site.network), failed(site.links["ad"], "carrier"):
        eventually(lambda: "dev to-b" in site.a.ip("route get 172.16.1.1"), 3)


def large_prefixes(family, numbers):
    if family == 4:
        return [f"{32 + (n >> 16)}.{n >> 8 & 255}.{n & 255}.0/24" for n in numbers]
    return [f"2a00:{n >> 16:x}:{n & 0xFFFF:x}::/48" for n in numbers]


def _unread_by_zebra(site):
    pid = site.a.daemons["zebra"].pid
    rows = (line.split() for line in Path(f"/proc/{pid}/net/netlink").read_text().splitlines())
    return max(int(row[4]) for row in rows if row[1:3] == ["0", str(pid)])


def change_large_table(site, verb, family, numbers):
    """No faster than zebra hears of it."""
    rest = f"proto bgp table {LARGE_TABLE} via {GATEWAYS[family]['b']}"
    commands = [f"route {verb} {prefix} {rest}" for prefix in large_prefixes(family, numbers)]
    for start in range(0, len(commands), 4000):
        site.a.ip(*commands[start : start + 4000])
        eventually(lambda: _unread_by_zebra(site) < 1 << 21)


def _large_backups(site):
    command = "route", "show", "table", LARGE_TABLE, "proto", "redirect"
    return sum(site.a.run("ip", f"-{family}", *command).stdout.count("\n") for family in (4, 6))


def test_zebra_is_not_troubled_by_a_large_tables_backups(site):
    agent, zebra = site.agent, site.a.daemons["zebra"]
    assert agent.stop() == 0
    change_large_table(site, "add", 4, range(100_000))
    change_large_table(site, "add", 6, range(60_000))

    def zebras_mind():
        assert zebra.poll() is None, site.a.log("zebra")
        tables = "show ip route table all", "show ipv6 route table all", "show nexthop-group rib"
        assert "sidestep" not in site.a.ask("zebra", *tables)
        # It notes the speed of any new interface, 15 s after that appears.
        log = [line for line in site.a.log("zebra").splitlines() if "if_zebra_speed_update" not in line]
        return log, site.a.ask("zebra", f"show ip route table {LARGE_TABLE}")

    def waits_for_zebra():
        return any(f"port {zebra.pid} " in fault["problem"] for fault in agent.status()["faults"])

    before = zebras_mind()
    with stopped_process(zebra.pid):
        agent.start()
        eventually(waits_for_zebra)
        assert 0 < _large_backups(site) < 160_000
    await_protection([agent])
    assert _large_backups(site) == 160_000 and zebras_mind() == before

    churn(site, 1, 500)  # its deleted objects start readings, during which the rest happens
    for step in range(10):
        change_large_table(site, "delete", 6, range(step * 200, step * 200 + 200))
        churn(site, step, 50)
    await_protection([agent])
    await_right_backups(site)
    assert _large_backups(site) == 158_000
    flush(site)

    before = zebras_mind()
    with stopped_process(zebra.pid):
        agent.stop(signal.SIGKILL)
        eventually(lambda: _unread_by_zebra(site) > 1 << 20)
        time.sleep(0.5)
    eventually(lambda: "sidestep" not in site.a.ip("link"))
    assert _large_backups(site) == 0 and zebras_mind() == before

    agent.start()
    await_protection([agent])
    assert _large_backups(site) == 158_000
    assert agent.stop() == 0
    assert _large_backups(site) == 0 and zebras_mind() == before
