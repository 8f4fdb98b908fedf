"""Debian 12 and Debian 13 as they ship, following docs/deployment.md. conftest.py draws the network."""

import random
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from sidestep import load_topology, make_plan, save_plan
from sidestep_lab.traffic import host_socket
from tests.machine import STEPS, as_lab
from tests.machines import images
from tests.machines.guest import RELEASES, Guest, at_once
from tests.machines.tools import counters, everywhere, grown, lost_during, pings, plug, wait_for_ports

pytestmark = [pytest.mark.kernel, pytest.mark.machines]


@pytest.fixture
def running(deployed):
    plug(deployed, True)
    everywhere(deployed, "systemctl start sidestep@$ROUTER")
    wait_for_ports(deployed, 2)
    pings(deployed)
    return deployed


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


def test_the_unit_may_keep_its_compilation_and_take_the_short_cut(running):
    assert everywhere(running, "stat -c '%U %a' /var/cache/sidestep") == ["root 700\n"] * 2
    assert all(everywhere(running, "ls /var/cache/sidestep"))
    cache = "/sys/fs/bpf/sidestep/$ROUTER/cached_routes"
    remembered = f"bpftool map dump pinned {cache} | grep -q '\"ingress\": [1-9]'"
    with ThreadPoolExecutor(1) as pool:
        seen = pool.submit(everywhere, running, f"until {remembered}; do sleep 1; done")
        while not seen.done():
            pings(running)
        seen.result()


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
    before = counters(running)
    plug(running, False)
    wait_for_ports(running, 1)
    assert lost_during(running) == [0] * 4
    assert min(grown(before, counters(running), "repaired")) >= 30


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
