r"""Ear routing, on a network with a bridge and a bundle. The destination is 0.

1 --- 2 ----.
|     |      \
|     3       5 --- 6 === 7
|     |      /
0 --- 4 ----'
"""

from fractions import Fraction
from itertools import product

import networkx as nx
import pytest

from sidestep import SidestepError, load_topology, make_plan
from sidestep.queries.ears import ears_towards
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.schemes.ears import GO_RIGHT
from sidestep.topology.graph import pair
from tests.schemes.networks import K5, PLANAR, as_networkx, link_sets, losses, network, pinned

EXAMPLE = pinned(
    network("0-1 1-2 2-3 3-4 0-4 2-5 4-5 5-6 6-7 6-7"),
    {"0": tuple("14"), "2": tuple("135"), "4": tuple("305"), "5": tuple("264")},
)
FORMS = ("ears", "ears-1bit")


def test_the_ears_of_the_example():
    plan = make_plan(EXAMPLE, "ears")
    assert ears_towards(plan, 0) == [[0, 1, 2, 3, 4, 0], [2, 5, 4], [5, 6, 5], [6, 7, 6]]


@pytest.mark.parametrize(
    ("router", "neighbours", "exit_ports"),
    [
        (1, [0, 2, 0, 0], []),
        (2, [1, 3, 5, 1], []),
        (3, [2, 4, 2, 4], []),
        (4, [3, 0, 5, 0], [5]),
        (5, [2, 4, 2, 4], []),
        (6, [5, 5, 5, 5], []),
        (7, [6, 6, 6, 6], []),
    ],
)
def test_the_tables_of_the_example(router, neighbours, exit_ports):
    plan = make_plan(EXAMPLE, "ears")
    row, tables = plan.rotation[router], plan.tables[router]
    assert [row[tables["routes"][name][0]] for name in ("left", "right", "across", "primary")] == neighbours
    actions = tables["arrivals"]["action"][:: len(plan.names)]
    assert [far for far, action in zip(row, actions, strict=True) if action == GO_RIGHT] == exit_ports


@pytest.mark.parametrize(
    ("scheme", "down", "path", "states", "outcome"),
    [
        ("ears-1bit", "", "3210", "...", "delivered"),
        ("ears-1bit", "01", "212340", ".....", "delivered"),
        ("ears-1bit", "12 23", "2540", "FF.", "delivered"),
        ("ears-1bit", "01 34", "21232540", "...FFF.", "delivered"),
        ("ears-1bit", "12 25", "765432340", "........", "delivered"),
        ("ears-1bit", "", "765210", ".....", "delivered"),
        ("ears-1bit", "56", "76", ".", "dropped"),
        ("ears-1bit", "01 04", "21234521", "....FFF", "dropped"),
        ("ears", "", "76540", "....", "delivered"),
        ("ears", "04", "343210", ".EEEE", "delivered"),
        ("ears", "34 04", "76545210", "...FFFF", "delivered"),
    ],
)
def test_paths_in_the_example(scheme, down, path, states, outcome):
    result = make_plan(EXAMPLE, scheme).trace(path[0], "0", map(tuple, down.split()))
    letters = "".join("." if mark == "none" else mark[0] for mark in result.marks)
    assert ("".join(result.path), letters, result.outcome) == (path, states, outcome)


def slow_ears(plan, destination):
    """Try every start afresh for each ear. For networks of one block."""
    hops = nx.shortest_path_length(as_networkx(plan), destination)
    depth, ears = {destination: 0}, []

    def ear_from(ear):
        while ear[-1] not in depth:
            row = plan.rotation[ear[-1]]
            ear.append(row[(row.index(ear[-2]) + 1) % len(row)])
        return ear

    def key(ear):
        excess = [steps - hops[router] for steps, router in enumerate(ear[1:-1], depth[ear[0]] + 1)]
        return Fraction(sum(excess), len(excess)), len(excess), ear

    while starts := [[a, b] for a in depth for b in plan.rotation[a] if b not in depth]:
        ears.append(ear := min(map(ear_from, starts), key=key))
        depth |= {router: steps for steps, router in enumerate(ear[1:-1], depth[ear[0]] + 1)}
    return ears


def test_the_choice_of_ears_matches_a_plain_search():
    plans = [make_plan(topology, "ears") for topology in (load_topology("abilene"), *PLANAR)]
    plans = [plan for plan in plans if nx.is_biconnected(as_networkx(plan))]
    assert len(plans) >= 3
    for plan in plans:
        for destination in range(len(plan.names)):
            assert ears_towards(plan, destination) == slow_ears(plan, destination)


def moves_while_flapping(plan, destination, flapping):
    """The graph of every state that a packet can reach, and the routers at which it can be dropped."""
    step = SCHEMES[plan.scheme].step
    states = [(router, NO_PORT, NO_MARK) for router in range(len(plan.names))]
    moves, drops = nx.empty_graph(states, nx.DiGraph), set()
    for state in states:
        router, row = state[0], plan.rotation[state[0]]
        choices = [(False, True) if pair(router, far) in flapping else (True,) for far in row]
        for up in product(*choices) if router != destination else ():
            if (hop := step(plan.tables[router], destination, *state[1:], up.__getitem__)) is None:
                drops.add(router)
                continue
            onward = (row[hop[0]], plan.ports[row[hop[0]]][router], hop[1])
            if onward not in moves:
                states.append(onward)
            moves.add_edge(state, onward)
    return moves, drops


@pytest.mark.parametrize("scheme", FORMS)
def test_two_flapping_links_drop_packets_only_where_they_are_cut_off(scheme):
    for topology in (EXAMPLE, *PLANAR[:8]):
        plan = make_plan(topology, scheme)
        graph = as_networkx(plan)
        for flapping, destination in product(link_sets(plan, 2), graph):
            _, drops = moves_while_flapping(plan, destination, flapping)
            assert not drops & nx.node_connected_component(
                nx.restricted_view(graph, [], flapping), destination
            )


@pytest.mark.parametrize("scheme", FORMS)
def test_nothing_loops_even_when_all_links_flap(scheme):
    for topology in PLANAR:
        plan = make_plan(topology, scheme)
        for destination in range(len(plan.names)):
            moves, _ = moves_while_flapping(plan, destination, set(plan.graph.links))
            assert nx.is_directed_acyclic_graph(moves)


@pytest.mark.parametrize("scheme", FORMS)
def test_abilene_survives_two_dead_links(scheme):
    plan = make_plan(load_topology("abilene"), scheme)
    assert losses(plan, link_sets(plan, 2)) == []


@pytest.mark.parametrize("scheme", FORMS)
def test_a_network_that_is_not_planar_is_refused_with_a_scheme_that_fits(scheme):
    with pytest.raises(SidestepError, match=r"k5 is not planar .* use --scheme detour"):
        make_plan(K5, scheme)


def test_a_twisted_rotation_is_refused():
    with pytest.raises(SidestepError, match="remove the pins"):
        make_plan(pinned(EXAMPLE, {"2": tuple("135"), "4": tuple("350")}), "ears")
