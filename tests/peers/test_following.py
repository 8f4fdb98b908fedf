r"""Labs in which Sidestep runs beside stock FRR, with BGP routes from an upstream behind B.

A -1- B -1- C      C has no Sidestep, and is the control. D's way to B leads through A, so A has no
 \    |    /       loop-free neighbour, and needs a tunnel.
  1   3   5
   \  |  /
      D
"""

import json
import os
from contextlib import ExitStack
from pathlib import Path

import pytest

import sidestep_lab
from sidestep_lab import namespaces, processes
from sidestep_lab.peers import open_lab
from sidestep_lab.peers.frr_daemons import Daemon, is_installed
from sidestep_lab.peers.kernel_routes import interfaces_by_prefix
from sidestep_lab.peers.upstream_hosts import Speaker
from sidestep_lab.scenario.actions import Links
from sidestep_lab.traffic import Stream, observe_path
from sidestep_lab.waiting import wait_for
from tests.lab import tools
from tests.lab.tools import network, on_host

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(not is_installed() and not os.environ.get("CI"), reason="FRR is not installed"),
]
NETWORK = network("AB", "CB", "AD", ("DB", 3), ("CD", 5))
PREFIXES = {4: 600, 6: 100}
IGP_DAEMONS = {"ospf": ("ospfd", "ospf6d"), "isis": ("isisd",)}
RATE = 1000


@pytest.fixture(scope="module", params=IGP_DAEMONS)
def lab(request):
    options = {"bgp": PREFIXES[4], "bgp6": PREFIXES[6], "borders": ["B"], "without": ["C"]}
    name = f"test-follow-{request.param}-{os.getpid()}"
    with sidestep_lab.up(
        NETWORK, routing=f"follow-{request.param}", name=name, probe_multiplier=6, **options
    ):
        lab = open_lab(name)
        yield lab
        inside = namespaces.identities(lab.layout.namespaces())
        everyone = processes.find(lambda pid: namespaces.identity_of(pid) in inside)
        assert set(lab.agents.all_pids("A")) > {lab.agents.pid("A")}
    assert not [pid for pid in everyone if namespaces.identity_of(pid) in inside]


def bgp_routes(lab, router, family):
    return interfaces_by_prefix(lab.site(router).namespace, family, "bgp")


def test_frr_is_stock_and_linux_finds_its_own_neighbours(lab):
    programs = ("zebra", *IGP_DAEMONS[lab.routing.frr.protocol])
    running = "".join(Daemon(lab, "A", program).ask("show running-config") for program in programs)
    assert "point-to-point" in running
    assert not [word for word in ("interval", "timers", "bfd", "nexthop kernel") if word in running]
    assert "--nl-bufsize=90000000" in Path(f"/proc/{Daemon(lab, 'A', 'zebra').pid()}/cmdline").read_text()
    assert "nhid" in tools.on_router(lab, "C", "ip", "route", "show", "protocol", "bgp").stdout
    neighbours = tools.on_router(lab, "C", "ip", "neighbour").stdout
    assert "198.18.0." in neighbours
    assert "PERMANENT" not in neighbours


def test_status_names_the_upstream_which_answers_and_the_router_without_sidestep(lab):
    status = json.loads(tools.sidestep_lab("status", "--json", "--name", lab.name).stdout)
    assert [name for name, router in status["routers"].items() if not router["agent_pid"]] == ["C"]
    assert status["upstream"]["borders"] == ["B"]
    for family, count in PREFIXES.items():
        table = status["upstream"][f"ipv{family}"]
        assert table["prefixes"] == len(bgp_routes(lab, "D", family)) == count
        on_host(lab, "D", "ping", "-c1", "-W5", table["address"])


def test_churn_withdraws_prefixes_and_brings_them_back(lab):
    for family, count in PREFIXES.items():
        Speaker(lab, "B", family).churn(rate=50, seconds=1.6)
        wait_for(lambda f=family, n=count: len(bgp_routes(lab, "D", f)) < n, "a withdrawal")
    lab.settle()
    assert {family: len(bgp_routes(lab, "D", family)) for family in PREFIXES} == PREFIXES


@pytest.mark.parametrize("how", ["silent", "carrier"])
def test_bgp_routes_survive_a_cut_only_where_sidestep_runs(lab, how):
    """The IGP is held still, so that only Sidestep can repair."""
    lab.restore_all()
    lab.settle()
    assert str(observe_path(lab, "A", "upstream")) == "A > B"
    with lab.routing.frr.held_still(lab, *IGP_DAEMONS[lab.routing.frr.protocol]):
        with ExitStack() as flowing:
            streams = {
                (source, family): flowing.enter_context(
                    Stream(lab, source, "upstream", rate=RATE, family=family, seconds=30)
                )
                for source in "AC"
                for family in PREFIXES
            }
            Links((("A", "B"), ("C", "B")), how).apply(lab)
            wait_for(lambda: observe_path(lab, "A", "upstream").delivered, "the repair", 10)
            repaired = [observe_path(lab, "A", "upstream", family) for family in PREFIXES]
            lost = [observe_path(lab, "C", "upstream", family) for family in (4, 6, 4, 6)]
        if how == "silent":  # before the IGP can have missed its neighbour
            lab.restore_all()
    assert [str(journey) for journey in repaired] == ["A =repair=> D =repair=> B"] * 2
    assert not any(journey.delivered for journey in lost)
    for family in PREFIXES:
        ours, control = (streams[source, family].delivery for source in "AC")
        assert control.lost > 1.5 * RATE
        assert ours.lost < (RATE if how == "silent" else RATE / 10)


def test_settling_waits_for_bgp_to_move_its_routes(lab):
    lab.fail_link("A", "B")
    lab.settle()
    (end,) = lab.ends_between("A", "D")
    for family in PREFIXES:
        assert set(bgp_routes(lab, "A", family).values()) == {frozenset([end.interface])}
        assert str(observe_path(lab, "A", "upstream", family)) == "A > D > B"
