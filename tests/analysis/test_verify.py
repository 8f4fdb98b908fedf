"""The verifier against brute force: every failure set, every source, every destination, nothing shared."""

import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, permutations

import networkx as nx
import pytest

from sidestep import make_plan
from sidestep.analysis import verify as verifier
from sidestep.analysis.flapping import _TTL_BURDENS
from sidestep.analysis.verify import verify, weak_points
from sidestep.carrier import outlives_ttl
from sidestep.plan import dead_links
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_MARK, NO_PORT
from sidestep.topology.graph import pair
from tests.analysis.networks import random_network, ring, topology_of


def subsets(items, most):
    return [chosen for size in range(most + 1) for chosen in combinations(items, size)]


def cases(plan, most_links, most_routers):
    """Source, destination, failed links and routers, and the routers that still reach the destination."""
    whole = nx.Graph((link.a, link.b) for link in plan.topology.links)
    for links in subsets(list(whole.edges), most_links):
        for routers in subsets(plan.names, most_routers):
            for part in nx.connected_components(nx.restricted_view(whole, routers, links)):
                for source, destination in permutations(part, 2):
                    yield source, destination, links, routers, part


def verdict_of(trace):
    return "ttl" if trace.reason == "ttl" else trace.outcome


def by_size_and_verdict(report):
    counts = Counter()
    for kind, number in report.counts.items():
        counts[kind.failures, kind.verdict] += number
    return counts


def scrambled(plan):
    """Cycle following on a rotation that is not the planned one loops and drops plentifully."""
    tables = [dict(tables) for tables in plan.tables]
    for router in tables[::2]:
        router["cycles"] = {name: column[::-1] for name, column in router["cycles"].items()}
    return replace(plan, tables=tables)


def plans(seed, routers):
    topology = random_network(seed, routers, planar=True)
    return [
        scrambled(make_plan(topology, "pr", "dscp")),
        make_plan(topology, sorted(SCHEMES)[seed % len(SCHEMES)], "mpls"),
    ]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("links", "routers", "ttl"), [(3, 0, 64), (0, 2, 64), (1, 1, 5), (2, 0, 4)])
def test_counts_equal_brute_force(seed, links, routers, ttl):
    for plan in plans(seed, 7):
        expected = Counter(
            (len(down) + len(dead), verdict_of(plan.trace(source, destination, down, dead, ttl=ttl)))
            for source, destination, down, dead, _ in cases(plan, links, routers)
        )
        assert by_size_and_verdict(verify(plan, links, routers, ttl=ttl)) == expected


def ends_of_all_runs(plan, router, destination, settings, part, ttl, in_port=NO_PORT, marks=(), seen=()):
    if router == destination:
        return {"delivered" if outlives_ttl(plan.carrier.name, marks, ttl) is None else "ttl"}
    state = (router, in_port, marks[-1] if marks else NO_MARK)
    if state in seen:
        return {"loop"}
    step, neighbours = SCHEMES[plan.scheme].step, plan.rotation[router]
    alive = [[pair(router, far) not in dead for far in neighbours] for dead in settings]
    ends = set()
    for hop in {step(plan.tables[router], destination, *state[1:], live.__getitem__) for live in alive}:
        if hop is None:
            ends.add("dropped" if plan.names[router] in part else "stranded")
        else:
            far = neighbours[hop[0]]
            ends |= ends_of_all_runs(
                plan,
                far,
                destination,
                settings,
                part,
                ttl,
                plan.ports[far][router],
                (*marks, hop[1]),
                (*seen, state),
            )
    return ends


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("links", "routers", "ttl"), [(3, 0, 5), (1, 1, 64)])
def test_flapping_counts_equal_brute_force(seed, links, routers, ttl):
    worst_first = ["loop", "dropped", "ttl", "stranded", "delivered"]
    for plan in plans(seed, 6):
        expected = Counter()
        for source, destination, down, dead, part in cases(plan, links, routers):
            settings = [dead_links(plan, a, b) for a in subsets(down, links) for b in subsets(dead, routers)]
            ends = ends_of_all_runs(
                plan, *map(plan.topology.number, (source, destination)), settings, part, ttl
            )
            expected[len(down) + len(dead), min(ends, key=worst_first.index)] += 1
        assert by_size_and_verdict(verify(plan, links, routers, flapping=True, ttl=ttl)) == expected


def test_packets_that_meet_a_failure_are_those_whose_path_crosses_it():
    # On a ring of five, ten packets take one hop and ten take two.
    assert verify(make_plan(ring(5), "pr"), 1).count(met_failure=True) == 10 * 1 + 10 * 2


def test_a_hop_onto_a_dead_link_is_a_drop(monkeypatch):
    def blind(tables, destination, in_port, mark, live):
        return tables["routes"]["primary"][destination], NO_MARK

    plan = make_plan(ring(5), "pr")
    monkeypatch.setitem(SCHEMES, "pr", replace(SCHEMES["pr"], step=blind))
    assert verify(plan, 1).count("dropped") == 30
    assert plan.trace("0", "1", [("0", "1")]).outcome == "dropped"


def test_ttl_losses_are_counted_apart_and_a_label_avoids_them():
    report = verify(make_plan(ring(30), "pr", "dscp"), 1, ttl=32)
    assert report.lost == report.count("ttl") > 0
    assert verify(make_plan(ring(30), "pr", "mpls"), 1, ttl=32).lost == 0


@pytest.mark.parametrize("options", [{}, {"samples": 300}])
def test_counterexamples_replay_and_cannot_spare_a_failure(options):
    plan = scrambled(make_plan(random_network(3, 9, planar=True), "pr"))
    examples = verify(plan, 4, **options).counterexamples
    sizes = [len(example.failed_links) for example in examples]
    assert sizes and sizes == sorted(sizes)
    for example in examples:
        ends = example.source, example.destination
        trace = plan.trace(*ends, example.failed_links)
        assert (verdict_of(trace), trace.path) == (example.outcome, example.path)
        for fewer in combinations(example.failed_links, len(example.failed_links) - 1):
            assert verdict_of(plan.trace(*ends, fewer)) != example.outcome


def test_a_flapping_counterexample_is_a_run_of_the_step_function():
    plan = make_plan(topology_of(nx.grid_2d_graph(3, 3)), "pr")
    assert verify(plan, 1).lost == 0
    example = verify(plan, 1, flapping=True).counterexamples[0]
    path, destination = (
        list(map(plan.topology.number, example.path)),
        plan.topology.number(example.destination),
    )
    states = [(path[0], NO_PORT, NO_MARK)]
    for router, down in zip(path[:-1], example.down, strict=False):
        live = [plan.names[far] not in down for far in plan.rotation[router]]
        port, mark = SCHEMES["pr"].step(plan.tables[router], destination, *states[-1][1:], live.__getitem__)
        far = plan.rotation[router][port]
        states.append((far, plan.ports[far][router], mark))
    assert [state[0] for state in states] == path
    assert example.outcome == "loop" and states[-1] in states[:-1]


def test_a_sample_that_draws_everything_counts_each_case_once():
    plan = scrambled(make_plan(random_network(1, 6, planar=True), "pr"))
    sample, whole = verify(plan, 1, samples=3000), verify(plan, 1)
    assert not sample.exhaustive and whole.exhaustive
    assert sample.totals() == whole.totals(1)


def test_a_long_search_gives_way_to_a_sample_unless_told_not_to(monkeypatch):
    monkeypatch.setattr(verifier, "MOST_VERDICTS", 100)
    monkeypatch.setattr(verifier, "DEFAULT_SAMPLES", 50)
    plan = make_plan(ring(9), "pr")
    assert not verify(plan, 2).exhaustive
    assert verify(plan, 2, exhaustive=True).exhaustive


def test_a_sample_depends_on_the_seed_and_not_on_the_processes():
    plan = scrambled(make_plan(random_network(2, 9, planar=True), "pr"))
    assert verify(plan, 3, samples=200, jobs=1) == verify(plan, 3, samples=200, jobs=2)
    assert verify(plan, 3, samples=200, seed=1) != verify(plan, 3, samples=200, seed=2)


@pytest.mark.parametrize(
    ("graph", "expected"), [(nx.empty_graph(1), 0), (nx.Graph([(0, 1), (2, 3)]), 4 * 2 * 4)]
)
def test_budgets_beyond_a_tiny_or_split_network(graph, expected):
    report = verify(make_plan(topology_of(graph), "pr"), 99, 99)
    assert (report.cases, report.lost) == (expected, 0)


def test_weak_points():
    assert weak_points(topology_of(nx.lollipop_graph(3, 1))) == ([("2", "3")], ["2"])


@pytest.mark.parametrize("carrier", ["dscp", "mpls"])
def test_the_runs_that_flapping_keeps_include_the_worst_for_the_ttl(carrier):
    rng = random.Random(0)
    for _ in range(300):
        before, *runs = (
            b"".join(
                bytes([rng.randrange(2)]) * rng.choice([1, 1, 2, 90, 170]) for _ in range(rng.randrange(5))
            )
            for _ in range(9)
        )
        kept, ttl = [max(runs, key=burden) for burden in _TTL_BURDENS], rng.choice([4, 7, 100, 255])
        outlives = [outlives_ttl(carrier, before + run, ttl) is not None for run in (*runs, *kept)]
        assert any(outlives[: len(runs)]) == any(outlives[len(runs) :])
