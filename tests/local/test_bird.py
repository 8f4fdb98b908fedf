r"""Beside BIRD, in a network that also has FRR. To try another release, put its `bird` first on the PATH.

here - a --- b - upstream      a and b run BIRD, and b tells a of the upstream's prefixes by iBGP.
        \   /                  c runs FRR, without next-hop objects. a's firewall names its link to c.
          c - there
"""

import os
import re
import signal
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest

from sidestep.router.local.backups.route_messages import BACKUP_METRIC
from sidestep_lab.peers import bird
from sidestep_lab.processes import stopped_process
from tests.local.network import Network, eventually
from tests.local.test_backups import large_prefixes
from tests.local.tools import PORT, Flow, arrives, await_protection, backups, failed, frozen_frr, protect

pytestmark = [
    pytest.mark.kernel,
    pytest.mark.skipif(not bird.is_installed() and not os.environ.get("CI"), reason="BIRD is not installed"),
]
BY_BGP = {4: "172.16.0.9", 6: "2001:db8::9"}
FOREIGN = {"172.17.0.0/24": "10.0.1.2", "2001:db8:17::/48": "fe80::1:2"}
"""Routes of a's that BIRD has not written, with their gateways."""
EVICTION = "ipv4/conf/to-b/arp_evict_nocarrier", "ipv6/conf/to-b/ndisc_evict_nocarrier"
_BGP = """
protocol bgp {{ local {own} as 65000; neighbor {peer} as 65000; connect delay time 1; connect retry time 1;
    ipv{family} {{ import all; export where source = RTS_STATIC; next hop self; }}; }}
"""
_FIREWALL = """
table inet t { chain c { type filter hook forward priority 0; oifname to-c counter accept; }; }
"""
_UPSTREAM = """
protocol static { ipv4; route 172.16.0.0/24 via 10.2.0.2; }
protocol static { ipv6; route 2001:db8::/48 via fd00:2::2; }
"""


def _bgp(router, peer):
    return "".join(_BGP.format(own=router.loopback[n], peer=peer.loopback[n], family=n) for n in (4, 6))


def _await_direct_routes(net):
    def are_direct():
        for router, far, addresses in (
            (net.a, "b", BY_BGP.values()),
            (net.a, "c", net.there.address.values()),
            (net.network["b"], "a", net.here.address.values()),
            (net.network["c"], "a", net.here.address.values()),
        ):
            for address in addresses:
                assert f"dev to-{far} " in router.run("ip", "route", "get", address, status=None).stdout
        return True

    eventually(are_direct)


@pytest.fixture(scope="module")
def module_net():
    with Network(bird="ab") as network:
        links = {pair: network.link(*pair) for pair in ("ab", "bc", "ac")}
        a, b, c = network
        here, upstream, there = map(network.host, "abc")
        upstream.ip(*(f"address add {address} dev lo" for address in BY_BGP.values()))
        a.configure(top=_bgp(a, b))
        b.configure(top=_bgp(b, a) + _UPSTREAM)
        c.configure("zebra", "no zebra nexthop kernel enable")
        a.run("nft", "-f", "-", input=_FIREWALL)
        network.start()
        net = SimpleNamespace(network=network, links=links, a=a, here=here, upstream=upstream, there=there)
        net.agents = protect(network)
        yield net


def _await_repairs(net):
    def are_ready():
        for agent in net.agents.values():
            for port in agent.router.ports:
                assert agent.link(port.interface)["up"] and None not in agent.repairs(port.interface)
        return True

    eventually(are_ready)


@pytest.fixture
def net(module_net):
    _await_direct_routes(module_net)
    _await_repairs(module_net)
    return module_net


def _known_to_bird(router):
    return router.ask("show route table all")


def _learning_options():
    """BIRD has `learn all` from 2.14 on."""
    version = subprocess.run(["bird", "--version"], capture_output=True, text=True).stderr
    has_learn_all = tuple(map(int, re.findall(r"\d+", version))) >= (2, 14)
    return ["learn;", *["learn all;"] * has_learn_all]


def _complaints(router):
    return [
        line for line in router.log("bird").splitlines() if re.search("KRT|Netlink|netlink|sidestep", line)
    ]


def _outlast_a_scan(router):
    monitor = router.spawn("ip", "monitor", "route", stdout=subprocess.PIPE, text=True)
    time.sleep(1.3)
    monitor.kill()
    return "Deleted" not in monitor.stdout.read()


def test_bird_neither_learns_nor_deletes_a_backup_whatever_it_is_told(net):
    a = net.a
    for learn in _learning_options():
        a.configure(kernel=f"{learn} persist; merge paths; scan time 1;")
        a.ip(*(f"route replace {prefix} via {via} dev to-b" for prefix, via in FOREIGN.items()))
        # The control is that it learns these. Their backups it hears of as news, and the rest by its scans.
        eventually(lambda: all(prefix in _known_to_bird(a) for prefix in FOREIGN))
        _await_direct_routes(net)
        eventually(lambda: FOREIGN.keys() <= {line.split()[0] for line in backups(a)})
        await_protection([net.agents["a"]])
        eventually(partial(_outlast_a_scan, a), 10)  # BIRD 3 may still be restarting the protocol
        assert "sidestep" not in _known_to_bird(a)
        a.ip(*(f"route delete {prefix} proto boot" for prefix in FOREIGN))
        eventually(lambda: not any(prefix in _known_to_bird(a) for prefix in FOREIGN))
    assert not _complaints(a)


def test_the_backups_of_frr_would_make_bird_delete_its_own_route(net):
    """This is why their protocol depends on the daemon."""
    b, route = net.network["b"], f"172.16.0.0/24 via 10.2.0.2 proto redirect metric {BACKUP_METRIC - 1}"
    b.ip(f"route add {route}")
    eventually(lambda: "172.16.0.0/24" not in b.ip("route show proto bird"), 10)
    b.ip(f"route delete {route}")
    b.ask("restart kernel4")


def test_a_restart_of_bird_changes_nothing(net):
    net.a.stop("bird")
    eventually(lambda: [fault for fault in net.agents["a"].status()["faults"] if fault["subject"] == "BIRD"])
    net.a.start()
    eventually(lambda: "172.16.0.0/24" in _known_to_bird(net.a))
    assert "sidestep" not in _known_to_bird(net.a) and not _complaints(net.a)


def test_no_backup_leads_through_a_link_where_bird_could_learn_it(net):
    await_protection([net.agents["a"]])
    assert backups(net.a) and all("dev sidestep-backup" in line for line in backups(net.a))
    eventually(lambda: not [line for line in backups(net.a) if line.startswith(("10.3.0.0/", "fd00:3::/"))])
    eventually(lambda: net.agents["a"].json("check")["coverage"]["routes"]["share"] == 1)


def _birds_socket(router):
    """That on which it hears news: how many bytes are unread, and how many messages it has lost."""
    rows = map(str.split, Path(f"/proc/{router.daemons['bird'].pid}/net/netlink").read_text().splitlines())
    (found,) = ((int(row[4]), int(row[8])) for row in rows if row[1:4:2] == ["0", "00000551"])
    return found


def _eviction(router):
    return router.run("cat", *(f"/proc/sys/net/{name}" for name in EVICTION)).stdout.split()


def test_bird_misses_no_news_for_a_large_tables_backups(net):
    a, agent = net.a, net.agents["a"]
    a.configure(kernel="")
    assert agent.stop() == 0
    for family, via in zip((4, 6), FOREIGN.values(), strict=True):
        with stopped_process(a.daemons["bird"].pid):
            a.ip(*(f"route add {each} via {via} dev to-b" for each in large_prefixes(family, range(10_000))))
    eventually(lambda: _complaints(a))  # the control: to write so many at once is too much for it
    eventually(lambda: not _birds_socket(a)[0])
    lost = _birds_socket(a)[1]

    agent.start()
    eventually(lambda: "sidestep-backup" in a.ip("route show 32.0.0.0/24"))
    await_protection([agent])
    assert len(backups(a)) > 20_000 and _eviction(a) == ["0", "0"]
    with stopped_process(a.daemons["bird"].pid):
        agent.stop(signal.SIGKILL)
        eventually(lambda: _eviction(a) == ["1", "1"])
        time.sleep(0.5)
        assert len(backups(a)) > 19_000
    eventually(lambda: "sidestep" not in a.ip("link"))
    left, lost_since = backups(a), _birds_socket(a)[1] - lost
    agent.start()
    assert not left and not lost_since


@pytest.fixture(scope="class")
def _frozen(module_net):
    _await_direct_routes(module_net)
    await_protection(module_net.agents.values())
    with frozen_frr(module_net.network):
        yield


@pytest.mark.usefixtures("_frozen")
class TestFailures:
    """No daemon runs, so only Sidestep repairs, and the routes are still there when a link returns."""

    @pytest.fixture(params=["ab", "ac", "ca"])
    def way(self, module_net, request):
        """A link, one of its ends, and the flows that leave there: by BGP, to FRR, and from FRR."""
        net, (near, far) = module_net, request.param
        hosts = {"a": net.here, "b": net.upstream, "c": net.there}
        addresses = BY_BGP if far == "b" else hosts[far].address
        flows = [(hosts[near], hosts[far], address) for address in addresses.values()]
        return SimpleNamespace(
            link=net.links["".join(sorted(request.param))], near=near, far=far, flows=flows
        )

    def _lost_with_the_carrier(self, way):
        with ExitStack() as mending, ExitStack() as flowing:
            flows = [flowing.enter_context(Flow(*ends, port=PORT + n)) for n, ends in enumerate(way.flows)]
            mending.enter_context(failed(way.link, "carrier", way.near))
            port = way.link[way.near]
            eventually(lambda: "linkdown" in port.router.ip(f"route get fibmatch {way.flows[0][2]}"))
            for flow in flows:
                flow.await_packets()
        return [flow.lost for flow in flows]

    @pytest.mark.parametrize("how", ["silent", "one-way"])
    def test_one_that_keeps_the_carrier_is_repaired(self, net, way, how):
        with failed(way.link, how, way.far):
            for ends in way.flows:
                eventually(partial(arrives, *ends), 10)
            assert net.agents[way.near].link(way.link[way.near].interface)["is_repairing"]

    def test_a_loss_of_carrier_loses_nothing_though_the_routes_stay(self, net, way):
        assert self._lost_with_the_carrier(way) == [0, 0]

    def test_the_neighbour_outlasts_the_carrier_without_the_agents_help(self, net):
        """Or packets would wait for ARP until the agent had its turn, and most would be dropped."""
        link = net.links["ab"]
        with stopped_process(net.agents["a"].process.pid), failed(link, "carrier", "a"):
            eventually(lambda: "linkdown" in net.a.ip("route show dev to-b"))
            known = net.a.ip("neighbour show dev to-b")
        assert all(f"{address} lladdr" in known for address in link["b"].address.values())

    def test_while_the_agent_hangs_packets_are_lost(self, net, way):
        agent = net.agents[way.near]
        with stopped_process(agent.process.pid):
            eventually(lambda: "NO-CARRIER" in agent.router.ip("link show sidestep-backup"))
            assert min(self._lost_with_the_carrier(way)) > 150
