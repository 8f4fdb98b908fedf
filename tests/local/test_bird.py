r"""Beside BIRD, in a network that also has FRR. To try another release, put its `bird` first on the PATH.

here - a --- b - upstream      a and b run BIRD, and b tells a of the upstream's prefixes by iBGP.
        \   /                  c runs FRR, without next-hop objects.
          c - there
"""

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
from sidestep_lab.processes import stopped_process
from tests.local.network import Network, eventually
from tests.local.test_backups import large_prefixes
from tests.local.tools import PORT, Flow, arrives, await_protection, backups, failed, frozen_frr, protect

pytestmark = pytest.mark.kernel
BY_BGP = {4: "172.16.0.9", 6: "2001:db8::9"}
FOREIGN = {"172.17.0.0/24": "10.0.1.2", "2001:db8:17::/48": "fe80::1:2"}
"""Routes of a's that BIRD has not written, with their gateways."""
EVICTION = "ipv4/conf/to-b/arp_evict_nocarrier", "ipv6/conf/to-b/ndisc_evict_nocarrier"
IN_FLIGHT = 2
"""Packets that may be on a link as it is cut."""
_BGP = """
protocol bgp {{ local {own} as 65000; neighbor {peer} as 65000; connect delay time 1; connect retry time 1;
    ipv{family} {{ import all; export where source = RTS_STATIC; next hop self; }}; }}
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
        network.start()
        net = SimpleNamespace(network=network, links=links, a=a, here=here, upstream=upstream, there=there)
        net.agents = protect(network)
        yield net


@pytest.fixture
def net(module_net):
    _await_direct_routes(module_net)
    for agent in module_net.agents.values():
        eventually(
            lambda agent=agent: (
                [bool(agent.repairs(p.interface) - {None}) for p in agent.router.ports] == [True] * 2
            )
        )
    await_protection(module_net.agents.values())
    return module_net


def _ends(net):
    """Over a's two links, both ways: by BGP, from BIRD to FRR, and from FRR to BIRD."""
    return {
        "ab": [(net.here, net.upstream, address) for address in BY_BGP.values()]
        + [(net.upstream, net.here, address) for address in net.here.address.values()],
        "ac": [(net.here, net.there, address) for address in net.there.address.values()]
        + [(net.there, net.here, address) for address in net.here.address.values()],
    }


def _lost_by_cut(net, pair, how, wait):
    """Of each flow. No daemon runs meanwhile, and none hears of the cut before it is mended."""
    with frozen_frr(net.network), ExitStack() as mending, ExitStack() as flowing:
        flows = [flowing.enter_context(Flow(*ends, port=PORT + n)) for n, ends in enumerate(_ends(net)[pair])]
        mending.enter_context(failed(net.links[pair], how))
        for flow in flows:
            wait(flow)
    return [flow.lost for flow in flows]


@pytest.mark.parametrize("how", ["silent", "one-way"])
def test_a_failure_that_keeps_the_carrier_is_repaired(net, how):
    for pair, ends in _ends(net).items():
        with frozen_frr(net.network), failed(net.links[pair], how):
            assert not all(arrives(*each, tries=1) for each in ends)
            for each in ends:
                eventually(partial(arrives, *each), 10)
        await_protection(net.agents.values())


@pytest.mark.parametrize("pair", ["ab", "ac"])
def test_a_loss_of_carrier_loses_nothing_though_the_routes_stay(net, pair):
    assert "nhid" not in net.network["c"].ip("route")
    assert max(_lost_by_cut(net, pair, "carrier", lambda flow: flow.await_delivery(300))) <= IN_FLIGHT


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
        monitor = a.spawn("ip", "monitor", "route", stdout=subprocess.PIPE, text=True)
        time.sleep(1.5)
        monitor.kill()
        assert "Deleted" not in monitor.stdout.read()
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


def test_a_link_that_the_firewall_names_is_repaired_with_no_backups(net):
    a = net.a
    a.run("nft", "add table inet t; add chain inet t c { type filter hook forward priority 0; };")
    a.run("nft", "add rule inet t c oifname to-b counter accept")
    try:
        eventually(lambda: not [line for line in backups(a) if line.startswith(("172.16.", "2001:db8:"))])
        assert max(_lost_by_cut(net, "ab", "carrier", lambda flow: flow.await_delivery(300))) <= IN_FLIGHT
    finally:
        a.run("nft", "delete table inet t")


def _birds_socket(router):
    """That on which it hears news: its port, and how many messages it has lost."""
    rows = map(str.split, Path(f"/proc/{router.daemons['bird'].pid}/net/netlink").read_text().splitlines())
    (found,) = ((int(row[2]), int(row[8])) for row in rows if row[1:4:2] == ["0", "00000551"])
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
    port, lost = _birds_socket(a)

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
    assert not backups(a) and _birds_socket(a) == (port, lost)


def test_without_sidestep_a_loss_of_carrier_loses_packets(module_net):
    for agent in module_net.agents.values():
        agent.stop()
    assert min(_lost_by_cut(module_net, "ab", "carrier", lambda flow: flow.await_packets(300))) > 200
