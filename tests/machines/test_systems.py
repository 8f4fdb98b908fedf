"""Debian 12 and Debian 13 as they ship, following docs/deployment.md. conftest.py draws the network."""

import json
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from sidestep import load_topology, make_plan, save_plan
from sidestep_lab.layout import Lan, Site
from sidestep_lab.traffic import Stream, host_socket
from tests.lab.tools import network
from tests.machine import STEPS, eventually
from tests.machines import images, verifier
from tests.machines.guest import PATIENCE, RELEASES, Guest, at_once

pytestmark = [pytest.mark.kernel, pytest.mark.machines]
# An emulated CPU stalls for longer than the default timers allow.
TIMERS = "--probe-interval 500 --probe-multiplier 20 --hold-down 500 --hold-down-max 500"
DIRECT = {"oslo": "eth1", "lund": "eth2"}
"""The ends of the cable between the guests."""


def everywhere(site, script, **options):
    return at_once(lambda guest: guest.sh(script, **options).stdout, site.guests.values())


def ports_up(guest):
    dump = json.loads(guest.sh("bpftool -j map dump pinned /sys/fs/bpf/sidestep/$ROUTER/ports").stdout)
    return sum(row["formatted"]["value"]["up"] for row in dump)


def wait_for_ports(site, count):
    for guest in site.guests.values():
        eventually(lambda guest=guest: ports_up(guest) == count, PATIENCE)


def plug(site, plugged):
    for name, nic in DIRECT.items():
        site.guests[name].plug(nic, plugged)


def as_lab(site):
    """As much of a lab as its streams need."""

    def site_of(name):
        n = list(site.hosts).index(name) + 1
        lans = {4: Lan(f"10.{n}.0.1", f"10.{n}.0.2", 24), 6: Lan(f"fd00:{n}::1", f"fd00:{n}::2", 64)}
        return Site(name, name, "", site.hosts[name].namespace, (), lans)

    return SimpleNamespace(site=site_of)


def lost_during(site, action=lambda: None):
    """Of steady streams both ways between the guests' hosts, in both families."""
    with ExitStack() as stack:
        streams = [
            stack.enter_context(Stream(as_lab(site), *ends, rate=25, family=family, seconds=PATIENCE))
            for ends in (("oslo", "lund"), ("lund", "oslo"))
            for family in (4, 6)
        ]
        time.sleep(1)
        action()
        time.sleep(1)
    assert all(stream.delivery.sent > 25 and not stream.delivery.duplicated for stream in streams)
    return [stream.delivery.lost for stream in streams]


def pings(site, status=0):
    for address in ("10.2.0.2", "fd00:2::2", "10.3.0.2", "10.255.0.2", "fdff::1"):
        site.hosts["oslo"].sh(f"ping -c1 -w{1 if status else 60} {address}", status)
    site.hosts["lund"].sh(f"ping -c1 -w{1 if status else 60} fd00:3::2", status)


def counted(site, reason):
    return [json.loads(shown)["counters"][reason] for shown in everywhere(site, "sidestep show --json")]


@pytest.fixture(scope="module")
def deployed(site):
    oslo = site.guests["oslo"]
    oslo.write("net.yaml", STEPS["topology"])
    at_once(
        lambda step: step(), (lambda: oslo.sh(STEPS["plan"]), lambda: site.guests["lund"].sh(STEPS["doctor"]))
    )
    oslo.sh(STEPS["doctor"])
    plan = oslo.sh("cat plan.json").stdout
    site.guests["lund"].write("plan.json", plan)
    (site.folder / "plan.json").write_text(plan)
    everywhere(site, STEPS["prepare"] + STEPS["permanent"])
    site.hosts["oslo"].sh("ping -c1 -w60 10.1.0.1")
    site.hosts["oslo"].sh("ping -c1 -w2 10.2.0.2", status=1)  # the control: Linux alone has no route
    everywhere(site, f"""echo 'SIDESTEP_OPTIONS="{TIMERS}"' > /etc/default/sidestep\n{STEPS["systemd"]}""")
    with site.turku.agent(TIMERS):
        yield site


@pytest.fixture
def running(deployed):
    plug(deployed, True)
    everywhere(deployed, "systemctl start sidestep@$ROUTER")
    wait_for_ports(deployed, 2)
    pings(deployed)
    return deployed


def test_every_program_passes_each_verifier_as_that_release_compiles_it(systems):
    def refusals(release):
        return verifier.refusals(
            systems[release] / "vmlinuz", images.KERNEL_SERIES[release], systems[release]
        )

    assert at_once(refusals, systems) == [{}, {}]


def test_the_guests_are_stock_systems_with_no_way_out(site):
    for name, guest in site.guests.items():
        assert guest.sh("uname -r").stdout.startswith(images.KERNEL_SERIES[RELEASES[name]])
        assert guest.sh("ip route show default; ip -6 route show default").stdout == ""
        assert guest.sh("ethtool -i lan0; ethtool -i eth1; ethtool -i eth2").stdout.count("virtio_net") == 3


def test_a_cpu_that_numpy_cannot_run_on_gets_a_sentence(site):
    message = site.guests["lund"].sh("sidestep plan abilene", status=2).stderr
    assert "numpy cannot run on this CPU" in message
    assert message.count("\n") == 1


def test_the_unit_forwards_both_families_natively(running):
    assert all("native XDP" in shown for shown in everywhere(running, STEPS["show"]))
    assert lost_during(running) == [0] * 4


@pytest.mark.parametrize("family", [4, 6])
@pytest.mark.parametrize("ends", [("oslo", "lund"), ("lund", "oslo")])
def test_tcp_arrives_whole(running, ends, family):
    content = random.Random(family).randbytes(2 << 20)
    client, server = (host_socket(as_lab(running), name, family, socket.SOCK_STREAM) for name in ends)
    with client, server, ThreadPoolExecutor(1) as pool:
        server.listen()
        client.settimeout(120)
        client.connect(server.getsockname())
        pool.submit(client.sendall, content)
        accepted = server.accept()[0]
        accepted.settimeout(120)
        with accepted, accepted.makefile("rb") as received:
            assert received.read(len(content)) == content


def test_a_pulled_cable_is_repaired(running):
    before = counted(running, "repaired")
    plug(running, False)
    wait_for_ports(running, 1)
    assert lost_during(running) == [0] * 4
    assert all(now >= then + 50 for now, then in zip(counted(running, "repaired"), before, strict=True))


def test_without_the_unit_a_pulled_cable_is_not(running):
    everywhere(running, "systemctl stop sidestep@$ROUTER")
    assert all(lost_during(running, lambda: plug(running, False)))


def test_a_reload_and_a_restart_lose_nothing(running):
    def state():
        return everywhere(
            running, "systemctl show -P MainPID sidestep@$ROUTER; cat /run/sidestep/$ROUTER/plan.json"
        )

    source = running.folder / "larger.yaml"
    source.write_text(STEPS["topology"].replace("[10.3.0.0/24,", "[10.3.0.0/24, 10.33.0.0/16,"))
    save_plan(make_plan(load_topology(source)), running.folder / "larger.json")
    for guest in running.guests.values():
        guest.write("/etc/sidestep/plan.json", (running.folder / "larger.json").read_text())

    assert not any("10.33.0.0/16" in text for text in state())
    assert lost_during(running, lambda: everywhere(running, STEPS["systemd-reload"])) == [0] * 4
    reloaded = state()
    assert all("10.33.0.0/16" in text for text in reloaded)
    assert lost_during(running, lambda: everywhere(running, STEPS["systemd-restart"])) == [0] * 4
    assert all(now != then for now, then in zip(state(), reloaded, strict=True))


def test_the_router_comes_back_after_a_reboot(running):
    boots = everywhere(running, "cat /proc/sys/kernel/random/boot_id")
    at_once(Guest.reboot, running.guests.values())
    assert set(boots).isdisjoint(everywhere(running, "cat /proc/sys/kernel/random/boot_id"))
    assert (
        everywhere(running, "systemctl show -P ActiveState,NRestarts sidestep@$ROUTER") == ["0\nactive\n"] * 2
    )
    wait_for_ports(running, 2)
    pings(running)
    assert lost_during(running) == [0] * 4


def test_unload_stops_the_unit_and_the_forwarding(running):
    everywhere(running, STEPS["unload"])
    assert everywhere(running, "systemctl is-active sidestep@$ROUTER", status=3) == ["inactive\n"] * 2
    assert not any("xdp" in links or "sidestep" in links for links in everywhere(running, "ip link"))
    running.hosts["oslo"].sh("ping -c1 -w2 10.2.0.2", status=1)


def test_the_lab_carries_a_ping_round_a_failed_link(site):
    save_plan(make_plan(network("AB", "BC", "CA")), site.folder / "lab.json")
    for guest in site.guests.values():
        guest.write("lab.json", (site.folder / "lab.json").read_text())
    script = f"""PATH=/opt/sidestep/bin:$PATH
        sidestep-lab up lab.json {TIMERS}
        sidestep-lab fail A B
        sidestep-lab exec A --host -- ping -c1 -w60 B
        sidestep-lab down"""
    # Three routers spend three of the TTL. The failed link would have spent two.
    assert all("ttl=61" in output for output in everywhere(site, script))
