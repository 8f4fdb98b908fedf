"""Splitting the text of `show ospf state` into areas and their nodes.

Indentation is not relied on, as it may not survive a paste.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import IPv4Address, ip_address, ip_network
from typing import NamedTuple

from sidestep.formats.igp.database import IncompleteError, id_order

_ID = r"\d+\.\d+\.\d+\.\d+"
SIGNATURE = re.compile(
    rf"^[ \t]*area {_ID}\s+router {_ID}\s+(?:distance \d|unreachable)"
    r"|^(?:bird>|.*\bbirdcl?\b.*) show ospf (?:state|topology)\b|\ABIRD \S+ ready\.$",
    re.MULTILINE,
)
_KINDS = "router|vlink|network|stubnet|address|xnetwork|xrouter|external|nssa-ext|dr|distance|unreachable"
_ITEM = re.compile(
    rf"(?P<kind>{_KINDS})(?: (?P<target>\S+))?"
    r"(?: metric(?P<type>2?) (?P<metric>\d{1,8}))?(?: via (?P<gateway>\S+))?(?: tag \w+)?"
)
_SEGMENT = re.compile(rf"\[({_ID})(?:-(\d+))?\]")
_ROUTES = ("stubnet", "xnetwork", "external", "nssa-ext")
_WITH_METRIC = (*_ROUTES, "vlink", "xrouter")
_OTHER_ASBRS = "other ASBRs"


class Item(NamedTuple):
    """A line of a node."""

    kind: str
    target: str
    metric: int | None
    is_type_2: bool
    gateway: str | None


@dataclass
class Node:
    is_router: bool
    name: str
    """A router's id. A segment's prefix in OSPFv2, and in OSPFv3 its id, as `segment_id` gives it."""
    distance: int | None = None
    """From the router that was asked, as of its last SPF run. None if it was unreachable then."""
    items: list[Item] = field(default_factory=list)

    def all(self, *kinds: str) -> list[Item]:
        return [item for item in self.items if item.kind in kinds]


@dataclass
class State:
    """The answer of one `protocol ospf`."""

    areas: dict[str, list[Node]] = field(default_factory=dict)
    other_asbrs: list[Node] = field(default_factory=list)


def segment_id(designated: str, interface: str | None = None) -> str:
    """By its designated router's address in OSPFv2, and by that router's id and interface in OSPFv3."""
    return f"network {designated}/{interface}" if interface else f"network {designated}"


def _target(kind: str, text: str) -> str:
    if kind in ("distance", "unreachable"):
        return text and str(int(text))
    if kind == "network" and (found := _SEGMENT.fullmatch(text)):
        return segment_id(str(IPv4Address(found[1])), found[2] and str(IPv4Address(int(found[2]))))
    if kind in (*_ROUTES, "network", "address"):
        address, length = text.split("/")
        return str(ip_network((address, int(length)), strict=False))
    return str(IPv4Address(text))


@lru_cache(maxsize=1 << 15)  # a running router's database is read again and again
def _item(line: str) -> Item:
    """Raises ValueError."""
    found = _ITEM.fullmatch(line)
    if not found or (found["kind"] in _WITH_METRIC and not found["metric"]):
        raise ValueError
    return Item(
        found["kind"],
        _target(found["kind"], found["target"] or ""),
        int(found["metric"]) if found["metric"] else None,
        bool(found["type"]),
        found["gateway"] and str(ip_address(found["gateway"])),
    )


def _is_heading(item: Item, following: str, is_in_area: bool) -> bool:
    """A router that heads a node differs from one on a segment only by the distance that follows."""
    has_distance = following.startswith(("distance", "unreachable"))
    is_router = item.kind == "router" and (has_distance or not is_in_area)
    return item.metric is None and (is_router or item.kind == "network")


def _add(nodes: list[Node], item: Item, following: str, is_in_area: bool) -> None:
    """Raises ValueError."""
    if _is_heading(item, following, is_in_area):
        nodes.append(Node(item.kind == "router", item.target))
    elif not nodes or (item.kind == "router" and nodes[-1].is_router == (item.metric is None)):
        raise ValueError
    elif item.kind == "distance":
        nodes[-1].distance = int(item.target)
    elif item.kind != "unreachable":
        nodes[-1].items.append(item)


def split_states(text: str) -> list[State]:
    """One for each answer in the text. Prompts and banners may stand around them."""
    lines = [(n, " ".join(words)) for n, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    states: list[State] = []
    nodes: list[Node] | None = None
    last_area = None
    for (number, line), (_, following) in zip(lines, [*lines[1:], (0, "")], strict=False):
        word, _, rest = line.partition(" ")
        try:
            if word == "area":
                area = str(IPv4Address(rest))
                if last_area is None or id_order(area) <= id_order(last_area):
                    states.append(State())
                last_area, nodes = area, states[-1].areas.setdefault(area, [])
            elif line == _OTHER_ASBRS and last_area:
                last_area, nodes = None, states[-1].other_asbrs
            elif not re.fullmatch(_KINDS, word):
                last_area = nodes = None
            elif nodes is None:
                raise IncompleteError(f"line {number} is in no area, as the line before it is not BIRD's")
            else:
                _add(nodes, _item(line), following, last_area is not None)
        except ValueError:
            raise IncompleteError(f"cannot read {line[:90]!r} on line {number}") from None
    return states
