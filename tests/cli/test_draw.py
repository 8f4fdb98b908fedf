from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from sidestep import SidestepError, load_topology, make_plan
from sidestep.drawing import views
from sidestep.drawing.layout import lay_out
from tests.analysis.networks import AWKWARD_NAMES, awkward_ring, sidestep


@pytest.fixture
def texts(tmp_path):
    def draw(*arguments):
        assert sidestep("draw", *arguments, "-o", tmp_path / "out.svg").exit_code == 0
        return [text.text for text in ElementTree.parse(tmp_path / "out.svg").iterfind(".//{*}text")]

    return draw


def test_a_path_shows_the_mark_on_each_hop(texts):
    found = texts("recycling-paper", "--scheme", "pr", "--from", "A", "--to", "F", "--fail", "D", "E")
    assert [text for text in found if text[0].isdigit()] == ["1", "2", "3 PR(2)", "4 PR(2)", "5 PR(2)", "6"]


def test_a_lost_packet_is_drawn_too(texts):
    found = texts("recycling-paper", "--from", "A", "--to", "F", "--fail-router", "B", "--fail", "A", "C")
    assert "recycling-paper: A to F with detour, dropped at A" in found


def test_faces_are_those_of_the_plan(texts):
    found = texts("recycling-paper", "--show", "faces")
    assert sorted(text[3:] for text in found if text[1:3] == ": ") == [
        "A > B > D > F > E > C",
        "A > C > B",
        "B > C > E > D",
        "D > E > F",
    ]


def test_each_layer_gets_a_panel(texts):
    assert texts("abilene", "--show", "layers", "--layers", 4).count("Denver") == 4


def test_the_first_ear_starts_and_ends_at_the_destination(texts):
    [first] = [
        text for text in texts("abilene", "--show", "ears", "--to", "Seattle") if text.startswith("1: ")
    ]
    assert first.startswith("1: Seattle > ") and first.endswith(" > Seattle")


@pytest.mark.parametrize("options", [[], ["--show", "faces"], ["--from=-x", "--to", "$a_b$"]])
def test_names_stay_text(texts, tmp_path, options):
    assert set(AWKWARD_NAMES) <= set(texts(awkward_ring(tmp_path), *options))


@pytest.mark.parametrize(
    "body",
    [
        "routers: {a: {}}\nlinks: []",
        "routers: {a: {}, b: {}, c: {}, d: {}}\nlinks: [{a: a, b: b}]",
        "routers: {a: {position: [1, 1]}, b: {position: [1, 1]}}\nlinks: [{a: a, b: b}]",
        "routers: {a: {position: [0, 0]}, b: {position: [0, 9]}, c: {}}\nlinks: [{a: a, b: c}]",
    ],
)
def test_lone_routers_and_poor_positions(texts, tmp_path, body):
    (tmp_path / "net.yaml").write_text(f"version: 1\n{body}\n")
    assert "a" in texts(tmp_path / "net.yaml", "--show", "faces")


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml")])
def test_the_same_input_gives_the_same_file(tmp_path, suffix, start):
    first, second = tmp_path / f"1.{suffix}", tmp_path / f"2.{suffix}"
    for path in (first, second):
        sidestep("draw", "abilene", "--no-positions", "-o", path)
    assert first.read_bytes() == second.read_bytes() and first.read_bytes().startswith(start)


@pytest.mark.parametrize("network", ["abilene", "zoo:Geant2012"])
def test_no_label_covers_another(network):
    plan = make_plan(load_topology(network))
    figure = views.path(plan, plan.names[0], plan.names[-1], views.Down(routers=[plan.names[1]]), 64)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer) for text in figure.axes[0].texts]
    assert len(boxes) > len(plan.names)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_routers_stand_on_their_coordinates():
    plan = make_plan(load_topology("abilene"))
    given = np.array([router.position for router in plan.topology.routers])
    points = lay_out(plan.topology, plan.graph)
    assert all(np.corrcoef(given[:, axis], points[:, axis])[0, 1] > 0.99 for axis in (0, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "Denver"], "both --from and --to"),
        (["--show", "ears"], "name one with --to"),
        (["--show", "faces", "--to", "Denver"], "draws no packet"),
        (["--show", "layers", "--fail-router", "Denver"], "do not change"),
        (["--show", "layers", "--scheme", "pr"], "--scheme rrl"),
        (["--fail-router", "Denvr"], "did you mean 'Denver'"),
        (["--fail", "Denver", "Atlanta"], "no link joins"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, message):
    with pytest.raises(SidestepError, match=message):
        sidestep("draw", "abilene", "-o", tmp_path / "out.svg", *options)
    assert not list(tmp_path.iterdir())
