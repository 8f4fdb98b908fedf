"""The quirks of Rocketfuel and containerlab, networks by name, and the real files where they are at hand."""

from pathlib import Path

import pytest

from sidestep import SidestepError, load_topology, make_plan, save_plan
from sidestep.sources import examples
from tests.formats.helpers import costs, interfaces, links, names

REAL = Path(__file__).parents[3] / "shared" / "topologies"
needs_real_files = pytest.mark.skipif(not REAL.is_dir(), reason="the published topology files are absent")

POPS = "7:Lund, SE -> 7:Bad Ems, DE 31\n7:Bad Ems, DE -> 7:Lund, SE 31\n"


def test_rocketfuel_counts_are_not_costs(load):
    topology = load(POPS, "edges")
    assert (topology.name, links(topology)) == ("AS7", [("Lund, SE", "Bad Ems, DE", 1)])
    assert "count traceroutes" in topology.notes[0]
    assert costs(load(POPS, "edges.wt")) == costs(load(POPS, "edges", cost="count")) == [31]
    assert costs(load(POPS.replace("31", "0.5"), "renamed")) == [0.5]


def test_rocketfuel_peering_keeps_the_systems_apart(load):
    assert names(load("7:Lund, SE -> 8:Lund, SE 0\n", "edges.lat")) == ["7:Lund, SE", "8:Lund, SE"]


def test_rocketfuel_routers_keep_commas_and_plus_signs(load):
    topology = load("Bad+Ems,+DE12 Lund,+SE3 2.5\nLund,+SE3 Bad+Ems,+DE12 2.5\n")
    assert links(topology) == [("Bad+Ems,+DE12", "Lund,+SE3", 2.5)]


def test_containerlab_bridges_and_links_to_the_outside(load):
    topology = load("""
name: lab
mgmt: {network: x}
topology:
  groups: {switches: {kind: bridge}}
  nodes:
    r1: {kind: linux, image: "${IMAGE:-x}", ports: [80:80]}
    r2:
    sw: {group: switches}
    laptop: {kind: host}
  links:
    - endpoints: [r1:ethernet-1/1, r2:e1]
    - {type: veth, endpoints: [{node: r2, interface: e2, mac: 02:00:00:00:00:01}, {node: sw, interface: p1}]}
    - endpoints: [r1:e3, host:uplink]
    - endpoints: [laptop:x, r1:e4]
    - {type: vxlan, endpoint: {node: r2, interface: e3}, vni: 5}
    - endpoints: [r2:e4, mgmt-net:m]
    - {type: dummy, endpoint: {node: r2, interface: e5}}
    - endpoints: [r1:e8, r1:e9]
""")
    assert (topology.name, links(topology)) == ("lab", [("r1", "r2", 1), ("r2", "sw", 1)])
    assert interfaces(topology) == [(None, "e1"), ("e2", "p1")]
    assert [router.edges for router in topology.routers] == [("e3", "e4"), ("e3",), ()]
    assert topology.notes == (
        "made a router of 1 bridge (sw)",
        "made an edge interface of 3 links to the outside (r1:e3, r1:e4, r2:e3)",
        "dropped 2 management or dummy links (r2:e4, r2:e5)",
        "dropped 1 self loop (r1 - r1)",
        "dropped 1 interface name that Linux cannot take (r1:ethernet-1/1)",
    )


def test_the_examples():
    sizes = {name: (len(t.routers), len(t.links)) for name in examples() for t in [load_topology(name)]}
    assert sizes == {
        "abilene": (11, 14),
        "grid": (9, 12),
        "recycling-paper": (6, 8),
        "ring": (6, 6),
        "two-exits": (5, 6),
    }


def test_our_abilene_is_the_zoos():
    ours, theirs = (
        {frozenset(link[:2]) for link in links(load_topology(n))} for n in ("abilene", "zoo:abilene")
    )
    assert ours == theirs


def test_networks_by_name():
    germany = load_topology("sndlib:germany50")
    assert (len(germany.routers), len(germany.links), set(costs(germany))) == (50, 88, {1})
    assert "lacks 3 or more routers" in load_topology("zoo:Geant2012").notes[0]
    assert load_topology("zoo:Geant2009").notes == ()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("zoo:Cogentco", "topohub has no zoo:Cogentco.*give the GML or GraphML file"),
        ("zoo:Geant2021", "did you mean 'Geant20"),
        ("zoo:../sndlib/polska", "topohub has no"),
        ("abeline", "neither a file nor an example .did you mean 'abilene'"),
        ("", "neither a file nor an example"),
        ("x" * 5000, "neither a file nor an example"),
        (".", "is a folder"),
    ],
    ids=lambda text: text[:20],
)
def test_unknown_names(source, message):
    with pytest.raises(SidestepError, match=message):
        load_topology(source)


def test_a_file_wins_over_an_example(load):
    assert names(load("A,B", "ring")) == ["A", "B"]


def test_a_plan_file_gives_its_topology(tmp_path):
    plan = make_plan(load_topology("ring"), scheme="pr")
    save_plan(plan, tmp_path / "plan")
    assert load_topology(tmp_path / "plan") == plan.topology


@needs_real_files
def test_each_zoo_network_is_the_same_in_both_forms():
    files = sorted(REAL.glob("zoo-gml/*.gml"))
    assert files
    for file in files:
        assert load_topology(file) == load_topology(REAL / "zoo-graphml" / f"{file.stem}.graphml"), file.stem
    assert len(load_topology(REAL / "zoo-gml" / "Cogentco.gml").routers) == 197


@needs_real_files
@pytest.mark.parametrize("cost", [None, "distance", "inverse-capacity", "routing_cost"])
def test_each_sndlib_network_is_the_same_in_both_forms(cost):
    files = sorted(REAL.glob("sndlib/*.txt"))
    assert files
    for file in files:
        assert load_topology(file, cost=cost) == load_topology(file.with_suffix(".xml"), cost=cost), file.stem


@needs_real_files
@pytest.mark.parametrize("folder", ["containerlab", "dot", "repetita", "rocketfuel", "sndlib"])
def test_every_other_real_file_loads_and_the_small_ones_plan(folder):
    files = [file for file in (REAL / folder).rglob("*") if file.is_file() and file.name != "README"]
    assert files
    for file in files:
        topology = load_topology(file)
        assert topology.links, file
        if len(topology.routers) < 20:
            assert len(make_plan(topology).tables) == len(topology.routers)
