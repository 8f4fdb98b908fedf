import json
from pathlib import Path

import pytest

from sidestep import Exit, SidestepError, load_plan, load_topology, make_plan, save_plan
from sidestep.files import shipped
from sidestep.formats.native import native_yaml
from sidestep.planfile import plan_id
from sidestep.schemes import SCHEMES
from tests.analysis.networks import sidestep

EXAMPLE = (shipped("topologies") / "two-exits.yaml").read_text()
STORED = Path(__file__).parents[1] / "schemes" / "plans"
FEATURES = {
    "on several routers": "routers: {A: {prefixes: 0.0.0.0/0}, B: {prefixes: 0.0.0.0/0}}\nlinks: [[A, B]]",
    "each direction": "links: [[A, B, 1, 2]]",
    "shared-risk group": "links: [[A, B]]\ngroups: {duct: [[B, A]]}",
}


def read(tmp_path, text):
    (tmp_path / "net.yaml").write_text(text)
    return load_topology(tmp_path / "net.yaml")


def test_it_survives_writing_and_planning(tmp_path):
    topology = load_topology("two-exits")
    assert topology.routers[4].exits == (Exit("0.0.0.0/0", 2, "wan0"), Exit("::/0", 2, "wan0"))
    assert read(tmp_path, native_yaml(topology)) == topology
    save_plan(plan := make_plan(topology, ecmp=True, repaired_classes=[0, 46]), tmp_path / "plan")
    assert load_plan(tmp_path / "plan") == plan
    assert json.loads((tmp_path / "plan").read_text())["version"] == 2


@pytest.mark.parametrize("feature", FEATURES)
def test_each_feature_needs_version_2_and_recall(tmp_path, feature):
    for start in ("", "version: 1\n"):
        with pytest.raises(SidestepError, match="write `version: 2`"):
            read(tmp_path, start + FEATURES[feature])
    topology = read(tmp_path, "version: 2\n" + FEATURES[feature])
    assert make_plan(topology).scheme == "recall" and "version: 2" in native_yaml(topology)
    for scheme in SCHEMES.keys() - {"recall"}:
        with pytest.raises(SidestepError, match=f"{scheme} cannot honour .*{feature}.*--scheme recall"):
            make_plan(topology, scheme)


def test_what_format_1_can_say_stays_with_detour_and_version_1(tmp_path):
    topology = read(tmp_path, "version: 2\nlinks: [[A, B, 3, 3]]")
    assert make_plan(topology).scheme == "detour" and "version: 1" in native_yaml(topology)


@pytest.mark.parametrize("path", sorted(STORED.glob("version-1-*")), ids=lambda path: path.stem)
def test_a_released_plan_keeps_its_id_and_its_version(path, tmp_path):
    save_plan(plan := load_plan(path), tmp_path / "plan")
    assert json.loads((tmp_path / "plan").read_text()) == json.loads(path.read_text())
    assert plan_id(plan) == json.loads(path.read_text())["id"]


def test_a_stored_version_2_plan_still_opens_and_repairs():
    plan = load_plan(STORED / "version-2-two-exits.json")
    assert plan.ecmp and plan.topology.groups and plan.carrier.repaired_classes == (0, 46)
    assert plan.trace("office", "::/0", failed_uplinks=["west"]).path == ["office", "north", "west", "east"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "0/0, cost: 2, edge: wan0",
            "0/0, edge: wan1",
            r"22: 'east' has no edge 'wan1' \(did you mean 'wan0'",
        ),
        ("0/0, cost: 2", "0/0, cots: 2", r"22: unknown key 'cots' \(did you mean 'cost'"),
        ("0/0, cost: 2", "0/0, cost: -2", "22: the prefix 0.0.0.0/0 costs -2"),
        ("{prefix: 0.0.0.0/0, ", "{", "22: the key 'prefix' is missing"),
        ('{prefix: "::/0"', "{prefix: 0.0.0.0/0", "23: .*0.0.0.0/0"),
        ("reverse_cost: 5", "reverse_cost: -5", "30: the link west - east costs -5"),
        ("[north, south]]", "[north, east]]", "32: the group 'duct' lists north - east, which is not a link"),
        ("[north, south]]", "[west, north]]", "32: the link west - north is listed twice"),
        ("[north, south]]", "north]", r"32: write a link as \[A, B\]"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    assert EXAMPLE.count(old) == 1
    with pytest.raises(SidestepError, match=f"net.yaml:{message}"):
        read(tmp_path, EXAMPLE.replace(old, new))


@pytest.mark.parametrize(
    ("arguments", "path"),
    [
        ("office 0.0.0.0/0", "office north west"),
        ("office 2001:db8::1 --fail-uplink west", "office north west east"),
        ("office 203.0.113.9 --fail-router west", "office north south east"),
        ("east 0.0.0.0/0 --fail-uplink east", "east south north west"),
        ("north west --fail-group duct", "north office south east west"),
        ("west east", "west east"),
        ("east west", "east south north west"),
    ],
)
def test_trace(arguments, path):
    assert (
        json.loads(sidestep("trace", "two-exits", *arguments.split(), "--json").stdout)["path"]
        == path.split()
    )


def test_draw_shows_exits_groups_and_costs(tmp_path):
    sidestep("draw", "two-exits", "-o", tmp_path / "net.svg", "--fail-uplink", "west")
    assert all(
        text in (tmp_path / "net.svg").read_text() for text in ("0.0.0.0/0", "group duct", ">5<", "down")
    )
    sidestep("draw", "two-exits", "-o", tmp_path / "path.svg", "--from", "office", "--to", "::/0")
    assert "delivered" in (tmp_path / "path.svg").read_text()
