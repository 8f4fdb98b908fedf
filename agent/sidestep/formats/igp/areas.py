"""From the database of one area to its graph."""

from collections import Counter
from collections.abc import Iterator
from ipaddress import ip_address, ip_network

from sidestep.formats.igp.database import Database, Prefix, Speaker, id_order
from sidestep.formats.igp.links import Wiring, find_wiring
from sidestep.topology.linkstate import Area

_HOST_LENGTH = {4: "32", 6: "128"}


def _steps(wiring: Wiring) -> Iterator[tuple[str, str, int]]:
    for a, b, segment in wiring.wires:
        if segment is None:
            yield a.router, b.router, a.adjacency.cost
            yield b.router, a.router, b.adjacency.cost
    for segment, ends in wiring.segments.items():
        for end in ends:
            yield end.router, segment, end.adjacency.cost
            yield segment, end.router, 0


def _costs(wiring: Wiring) -> dict[str, dict[str, int]]:
    costs: dict[str, dict[str, int]] = {node: {} for node in (*wiring.routers, *sorted(wiring.segments))}
    for near, far, cost in sorted(_steps(wiring)):
        costs[near].setdefault(far, cost)
    return costs


def _unreturned(database: Database, wiring: Wiring) -> Iterator[tuple[str, str]]:
    yield from ((end.router, end.adjacency.far) for end in wiring.one_sided)
    for segment, ends in wiring.segments.items():
        absent = set(database.segments[segment].routers) - {end.router for end in ends}
        yield from ((segment, router) for router in absent)


def _of_family(speaker: Speaker, family: int, *, hosts: bool) -> Iterator[Prefix]:
    for each in speaker.prefixes:
        address, _, length = each.prefix.partition("/")
        if (":" in address) == (family == 6) and (length == _HOST_LENGTH[family]) == hosts:
            yield each


def _is_routable(address: str) -> bool:
    host = ip_address(address)
    return not (host.is_loopback or host.is_link_local or host.is_multicast or host.is_unspecified)


def _is_on_link(address: str, speaker: Speaker, family: int) -> bool:
    """OSPF announces some links' addresses as the router's own, but they go when the link fails."""
    return any(address == each.port for each in speaker.adjacencies) or any(
        ip_address(address) in ip_network(each.prefix) for each in _of_family(speaker, family, hosts=False)
    )


def _loopbacks(protocol: str, router: str, speaker: Speaker, family: int, hosts: list[Prefix]) -> list[str]:
    """The router id, and then in the router's own order: IS-IS lists what it redistributes last."""
    named = [(each.prefix.partition("/")[0], each.is_own_address) for each in hosts]
    routable = [address for address, _ in named if _is_routable(address)]
    own = [address for address, is_own in named if is_own and _is_routable(address)]
    if (protocol, family) == ("ospf", 4):  # the others may be the far ends of PPP links, and so customers
        routable = own
    on_links = {
        address
        for address in own
        if protocol == "ospf" and address != router and _is_on_link(address, speaker, family)
    }
    choices = ([address for address in choice if address not in on_links] for choice in (own, routable))
    return sorted(dict.fromkeys(next(filter(None, choices), own)), key=lambda address: address != router)


def _addresses(protocol: str, speakers: dict[str, Speaker], family: int) -> dict[str, tuple[str, ...]]:
    hosts = {
        router: [each for each in _of_family(speaker, family, hosts=True) if not each.is_imported]
        for router, speaker in speakers.items()
    }
    owners = Counter(prefix for offers in hosts.values() for prefix in {each.prefix for each in offers})
    unique = {router: [each for each in hosts[router] if owners[each.prefix] == 1] for router in hosts}
    return {
        router: tuple(_loopbacks(protocol, router, speaker, family, unique[router]))
        for router, speaker in speakers.items()
    }


def area_of(database: Database, family: int, name: str, local: str) -> Area:
    routers = {local: Speaker()} | database.routers
    for speaker in routers.values():
        speaker.adjacencies = [each for each in speaker.adjacencies if not each.is_virtual]
    ordered = {router: routers[router] for router in sorted(routers, key=id_order)}
    wiring = find_wiring(Database(database.protocol, ordered, database.segments, local))
    speakers = {router: routers[router] for router in wiring.routers}
    return Area(
        family,
        name,
        local,
        _costs(wiring),
        segments=frozenset(wiring.segments),
        no_transit=frozenset(
            router
            for router, speaker in speakers.items()
            if speaker.overloaded or (speaker.families and family not in speaker.families)
        ),
        addresses=_addresses(database.protocol, speakers, family),
        hostnames={router: speaker.hostname for router, speaker in speakers.items() if speaker.hostname},
        links=len(wiring.wires),
        one_sided=len(wiring.one_sided),
        unreturned=frozenset(_unreturned(database, wiring)),
    )


def shared_segment(area: Area, segment: str | None, router: str) -> str | None:
    """`segment`, if the graph has both this router and the local one on it."""
    is_shared = segment in area.segments and {area.local, router} <= area.costs[segment].keys()
    return segment if is_shared else None
