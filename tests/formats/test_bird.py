"""bird:ospf and saved output of birdc, from the network of birds.py."""

import random
import re
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from sidestep import SidestepError, load_topology
from sidestep.cli.main import app
from sidestep.formats.bird import control
from tests.formats.birds import SAMPLES, A, B, C, D, F, G, H, answers, bird
from tests.formats.helpers import names
from tests.formats.test_frr_link_state import damaged

V2, V3 = ((SAMPLES / f"g-3.1.v{version}.txt").read_text() for version in (2, 3))
ALL_V2, ALL_V3 = ((SAMPLES / f"a-2.0.all.v{version}.txt").read_text() for version in (2, 3))


def bare(text):
    return re.sub(r"BIRD .* ready\.\n", "", text)


def exits(topology, prefix):
    costs = {router.name: {way.prefix: way.cost for way in router.exits} for router in topology.routers}
    return {
        each.name: costs[each.name].get(prefix, 0) for each in topology.routers if prefix in each.prefixes
    }


def test_routers_and_links(load):
    topology = load(V2)
    assert names(topology) == [A, B, C, D, G]
    between = [(link.cost, link.reverse_cost) for link in topology.links if (link.a, link.b) == (A, B)]
    assert between == [(3, 4), (7, 8), (20, None)]
    assert [group.name for group in topology.groups] == ["segment1", *(f"segment1-{r}" for r in (A, B, C, D))]
    assert f"kept the maximum metric of 1 router ({G})" in topology.notes


def test_prefixes_and_exits(load):
    topology = load(V2 + V3)
    assert topology.routers[1].addresses == (B, "fd00:ff::2")
    assert exits(topology, "10.0.3.0/24") == exits(topology, "fd00:0:3::/64") == {A: 7, B: 8}
    assert exits(topology, "10.0.1.0/24") == {A: 3, B: 4, C: 5, D: 6}
    assert exits(topology, "fd00:0:12::/64") == {A: 30, D: 30}
    assert exits(topology, "10.9.9.9/32") == {B: 0, C: 0}
    assert exits(topology, "10.0.10.0/24") == {A: 1, B: 1}  # of another area
    assert exits(topology, "192.0.2.0/25") == exits(topology, "fd00:2:2::/65") == {B: 33}
    assert exits(topology, "0.0.0.0/0") == exits(topology, "::/0") == {B: 0}
    assert exits(topology, "192.0.6.0/25") == {A: 43}  # towards its forwarding address, in an NSSA


def test_a_route_of_type_2_stands_by_for_one_of_type_1(load):
    costs = exits(load(V2.replace("10.7.7.7/32 metric2", "192.0.2.0/25 metric2")), "192.0.2.0/25")
    assert costs[B] == 33 and costs[C] > 65535


def test_an_external_route_of_another_area_is_on_its_border_routers(load):
    text = V2.replace(f"xrouter {B} metric 1", f"xrouter {F} metric 10")
    text += f"\nother ASBRs\n\n\trouter {F}\n\t\texternal 198.51.100.0/24 metric 5\n"
    assert exits(load(text), "198.51.100.0/24") == {A: 15}
    at_the_border = ALL_V2.replace(f"xrouter {B} metric 1", f"xrouter {F} metric 10", 1)
    at_the_border = at_the_border.replace(
        f"nssa-ext 192.0.6.0/25 metric 33 via {F}", "external 198.51.100.0/24 metric 5"
    )
    assert exits(load(at_the_border), "198.51.100.0/24") == {A: 15}


def test_every_router_and_release_gives_one_network(load):
    everything = load(ALL_V2)
    assert replace(everything, notes=()) == replace(load(V2), notes=())
    assert f"left out 1 router that no link leads to ({H})" in everything.notes
    assert "read only area 0.0.0.0 of OSPFv2, not 0.0.0.1, 0.0.0.2, 0.0.0.3" in everything.notes


def test_a_stub_router_of_ospfv3_shows_in_the_distances(load):
    note = f"paths may cross 1 overloaded router as a last resort, unlike the IGP's ({G})"
    assert note in load(ALL_V3).notes


@pytest.mark.parametrize(
    "change",
    [
        bare,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.encode("utf-16"),
        lambda text: text.expandtabs(),
        lambda text: bare(text).replace("\t", "").replace("\n\n", "\n").strip(),
        lambda text: text.replace(" ", "\N{NO-BREAK SPACE}"),
        lambda text: re.sub(r"BIRD .*", "\x1b[?2004hbird> show ospf state all x\x1b[?2004l", text) + "bird> ",
        lambda text: text.replace("BIRD ", "root@a:~# birdc show ospf state all x\nBIRD ") + "root@a:~# ",
    ],
)
@pytest.mark.parametrize("text", [V2, V3, V3 + V2, ALL_V2 + ALL_V3], ids=["v2", "v3", "both", "all"])
def test_the_way_of_saving_changes_nothing(load, text, change):
    assert load(change(text), "state.txt") == load(text)


def test_two_answers_in_rising_areas_are_told_apart_by_their_family(load):
    assert load(bare(V2 + V3.replace("area 0.0.0.0", "area 0.0.0.5"))) == load(V2 + V3)


@pytest.mark.parametrize("text", [V2, V3], ids=["v2", "v3"])
def test_a_file_that_is_cut_is_refused_or_tells_of_lost_links(load, text):
    lines, whole, refused = text.splitlines(keepends=True), load(text), 0
    for end in range(1, len(lines)):
        try:
            cut = load("".join(lines[:end]))
            assert cut.links == whole.links or any(
                "that only one end announces" in note for note in cut.notes
            )
        except SidestepError as error:
            assert "; save all that `birdc show ospf state all NAME` prints" in str(error)
            refused += 1
    assert refused >= len(lines) - 6


def test_a_link_that_one_end_announces_is_no_cut(load):
    text = V2.replace(
        "\t\tstubnet", f"\t\trouter {H} metric 1\n\t\tnetwork [10.0.99.1] metric 1\n\t\tstubnet", 1
    )
    assert load(text).links == load(V2).links
    assert load(text).notes[0].startswith("left out 2 links that only one end announces")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("BIRD 2.0.12 ready.\nThere are multiple OSPF protocols running\n", "found no OSPF database of BIRD"),
        (V2 + V2, "there are several databases for IPv4; keep"),
        (
            V2.replace("metric 20", "metric twenty", 1),
            "cannot read 'router 10.255.0.2 metric twenty' on line 7",
        ),
        (V2.replace("10.0.2.0/24", "10.0.2.0/33"), "cannot read 'stubnet 10.0.2.0/33"),
        (V2.replace("\t\tstubnet", "--More--\n\t\tstubnet", 1), "line 16 is in no area"),
        (V2.replace("stubnet 10.0.2.0/24", "stubnet fd00::/64"), "has prefixes of both IPv4 and IPv6"),
    ],
    ids=range(6),
)
def test_refusals(refusal, text, cause):
    assert cause in refusal(text)


@pytest.mark.parametrize("sample", [ALL_V2, V3], ids=["v2", "v3"])
def test_damage_gives_a_sentence_or_a_network(load, sample):
    chance, refused = random.Random(2), 0
    for text in (text for _ in range(5) for text in damaged(sample, chance)):
        try:
            assert load(text, file_format="bird").routers
        except SidestepError as error:
            assert "\n" not in str(error) and len(str(error)) < 300
            refused += 1
    assert refused > 40


def test_running_and_saved_are_the_same(load, tmp_path, monkeypatch):
    monkeypatch.setattr(control, "SOCKETS", [tmp_path / "none.ctl", tmp_path / "bird.ctl"])
    with bird(tmp_path / "bird.ctl", answers("a-2.0")):
        assert load_topology("BIRD:OSPF") == load(ALL_V2 + ALL_V3)
        with (
            bird(tmp_path / "none.ctl", answers("a-3.1")),
            pytest.raises(SidestepError, match="several BIRDs"),
        ):
            load_topology("bird:ospf")


def test_of_several_instances_the_largest_is_read(tmp_path):
    with bird(tmp_path / "bird.ctl", answers("f-2.17")):
        topology = load_topology("bird:ospf", bird_socket=tmp_path / "bird.ctl")
    assert names(topology) == [A, F]
    assert topology.notes[0] == "read only the protocol four, not dmz"
    assert exits(topology, "192.0.6.0/25") == {F: 33}


def test_ipv4_by_ospfv3_is_a_network(tmp_path):
    with bird(tmp_path / "bird.ctl", answers("j-2.17")):
        topology = load_topology("bird:ospf", bird_socket=tmp_path / "bird.ctl")
    assert exits(topology, "10.0.17.0/24") == {"9.9.9.9": 10, "10.255.0.9": 10}


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("convert", "name: ospf"),
        ("plan", "ospf: 2 routers"),
        (f"trace {A} {F}", f"delivered: {A} > {F}"),
        ("evaluate --scheme recall", "recall"),
        ("draw -o net.svg", "wrote net.svg"),
    ],
)
def test_commands_take_the_socket(tmp_path, monkeypatch, command, printed):
    monkeypatch.chdir(tmp_path)
    verb, *words = command.split()
    with bird(tmp_path / "bird.ctl", answers("f-2.17")):
        result = CliRunner().invoke(app, [verb, "bird:ospf", *words, "--bird-socket", "bird.ctl"])
    assert result.exit_code == 0
    assert printed in result.output


@pytest.mark.parametrize(
    ("source", "option", "cause"),
    [
        ("bird:babel", "bird_socket", "cannot read 'babel' from BIRD; use bird:ospf"),
        ("bird:ospf", "bird_socket", "BIRD's OSPF database is empty; configure"),
        ("bird:ospf", "frr_sockets", "--frr-sockets is for"),
        ("frr:ospf", "bird_socket", "--bird-socket is for bird:ospf, not frr:ospf"),
        ("abilene", "bird_socket", "--bird-socket is for bird:ospf, not abilene"),
    ],
)
def test_misuse(tmp_path, source, option, cause):
    idle = answers("a-2.0", r"(?m)^.* OSPF .*\n", "")
    with bird(tmp_path / "bird.ctl", idle), pytest.raises(SidestepError, match=cause):
        load_topology(source, **{option: tmp_path / "bird.ctl"})
