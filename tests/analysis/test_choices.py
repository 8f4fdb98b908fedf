"""`verify` with ECMP, shared prefixes and groups."""

import json
import shlex
from collections import Counter

import networkx as nx
import pytest

from sidestep import make_plan
from sidestep.analysis.verify import verify
from sidestep.carrier import outlives_ttl
from sidestep.formats.native import native_yaml
from tests.analysis.networks import random_network, sidestep, topology_of
from tests.analysis.test_verify import by_size_and_verdict
from tests.schemes.exits import cases, runs, with_exits

WORST_FIRST = ["loop", "dropped", "ttl", "delivered"]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("links", "routers", "groups", "ttl"), [(2, 0, 0, 4), (1, 1, 0, 64), (1, 0, 1, 5)])
def test_counts_equal_brute_force(seed, links, routers, groups, ttl):
    carrier = ("dscp", "mpls")[seed % 2]
    plans = [make_plan(with_exits(seed, 7), None, carrier, protect=["links=1"], ecmp=True)]
    plans += [
        make_plan(random_network(seed, 7, planar=False), s, carrier, ecmp=True) for s in ("detour", "rrl")
    ]
    for plan in plans:
        expected = Counter()
        for size, destination, dead, source in cases(plan, links, routers, groups):
            verdicts = {
                "ttl"
                if outcome == "delivered"
                and outlives_ttl(carrier, [mark for _, mark in hops], ttl) is not None
                else outcome
                for outcome, hops in runs(plan, source, destination, dead)
            }
            expected[size, min(verdicts, key=WORST_FIRST.index)] += 1
        assert by_size_and_verdict(verify(plan, links, routers, groups=groups, ttl=ttl)) == expected


@pytest.mark.parametrize(
    ("topology", "options", "flags"),
    [
        (topology_of(nx.grid_2d_graph(3, 3)), "--scheme rrl --ecmp --links 2", ["--via"]),
        (with_exits(3, 7), "--protect links=1 --links 1 --groups 2", ["--fail-group"]),
    ],
)
def test_counterexamples_can_be_replayed(tmp_path, topology, options, flags):
    (tmp_path / "net.yaml").write_text(native_yaml(topology))
    examples = json.loads(sidestep("verify", tmp_path / "net.yaml", *options.split(), "--json").stdout)
    commands = [shlex.split(example["command"])[1:] for example in examples["counterexamples"]]
    assert {word for command in commands for word in command} >= set(flags)
    for command, example in zip(commands, examples["counterexamples"], strict=True):
        replayed = sidestep(*command, "--json")
        assert (replayed.exit_code, json.loads(replayed.stdout)["path"]) == (1, example["path"])


def test_by_default_each_group_is_checked_too():
    result = sidestep("verify", "two-exits")
    assert result.exit_code == 0 and "up to 1 link or 1 group down" in result.stdout
    assert "form no cycle" in result.stdout


def test_a_sample_reaches_shared_destinations():
    plan = make_plan(with_exits(1, 8), protect=["links=1"])
    report = verify(plan, 3, 1, groups=1, samples=400)
    assert report.lost > 0 and not report.exhaustive
