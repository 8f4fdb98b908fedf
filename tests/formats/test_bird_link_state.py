"""Link state from what BIRD 2.0, 2.17 and 3.1 answered in the network of birds.py, and finding the daemon."""

import random
import socket
import time
from contextlib import ExitStack

import pytest

from sidestep import SidestepError
from sidestep.formats.bird import control, running
from sidestep.formats.daemons import read_link_state
from sidestep.formats.frr import vty
from sidestep.topology.linkstate import LinkState
from tests.formats import test_frr_link_state as frr
from tests.formats.birds import GREETING, A, B, C, D, E, F, G, I, answers, bird
from tests.formats.test_frr_link_state import area, assert_whole, damaged, frr_daemons

IDLE = answers("a-2.0", r"(?m)^.* OSPF .*\n", "")


@pytest.fixture
def read(tmp_path):
    def read(answer):
        with bird(tmp_path / "bird.ctl", answer):
            name, state = read_link_state("ospf", None, tmp_path / "bird.ctl")
        assert name == "BIRD"
        return state

    return read


def refusal(function, *arguments):
    with pytest.raises(SidestepError) as caught:
        function(*arguments)
    assert "\n" not in str(caught.value) and "; " in str(caught.value)
    return str(caught.value)


def rows(state, family):
    return {
        (each.area, each.router, each.interface, each.address, each.cost, each.segment)
        for each in state.adjacent
        if each.family == family and each.is_ready
    }


@pytest.mark.parametrize("release", ["2.0", "3.1"])
def test_graphs(read, release):
    state = read(answers(f"a-{release}"))
    assert [(each.family, each.name, each.links) for each in state.areas] == [
        (family, f"0.0.0.{number}", links)
        for family, backbone in ((4, 16), (6, 14))
        for number, links in enumerate((backbone, 2, 1, 1))
    ]
    assert {(each.local, each.one_sided) for each in state.areas} == {(A, 0)}
    ipv4, ipv6 = area(state, 4, "0.0.0.0"), area(state, 6, "0.0.0.0")
    assert ipv4.costs[A] == {B: 7, C: 11, D: 12, G: 1, "network 10.0.1.4": 3, "network 10.0.12.4": 30}
    assert ipv4.costs[G] == {A: 65535, C: 65535, "network 10.0.15.7": 65535}
    assert ipv4.costs["network 10.0.15.7"] == {B: 0, G: 0}  # not the LSA that h left behind
    assert ipv6.costs[B] == {A: 8, f"network {D}/0.0.0.2": 4, f"network {G}/0.0.0.4": 9}  # no virtual link
    assert (ipv4.no_transit, ipv6.no_transit) == (set(), {G})
    assert [ipv4.addresses[router] for router in (B, G)] == [(B,), (G,)]  # not b's anycast address
    assert [ipv6.addresses[router] for router in (B, D)] == [("fd00:ff::2",), ("fd00:ff::4",)]


@pytest.mark.parametrize("release", ["2.0", "3.1"])
def test_neighbours(read, release):
    state = read(answers(f"a-{release}"))
    assert rows(state, 4) == {
        ("0.0.0.0", B, "to-b", "10.0.2.2", 20, None),
        ("0.0.0.0", B, "to-b-2", "10.0.3.2", 7, None),
        ("0.0.0.0", B, "to-bcd", "10.0.1.2", 3, "network 10.0.1.4"),
        ("0.0.0.0", C, "to-bcd", "10.0.1.3", 3, "network 10.0.1.4"),
        ("0.0.0.0", D, "to-bcd", "10.0.1.4", 3, "network 10.0.1.4"),
        ("0.0.0.0", C, "to-c", "10.0.4.3", 11, None),
        ("0.0.0.0", C, "to-c", "10.101.4.3", 11, None),
        ("0.0.0.0", D, "to-d", "10.0.5.4", 12, None),
        ("0.0.0.0", D, "to-d-3", "10.0.12.4", 30, "network 10.0.12.4"),
        ("0.0.0.0", G, "to-g", "10.0.13.7", 1, None),
        ("0.0.0.1", E, "to-e", E, 1, None),
        ("0.0.0.1", E, "to-e-2", E, 2, None),
        ("0.0.0.2", F, "to-f", "10.0.9.6", 10, "network 10.0.9.6"),
        ("0.0.0.3", B, "to-b-3", "10.0.10.2", 1, None),
    }
    assert {row[2:] for row in rows(state, 6) if row[1] == D} == {
        ("to-bcd", "fe80::1:4", 3, f"network {D}/0.0.0.2"),
        ("to-d", "fe80::5:4", 12, None),
        ("to-d-3", "fe80::12:4", 30, f"network {D}/0.0.0.6"),
    }
    assert len(rows(state, 6)) == 13
    assert {each.interface for each in state.adjacent if not each.is_ready} == {"to-d-2"}
    assert {each.dead_seconds for each in state.adjacent} == {40}


def test_each_subnet_of_an_interface_has_its_own_cost(read):
    state = read(answers("a-2.0", r"(?s)(to-c \(10\.101\.4\.0/24\).*?Cost: )11", r"\g<1>14"))
    costs = {address: cost for _, _, interface, address, cost, _ in rows(state, 4) if interface == "to-c"}
    assert costs == {"10.0.4.3": 11, "10.101.4.3": 14}


def test_a_link_that_spf_may_not_have_seen_makes_no_stub_router(read):
    young = answers("a-2.0", rf"( 2001 +\S+ +{G} +\w+ +)\d+", r"\g<1>2")
    assert area(read(young), 6, "0.0.0.0").no_transit == set()


def test_several_instances_are_kept_apart(read):
    state = read(answers("f-2.17"))
    assert [each.name for each in state.areas] == ["0.0.0.0 of dmz", "0.0.0.2 of four", "0.0.0.2"]
    assert rows(state, 4) == {
        ("0.0.0.0 of dmz", I, "to-i", "10.5.0.9", 17, None),
        ("0.0.0.2 of four", A, "to-a", "10.0.9.1", 10, "network 10.0.9.6"),
    }


def test_an_instance_in_a_vrf_is_left_out(read):
    state = read(answers("f-2.17", r"(1002-dmz .*\n1006-)", r"\1  VRF:            red\n "))
    assert [each.name for each in state.areas] == ["0.0.0.2", "0.0.0.2"]


def test_instances_that_cannot_be_followed(read):
    assert "the protocol both routes IPv4 by OSPFv3" in refusal(read, answers("j-2.17"))
    two_ids = answers("f-2.17", r"(1002-dmz .*\n1006-)", r"\1  Router ID:      7.7.7.7\n ")
    assert "dmz and four route IPv4 under different router ids" in refusal(read, two_ids)


def test_a_bird_without_ospf(read):
    assert read(IDLE) == LinkState([], [])


def test_bird_is_restricted_before_it_is_asked(tmp_path):
    with bird(tmp_path / "bird.ctl", answers("a-3.1")) as asked:
        read_link_state("ospf", None, tmp_path / "bird.ctl")
    assert asked[0] == "restrict"
    assert {command.split()[0] for command in asked[1:]} == {"show"}


@pytest.mark.parametrize(
    ("command", "changed", "cause"),
    [
        ("show ospf lsadb type 2 'four'", "0000 \n", "the LSA of the network 10.0.1.0/24 is missing"),
        ("show ospf interface 'four'", "1015-four: is not up\n0000 \n", "the protocol four is not up"),
        (
            "show protocols all 'four'",
            "9001 syntax error\n",
            "`show protocols all 'four'` gives 'syntax error'",
        ),
    ],
)
def test_answers_that_do_not_fit_together_are_asked_for_again(read, command, changed, cause):
    sample, first = answers("a-2.0"), iter([changed])
    assert read(lambda each: next(first, sample[each]) if each == command else sample[each]) == read(sample)
    assert cause in refusal(read, sample | {command: changed})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({GREETING: "0001 BIRD 1.6.8 ready.\n"}, "is the socket of BIRD 1; use BIRD 2"),
        ({GREETING: "0220 mail ready\n"}, "no greeting of BIRD's came"),
        ({GREETING: ""}, "no greeting of BIRD's came"),
        ({"show status": None}, "it hung up; check that `birdc -s"),
        ({"show protocols": "2002-Name\n"}, "timed out; check that `birdc -s"),
    ],
)
def test_a_socket_that_misbehaves(read, monkeypatch, changes, cause):
    if "timed out" in cause or changes.get(GREETING) == "":
        monkeypatch.setattr(running, "_STATE_SECONDS", 0.5)
    assert cause in refusal(read, answers("a-2.0") | changes)


def test_the_deadline_is_for_all_answers_together(read, monkeypatch):
    monkeypatch.setattr(running, "_STATE_SECONDS", 0.5)
    sample = answers("a-2.0")
    assert "timed out" in refusal(read, lambda command: (command and time.sleep(0.1)) or sample[command])


def test_damaged_answers_give_a_sentence_or_a_sound_state(tmp_path):
    sample, chance, refusals, current = answers("a-3.1"), random.Random(1), 0, {}
    with bird(tmp_path / "bird.ctl", lambda command: current.get(command, "9001 syntax error\n")):
        for command in list(sample)[2:]:
            body = sample[command].rstrip("\n").rpartition("\n")[0]
            for text in list(damaged(body, chance))[::2]:
                current |= sample | {
                    command: f" {text}".replace("\n", "\n ").replace(" 1016-", " ") + "\n0000 \n"
                }
                try:
                    _, state = read_link_state("ospf", None, tmp_path / "bird.ctl")
                except SidestepError as error:
                    assert "\n" not in str(error) and "; " in str(error) and len(str(error)) < 300
                    refusals += 1
                    continue
                assert_whole(state)
    assert refusals > 30


def test_misuse(tmp_path):
    path = tmp_path / "bird.ctl"
    assert f"no BIRD is running with the socket {path};" in refusal(read_link_state, "ospf", None, path)
    with socket.socket(socket.AF_UNIX) as left_behind:
        left_behind.bind(str(path))
    assert "no BIRD is running" in refusal(read_link_state, "ospf", None, path)
    assert "BIRD has no isis" in refusal(read_link_state, "isis", None, path)
    assert "only one daemon" in refusal(read_link_state, "ospf", tmp_path, path)


@pytest.fixture
def find(tmp_path, monkeypatch):
    """With a usual place for FRR, and two for BIRD, of which the last has a second name."""
    sockets = [tmp_path / name for name in ("first.ctl", "second.ctl", "link.ctl")]
    sockets[2].symlink_to(sockets[1])
    monkeypatch.setattr(vty, "SOCKETS", tmp_path)
    monkeypatch.setattr(control, "SOCKETS", sockets)

    def find(of_frr, *of_birds):
        with ExitStack() as stack:
            if of_frr is not None:
                stack.enter_context(frr_daemons(tmp_path, lambda command: of_frr.get(command, "")))
            for path, answer in zip(sockets, of_birds, strict=False):
                stack.enter_context(bird(path, answer))
            name, state = read_link_state("ospf", None, None)
        assert state.adjacent
        return name

    return find


def test_the_daemon_that_runs_ospf_is_found(find):
    of_frr, of_bird, broken = frr.answers("ospf-8"), answers("a-3.1"), {GREETING: None}
    assert find(of_frr) == find(of_frr, IDLE) == find(of_frr, broken) == "FRR"
    assert find(None, of_bird) == find({}, of_bird) == find({}, IDLE, of_bird) == "BIRD"
    assert find(of_frr | {"show ip ospf interface": "\n"}, of_bird) == "BIRD"


def test_both_daemons_or_none(find, tmp_path):
    of_frr, of_bird = frr.answers("ospf-8"), answers("a-3.1")
    assert f"FRR and BIRD at {tmp_path}/first.ctl each run OSPF; choose" in refusal(find, of_frr, of_bird)
    assert "second.ctl each run OSPF" in refusal(find, None, of_bird, of_bird)
    assert "found neither" in refusal(find, None)
    assert "OSPF has no interface in FRR or BIRD at" in refusal(find, {}, IDLE)
    assert "routes IPv4 by OSPFv3" in refusal(find, {}, answers("j-2.17"))
