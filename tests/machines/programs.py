"""Compile every program that Sidestep loads, and write each with its maps' shapes for verify.c.

Run as `python -m tests.machines.programs FOLDER`, with whichever bcc is to be tested.
"""

import re
import struct
import sys
from contextlib import closing
from dataclasses import replace
from ipaddress import ip_network
from itertools import pairwise, product
from pathlib import Path
from unittest.mock import patch

from sidestep import Link, Router, Topology, load_topology, make_plan
from sidestep.carrier import dscp_carrier
from sidestep.files import shipped
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.dataplane import PROGRAMS, SWITCH_PROGRAM, TRUNK_PROGRAMS
from sidestep.router.bpf.loader import PROGRAM_TYPES
from sidestep.router.bpf.prefixes import PrefixTrie
from sidestep.router.bpf.program import build_program
from sidestep.router.local import program as local
from sidestep.schemes import SCHEMES
from sidestep_lab.bench import tables
from sidestep_lab.bench.chain import build_rivals
from sidestep_lab.bench.replay import build_replay
from sidestep_lab.wires import build_tap, build_wire

HIGH_DEGREE = 64
LARGE_TABLE = 60_000
"""Prefixes of each family."""
WITH_ECMP = {"recall": "mpls", "detour": "mpls", "rrl": "dscp"}
LOCAL_OFFSETS = {"local": (16, 168), "local-without-offsets": None}
"""Only a helper reads at them, so a verifier does not mind that they are not its own kernel's."""
XDP_LAYOUTS = {
    "xdp": {
        "DEVICE_STATE_OFFSET": 64,
        "DEVICE_OPERATIONS_OFFSET": 200,
        "TRANSMIT_OFFSET": 560,
        "FROM_VALUE_TO_DEVICE": -52,
    },
    "xdp-without-offsets": {},
}


def _large_table():
    """Some of its prefixes are nested to every length. It has the direct table, as larger ones do."""
    prefixes = {tables.as_text(family, p) for family in (4, 6) for p in tables.table(family, LARGE_TABLE)}
    for address, width in (("10.85.85.85", 32), ("2001:db8:5555:5555:5555:5555:5555:5555", 128)):
        prefixes |= {str(ip_network((address, length), strict=False)) for length in range(width + 1)}
    with patch("sidestep.router.bpf.prefixes.DIRECT_FROM", LARGE_TABLE):
        return PrefixTrie((prefix, 1) for prefix in prefixes)


def _wheel():
    rim = [f"r{number}" for number in range(HIGH_DEGREE)]
    hub = Router("hub", addresses=("192.0.2.1", "fdff::1"))
    links = (*(Link("hub", name) for name in rim), *(Link(*ends) for ends in pairwise((*rim, rim[0]))))
    return Topology("wheel", (hub, *map(Router, rim)), links)


def _fabric(exits):
    """The hub has an equal way to `far` on every port, and eight links on one."""
    spines = [f"s{number}" for number in range(HIGH_DEGREE)]
    default = ("0.0.0.0/0", "::/0") if exits else ()
    ends = (Router("hub", default, ("192.0.2.1", "fdff::1")), Router("far", default))
    links = [Link(end.name, spine) for end in ends for spine in spines] + [Link("hub", "s0")] * 7
    return Topology("fabric", (*ends, *map(Router, spines)), tuple(links))


def routers():
    """Each scheme and carrier, as an ordinary router and as a very large one with VLANs; then with ECMP."""
    sizes = {"usual": (load_topology("abilene"), 1, None), "large": (_wheel(), 8, _large_table())}
    for scheme, (size, (topology, edges, trie)) in product(SCHEMES, sizes.items()):
        plan = make_plan(topology, scheme, "mpls")
        for carrier in (plan.carrier, dscp_carrier(len(plan.marks), granted=range(1, 64))):
            module = build_program(
                replace(plan, carrier=carrier),
                0,
                len(plan.rotation[0]),
                edges,
                trie=trie,
                trunks=size == "large",
                handover=size == "large",
            )
            yield f"{scheme}-{carrier.name}-{size}", module
    pair = Topology("pair", (Router("a", ("10.1.0.0/24",)), Router("b", ("10.2.0.0/24",))), (Link("a", "b"),))
    for scheme in ("detour", "recall"):  # clang unrolls a loop of one into other code
        plan = make_plan(pair, scheme, ecmp=scheme == "recall")
        yield f"{scheme}-one-link", build_program(plan, 0, 1, 1, trunks=True, handover=True)
    for scheme, carrier in WITH_ECMP.items():
        plan = make_plan(_fabric(exits=scheme == "recall"), scheme, carrier, ecmp=True, repaired_classes=[46])
        members = sum(link.a == "hub" for link in plan.topology.links)
        yield (
            f"{scheme}-{carrier}-ecmp",
            build_program(plan, 0, members, 8, trie=sizes["large"][2], trunks=True),
        )


def write(module, functions, name, folder):
    shapes = [(fd, *libbpf.map_shape(fd)) for fd in module.map_fds.values()]
    for function, kind in functions.items():
        head = struct.pack("3I", PROGRAM_TYPES[kind], module.flags * (kind == "XDP"), len(shapes))
        maps = b"".join(struct.pack("6I", *shape) for shape in shapes)
        (folder / f"{name}.{function}").write_bytes(head + maps + module.instructions(function))


def write_all(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name, module in routers():
        with closing(module):
            functions = TRUNK_PROGRAMS if "trunk_members" in module.maps else PROGRAMS
            switch = {SWITCH_PROGRAM: "XDP"} if "slots" in module.maps else {}
            write(module, functions | switch, name, folder)
    for name, offsets in LOCAL_OFFSETS.items():
        with closing(local.build(offsets)) as module:
            write(module, dict.fromkeys(local.Programs._fields, "SCHED_CLS"), name, folder)
    for name, layout in XDP_LAYOUTS.items():
        with closing(local.build_xdp(layout)) as module:
            filters = dict.fromkeys(local.XDP_FILTERS, "SOCKET_FILTER")
            write(module, {local.XDP_PROGRAM: "XDP"} | filters, name, folder)
    builders = {
        "wire": lambda: build_wire(5000),
        "tap": build_tap,
        "rivals": build_rivals,
        "replay": build_replay,
    }
    for source in (shipped("bpf") / "lab").glob("*.c"):
        functions = re.findall(r"^int (\w+)\(struct xdp_md", source.read_text(), re.M)
        with closing(builders[source.stem]()) as module:
            write(module, dict.fromkeys(functions, "XDP"), source.stem, folder)


if __name__ == "__main__":
    write_all(Path(sys.argv[1]))
