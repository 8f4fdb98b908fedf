r"""The operator's commands, on routers beside FRR.

here - a ----- b - there      c and e have no agents. Nothing leads round the link to e.
       | \   /
       e   c
"""

import json
import re
import signal
import struct
import sys
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE
from types import SimpleNamespace

import pytest

from sidestep import make_plan
from sidestep.planfile import save_plan
from sidestep_lab.processes import stopped_process
from tests.lab import tools as lab
from tests.local.footprint import LaunchedAgent, assert_is_as_before, footprint, mount_bpffs
from tests.local.network import Network, Node, eventually
from tests.local.tools import Flow, await_protection, failed, frozen_frr

pytestmark = pytest.mark.kernel
RELEASED_FLAGS = ("--edge=lan0", "--kernel-edge=lan0", "--mode=generic")
METRICS_PORT = 9464
PARTS = ("ports", "routes", "tables", "counters")
A, B, C, E = (f"10.255.0.{number}" for number in range(1, 5))
RELEASED_KEYS = {
    "summary": "router plan scheme carrier mode agent_pid pins edges kernel_edges "
    "problems uplinks change follow",
    "follow": "protocol state cause database",
    "ports": "port neighbour interface up active state mtu neighbour_mac neighbour_plan "
    "plan_differs failures",
    "routes": "prefix destination primary next_hop mark next_hops",
}


@pytest.fixture(scope="module")
def started():
    with Network() as network:
        link = network.link("a", "b")
        for pair in ("ac", "cb", "ae"):
            network.link(*pair)
        here, there, pins = network.host("a"), network.host("b"), mount_bpffs(network)
        a = LaunchedAgent(network["a"], *RELEASED_FLAGS, f"--metrics={METRICS_PORT}")
        b = LaunchedAgent(network["b"])
        eventually(lambda: any("it has not" not in fault["problem"] for fault in a.status()["faults"]))
        before_frr = a.cli("check", status=1).stdout, a.json("show")
        network.start()
        network.await_routes()
        yield SimpleNamespace(
            network=network, link=link, here=here, there=there, pins=pins, a=a, b=b, before_frr=before_frr
        )


@pytest.fixture
def site(started):
    def have_tunnels():
        repairs = started.a.repairs("to-b") | started.b.repairs("to-a")
        return repairs == {f"tunnel by to-c: {C} > ... > {end}" for end in (A, B)}

    eventually(have_tunnels)
    eventually(lambda: len(started.a.status()["ports"]) == 3 and len(started.a.link("to-e")["repairs"]) == 2)
    await_protection([started.a, started.b])
    return started


def sidestep(node, *arguments, **options):
    return node.run(sys.executable, "-m", "sidestep", *arguments, **options)


def refusal(done):
    assert done.returncode == 2 and not done.stdout and len(done.stderr.splitlines()) == 1, done
    return done.stderr


def run_plan(node, folder, *flags, **options):
    """As router A of a plan, whose neighbours are never there."""
    save_plan(make_plan(lab.network("AB", "BC", "CA")), plan := folder / "plan.json")
    command = sys.executable, "-m", "sidestep", "run", plan, "--router=A", "--port=B=to-b", "--port=C=to-c"
    return node.spawn(*command, "--mode=generic", *flags, **options)


def test_an_agent_that_starts_before_frr_waits_for_it(site):
    printed, shown = site.before_frr
    assert "NOT as protected" in printed and "FRR: " in printed
    assert shown["follow"]["state"] == "standing-by" and shown["ports"] == []
    assert site.a.json("show")["follow"]["state"] == "current"


def test_check_passes_and_names_the_link_that_nothing_can_protect(site):
    first, gap, *_, dead_neighbour = site.a.cli("check").stdout.splitlines()
    assert first.startswith(f"{A} is as protected as its network allows: tested repairs cover ")
    assert "66.6% of links (2 of 3" in first and " links_protected=66.6%;;;0;100 " in first.split("|")[1]
    assert gap.startswith(f"  to-e to {E}") and f"no other way leads to {E}; add a link" in gap
    assert dead_neighbour.endswith(f"; run Sidestep on {C}, {E}")
    checked = site.a.json("check")
    assert checked["ok"] and not checked["faults"] and len(checked["links"]) == 3


def test_each_prefix_counts_once_and_those_by_no_link_are_named_apart(site):
    def counts():
        found = site.a.json("check")["coverage"]
        return [*(found["routes"][key] for key in ("total", "protected")), found["other_routes"]["count"]]

    by_b, by_c, by_e = (f"via 10.0.{link}.{router}" for link, router in ((1, 2), (2, 3), (4, 4)))
    added = (
        f"172.16.1.0/24 nexthop {by_b} nexthop {by_c}",
        f"172.16.2.0/24 nexthop {by_b} nexthop {by_e}",
        f"172.16.3.0/24 {by_b} metric 1",
        f"172.16.3.0/24 {by_e} metric 2",
        f"172.16.4.0/24 via {site.here.address[4]} metric 1",
        f"172.16.4.0/24 {by_b} metric 2",
    )
    total, protected, others = counts()
    site.a.router.ip(*(f"route add {route}" for route in added))
    try:
        eventually(lambda: counts() == [total + 3, protected + 2, others + 1], 20)
        printed = site.a.cli("show").stdout
        assert f"% of routes ({protected + 2} of {total + 3}" in printed and "as by lan0" in printed
    finally:
        site.a.router.ip(*(f"route delete {route}" for route in added))


def test_show_has_each_links_repair_and_every_released_key(site):
    shown = site.a.json("show", "ports", "routes", "tables", "counters")
    found = {"summary": shown, "follow": shown["follow"], "ports": shown["ports"][0]}
    for part, row in (found | {"routes": shown["routes"][0]}).items():
        assert set(RELEASED_KEYS[part].split()) <= row.keys(), part
    assert {"forwarded", "repaired"} <= shown["counters"].keys()
    next_hops = {route["prefix"]: route["next_hop"] for route in shown["routes"]}
    assert next_hops["10.2.0.0/24"] == next_hops["fd00:2::/64"] == B
    from_outside = site.network.wires.run(
        sys.executable, "-m", "sidestep", "show", "routes", f"--run-dir={site.a.home.folder}"
    )
    assert "10.2.0.0/24" in from_outside.stdout
    assert len(shown["tables"]["repairs"]) == 6
    lines = site.a.cli("show").stdout.splitlines()
    assert any(line.startswith("to-b") and "tunnel by to-c" in line and "s ago" in line for line in lines)
    assert any(line.startswith("to-e") and "depth first, untested: no other way" in line for line in lines)
    printed = site.a.cli("show", "routes", "tables", "counters").stdout
    assert "10.2.0.0/24" in printed and "repairs:" in printed


def test_monitor_and_metrics_tell_of_a_failure_and_of_the_packets_repaired(site):
    file, router = site.network.folder / "repaired.pcapng", site.a.router
    command = sys.executable, "-m", "sidestep", "monitor", f"--run-dir={site.a.home.folder}"
    command = "env", "--default-signal=INT", *command  # a job in the background ignores it
    monitor = router.spawn(*command, "--json", "--seconds=60", "-w", file, stdout=PIPE, text=True)
    eventually(lambda: file.exists() and file.stat().st_size)
    with frozen_frr(site.network), Flow(site.here, site.there, "10.2.0.2"), failed(site.link, "silent"):
        events = {}
        while events.keys() != {"link", "packet"}:
            event = json.loads(monitor.stdout.readline())
            events |= {event["event"]: event} if event["event"] in ("link", "packet") else {}
        with router.entered():
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            metrics = opener.open(f"http://127.0.0.1:{METRICS_PORT}/metrics", timeout=20).read().decode()
        routes = site.a.json("show", "routes")["routes"]
    monitor.send_signal(signal.SIGINT)
    assert monitor.wait(20) == 0
    assert (events["link"]["interface"], events["link"]["state"]) == ("to-b", "silent")
    assert (events["packet"]["source"], events["packet"]["destination"]) == ("10.1.0.2", "10.2.0.2")
    assert struct.pack("8B", 10, 1, 0, 2, 10, 2, 0, 2) in file.read_bytes()
    assert [route["next_hop"] for route in routes if route["prefix"] == "10.2.0.0/24"] == [C]

    def value(start):
        return next(float(line.split()[-1]) for line in metrics.splitlines() if line.startswith(start))

    assert value('sidestep_link_up{interface="to-b"') == 0 < value('sidestep_link_up{interface="to-c"')
    assert 0 < value("sidestep_routes_protected_ratio") < 1 <= value("sidestep_gap_routes")
    assert value('sidestep_links{protection="tested"') >= 1 > value("sidestep_links_protected_ratio")
    assert value('sidestep_packets_total{reason="repaired"') > 0 == value("sidestep_standing_by")


def _lost_to_a_cut(site):
    with (
        frozen_frr(site.network),
        Flow(site.here, site.there, "10.2.0.2") as out,
        Flow(site.there, site.here, "fd00:1::2") as back,
        failed(site.link, "silent"),
    ):
        out.await_packets(600)
    return out.lost, back.lost


def test_a_drained_link_can_be_cut_without_loss(site):
    with Flow(site.here, site.there, "fd00:2::2") as out, Flow(site.there, site.here, "10.1.0.2") as back:
        assert site.a.cli("drain", B).stdout == "drained at both ends: to-b\n"
        assert (site.a.link("to-b")["state"], site.b.link("to-a")["state"]) == (
            "drained",
            "drained-by-neighbour",
        )
        assert site.a.json("undrain", "to-b") == {"interfaces": ["to-b"]}
        await_protection([site.a, site.b])
        site.a.cli("drain", "to-b")
    assert (out.lost, back.lost) == (0, 0)
    assert _lost_to_a_cut(site) == (0, 0)
    site.a.cli("undrain", B)
    await_protection([site.a, site.b])
    assert all(_lost_to_a_cut(site))


def test_what_cannot_be_done_gets_one_clear_message(site):
    a, elsewhere = site.a, site.network.folder / "elsewhere"
    follow = "run", "--follow=ospf", f"--frr-sockets={a.router.sockets}", f"--pins={site.pins}/other"
    here = f"--run-dir={a.home.folder}"
    refused = {
        ("drain", E, here): "no other way leads",
        ("drain", "to-x", here): "is no neighbour or link",
        ("reload", here): "takes its network from FRR",
        ("avoid", "--fail", "a", "b", here): "this router follows a routing daemon",
        ("check", f"--run-dir={elsewhere}"): "no router is loaded",
        (*follow, here): "an agent already runs",
        (*follow, f"--run-dir={elsewhere}"): f"already runs in this network namespace, at {a.home.folder}",
        (*follow, f"--run-dir={elsewhere}", f"--metrics={METRICS_PORT}"): "cannot serve metrics",
    }
    with ThreadPoolExecutor(2) as threads:
        answers = list(threads.map(lambda words: sidestep(a.router, *words, status=2), refused))
    for done, message in zip(answers, refused.values(), strict=True):
        assert message in refusal(done)
    for place in (here, f"--run-dir={elsewhere}"):
        flags = place, f"--pins={site.pins}/other"
        process = run_plan(a.router, site.network.folder, *flags, stderr=PIPE, text=True)
        assert process.wait(30) == 2 and "FRR" in process.stderr.read()
    await_protection([a])


def test_doctor_tries_the_programs_and_nothing_speaks_of_plans_or_xdp(site):
    c = site.network["c"]
    c.sysctl({"ipv4/conf/all/rp_filter": 2})  # a router with a plan could not work so
    agent = LaunchedAgent(c)
    await_protection([agent])
    checks = json.loads(sidestep(c, "doctor", "--json").stdout)["checks"]
    assert [(check["ok"], check["required"]) for check in checks if check["check"] == "--follow"] == [
        (True, True)
    ]
    printed = [f"{check['check']} {check['detail']}" for check in checks if "/" not in check["detail"]]
    printed += (agent.cli(*words).stdout for words in (["check"], ["show", *PARTS], ["unload"]))
    assert not re.findall(r"(?i).*(?:\bplan|xdp|edge|rp_filter).*", "\n".join(printed))
    assert agent.process.wait(30) == 0
    c.sysctl({"ipv4/conf/all/rp_filter": 0})


def test_as_a_plugin_check_has_four_statuses_and_says_all_on_standard_output(site):
    assert site.a.cli("check", "--nagios").stdout.startswith(f"SIDESTEP OK: {A} is as protected")
    with stopped_process(site.network["b"].daemons["ospfd"].pid):
        printed = site.b.cli("check", "--nagios", status=1).stdout
    assert printed.startswith("SIDESTEP WARNING: ") and printed.splitlines()[1].startswith("  FRR: ")
    as_nobody = (
        "import os; from sidestep.router.commands import report, verdict; from sidestep.cli.main import main"
    )
    done = site.a.router.run(
        sys.executable, "-c", f"{as_nobody}; os.seteuid(65534); main()", "check", "--nagios", status=3
    )
    assert (done.stdout, done.stderr) == (
        "SIDESTEP UNKNOWN: looking at a router needs root; run it with sudo\n",
        "",
    )


def test_show_tells_that_the_agent_hangs(site):
    with stopped_process(site.b.process.pid):
        assert "NO AGENT" in site.b.cli("show").stdout


def test_damaged_records_do_not_keep_the_router_from_being_cleaned(site):
    c, precious = site.network["c"], site.network.folder / "precious"
    c.run("tc", "qdisc", "add", "dev", "to-a", "clsact")  # so that it has filters, beside tcx on to-b
    before, agent = footprint(c), LaunchedAgent(c)
    await_protection([agent])
    record = json.loads(agent.home.follower.read_text())
    agent.home.follower.write_text('{"version": 1, "rou')
    for command in ("check", "unload"):
        assert "follower.json is damaged" in refusal(agent.cli(command, status=2))
    (agent.home.folder / "filters.json").write_text('[[1e99, true], [-1, "')
    assert agent.stop() == 0
    eventually(lambda: assert_is_as_before(c, before), 10)

    (precious / "links").mkdir(parents=True)
    agent.home.follower.write_text(json.dumps(record | {"pins": str(precious)}))
    assert "agent: none runs" in agent.cli("check", status=1).stdout
    assert agent.cli("check", "--nagios", status=2).stdout.startswith("SIDESTEP CRITICAL: ")
    assert agent.json("show", *PARTS)["agent_pid"] is None
    agent.cli("unload")
    assert precious.exists() and not agent.home.folder.exists()
    assert "no router is loaded" in refusal(agent.cli("check", status=2))


def test_a_router_with_a_plan_file_is_checked_and_is_not_replaced(site):
    node, folder = Node(site.network, "planned"), site.network.folder
    node.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
    node.ip("link add to-b up type veth peer name b", "link add to-c up type veth peer name c")
    place = f"--run-dir={folder}/planned.run"
    process = run_plan(node, folder, place, f"--pins={site.pins}/planned", log="planned.log")

    def finds_links_down():
        return "to-b to B: it is" in sidestep(node, "check", place, status=1).stdout

    eventually(finds_links_down)
    follow = "run", "--follow=ospf", f"--frr-sockets={folder}"
    assert "runs a plan file" in refusal(sidestep(node, *follow, place, status=2))
    assert "another router is loaded" in refusal(sidestep(node, *follow, f"{place}2", status=2))
    sidestep(node, "unload", place)
    assert process.wait(30) == 0
