"""What must hold of a topology before it is planned, and the canonical text of prefixes and addresses."""

import math
import re
from collections.abc import Callable, Iterator, Sequence, Set
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton

from sidestep.errors import SidestepError, suggestion
from sidestep.topology.model import Router, Topology

MAX_ROUTERS = 10_000
MAX_LINKS = 100_000
MAX_PREFIXES = 4_000_000
MAX_NAME_LENGTH = 255
MAX_COST = 10**12
CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")

_INTERFACE_BYTES = 15
_RESERVED_INTERFACES = (".", "..", "all", "default", "lo")
_LENGTHS = {str(length): length for length in range(129)}

Place = tuple[str | int, ...]
"""A path into the native format, such as ("routers", "A", "prefixes", 0)."""


class TopologyError(SidestepError):
    """A fault with its place, which a reader turns into a line number."""

    def __init__(self, place: Place, cause: str) -> None:
        super().__init__(cause)
        self.place = place


def _split(text: str, what: str) -> tuple[bytes, int | None]:
    # inet_pton is many times faster than ipaddress, which counts on a full Internet table.
    try:
        address, slash, length = text.partition("/")
        packed = inet_pton(AF_INET6 if ":" in address else AF_INET, address)
    except (OSError, ValueError, AttributeError):
        raise ValueError(f"{text!r:.60} is not an IPv4 or IPv6 {what}") from None
    if slash and _LENGTHS.get(length, math.inf) > 8 * len(packed):
        raise ValueError(f"the length of {text!r:.60} must be a number from 0 to {8 * len(packed)}")
    return packed, _LENGTHS.get(length)


def _text(packed: bytes) -> str:
    return inet_ntop(AF_INET if len(packed) == 4 else AF_INET6, packed)


def _split_unicast(text: str) -> tuple[bytes, int | None]:
    packed, length = _split(text, "address")
    if not any(packed) or packed[0] >= (224 if len(packed) == 4 else 255):
        raise ValueError(f"{text} is not a unicast address")
    return packed, length


def canonical_prefix(text: str) -> str:
    """Like the two functions below, raises ValueError with a cause that can be shown."""
    packed, length = _split(text, "prefix")
    if length is None:
        raise ValueError(f"the prefix {text} needs a length, such as {text}/{8 * len(packed)}")
    value = int.from_bytes(packed)
    if host_bits := value & ((1 << 8 * len(packed) - length) - 1):
        network = _text((value - host_bits).to_bytes(len(packed)))
        raise ValueError(f"the prefix {text} has host bits set (did you mean '{network}/{length}'?)")
    canonical = f"{_text(packed)}/{length}"
    return text if text == canonical else canonical  # one copy of each in memory


def canonical_address(text: str) -> str:
    """A router's own address, without a length."""
    packed, length = _split_unicast(text)
    if length not in (None, 8 * len(packed)):
        raise ValueError(f"a router's own address takes no length; put {text} on a link or under prefixes")
    return _text(packed)


def canonical_link_address(text: str) -> str:
    packed, length = _split_unicast(text)
    if length is None:
        raise ValueError(f"the link address {text} needs a length, such as {text}/{8 * len(packed) - 1}")
    return f"{_text(packed)}/{length}"


def canonical_texts(texts: Sequence[str], canonical: Callable[[str], str], place: Place) -> Iterator[str]:
    """Apply one of the three functions above to the list at `place`."""
    for index, text in enumerate(texts):
        try:
            yield canonical(text)
        except ValueError as error:
            raise TopologyError((*place, index), str(error)) from None


def is_interface_name(name: str) -> bool:
    """Whether Linux can give a new interface this name. It would read a % as a pattern."""
    return (
        name.isprintable()
        and 0 < len(name.encode()) <= _INTERFACE_BYTES
        and name not in _RESERVED_INTERFACES
        and not set(name) & set("/:% ")
    )


def is_cost(value: object) -> bool:
    return isinstance(value, int | float) and 0 <= value <= MAX_COST


def _check_size(topology: Topology) -> None:
    if not topology.routers:
        raise TopologyError(("routers",), "the network has no routers")
    for what, count, limit in (
        ("routers", len(topology.routers), MAX_ROUTERS),
        ("links", len(topology.links), MAX_LINKS),
        ("prefixes", sum(len(router.prefixes) for router in topology.routers), MAX_PREFIXES),
    ):
        if count > limit:
            raise TopologyError((what,), f"the network has {count:,} {what} and the limit is {limit:,}")


def _check_name(name: object, place: Place) -> None:
    if not isinstance(name, str) or not name.strip():
        raise TopologyError(place, f"a name must be text and not empty, which {name!r} is not")
    if len(name) > MAX_NAME_LENGTH:
        raise TopologyError(place, f"the name {name[:30]!r}... is longer than {MAX_NAME_LENGTH} characters")
    if CONTROL_CHARACTERS.search(name):
        raise TopologyError(place, f"the name {name!r} has a line break or control character in it")


def _check_routers(topology: Topology) -> None:
    names: set[str] = set()
    for router in topology.routers:
        place = ("routers", router.name)
        _check_name(router.name, place)
        if router.name in names:
            raise TopologyError(place, f"two routers are called {router.name!r}")
        names.add(router.name)
        for key in ("prefixes", "addresses", "edges", "rotation"):
            if isinstance(getattr(router, key), str):
                raise TopologyError(place, f"the {key} of {router.name!r} must be a tuple, not one string")
        position = (0, 0) if router.position is None else router.position
        if len(position) != 2 or not all(isinstance(v, int | float) and math.isfinite(v) for v in position):
            raise TopologyError((*place, "position"), f"the position of {router.name!r} must be two numbers")


def _check_cost(cost: object, what: str, place: Place) -> None:
    if not is_cost(cost):
        raise TopologyError(place, f"{what} costs {cost!r}; give a number from 0 to {MAX_COST:g}")


def _neighbours(topology: Topology) -> dict[str, set[str]]:
    """Check each link on the way."""
    neighbours: dict[str, set[str]] = {router.name: set() for router in topology.routers}
    for index, link in enumerate(topology.links):
        for end, name in (("a", link.a), ("b", link.b)):
            if name not in neighbours:
                cause = f"a link ends at the unknown router {name!r}{suggestion(str(name), neighbours)}"
                raise TopologyError(("links", index, end), cause)
        if link.a == link.b:
            raise TopologyError(("links", index), f"a link joins {link.a!r} to itself; remove it")
        for key, cost in (("cost", link.cost), ("reverse_cost", link.cost_from(link.b))):
            _check_cost(cost, f"the link {link.a} - {link.b}", ("links", index, key))
        neighbours[link.a].add(link.b)
        neighbours[link.b].add(link.a)
    return neighbours


def _check_members(names: Sequence[str], allowed: Set[str], place: Place, owner: str, kind: str) -> None:
    seen: set[str] = set()
    for index, name in enumerate(names):
        if name not in allowed:
            near = suggestion(str(name), sorted(allowed - set(names)))
            raise TopologyError((*place, index), f"{owner} lists {name!r}, which is not a {kind}{near}")
        if name in seen:
            raise TopologyError((*place, index), f"{owner} lists {name!r} twice")
        seen.add(name)


def _check_rotations(topology: Topology, neighbours: dict[str, set[str]]) -> None:
    for router in topology.routers:
        if router.rotation is not None:
            place, owner = ("routers", router.name, "rotation"), f"the rotation of {router.name!r}"
            _check_members(router.rotation, neighbours[router.name], place, owner, "neighbour")
            if missing := neighbours[router.name] - set(router.rotation):
                raise TopologyError(place, f"{owner} lacks its neighbour {min(missing)!r}")


def _check_groups(topology: Topology, neighbours: dict[str, set[str]]) -> None:
    names: set[str] = set()
    for group in topology.groups:
        place = ("groups", group.name)
        _check_name(group.name, place)
        if group.name in names or not group.links:
            raise TopologyError(place, f"the group {group.name!r} needs links, and a name of its own")
        names.add(group.name)
        seen: set[frozenset[str]] = set()
        for index, link in enumerate(group.links):
            if len(link) != 2 or link[1] not in neighbours.get(link[0], ()):
                cause = f"the group {group.name!r} lists {' - '.join(map(str, link))}, which is not a link"
                raise TopologyError((*place, index), cause)
            if frozenset(link) in seen:
                raise TopologyError((*place, index), f"the link {link[0]} - {link[1]} is listed twice")
            seen.add(frozenset(link))


def _check_exits(router: Router) -> None:
    places = {prefix: index for index, prefix in enumerate(router.prefixes)} if router.exits else {}
    for way in router.exits:
        if way.prefix not in places:
            cause = f"{router.name!r} has an exit for {way.prefix}, so it needs that among its prefixes, once"
            raise TopologyError(("routers", router.name), cause)
        place = ("routers", router.name, "prefixes", places.pop(way.prefix))
        _check_cost(way.cost, f"the prefix {way.prefix}", place)
        if way.edge not in (None, *router.edges):
            near = suggestion(str(way.edge), router.edges)
            raise TopologyError(
                place, f"{router.name!r} has no edge {way.edge!r}{near}; list it under `edges`"
            )


def _interfaces(topology: Topology) -> Iterator[tuple[str, str, Place]]:
    for router in topology.routers:
        for index, name in enumerate(router.edges):
            yield router.name, name, ("routers", router.name, "edges", index)
    for index, link in enumerate(topology.links):
        if link.a_interface is not None:
            yield link.a, link.a_interface, ("links", index, "a_interface")
        if link.b_interface is not None:
            yield link.b, link.b_interface, ("links", index, "b_interface")


def _check_interfaces(topology: Topology) -> None:
    taken: set[tuple[str, str]] = set()
    for router, name, place in _interfaces(topology):
        if not isinstance(name, str) or not is_interface_name(name):
            raise TopologyError(
                place,
                f"{name!r} cannot name an interface of {router!r}; use 1 to {_INTERFACE_BYTES} bytes without "
                "a space, slash, colon or percent sign, and not lo, all or default",
            )
        if (router, name) in taken:
            raise TopologyError(place, f"{router!r} uses the interface {name!r} twice")
        taken.add((router, name))


def _addresses(topology: Topology) -> Iterator[tuple[str, Place, Iterator[str]]]:
    place: Place
    for router in topology.routers:
        place = ("routers", router.name, "addresses")
        yield router.name, place, canonical_texts(router.addresses, canonical_address, place)
    for index, link in enumerate(topology.links):
        for name, end, texts in ((link.a, "a", link.a_addresses), (link.b, "b", link.b_addresses)):
            place = ("links", index, f"{end}_addresses")
            yield name, place, canonical_texts(texts, canonical_link_address, place)


def _check_ownership(topology: Topology, sharing: bool) -> None:
    """Prefixes may nest. Each address leads to one router."""
    owners: dict[str, str] = {}
    shared: dict[str, str] = {}
    place: Place
    for router in topology.routers:
        place = ("routers", router.name, "prefixes")
        for index, prefix in enumerate(canonical_texts(router.prefixes, canonical_prefix, place)):
            if prefix in owners:
                cause = f"the prefix {prefix} is given twice: {owners[prefix]!r} already has it"
                if owners[prefix] == router.name:
                    raise TopologyError((*place, index), cause)
                if not sharing:
                    raise TopologyError((*place, index), f"{cause}; for several exits, write `version: 2`")
                shared[prefix] = owners[prefix]
            owners[prefix] = router.name
    for name, place, texts in _addresses(topology):
        seen: set[str] = set()
        for index, text in enumerate(texts):
            address = text.partition("/")[0]
            prefix = f"{address}/{128 if ':' in address else 32}"
            owner = owners.setdefault(prefix, name)
            owner = shared.get(prefix, owner) if owner == name else owner
            if owner != name or address in seen:
                cause = f"the address {address} is given twice: {owner!r} already has it"
                raise TopologyError((*place, index), cause)
            seen.add(address)


def check_topology(topology: Topology, *, sharing: bool = True) -> None:
    """Raise SidestepError at the first fault. Takes time linear in the size of the topology."""
    _check_size(topology)
    _check_name(topology.name, ("name",))
    _check_routers(topology)
    neighbours = _neighbours(topology)
    _check_rotations(topology, neighbours)
    for index, layer in enumerate(topology.layers):
        _check_members(layer, neighbours.keys(), ("layers", index), f"layer {index + 1}", "router")
    _check_interfaces(topology)
    _check_groups(topology, neighbours)
    _check_ownership(topology, sharing)
    for router in topology.routers:
        _check_exits(router)
