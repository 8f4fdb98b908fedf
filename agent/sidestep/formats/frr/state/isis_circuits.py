"""IS-IS's interfaces and neighbours, from the text that isisd prints. Its JSON loses repeated items."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import ip_address

from sidestep.formats.igp.database import IncompleteError

_INSTANCE = re.compile(r"^Area (.*):$", re.MULTILINE)
_NEIGHBOUR = re.compile(r"^ (\S.*?) *\n(?= +Interface: )", re.MULTILINE)
_INTERFACE = re.compile(r"^  Interface: (\S+), State: ", re.MULTILINE)
_LEVEL = re.compile(r"Level-([12]) Information:")


@dataclass(frozen=True)
class Circuit:
    """An interface at one level."""

    cost: int
    holding_seconds: int
    """What this router asks of its neighbours. Of theirs, isisd shows only how much is left."""
    is_point_to_point: bool
    pseudonode: str | None
    """Its number, if this router is the designated one."""


@dataclass(frozen=True)
class Neighbour:
    shown: str
    """Its hostname, or else its system id."""
    interface: str
    levels: tuple[int, ...]
    state: str
    mac: str
    priority: int
    pseudonode: str | None
    """The number of the segment, as it knows it."""
    areas: tuple[str, ...]
    topologies: tuple[str, ...]
    addresses: dict[int, str]
    """By family: the first, which FRR takes for the gateway."""


def _sections(heading: re.Pattern[str], text: str) -> Iterator[tuple[str, str]]:
    _, *parts = heading.split(text)
    return zip(parts[::2], parts[1::2], strict=True)


def instances(text: str) -> dict[str, str]:
    """An answer's part for each `router isis`, by its tag."""
    return dict(_sections(_INSTANCE, text))


def _find(pattern: str, text: str) -> re.Match[str]:
    if found := re.search(pattern, text):
        return found
    raise IncompleteError(f"cannot read {' '.join(text.split())!r:.80}")


def _listed(title: str, text: str) -> tuple[str, ...]:
    found = re.search(rf"^ {{4}}{re.escape(title)}:\n((?: {{6}}.*\n)*)", text, re.MULTILINE)
    return tuple(found[1].split()) if found else ()


def read_circuits(text: str) -> dict[tuple[str, int], Circuit]:
    """By interface and level, of `show isis interface detail`. Passive ones are left out."""
    circuits = {}
    for interface, lines in _sections(_INTERFACE, text):
        activity, number, kind = _find(r"(Active|Passive), Circuit Id: 0x(\w+)\s+Type: (\w+)", lines).groups()
        for level, part in _sections(_LEVEL, lines) if activity == "Active" else ():
            cost, hello, count = _find(
                r"Metric: (\d+).*\s+Hello interval: (\d+), Holddown count: (\d+)", part
            ).groups()
            pseudonode = f"{int(number, 16):02x}" if ", is DIS" in part else None
            circuits[interface, int(level)] = Circuit(
                int(cost), int(hello) * int(count), kind == "p2p", pseudonode
            )
    return circuits


def read_neighbours(text: str) -> Iterator[Neighbour]:
    """Of `show isis neighbor detail`, or of `show isis neighbor ID`."""
    for shown, lines in _sections(_NEIGHBOUR, text):
        interface, levels, state = _find(r"Interface: (\S+), Level: (\d), State: (\w+)", lines).groups()
        mac, pseudonode, priority = _find(
            r"SNPA: ([\w.]+)(?:, LAN id: .*\.(\w\w)\s+LAN Priority: (\d+))?", lines
        ).groups()
        addresses = {family: _listed(f"IPv{family} Address(es)", lines) for family in (4, 6)}
        yield Neighbour(
            shown,
            interface,
            tuple(level for level in (1, 2) if level & int(levels)),
            state,
            mac,
            int(priority or 0),
            pseudonode,
            _listed("Area Address(es)", lines),
            _listed("Topologies", lines) or ("standard",),
            {family: str(ip_address(each[0])) for family, each in addresses.items() if each},
        )
