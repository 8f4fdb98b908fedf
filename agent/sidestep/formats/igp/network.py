"""From a database to a topology. Equal databases give equal topologies, wherever they were read."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from ipaddress import ip_network
from itertools import combinations

from sidestep.errors import SidestepError
from sidestep.formats.draft import counted_note
from sidestep.formats.finish import clean_name
from sidestep.formats.igp.database import Database, DatabaseError, Kind
from sidestep.formats.igp.exits import Offers, exit_costs, find_offers, power_of_ten_above
from sidestep.formats.igp.links import End, Wiring, find_wiring
from sidestep.topology.check import TopologyError, canonical_address, canonical_prefix, check_topology
from sidestep.topology.model import Exit, Group, Link, Router, Topology

Names = dict[str, str]
"""By id."""


def _router_names(database: Database, wiring: Wiring, notes: list[str]) -> Names:
    """Of several routers with one hostname, the first keeps it."""
    names: Names = {}
    taken: set[str] = set()
    renamed = []
    for router in wiring.routers:
        name = clean_name(database.routers[router].hostname or "") or router
        while name in taken:
            name += f"#{router}"
            renamed.append(name)
        names[router] = name
        taken.add(name)
    notes += counted_note("renamed {} whose name was taken", "router", renamed)
    return names


def _longest_path(wiring: Wiring, surcharges: dict[str, int]) -> int:
    """A bound: a path leaves each router once at most."""
    dearest: dict[str, int] = defaultdict(int)
    for end in (end for wire in wiring.wires for end in (wire.a, wire.b)):
        dearest[end.router] = max(dearest[end.router], end.adjacency.cost + surcharges.get(end.router, 0))
    return sum(dearest.values())


def _shape(database: Database, wiring: Wiring) -> list[object]:
    """All that paths depend on."""
    links = Counter((a.router, b.router, a.adjacency.cost, b.adjacency.cost) for a, b, _ in wiring.wires)
    return [links, [router for router in wiring.routers if database.routers[router].overloaded]]


def _add_ipv6(database: Database, wiring: Wiring, offers: Offers, notes: list[str]) -> None:
    """A topology has one set of links, so IPv6 gets those of IPv4."""
    if database.ipv6 is None:
        return
    own = find_wiring(database.ipv6)
    notes += database.ipv6.unsupported
    if _shape(database.ipv6, own) != _shape(database, wiring):
        notes.append("IPv6 takes the paths of IPv4 here, though in the IGP its links or costs differ")
    shared = set(wiring.routers)
    strangers = [router for router in own.routers if router not in shared]
    notes += counted_note("left out the IPv6 prefixes of {} whose id IPv4 lacks", "router", strangers)
    for prefix, by_router in find_offers(database.ipv6, own).items():
        if kept := {router: offer for router, offer in by_router.items() if router in shared}:
            offers[prefix] = offers.get(prefix, {}) | kept


def _is_unicast(address: str) -> bool:
    try:
        return bool(canonical_address(address))
    except ValueError:
        return False


def _routers(names: Names, offers: Offers, longest_path: int) -> tuple[Router, ...]:
    addresses: dict[str, list[str]] = defaultdict(list)
    exits: dict[str, list[Exit]] = defaultdict(list)
    for network in sorted(map(ip_network, offers), key=lambda network: (network.version, network)):
        by_router = offers[str(network)]
        (owner, offer), *others = by_router.items()
        if offer.is_own_address and not others and _is_unicast(str(network)):
            addresses[owner].append(canonical_address(str(network)))
        else:
            for router, cost in exit_costs(by_router, longest_path).items():
                exits[router].append(Exit(canonical_prefix(str(network)), cost))
    return tuple(
        Router(
            name,
            tuple(way.prefix for way in exits[router]),
            tuple(addresses[router]),
            exits=tuple(way for way in exits[router] if way.cost),
        )
        for router, name in names.items()
    )


def _links(wiring: Wiring, names: Names, offers: Offers, surcharges: dict[str, int]) -> Iterator[Link]:
    ends = [end for wire in wiring.wires for end in (wire.a, wire.b)]
    uses = Counter(end.adjacency.address.partition("/")[0] for end in ends if end.adjacency.address)

    def addresses(end: End) -> tuple[str, ...]:
        """A topology's link address is on one link, and leads to one router."""
        address = end.adjacency.address or ""
        host = address.partition("/")[0]
        fits = uses[host] == 1 and f"{host}/32" not in offers and _is_unicast(host)
        return (address,) if fits else ()

    for a, b, _ in wiring.wires:
        cost, reverse = (end.adjacency.cost + surcharges.get(end.router, 0) for end in (a, b))
        yield Link(
            names[a.router],
            names[b.router],
            cost,
            a_addresses=addresses(a),
            b_addresses=addresses(b),
            reverse_cost=None if reverse == cost else reverse,
        )


def _large_segments(wiring: Wiring, names: Names) -> list[list[str]]:
    """Sorted by their routers: a segment's id changes with its designated router."""
    return sorted([names[end.router] for end in ends] for ends in wiring.segments.values() if len(ends) > 2)


def _groups(segments: list[list[str]]) -> Iterator[Group]:
    """The switch may fail, or one router's port on it."""
    for number, routers in enumerate(segments, 1):
        links = tuple(combinations(routers, 2))
        yield Group(f"segment{number}", links)
        for router in routers:
            yield Group(f"segment{number}-{router}", tuple(link for link in links if router in link))


def _remarks(database: Database, wiring: Wiring, names: Names, offers: Offers) -> Iterator[str]:
    def name(identity: str) -> str:
        speaker = database.routers.get(identity)
        return names.get(identity) or clean_name((speaker and speaker.hostname) or identity)

    gone = [name(router) for router in database.routers if router not in names]
    yield from counted_note("left out {} that no link leads to", "router", gone)
    one_sided = [f"{name(end.router)} - {name(end.adjacency.far)}" for end in wiring.one_sided]
    yield from counted_note("left out {} that only one end announces", "link", one_sided)
    segments = [" - ".join(routers) for routers in _large_segments(wiring, names)]
    yield from counted_note(
        "made a mesh of links, with shared-risk groups, for {}", "shared segment", segments
    )
    speakers = {name: database.routers[router] for router, name in names.items()}
    overloaded = [name for name, speaker in speakers.items() if speaker.overloaded]
    yield from counted_note(
        "paths may cross {} as a last resort, unlike the IGP's", "overloaded router", overloaded
    )
    drained = [name for name, speaker in speakers.items() if speaker.max_metric]
    yield from counted_note("kept the maximum metric of {}", "router", drained)
    borders = {router for each in offers.values() for router in each if each[router].kind == Kind.INTER_AREA}
    bordering = [name for router, name in names.items() if router in borders]
    yield from counted_note("other areas appear only as prefixes at {}", "border router", bordering)


def _build(database: Database) -> Topology:
    wiring, notes = find_wiring(database), list(database.unsupported)
    if database.ipv6 and not wiring.wires and (own := find_wiring(database.ipv6)).wires:
        notes += ["left out IPv4, which has no links", *database.ipv6.unsupported]
        database, wiring = database.ipv6, own
    names, offers = _router_names(database, wiring, notes), find_offers(database, wiring)
    _add_ipv6(database, wiring, offers, notes)
    # No topology can forbid transit, but it can make it dearer than any way round.
    surcharge = power_of_ten_above(_longest_path(wiring, {}))
    surcharges = {router: surcharge for router in names if database.routers[router].overloaded}
    return Topology(
        database.protocol,
        _routers(names, offers, _longest_path(wiring, surcharges)),
        tuple(_links(wiring, names, offers, surcharges)),
        notes=(*notes, *_remarks(database, wiring, names, offers)),
        groups=tuple(_groups(_large_segments(wiring, names))),
    )


def topology_of(database: Database, source: str) -> Topology:
    """The database must have a router. `source` begins any message."""
    try:
        topology = _build(database)
        check_topology(topology)
    except (DatabaseError, TopologyError) as error:
        raise SidestepError(f"{source}: {error}") from None
    return topology
