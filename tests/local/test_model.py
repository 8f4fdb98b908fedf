"""The model of `sidestep verify` against real packets. Routers in brackets do not run Sidestep.

 .------(g)------.
(a)------.        f
 |       |        |
 +--c----d--------e      a, b and c share a segment
 |                |
 b----------------'
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import permutations
from types import SimpleNamespace

import pytest

from sidestep.analysis.local.routers import deployed
from sidestep.analysis.local.sources import load_network
from sidestep.analysis.local.walks import Model
from tests.lab.tools import run
from tests.local.network import Network, eventually
from tests.local.tools import PORT, Agent, arrives, unnoticed

pytestmark = pytest.mark.kernel
COSTS = {"abc": 7, "cd": 18, "de": 22, "ef": 9, "fg": 28, "ag": 33}
COSTS |= {"be": {"b": 4, "e": 28}, "ad": {"a": 38, "d": 21}}
"""No two paths cost the same, so the model has one answer for each packet."""
ROUTERS, WITHOUT = "abcdefg", "ag"
PAIRS = list(permutations(ROUTERS, 2))


@pytest.fixture(scope="module")
def site():
    with Network(families=(4,)) as network:
        for name in ROUTERS:
            network.router(name)
        links = {ends: network.link(*ends, cost=cost) for ends, cost in COSTS.items()}
        hosts = {name: network.host(name) for name in ROUTERS}
        network.start()
        network.await_routes()
        ids = {name: network[name].id for name in ROUTERS}
        agents = {name: Agent(network[name]) for name in ROUTERS if name not in WITHOUT}

        def whole_database():
            found = load_network("frr:ospf", frr_sockets=network["a"].sockets)
            return (
                len(found.topology.links) == len(COSTS) + 2
                and all(found.areas[0].addresses.values())
                and found
            )

        model = Model.of(deployed(eventually(whole_database), without=[ids[name] for name in WITHOUT]))
        yield SimpleNamespace(network=network, links=links, hosts=hosts, ids=ids, agents=agents, model=model)


def _delivered(site):
    """The pairs between whose hosts a packet arrives."""

    def sent(pair):
        here, there = map(site.hosts.get, pair)
        return arrives(here, there, there.address[4], port=PORT + ROUTERS.index(pair[0]), tries=2)

    with ThreadPoolExecutor(len(PAIRS)) as threads:
        return {
            pair for pair, has_arrived in zip(PAIRS, threads.map(sent, PAIRS), strict=True) if has_arrived
        }


def _is_ready(site):
    """Each router has the model's routes, and each agent has chosen the model's repairs."""
    routers = site.model.routers
    names, number = routers.network.names, routers.network.router
    for near, far in PAIRS:
        (next_hop,) = routers.routes_to(number(site.ids[far]))[number(site.ids[near])]
        route = site.network[near].run("ip", "route", "get", site.hosts[far].address[4], status=None).stdout
        assert f".{names[next_hop].split('.')[-1]} dev " in route
    for name, agent in site.agents.items():
        status, router = agent.status(), number(site.ids[name])
        assert status["is_settled"] and len(status["ports"]) == len(routers.network.ports[router])
        for port in status["ports"]:
            (chosen,) = (row["repair"] for row in port["repairs"] if row["family"] == 4)
            best = routers.ways(router, number(port["neighbour_id"])).repairs[:1]
            stops = [stop for repair in best for leg in repair.legs for stop in dict.fromkeys(leg) if stop]
            assert port["up"] and stops == [word for word in (chosen or "").split() if word in names]
    return True


@pytest.mark.parametrize(
    ("cut", "dead", "seen"),
    [
        (["cd"], "", {"tunnel"}),
        (["ef"], "", {"tunnel", "depth first", "unreachable"}),
        (["ef", "be"], "", {"tunnel", "depth first", "unreachable"}),
        (["de", "ag"], "", {"tunnel", "no_sidestep"}),
        ([], "a", {"LFA", "remote LFA", "depth first", "no_sidestep"}),
        ([], "e", {"depth first"}),
    ],
)
def test_the_packets_that_the_model_delivers_arrive_and_no_others(site, cut, dead, seen):
    ids = site.ids
    failures = [(ids[a], ids[b]) for a, b in cut], [ids[name] for name in dead]
    traces = {pair: site.model.trace(*map(ids.get, pair), *failures) for pair in PAIRS}
    assert seen <= {word for trace in traces.values() for word in (*trace.marks, trace.reason)}
    cuts = [(site.links[ends], "silent") for ends in cut]
    cuts += [(link, "silent", dead) for ends, link in site.links.items() if dead and dead in ends]

    def agree():
        for _ in range(2):
            assert _delivered(site) == {pair for pair in PAIRS if traces[pair].delivered}
        return True

    eventually(lambda: _is_ready(site))
    with unnoticed(site.network, *cuts):
        eventually(agree, 20)


def test_verify_names_what_the_packets_showed(site):
    ids = site.ids
    command = sys.executable, "-m", "sidestep", "verify", "frr:ospf", "--json"
    command += (f"--frr-sockets={site.network['d'].sockets}",)
    assert not json.loads(run(*command, "--links=2").stdout)["lost"]
    report = json.loads(run(*command, f"--without={ids['a']},{ids['g']}", status=1).stdout)
    unprotected = {(row["from"], row["to"]): row for row in report["coverage"]["unprotected"]}

    eventually(lambda: _is_ready(site))
    lost = sum(
        unprotected[ids[a], ids[b]]["lost"] for a, b in ("fg", "gf") if (ids[a], ids[b]) in unprotected
    )
    assert lost
    with unnoticed(site.network, (site.links["fg"], "silent")):
        eventually(lambda: len(PAIRS) - len(_delivered(site)) == lost, 20)
