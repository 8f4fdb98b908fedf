import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from sidestep import SidestepError, load_plan, load_topology, make_plan, save_plan
from sidestep.planfile import is_plan_file, plan_id
from sidestep.schemes import SCHEMES
from tests.schemes.networks import link_sets, losses, network

STORED = Path(__file__).parent / "schemes" / "plans"


@pytest.fixture
def saved(tmp_path):
    save_plan(make_plan(load_topology("recycling-paper")), tmp_path / "plan")
    return tmp_path / "plan"


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_plan_comes_back_as_it_was(scheme, tmp_path):
    topology = replace(network("São-B:0.1 B-C C-São C-D São-B:3", lone="E"), layers=(("B", "C"), ("São",)))
    plan = make_plan(topology, scheme, kept_classes=[46])
    save_plan(plan, tmp_path / "first")
    loaded = load_plan(tmp_path / "first")
    save_plan(loaded, tmp_path / "second")
    assert loaded == plan and plan_id(loaded) == plan_id(plan)
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()


def test_plans_are_the_same_bytes_under_any_hash_seed(tmp_path):
    program = """
import sys, sidestep
from tests.schemes.networks import K5
for scheme in sidestep.schemes.SCHEMES:
    topology = K5 if scheme == "detour" else sidestep.load_topology("abilene")
    sidestep.save_plan(sidestep.make_plan(topology, scheme), f"{sys.argv[1]}/{scheme}")
"""
    for seed in "12":
        (tmp_path / seed).mkdir()
        environment = os.environ | {"PYTHONHASHSEED": seed}
        command = [sys.executable, "-c", program, tmp_path / seed]
        subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], check=True)
    for scheme in SCHEMES:
        assert (tmp_path / "1" / scheme).read_bytes() == (tmp_path / "2" / scheme).read_bytes()


def test_another_cost_gives_another_id():
    assert plan_id(make_plan(network("A-B"))) != plan_id(make_plan(network("A-B:2")))


def test_a_plan_survives_reformatting(saved):
    plan = load_plan(saved)
    saved.write_text(json.dumps(json.loads(saved.read_text()), indent=2, sort_keys=True))
    assert is_plan_file(saved) and load_plan(saved) == plan


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "not a whole plan file"),
        (lambda text: "", "not a whole plan file"),
        (lambda text: "[]", "not a plan file"),
        (lambda text: text.replace('"cost":5', '"cost":6'), "damaged or edited"),
        (lambda text: text.replace('"version":1', '"version":99'), "version 99"),
    ],
    ids=["cut short", "empty", "other JSON", "edited", "newer"],
)
def test_damage_is_refused_with_the_cure(saved, damage, message):
    saved.write_text(damage(saved.read_text()))
    with pytest.raises(SidestepError, match=f"{message}.*sidestep plan"):
        load_plan(saved)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(SidestepError, match="absent"):
        load_plan(tmp_path / "absent")


def test_a_plan_for_an_unknown_scheme_is_refused(saved):
    save_plan(replace(load_plan(saved), scheme="future"), saved)
    with pytest.raises(SidestepError, match="no scheme 'future'"):
        load_plan(saved)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_stored_plans_still_open_and_repair(scheme):
    """Never plan these again: if one fails, the format needs a new version and a reader for the old."""
    plan = load_plan(STORED / f"version-{2 if scheme == 'recall' else 1}-{scheme}.json")
    assert (plan.scheme, plan.names) == (scheme, list("ABCDEF"))
    assert losses(plan, [set(), *link_sets(plan, 1)]) == []
