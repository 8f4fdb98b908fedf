"""What is read from a running BIRD agrees with what is read from FRR in the same network.

a, b and e run BIRD, and c and d run FRR. a, b, c and d share a segment, and a and b have a second one.
d, and e on the short way from a to c, are stub routers.
"""

import json
import signal
from dataclasses import replace

import pytest

from sidestep import SidestepError, load_topology
from sidestep.formats.daemons import read_link_state
from tests.local.network import Network, eventually

pytestmark = pytest.mark.kernel


@pytest.fixture(scope="module")
def network():
    with Network("ospf", bird="abe") as network:
        network.link("a", "b", "c", "d", cost={"a": 3, "b": 4, "c": 5, "d": 6})
        network.link("a", "b", type="broadcast", cost={"a": 7, "b": 8})
        network.link("a", "c", subnets=2, cost=11)
        network.link("b", "d", tun=True, cost=12)
        network.link("a", "e", cost=1)
        network.link("c", "e", cost=1)
        network["b"].configure(
            top="protocol static { ipv4; route 0.0.0.0/0 blackhole; }", export="where source = RTS_STATIC"
        )
        network["d"].configure_igp("stub-router administrative", family=6)
        network["e"].configure(ospf="stub router;")
        network.start()
        yield network


def state_of(router):
    return read_link_state(
        "ospf", *((None, router.socket) if router.name in "abe" else (router.sockets, None))
    )[1]


def test_the_graphs_are_the_same(network):
    a, _, c, d, e = network

    def check():
        of_bird, of_frr = ([replace(area, local=None) for area in state_of(each).areas] for each in (a, c))
        assert of_bird == of_frr
        assert [(area.links, len(area.segments), area.no_transit) for area in of_bird] == [
            (12, 2, set()),
            (11, 2, {d.id, e.id}),
        ]
        return True

    eventually(check)


def test_routes_lead_to_the_neighbours(network):
    a = network["a"]

    def check():
        ready = [each for each in state_of(a).adjacent if each.is_ready]
        used = {
            (hop["dev"], hop["gateway"])
            for family in (4, 6)
            for route in json.loads(a.run("ip", f"-{family}", "-j", "route").stdout)
            for hop in route.get("nexthops", [route])
            if "gateway" in hop
        }
        assert len(ready) == 13 and used and used <= {(each.interface, each.address) for each in ready}
        shared = {(each.family, each.segment) for each in ready if each.interface == "to-bcd"}
        assert shared == {
            (each.family, each.segment) for each in state_of(network["c"]).adjacent if each.segment
        }
        return True

    eventually(check)


def test_running_and_saved_are_the_network_that_frr_has(network, tmp_path):
    a, saved = network["a"], tmp_path / "state.txt"

    def essence(topology):
        """BIRD does not show the addresses of links, nor which IPv6 host prefixes are a router's own."""
        links = [(link.a, link.b, link.cost, link.reverse_cost) for link in topology.links]
        exits = [
            [way for way in router.exits if not way.prefix.endswith("/128")] for router in topology.routers
        ]
        return links, exits, topology.groups

    def check():
        running = load_topology("bird:ospf", bird_socket=a.socket)
        assert len(running.links) == 12 and "0.0.0.0/0" in running.routers[1].prefixes
        assert essence(running) == essence(load_topology("frr:ospf", frr_sockets=network["c"].sockets))
        saved.write_text("".join(a.ask(f"show ospf state all ospf{family}") for family in (4, 6)))
        try:
            return load_topology(saved) == running
        except SidestepError as error:  # it was changing
            raise AssertionError(error) from None

    eventually(check)


def test_a_stopped_bird_is_an_error_and_no_hang(network):
    b = network["b"]
    b.daemons["bird"].send_signal(signal.SIGSTOP)
    try:
        with pytest.raises(SidestepError, match="no greeting of BIRD's came; check that `birdc"):
            state_of(b)
    finally:
        b.daemons["bird"].send_signal(signal.SIGCONT)
    assert state_of(b).adjacent
