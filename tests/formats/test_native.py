import json
from pathlib import Path

import jsonschema
import pytest
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sidestep import Link, Router, Topology, load_topology
from sidestep.formats.native import json_schema, native_yaml
from sidestep.sources import examples
from tests.formats.helpers import links, names

DOCS = Path(__file__).parents[2] / "docs"
FULL = """\
version: 1
name: full
routers:
  A:
    prefixes: [0.0.0.0/0, 10.0.0.0/8, "2001:DB8:0:0::/32"]
    addresses: [192.0.2.1/32, "2001:0db8::0001"]
    edges: lan0
    rotation: [B]
    position: [1.0, -2.5]
  B: {prefixes: 10.1.0.0/16}
links:
  - a: A
    b: B
    cost: 7.0
    a_interface: eth0
    b_interface: eth0
    a_addresses: [198.51.100.0/31, "FD00::0:1/64"]
    b_addresses: 198.51.100.1/31
  - [A, B]
layers: [[A], [B]]
"""


def test_every_key_is_read_into_canonical_text(load):
    prefixes = ("0.0.0.0/0", "10.0.0.0/8", "2001:db8::/32")
    assert load(FULL) == Topology(
        "full",
        (
            Router("A", prefixes, ("192.0.2.1", "2001:db8::1"), ("lan0",), ("B",), (1, -2.5)),
            Router("B", ("10.1.0.0/16",)),
        ),
        (
            Link("A", "B", 7, "eth0", "eth0", ("198.51.100.0/31", "fd00::1/64"), ("198.51.100.1/31",)),
            Link("A", "B"),
        ),
        (("A",), ("B",)),
    )
    assert load(native_yaml(load(FULL))) == load(FULL)


@pytest.mark.parametrize(
    "text",
    [
        "links: [[A, B, 2]]",
        "routers: [A, B]\nlinks:\n- {a: A, b: B, cost: 2}",
        "routers:\n  A:\n  B: {prefixes: , rotation: null}\nlinks: [[A, B, 2]]\nlayers:",
        '{"version": 1, "routers": {"A": {}, "B": null}, "links": [{"a": "A", "b": "B", "cost": 2e0}]}',
        "---\nlinks:\n- <<: {a: A, cost: 9}\n  b: B\n  cost: 2,0\n---\n",
    ],
)
def test_short_forms(load, text):
    assert load(text) == Topology("net", (Router("A"), Router("B")), (Link("A", "B", 2),))


@pytest.mark.parametrize("name", ["NO", "on", "010", "1e3", "1.10", "null", "~", "2024-01-01", "12:30"])
def test_names_stay_text(load, name):
    topology = load(f"routers:\n  {name}:\n  X:\nlinks:\n- a: {name}\n  b: X\n")
    assert (names(topology), links(topology)) == ([name, "X"], [(name, "X", 1)])


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.text("aé<:#-*&'\" ,[{0.~😀\\", min_size=1).filter(str.strip), min_size=2, unique=True))
def test_any_name_survives_writing(load, chosen):
    topology = Topology(chosen[0], tuple(map(Router, chosen)), (Link(*chosen[:2], 1e-7),))
    assert load(native_yaml(topology)) == topology


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 3\nnovelty: 1", "net:1: the file has format version 3"),
        ("links:", "lnks:", "net:11: unknown key 'lnks' (did you mean 'links'?)"),
        ("cost:", "cots:", "net:14: unknown key 'cots' (did you mean 'cost'?)"),
        ("B: {prefixes", "B: {prefix", "net:10: unknown key 'prefix' (did you mean 'prefixes'?)"),
        ("    b: B\n", "", "net:12: the key 'b' is missing"),
        ("b: B", "b: b", "net:13: a link ends at the unknown router 'b' (did you mean 'B'?)"),
        ("- [A, B]", "- [A, Z]", "net:19: a link ends at the unknown router 'Z'"),
        ("- [A, B]", "- [A, A]", "net:19: a link joins 'A' to itself"),
        ("- [A, B]", "- A B", "net:19: write a link as [A, B]"),
        ("7.0", "-2", "net:14: the link A - B costs -2"),
        ("7.0", ".nan", "net:14: '.nan' is not a number"),
        ("7.0", "1e999", "net:14: the link A - B costs inf"),
        ("7.0", "1,500", "net:14: '1,500' could be 1.5 or 1500"),
        ("7.0", "[2]", "net:14: 'cost' must be a number"),
        ("  B: {", "  A: {", "net:10: 'A' is given twice, first on line 4"),
        ("10.1.0.0/16", "10.0.0.0/8", "net:10: the prefix 10.0.0.0/8 is given twice: 'A' already has it"),
        ("10.1.0.0/16", "10.1.0.1/16", "net:10: the prefix 10.1.0.1/16 has host bits set (did you mean"),
        ("10.1.0.0/16", "10.1.0.0", "net:10: the prefix 10.1.0.0 needs a length"),
        ("10.1.0.0/16", "10.1.0.0/33", "net:10: the length of '10.1.0.0/33' must be a number from 0 to 32"),
        ("10.1.0.0/16", "10.1/16", "net:10: '10.1/16' is not an IPv4 or IPv6 prefix"),
        ("10.1.0.0/16", "192.0.2.1/32", "net:6: the address 192.0.2.1 is given twice: 'B' already has it"),
        ("192.0.2.1/32", "192.0.2.1/24", "net:6: a router's own address takes no length"),
        ("192.0.2.1/32", "224.0.0.5", "net:6: 224.0.0.5 is not a unicast address"),
        ("100.1/31", "100.0/31", "net:18: the address 198.51.100.0 is given twice"),
        ("100.1/31", "100.1", "net:18: the link address 198.51.100.1 needs a length"),
        ("edges: lan0", "edges: eth0", "net:15: 'A' uses the interface 'eth0' twice"),
        ("edges: lan0", "edges: Gi0/1", "net:7: 'Gi0/1' cannot name an interface of 'A'"),
        ("rotation: [B]", "rotation: []", "net:8: the rotation of 'A' lacks its neighbour 'B'"),
        ("rotation: [B]", "rotation: [B, B]", "net:8: the rotation of 'A' lists 'B' twice"),
        ("rotation: [B]", "rotation: [A]", "net:8: the rotation of 'A' lists 'A', which is not a neighbour"),
        ("[1.0, -2.5]", "[1]", "net:9: 'position' is too short"),
        ("[[A], [B]]", "[[A], [C]]", "net:20: layer 2 lists 'C', which is not a router"),
        ("    edges", "\tedges", "indent with spaces, not tabs"),
    ],
)
def test_a_fault_gives_file_line_and_cause(refusal, old, new, message):
    assert message in refusal(FULL.replace(old, new))


def test_prefix_file_lies_beside_the_topology(tmp_path):
    many = [f"10.{n >> 8}.{n & 255}.0/24" for n in range(20_000)]
    (tmp_path / "a.txt").write_text("# a table\n\nFD00::/8 # ours\n" + "\r\n".join(many))
    (tmp_path / "net.yaml").write_text("routers: {A: {prefixes: 0.0.0.0/0, prefix_file: a.txt}}")
    assert load_topology(tmp_path / "net.yaml").routers[0].prefixes == ("0.0.0.0/0", "fd00::/8", *many)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# c\n10.0.0.0/8\n\nnonsense\n", "a.txt:4: 'nonsense' is not an IPv4 or IPv6 prefix"),
        ("10.0.0.0/8\n0.0.0.0/0\n", "a.txt:2: the prefix 0.0.0.0/0 is given twice"),
        (None, "net:2: cannot read a.txt: No such file"),
    ],
)
def test_a_fault_in_a_prefix_file_gives_its_line(refusal, content, message):
    if content:
        Path("a.txt").write_text(content)
    assert refusal("routers:\n  A: {prefixes: 0.0.0.0/0, prefix_file: a.txt}").startswith(message)


def test_schema_file_is_current():
    stored = json.loads((DOCS / "topology.schema.json").read_text())
    assert stored == json_schema(), "run: sidestep schema -o docs/topology.schema.json"


def test_schema_takes_what_the_reader_takes():
    validator = jsonschema.Draft202012Validator(json_schema())
    for text in (FULL, "routers: [NO, 010]", "routers: {A: }", *map(Path.read_text, examples().values())):
        validator.validate(yaml.safe_load(text))
    for old, new in (("cost", "cots"), ("7.0", "-2"), ("version: 1", "version: 3"), ("[A, B]", "[A]")):
        assert not validator.is_valid(yaml.safe_load(FULL.replace(old, new)))


def test_the_examples_in_the_manual_load(load):
    blocks = (DOCS / "topologies.md").read_text("utf-8").split("```yaml\n")[1:]
    assert [len(load(block.partition("```")[0]).links) for block in blocks] == [3, 3, 3]
