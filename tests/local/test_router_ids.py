"""Two routers with one id are named, and nothing else is taken for that."""

from itertools import cycle

import pytest

from sidestep.router.local.survey.router_ids import DuplicateIds
from sidestep.topology.linkstate import Area, LinkState
from tests.local.network import Network, eventually
from tests.local.tools import Agent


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


def test_it_is_forgotten_once_it_is_cured():
    ids = DuplicateIds()
    found = [list(ids.find(state("x", address=f"10.0.0.{now % 2}"), now)) for now in range(10)]
    assert found[-1] and not list(ids.find(state("x", address="10.0.0.1"), 70))


@pytest.mark.kernel
def test_check_names_two_distant_routers_with_one_id():
    with Network(families=(4,)) as network:
        for pair in ("px", "xm", "my", "yq"):
            network.link(*pair)
        network["q"].configure_igp(f"ospf router-id {network['p'].id}")
        network.start()
        agent = Agent(network["m"])
        eventually(lambda: any("duplicate" in fault["problem"] for fault in agent.status()["faults"]))
        assert (
            "router id 10.255.0.1: it is a duplicate, as two routers announce it in turn: "
            "10.255.0.1 and 10.255.0.5; give each an id of its own"
        ) in agent.cli("check", status=1).stdout
