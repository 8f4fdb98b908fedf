r"""Links that are overloaded, stalled or unequal, and agents of another release, set up by hand.

host - oslo - switch - lund - host      The switch is a bridge, where a link can be made narrow.
          \           /
              turku
"""

import fcntl
import json
import os
import re
import time
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import pytest

from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home
from sidestep_lab.processes import stopped_process
from sidestep_lab.traffic import Stream
from tests.machine import STEPS, Machine, as_lab, eventually
from tests.releases import released_package

pytestmark = pytest.mark.kernel
RELEASED = "4c55579"
TIMERS = "--probe-interval 100 --probe-multiplier 4 --hold-down 100 --hold-down-max 100"
NAMES = ["oslo", "lund", "turku"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("links")
    (folder / "net.yaml").write_text(STEPS["topology"])
    with ExitStack() as stack:
        routers = {name: Machine(stack, folder, ROUTER=name, N=str(n)) for n, name in enumerate(NAMES, 1)}
        hosts = {name: Machine(stack, folder, N=str(n)) for n, name in enumerate(NAMES, 1)}
        (oslo, lund, turku), switch = routers.values(), Machine(stack, folder)
        switch.sh(f"""{STEPS["plan"]}
            sysctl -w net.ipv6.conf.default.disable_ipv6=1
            ip link add br0 up type bridge mcast_snooping 0
            ip link add oslo index 70 type veth peer eth1 netns {oslo.pid}
            ip link add lund index 71 type veth peer eth2 netns {lund.pid}
            for port in oslo lund; do ip link set $port master br0 up; ethtool -K $port gro on tx off
            done""")
        lund.sh(f"ip link add eth1 index 50 type veth peer eth2 netns {turku.pid}")
        turku.sh(f"ip link add eth1 index 50 type veth peer eth2 netns {oslo.pid}")
        for name, router in routers.items():
            router.sh(
                f"ip link add lan0 index 60 type veth peer eth0 netns {hosts[name].pid}\n{STEPS['prepare']}"
            )
            hosts[name].sh("""ip link set eth0 up; ethtool -K eth0 gro on tx off
                ip address add 10.$N.0.2/24 dev eth0; ip route add default via 10.$N.0.1""")
        yield SimpleNamespace(routers=routers, hosts=hosts, switch=switch, folder=folder, **routers)


def status(site, name):
    with suppress(NoAgentError):
        return ask(Home(Path(f"/proc/{site.routers[name].pid}/root/run/sidestep/{name}")), "status")
    return {"started": False, "links": {}, "problems": []}


def link(site, name):
    """One end of the link through the switch."""
    return status(site, name)["links"].get({"oslo": "eth1", "lund": "eth2"}[name], {})


def wait_for_links(site):
    def is_up(found):
        return found["started"] and [each["state"] for each in found["links"].values()] == ["up"] * 2

    eventually(lambda: all(is_up(status(site, name)) for name in NAMES))


@contextmanager
def running(site, **options):
    """`options` are those of `Machine.agent`, by router."""
    with ExitStack() as stack:
        agents = {}
        for name, router in site.routers.items():
            agents[name] = stack.enter_context(router.agent(**{"flags": TIMERS} | options.get(name, {})))
            stack.callback(router.sh, STEPS["unload"], status=None)
        wait_for_links(site)
        site.hosts["oslo"].sh("ping -c1 -w10 10.2.0.2")
        yield agents


@contextmanager
def changed(machine, change, undo):
    machine.sh(change)
    try:
        yield
    finally:
        machine.sh(undo)


@contextmanager
def overloaded(site, *towards):
    """Yields the streams, which offer twenty times what the switch lets through."""
    with ExitStack() as stack:
        streams = []
        for name in towards:
            # No room for a full-size probe: at this rate it would stop all traffic for over two rounds.
            narrow = f"tc qdisc add dev {name} root tbf rate 50kbit burst 2k limit 1500"
            stack.enter_context(changed(site.switch, narrow, f"tc qdisc delete dev {name} root"))
            source = "oslo" if name == "lund" else "lund"
            streams.append(stack.enter_context(Stream(as_lab(site), source, name, rate=2000)))
        yield streams


def silenced(site, *towards):
    drops = "".join(f"add rule bridge t c oifname {name} drop;" for name in towards)
    rules = (
        f"nft 'add table bridge t; add chain bridge t c {{ type filter hook forward priority 0; }}; {drops}'"
    )
    return changed(site.switch, rules, "nft flush ruleset")


def failures(site):
    return [link(site, name)["failures"] for name in ("oslo", "lund")]


def until_both_are_down(site):
    eventually(lambda: "up" not in (link(site, "oslo")["state"], link(site, "lund")["state"]), 10)


def problems(site, name):
    return " ".join(problem["problem"] for problem in status(site, name)["problems"])


def test_an_overloaded_link_stays_up_until_it_dies(site):
    with running(site):
        for full, dead in ((["lund"], ["oslo"]), (["lund", "oslo"], ["lund"]), (["oslo"], ["oslo", "lund"])):
            wait_for_links(site)
            before = failures(site)
            with overloaded(site, *full) as streams:
                time.sleep(4)
                assert failures(site) == before
                with silenced(site, *dead):
                    until_both_are_down(site)
            assert all(stream.delivery.lost > 4000 for stream in streams)


def test_a_link_whose_queue_is_stalled_hides_no_other_failure(site):
    stall = "tc qdisc add dev eth2 root tbf rate 8bit burst 100 limit 1000000"
    quick = {"flags": "--probe-interval 5 --probe-multiplier 80"}
    with running(site, oslo=quick), changed(site.oslo, stall, "tc qdisc delete dev eth2 root"):
        eventually(lambda: status(site, "oslo")["links"]["eth2"]["state"] == "silent")
        time.sleep(2)  # more probes than a socket holds
        with silenced(site, "oslo"):
            eventually(lambda: link(site, "oslo")["state"] == "silent", 10)


def test_a_log_that_nobody_reads_stops_no_repair(site):
    reader, writer = os.pipe()
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
    with (
        os.fdopen(reader, "rb") as log,
        os.fdopen(writer, "wb") as full,
        running(site, oslo={"stderr": full}),
    ):
        with silenced(site, "oslo"):
            eventually(lambda: link(site, "oslo")["state"] == "silent", 10)
            site.hosts["oslo"].sh("ping -c1 -w10 10.2.0.2")
        assert any(b"link to lund (eth1): silent" in line for line in islice(log, 4))


def test_unequal_mtus_lose_nothing_silently(site):
    full_size = "ping -c1 -W2 -Mdo -s1472 10.2.0.2"
    with running(site):
        site.hosts["oslo"].sh(full_size)
        with changed(site.switch, "ip link set lund mtu 1400", "ip link set lund mtu 1500"):
            eventually(lambda: all("loses packets of 1500 bytes" in problems(site, n) for n in NAMES[:2]))
        eventually(lambda: "loses packets" not in problems(site, "oslo"))
        with changed(site.lund, "ip link set eth2 mtu 1400", "ip link set eth2 mtu 1500"):
            eventually(lambda: "lund's end 1400" in problems(site, "oslo"))
            assert "mtu = 1400" in site.hosts["oslo"].sh(full_size, status=1).stdout
            site.hosts["oslo"].sh("ip route flush cache; ping -c1 -w5 -Mdont -s1472 10.2.0.2")
        assert failures(site) == [0, 0]


def test_a_generic_router_works_beside_native_ones(site):
    with running(site, turku={"flags": f"{TIMERS} --mode generic"}):
        site.hosts["oslo"].sh("ping -c1 -w10 10.3.0.2")


def test_a_stalled_agents_counter_of_failures_is_left_out_rather_than_zero(site):
    scrape = "exec 3<>/dev/tcp/127.0.0.1/9464; printf 'GET / HTTP/1.0\\r\\n\\r\\n' >&3; cat <&3"

    def samples():
        text = site.oslo.sh(f'bash -c "{scrape}"').stdout
        return re.findall(r"^sidestep_link_failures_total.*eth1.* (\S+)$", text, re.M)

    with running(site, oslo={"flags": f"{TIMERS} --metrics 9464"}) as agents, silenced(site, "oslo"):
        eventually(lambda: samples() == ["1.0"])
        with stopped_process(agents["oslo"].pid):
            assert samples() == []


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which `sidestep` is the released one."""
    return {"PYTHONPATH": str(released_package(RELEASED, tmp_path_factory))}


@pytest.mark.parametrize("mode", ["native", "generic"])
def test_a_released_router_is_a_neighbour_and_is_adopted_without_loss(site, released, mode):
    flags = {"flags": f"{TIMERS} --mode {mode}"}
    everyone = dict.fromkeys(NAMES, flags) | {"lund": flags | {"variables": released}}
    with (
        changed(site.lund, "ethtool -K eth1 gro on; ethtool -K eth2 gro on", "true"),
        running(site, **everyone) as agents,
    ):
        assert "problems" not in status(site, "lund")  # it really is the released one
        with Stream(as_lab(site), "oslo", "lund", rate=500) as control, silenced(site, "lund"):
            until_both_are_down(site)
            site.hosts["oslo"].sh("ping -c1 -w10 10.2.0.2")
        assert control.delivery.lost > 0
        wait_for_links(site)
        site.oslo.sh("sidestep plan net.yaml --scheme recall -o next.json")
        for router in (site.oslo, site.turku):
            router.sh("sidestep reload next.json --together")
        eventually(lambda: "lund, which runs a release" in site.oslo.sh("sidestep show").stdout)
        assert "did not understand" in site.lund.sh("sidestep reload next.json --together", 2).stderr
        site.oslo.sh("sidestep reload --cancel")
        with ExitStack() as stack:
            with (
                Stream(as_lab(site), "oslo", "lund", rate=500) as there,
                Stream(as_lab(site), "lund", "turku", rate=500) as on,
            ):
                agents["lund"].terminate()
                agents["lund"].wait(30)
                stack.enter_context(site.lund.agent(**flags))
                wait_for_links(site)
                time.sleep(0.5)
            assert "other_vlan" in json.loads(site.lund.sh("sidestep show --json").stdout)["counters"]
        assert (there.delivery.lost, on.delivery.lost) == (0, 0)
