"""Two routers with one id are named, and nothing else is taken for that."""

from dataclasses import replace
from functools import partial
from itertools import cycle

import pytest

from sidestep.formats.daemons import read_link_state
from sidestep.router.local.survey.router_ids import DuplicateIds
from sidestep.topology.linkstate import Adjacent, Area, LinkState
from tests.local.network import Network, eventually


def state(links, *, cost=10, address=None, hostname=None, one_sided=0):
    """As m sees the line x - m - y. The router p has the links given."""
    costs = {"m": {"x": 10, "y": 10}, "x": {"m": 10}, "y": {"m": 10}}
    for far in links:
        costs.setdefault("p", {})[far] = costs[far]["p"] = cost
    addresses, hostnames = {"p": (address,) if address else ()}, {"p": hostname} if hostname else {}
    nobody = frozenset()
    return LinkState([Area(4, "0", "m", costs, nobody, nobody, addresses, hostnames, 3, one_sided)], [])


def findings(states, seconds=5, readings=40):
    ids, states = DuplicateIds(), cycle(states)
    return {problem for number in range(readings) for problem in ids.find(next(states), number * seconds)}


@pytest.mark.parametrize(
    ("states", "named"),
    [
        ([state("x", one_sided=1), state("y", one_sided=1)], "one next to x and one next to y"),
        ([state("x", address="10.0.0.1"), state("x", address="10.0.0.2")], "10.0.0.1 and 10.0.0.2"),
        ([state("x", hostname="oslo"), state(""), state("x", hostname="lund")], "lund and oslo"),
    ],
)
def test_an_id_that_changes_hands_again_and_again_is_a_duplicate(states, named):
    (problem,) = findings(states)
    assert problem.subject == "router id p" and problem.problem.endswith(named)


@pytest.mark.parametrize(
    "states",
    [
        [state("xy"), state("x", one_sided=1), state("x"), state("xy"), state("y", one_sided=1)],
        [state("x"), state("", one_sided=1), state(""), state("y")],
        [state("x", cost=1, one_sided=1), state("x", cost=2, one_sided=1)],
        [state("x", address="10.0.0.1", hostname="oslo"), state("x")],
        [state("x", address="10.0.0.1")] * 20 + [state("y", address="10.0.0.2", one_sided=1)] * 20,
    ],
    ids=["flaps", "flaps in turn", "costs", "restarts", "a replacement"],
)
def test_ordinary_changes_are_not(states):
    assert not findings(states, seconds=1)


def unreturned(base, *pairs):
    adjacent = Adjacent(4, "0", "x", "eth0", "10.0.0.1", 10, None, True, 40)
    return LinkState([replace(base.areas[0], unreturned=frozenset(pairs))], [adjacent])


def test_a_link_that_one_end_announces_must_outlast_the_dead_interval_and_lead_to_a_live_router():
    lasting, well = unreturned(state("x"), ("y", "p")), unreturned(state("xy"))
    (problem,) = findings([lasting])
    assert problem.subject == "router id p" and "as y keeps announcing" in problem.problem
    assert not findings([lasting] * 14 + [well])
    assert not findings([well] + [unreturned(state(""), ("y", "p"))] * 39)


def test_it_is_forgotten_once_it_is_cured():
    ids = DuplicateIds()
    found = [list(ids.find(state("x", address=f"10.0.0.{now % 2}"), now)) for now in range(10)]
    assert found[-1] and not list(ids.find(state("x", address="10.0.0.1"), 70))


@pytest.mark.kernel
def test_twins_are_named_by_themselves_by_their_neighbour_and_from_afar():
    """p and q share an id, and are next to each other and to x. r and s share one, and are far apart."""
    with Network(families=(4,)) as network:
        for pair in ("px", "qx", "pq", "xr", "xm", "my", "ys"):
            network.link(*pair)
        for twin, other in ("qp", "sr"):
            network[twin].configure_igp(f"ospf router-id {network[other].id}")
            for name in (twin, other):  # or they would outbid each other as fast as they can
                network[name].configure_igp("timers throttle lsa all 1000")
        network.start()
        twins = {f"router id {network[name].id}" for name in "pr"}

        def are_named_at(router):
            _, reading = read_link_state("ospf", router.sockets)
            return {problem.subject for problem in findings([reading])} == twins

        for name in "pxm":
            eventually(partial(are_named_at, network[name]))
