"""Link state from what FRR 8.4 and 10.3 answered at the router a of tests/local/test_link_state.py."""

import random
import re
from contextlib import contextmanager
from pathlib import Path
from socketserver import BaseRequestHandler, UnixStreamServer
from threading import Thread

import pytest

from sidestep import SidestepError, load_topology
from sidestep.formats.frr.state.running import read_link_state
from sidestep.topology.linkstate import LinkState

SAMPLES = Path(__file__).parent / "samples/frr-state"
A, B, D, F = (f"0000.0000.000{n}" for n in (1, 2, 4, 6))
LSPS = "show isis database detail"


def answers(name):
    _, *parts = re.split(r"^\w+# (show .*)\n", (SAMPLES / f"{name}.txt").read_text(), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def edited(name, old, new):
    sample = answers(name)
    assert any(re.search(old, text) for text in sample.values())
    return {command: re.sub(old, new, text) for command, text in sample.items()}


@contextmanager
def frr_daemons(folder, answer):
    """Stand-ins, which give what the function `answer` does."""

    class Terminal(BaseRequestHandler):
        def handle(self):
            while command := self.request.recv(1000):
                self.request.sendall(answer(command[:-1].decode()).encode() + bytes(4))

    paths = [folder / f"{name}.vty" for name in ("ospfd", "ospf6d", "isisd", "fabricd")]
    servers = [UnixStreamServer(str(path), Terminal) for path in paths]
    for server in servers:
        Thread(target=server.serve_forever, args=(0.01,)).start()
    try:
        yield
    finally:
        for path, server in zip(paths, servers, strict=True):
            server.shutdown()
            server.server_close()
            path.unlink()


@pytest.fixture
def read(tmp_path):
    """`answer` is a dict or a function."""
    current = []

    def read(protocol, answer):
        current.append(answer if callable(answer) else lambda command: answer.get(command, ""))
        return read_link_state(protocol, tmp_path)

    with frr_daemons(tmp_path, lambda command: current[-1](command)):
        yield read


def assert_whole(state):
    for each in state.areas:
        assert each.local in each.costs
        assert all(near in each.costs[far] for near in each.costs for far in each.costs[near])
    for each in state.adjacent:
        assert each.segment in {None, *area(state, each.family, each.area).segments}


def area(state, family, name):
    return next(each for each in state.areas if (each.family, each.name) == (family, name))


@pytest.mark.parametrize(("protocol", "areas", "neighbours"), [("ospf", 7, 25), ("isis", 4, 20)])
def test_both_releases_are_read_alike(read, protocol, areas, neighbours):
    def essence(state):
        """Without the ids of segments, which depend on who was elected."""
        graphs = [
            (
                each.family,
                each.name,
                each.links,
                each.addresses,
                each.no_transit,
                sorted(each.costs[each.local].values()),
            )
            for each in state.areas
        ]
        return graphs, [vars(each) | {"segment": bool(each.segment)} for each in state.adjacent]

    old, new = (read(protocol, answers(f"{protocol}-{release}")) for release in (8, 10))
    assert essence(old) == essence(new)
    assert (len(new.areas), len(new.adjacent)) == (areas, neighbours)


@pytest.mark.parametrize("release", [8, 10])
def test_openfabric(read, tmp_path, release):
    """a has two links to b, and an unnumbered one to c."""
    state = read("openfabric", answers(f"openfabric-{release}"))
    assert [(each.family, each.name, each.links) for each in state.areas] == [
        (4, "level 2", 4),
        (6, "level 2", 4),
    ]
    assert [(each.router, each.interface, each.address, each.cost) for each in state.adjacent[:3]] == [
        (B, "to-b", "10.0.1.2", 7),
        (B, "to-b-2", "10.0.4.2", 10),
        ("0000.0000.0003", "to-c", "10.255.0.3", 10),
    ]
    topology = load_topology("frr:openfabric", frr_sockets=tmp_path)
    assert topology == load_topology(SAMPLES / f"openfabric-{release}.txt")
    assert [(link.a, link.b, link.cost, link.reverse_cost) for link in topology.links] == [
        ("a", "b", 7, 8),
        ("a", "b", 10, None),
        ("a", "c", 10, None),
        ("b", "c", 10, None),
    ]


@pytest.mark.parametrize("answer", ["", "{\n}\n", "% OSPF is not enabled in vrf default\n"])
def test_daemons_that_are_not_configured(read, answer):
    assert read("ospf", lambda _: answer) == read("isis", {}) == LinkState([], [])


def test_neighbours_in_2_way_are_not_ready_without_a_segment(read):
    state = read(
        "ospf", edited("ospf-8", r'"(lsaAge|age)":\d+(?=[^{}]*"(network-LSA|Network)")', r'"\1":3600')
    )
    shared = [each for each in state.adjacent if each.interface == "to-bcd"]
    assert [(each.is_ready, each.segment) for each in shared if each.router == "10.255.0.2"] == [
        (False, None)
    ] * 2
    assert [each.is_ready for each in shared if each.router == "10.255.0.4"] == [True] * 2
    assert area(state, 4, "0.0.0.0").one_sided == area(state, 6, "0.0.0.0").one_sided == 4


def test_a_loopback_without_the_la_bit_is_better_than_a_link_with_it(read):
    sample = edited("ospf-10", r'LA(\|--","prefix":"fd00:ff::2/128")', r"--\1")
    assert area(read("ospf", sample), 6, "0.0.0.0").addresses["10.255.0.2"] == ("fd00:ff::2",)


def test_a_link_s_address_will_do_if_there_is_no_other(read):
    sample = edited("ospf-10", r'LA(\|--","prefix":"fd00:ff::2/128")', r"NU\1")
    assert area(read("ospf", sample), 6, "0.0.0.0").addresses["10.255.0.2"] == ("fd00:0:2::2", "fd00:0:3::2")


@pytest.mark.parametrize("mark", ["Down", "External"])
def test_an_imported_host_route_is_nobody_s_address(read, mark):
    line = f"  MT IPv6 Reachability: fd00:ff::3/128 (Metric: 10) {mark} ipv6-unicast\n"
    state = read("isis", edited("isis-8", r"(?=  MT IPv6 Reachability: fd00:ff::2/128)", line))
    assert state == read("isis", answers("isis-8"))


def test_an_lsp_that_has_not_come_yet_is_left_out(read):
    sample = answers("isis-8")
    assert " none\n" in sample[LSPS]
    assert area(read("isis", sample), 4, "level 1").hostnames.keys() == {A, B, D}


def test_a_neighbour_that_is_initializing_is_not_ready(read):
    state = read("isis", edited("isis-10", "(to-f, Level: 2, State:) Up", r"\1 Initializing"))
    assert [(each.family, each.router) for each in state.adjacent if not each.is_ready] == [(4, F), (6, F)]


def test_several_instances_of_isis_are_kept_apart(read):
    sample = answers("isis-10")
    doubled = {
        command: text + text.replace("Area test:", "Area other:") if text.startswith("Area") else text
        for command, text in sample.items()
    }
    state = read("isis", doubled)
    names = {f"level {level} of {tag}" for level in (1, 2) for tag in ("other", "test")}
    assert {each.name for each in state.areas} == {each.area for each in state.adjacent} == names
    assert len(state.adjacent) == 40


def test_answers_that_do_not_fit_together_are_asked_for_again(read):
    sample, first = answers("ospf-8"), iter(["\n"])

    def answer(command):
        return next(first, sample[command]) if command == "show ip ospf interface" else sample[command]

    assert read("ospf", answer) == read("ospf", sample)
    with pytest.raises(
        SidestepError, match=r"state of ospfd: the interface \S+ of the neighbour \S+ is missing"
    ):
        read("ospf", sample | {"show ip ospf interface": "\n"})


def damaged(text, chance):
    tokens = list(re.finditer(r"[\w.:/-]+(?<!:)", text))
    for _ in range(6 if tokens else 0):
        start, end = chance.choice(tokens).span()
        yield text[:start]
        yield text[:start] + text[end:]
        yield text[:start] + chance.choice(["x", "-1", "null", "[]", "9" * 5000, "1e999", "\n"]) + text[end:]
    yield from ("", "[]", "null", "7", "[" * 100_000, "\N{REPLACEMENT CHARACTER}")


@pytest.mark.parametrize("name", ["ospf-8", "isis-10"])
def test_damaged_answers_give_a_sentence_or_a_sound_state(read, name):
    sample, chance, refusals = answers(name), random.Random(1), 0
    for command in list(sample)[:10]:
        for text in damaged(sample[command], chance):
            try:
                state = read(name[:4], sample | {command: text})
            except SidestepError as error:
                assert "\n" not in str(error) and "; " in str(error) and len(str(error)) < 300
                refusals += 1
                continue
            assert_whole(state)
    assert refusals > 30


def test_no_daemon(tmp_path):
    with pytest.raises(SidestepError, match="no ospfd or ospf6d is running with a socket in"):
        read_link_state("ospf", tmp_path)
    with pytest.raises(SidestepError, match="use ospf, isis or openfabric"):
        read_link_state("rip", tmp_path)
