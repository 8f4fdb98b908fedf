"""The counting by which routers agree, on random graphs and in random order."""

import random

import networkx as nx
import pytest

from sidestep.router.links.agreement import Advert, Lag, Peer, Way, count, may_join, way
from sidestep.router.runtime.change import Stage

OLD, NEW, OTHER = "a" * 16, "b" * 16, "c" * 16
STEADY, HOLDING = Advert(OLD), Advert(OLD, Stage.HOLDING, NEW)


def count_in_random_order(graph, adverts, chance):
    """The highest count that any router reaches."""
    highest = 0
    for _ in range(8 * len(graph) ** 2):
        router = chance.choice([n for n in graph if adverts[n].stage == Stage.HOLDING])
        tally = count(adverts[router], [Peer(far, adverts[far]) for far in graph[router]], len(graph))
        adverts[router] = adverts[router]._replace(tally=tally)
        highest = max(highest, tally.hops)
    return highest


@pytest.mark.parametrize("seed", range(12))
def test_no_count_ends_while_one_router_lags_and_all_do_once_none_does(seed):
    chance = random.Random(seed)
    size = chance.randint(2, 14)
    graph = nx.path_graph(size)
    graph.add_edges_from(chance.sample(range(size), 2) for _ in range(seed % 3 * 2))
    laggard = 0 if seed % 2 else chance.randrange(size)
    adverts = dict.fromkeys(graph, HOLDING) | {laggard: STEADY}
    assert count_in_random_order(graph, adverts, chance) < size
    assert {adverts[router].tally.router for router in graph if router != laggard} == {laggard}
    adverts[laggard] = HOLDING
    count_in_random_order(graph, adverts, chance)
    assert {advert.tally.hops for advert in adverts.values()} == {size + 1}


@pytest.mark.parametrize(
    ("peer", "lag"),
    [
        (Peer(7, Advert(OLD, Stage.UNABLE)), Lag.UNABLE),
        (Peer(7, Advert(OLD, Stage.HOLDING, OTHER)), Lag.BEHIND),
        (Peer(7, HOLDING._replace(tally=count(HOLDING, [], 9)), has_agent=False), Lag.NO_AGENT),
        (Peer(7, None, answers=False), Lag.SILENT),
    ],
)
def test_a_neighbour_that_holds_the_change_up_is_named_with_the_cause(peer, lag):
    assert count(HOLDING, [peer], 9) == (1, 7, lag)


def test_frames_go_only_where_their_plan_is_but_plain_reloads_may_mix():
    moved_on = Advert(NEW, together=True)
    assert [way(plan, HOLDING, HOLDING) for plan in (OLD, NEW)] == [Way.PLAIN, Way.TAGGED]
    assert [way(plan, HOLDING, STEADY) for plan in (OLD, NEW)] == [Way.PLAIN, Way.CLOSED]
    assert [way(plan, HOLDING, moved_on) for plan in (OLD, NEW)] == [Way.CLOSED, Way.PLAIN]
    assert way(OLD, STEADY, Advert(OTHER)) == Way.PLAIN
    assert [may_join(ours, STEADY) for ours in (Advert(NEW), moved_on)] == [True, False]
    assert may_join(moved_on, HOLDING)
