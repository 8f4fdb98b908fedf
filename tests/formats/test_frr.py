"""Saved output of FRR 8.4 and 10.3. Router n has the id 192.0.2.n; a cost stands at the end that sends.

The samples square and hostnames:            The others, where bergen is in area 1 or level 1:

    oslo(1) 10 ====== 25 lund(2)                 oslo(1) 10 --+-- 20 lund(2)
      30    20        15    5                       4         |
       |                    | broadcast             |        30
       3                    7                       3      turku(3) 6 -- 6 bergen(5)
    riga(4) 8 -------- 8 turku(3)                riga(4) 9 -- 8
              unnumbered                         overloaded
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import pytest

from sidestep import SidestepError, load_topology, make_plan
from sidestep.formats.frr.output import read_saved
from sidestep.formats.igp.network import topology_of
from sidestep.formats.native import native_yaml
from sidestep.formats.text import TextFile
from tests.formats.helpers import names

SAMPLES = Path(__file__).parent / "samples/frr"
SQUARES = ["square-8.ospf", "square-10.ospf", "square-8.isis", "square-10.isis"]
ALL = sorted(path.stem for path in SAMPLES.iterdir())


def text_of(sample):
    return (SAMPLES / f"{sample}.txt").read_text()


def read(sample):
    return load_topology(SAMPLES / f"{sample}.txt")


def answers(sample):
    """Of a sample that has each JSON answer on one line."""
    return [json.loads(line) for line in text_of(sample).splitlines() if line.startswith("{")]


def joined(documents):
    return "\n".join(map(json.dumps, documents))


def wires(topology):
    """Routers by their place, from 1."""
    return [
        (topology.number(link.a) + 1, topology.number(link.b) + 1, link.cost, link.cost_from(link.b))
        for link in topology.links
    ]


def exits(topology, prefix):
    return {
        number: next((way.cost for way in router.exits if way.prefix == prefix), 0)
        for number, router in enumerate(topology.routers, 1)
        if prefix in router.prefixes
    }


def path(topology, source, destination, **failures):
    trace = make_plan(topology).trace(names(topology)[source - 1], destination, **failures)
    assert trace.delivered
    return [topology.number(name) + 1 for name in trace.path]


@pytest.mark.parametrize("sample", SQUARES)
def test_links_and_prefixes(sample):
    topology = read(sample)
    is_ospf = sample.endswith("ospf")
    ids = [f"192.0.2.{number}" for number in range(1, 5)]
    assert names(topology) == (ids if is_ospf else ["oslo", "lund", "turku", "riga"])
    assert wires(topology) == [(1, 2, 10, 25), (1, 2, 20, 15), (1, 4, 30, 3), (2, 3, 5, 7), (3, 4, 8, 8)]
    assert [router.addresses[0] for router in topology.routers] == ids
    for prefixes, wanted in [
        (("10.1.0.0/24", "2001:db8:1::/64"), {1: 4}),
        (("10.9.0.0/24", "2001:db8:9::/64"), {2: 50, 4: 2}),
        (("10.0.1.0/31", "2001:db8:f1::/64"), {1: 10, 2: 25}),
        (("10.0.3.0/24", "2001:db8:f3::/64"), {2: 5, 3: 7}),
        (("203.0.113.0/24", "2001:db8:e::/48"), {1: 7, 3: 9}),
        (("0.0.0.0/0", "::/0"), {3: 100, 4: 0} if is_ospf else {3: 20, 4: 10}),
    ]:
        assert [exits(topology, prefix) for prefix in prefixes] == [wanted, wanted]
    assert topology.notes == ()


def test_ospf_gives_the_addresses_of_numbered_links():
    assert [(*link.a_addresses, *link.b_addresses) for link in read("square-8.ospf").links] == [
        ("10.0.1.0/31", "10.0.1.1/31"),
        ("10.0.2.1/30", "10.0.2.2/30"),
        ("10.0.5.2/30", "10.0.5.1/30"),
        ("10.0.3.1/24", "10.0.3.2/24"),
        (),
    ]


def test_the_router_that_was_asked_makes_no_difference(load):
    assert read("square-8.isis") == read("square-10.isis")
    # The releases differ in how OSPFv3 announces a router's own addresses.
    at_oslo, at_turku = (
        load(text_of(sample).replace("areaScoped", "other")) for sample in ("square-8.ospf", "square-10.ospf")
    )
    assert at_oslo == at_turku


@pytest.mark.parametrize("sample", ALL)
def test_order_makes_no_difference_and_the_native_format_holds_it(sample, load):
    database = read_saved(TextFile(Path(sample), text_of(sample)))
    for part in filter(None, (database, database.ipv6)):
        part.segments = dict(reversed(part.segments.items()))
        for speaker in part.routers.values():
            speaker.adjacencies.reverse()
            speaker.prefixes.reverse()
    assert topology_of(database, sample) == read(sample) == load(native_yaml(read(sample)))


def test_a_dearer_type_2_route_is_a_standby_however_near():
    topology = read("square-8.ospf")
    assert path(topology, 2, "8.8.8.8") == [2, 3, 4]
    assert path(topology, 2, "8.8.8.8", failed_routers=["192.0.2.4"])[-1] == 3


def test_ospfv3_alone(load):
    topology = load(joined(each for each in answers("square-8.ospf") if "routerId" not in each))
    assert wires(topology) == wires(read("square-8.ospf"))
    assert topology.routers[0].prefixes == (
        "2001:db8::1/128",
        "2001:db8:1::/64",
        "2001:db8:e::/48",
        "2001:db8:f1::/64",
    )


def test_ospfv3_with_other_router_ids_is_named(load):
    documents = answers("square-8.ospf")
    documents[5] = json.loads(json.dumps(documents[5]).replace("192.0.2.4", "192.0.2.44"))
    topology = load(joined(documents))
    assert exits(topology, "2001:db8:9::/64") == {2: 50}
    assert "left out the IPv6 prefixes of 1 router whose id IPv4 lacks (192.0.2.44)" in topology.notes


def test_only_commands_that_could_add_something_are_needed(load, refusal):
    network, _, _, external, _, version_3, router = answers("square-8.ospf")
    assert load(joined([router, network, external, version_3])) == read("square-8.ospf")
    assert "of `show ip ospf database network json` is missing" in refusal(joined([router, external]))
    assert "of `show ip ospf database external json` is missing" in refusal(joined([router, network]))


def test_a_link_that_one_end_announces_is_left_out(load):
    text = text_of("square-8.isis").replace("  Extended Reachability: 0000.0000.0001.00 (Metric: 25)\n", "")
    topology = load(text)
    assert wires(topology)[:2] == [(1, 2, 20, 15), (1, 4, 30, 3)]
    assert topology.notes == ("left out 1 link that only one end announces (oslo - lund)",)


def test_hostnames_that_are_cut_short_or_alike_in_two_levels(load):
    topology = read("hostnames-8.isis")
    assert names(topology) == [
        "core-router-north-1",
        "core-router-north-2",
        "debian",
        "debian#0000.0000.0004",
    ]
    assert wires(topology) == wires(read("square-8.isis"))
    assert topology.notes[0] == "read only level 2, not level 1, which differs"
    redistributed = r".*Reachability: (0\.0\.0\.0/0|::/0|203\.0\.113\.0/24|2001:db8:e::/48).*\n"
    alike = load(re.sub(redistributed, "", text_of("hostnames-8.isis")))
    assert alike.notes == ("renamed 1 router whose name was taken (debian#0000.0000.0004)",)


def test_an_area_border_router_gives_the_backbone():
    topology = read("areas-8.ospf")
    assert wires(topology) == [
        (1, 2, 10, 20),
        (1, 3, 10, 30),
        (1, 4, 4, 65535),
        (2, 3, 20, 30),
        (3, 4, 8, 65535),
    ]
    assert exits(topology, "192.0.2.5/32") == exits(topology, "198.51.100.0/24") == {3: 6}
    assert exits(topology, "2001:db8:b::/48") == {3: 6}
    assert topology.notes == (
        "read only area 0.0.0.0 of OSPFv2, not 0.0.0.1",
        "read only area 0.0.0.0 of OSPFv3, not 0.0.0.1",
        "IPv6 takes the paths of IPv4 here, though in the IGP its links or costs differ",
        "made a mesh of links, with shared-risk groups, for 1 shared segment "
        "(192.0.2.1 - 192.0.2.2 - 192.0.2.3)",
        "kept the maximum metric of 1 router (192.0.2.4)",
        "other areas appear only as prefixes at 1 border router (192.0.2.3)",
    )


def test_a_forwarding_address_draws_the_route_to_its_subnet():
    topology = read("areas-8.ospf")
    assert exits(topology, "203.0.113.0/24") == exits(topology, "10.0.0.0/24") == {1: 10, 2: 20, 3: 30}
    assert exits(topology, "203.0.114.0/24") == {2: 0}


def test_an_nssa():
    topology = read("nssa-10.ospf")
    assert names(topology) == ["192.0.2.3", "192.0.2.5"]
    assert (exits(topology, "0.0.0.0/0"), exits(topology, "2001:db8:b::/48")) == ({1: 1}, {2: 0})
    assert exits(topology, "198.51.100.0/24") == {1: 6, 2: 6}


@pytest.mark.parametrize("sample", ["areas-8.isis", "topologies-8.isis"])
def test_fragments_with_narrow_metrics_or_two_topologies(sample):
    topology = read(sample)
    assert names(topology)[1:] == ["lund", "turku", "riga"]
    assert wires(topology) == [(1, 2, 10, 20), (1, 3, 10, 30), (1, 4, 4, 103), (2, 3, 20, 30), (3, 4, 8, 109)]
    assert exits(topology, "203.0.113.0/24") == exits(topology, "2001:db8:e::/48") == {2: 0}


def test_an_overloaded_router_is_the_last_resort():
    topology = read("areas-8.isis")
    assert path(topology, 3, "oslo") == [3, 1]
    assert path(topology, 3, "oslo", failed_links=[("turku", "oslo"), ("turku", "lund")]) == [3, 4, 1]
    assert topology.notes == (
        "read only level 2, not level 1, which differs",
        "made a mesh of links, with shared-risk groups, for 1 shared segment (oslo - lund - turku)",
        "paths may cross 1 overloaded router as a last resort, unlike the IGP's (riga)",
    )


def test_a_segment_fails_whole_or_by_port():
    assert {group.name: group.links for group in read("areas-8.isis").groups} == {
        "segment1": (("oslo", "lund"), ("oslo", "turku"), ("lund", "turku")),
        "segment1-oslo": (("oslo", "lund"), ("oslo", "turku")),
        "segment1-lund": (("oslo", "lund"), ("lund", "turku")),
        "segment1-turku": (("oslo", "turku"), ("lund", "turku")),
    }


def test_level_1_has_default_routes_at_its_attached_router():
    topology = read("level-1-10.isis")
    assert names(topology) == ["turku", "bergen"]
    assert exits(topology, "0.0.0.0/0") == exits(topology, "::/0") == {1: 0}
    assert topology.notes == ("level 2 appears only as a default route at 1 router (turku)",)


def test_lsas_of_the_maximum_age_are_ignored():
    topology = read("withdrawn-8.ospf")
    for prefix in ("203.0.114.0/24", "2001:db8:d::/48"):
        assert prefix.partition("/")[0] in text_of("withdrawn-8.ospf")
        assert exits(topology, prefix) == {}
    assert exits(topology, "2001:db8:e::/48") == {2: 0}


def test_purged_lsps_and_dead_routers_are_ignored(load):
    topology = read("withdrawn-8.isis")
    assert names(topology) == ["oslo", "lund", "turku"]
    assert "left out 1 router that no link leads to (riga)" in topology.notes
    purged = load(re.sub(r"(lund.00-01 .*) (\d+)( +0/0/0)", r"\1 (52)\3", text_of("areas-8.isis")))
    assert (exits(purged, "2001:db8:e::/48"), exits(purged, "203.0.113.0/24")) == ({}, {2: 0})


@pytest.mark.parametrize("sample", ["square-8.ospf", "square-10.ospf", "square-10.isis", "areas-8.isis"])
def test_a_file_that_is_cut_short_is_refused_with_the_commands(sample):
    text = text_of(sample).removesuffix("oslo# \n").removesuffix("turku# \n").rstrip()
    between_answers = [found.start() for found in re.finditer(r"^[{\w]", text, re.MULTILINE)]
    for length in {*range(200, len(text), len(text) // 50), *between_answers[2:], len(text) - 1}:
        with pytest.raises(SidestepError, match=r"; save in one file all that vtysh prints for `show "):
            read_saved(TextFile(Path(sample), text[:length]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda ospf, isis: ospf + isis, "the output is of both OSPF and IS-IS"),
        (lambda ospf, isis: ospf + text_of("square-10.ospf"), "the output is from several routers"),
        (lambda ospf, isis: isis + isis, "there are several databases of level 2"),
        (lambda ospf, isis: ospf.replace("tos0Metric", "cost"), "an entry lacks 'tos0Metric'"),
        (
            lambda ospf, isis: ospf.replace("255.255.255.254", "wide"),
            "an entry is not as the daemon writes it",
        ),
        (lambda ospf, isis: isis.replace("(Metric: 30)", "(Metr"), "cannot read 'Extended Reachability"),
        (lambda ospf, isis: re.sub("lund.00-00.*", "", isis), "only 4 of 5 LSPs can be read"),
        (lambda ospf, isis: isis.partition("vrf ")[0], "no output of `show isis hostname` gives"),
        (
            lambda ospf, isis: (
                "\n   OSPF Router with ID (192.0.2.1)\n\n   Router Link States (Area 0.0.0.0)\n"
            ),
            "the output is not JSON",
        ),
        (lambda ospf, isis: '{"areas":[{"area":{"name":"core"},"levels":[]}]}', "the JSON form of IS-IS"),
        (lambda ospf, isis: "oslo# show isis database detail\noslo# \n", "the database is missing or empty"),
    ],
)
def test_refusals(refusal, change, cause):
    assert refusal(change(text_of("square-8.ospf"), text_of("square-8.isis"))).startswith(f"net: {cause}")


@pytest.mark.parametrize("sample", ["square-8.ospf", "square-10.isis"])
def test_a_terminal_log_under_any_name(sample, load):
    log = "Hello, this is FRRouting (version 8.4.4).\n\n" + re.sub(
        r"(?m)^(\w+# )", "\x1b[?2004h\\1", text_of(sample)
    )
    assert load(log.replace("\n", "\r\n").encode("utf-16"), "log.json") == read(sample)
    assert load(log.replace(" ", "\N{NO-BREAK SPACE}")) == read(sample)


@pytest.mark.parametrize(
    "text",
    [
        "# IS-IS Level-2 link-state database:\nA B\n",
        "name: |-\n  IS-IS Level-2 link-state database:\nlinks: [[A, B]]\n",
        '{"graph":\n{"routerId": "1.1.1.1", "routerLinkStates": 0},\n'
        '"nodes": [{"id": "A"}, {"id": "B"}], "links": []}',
    ],
)
def test_other_files_that_quote_frr_are_read_as_before(load, text):
    assert names(load(text)) == ["A", "B"]


def test_cost_and_format_options(load):
    topology = load(text_of("square-8.isis"), cost="hops", file_format="frr")
    assert topology.links == tuple(
        replace(link, cost=1, reverse_cost=None) for link in read("square-8.isis").links
    )
