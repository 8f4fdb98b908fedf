"""OSPF's database, from the nodes that BIRD shows. They have no flags, and no addresses of links."""

from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_network

from sidestep.formats.bird.output import Item, Node, State, segment_id
from sidestep.formats.draft import counted_note
from sidestep.formats.igp.database import (
    Adjacency,
    Database,
    IncompleteError,
    Prefix,
    Segment,
    Speaker,
    id_order,
)
from sidestep.formats.igp.ospf import (
    MAX_LINK_COST,
    Border,
    External,
    add_externals,
    add_summaries,
    choose_area,
)

Segments = dict[str, Node]
"""By id."""


def _has_prefix(node: Node) -> bool:
    """Only OSPFv2 names a segment so."""
    return not node.is_router and node.name[0].isdigit()


def _segments(nodes: list[Node], designated: Sequence[tuple[str, str]] | None) -> Segments:
    """`designated` has the address and the router of each of OSPFv2's network LSAs, if those are known."""
    segments: Segments = {}
    left = list(designated or ())
    for node in (node for node in nodes if not node.is_router):
        identity = node.name
        if _has_prefix(node):
            (router,) = (item.target for item in node.all("dr"))
            identity = segment_id(f"{node.name} of {router}")
            if designated is not None:
                prefix = ip_network(node.name)
                lsa = next((lsa for lsa in left if lsa[1] == router and ip_address(lsa[0]) in prefix), None)
                if lsa is None:
                    raise IncompleteError(f"the LSA of the network {node.name} is missing")
                identity = segment_id(left.pop(left.index(lsa))[0])
        # A router that changed its id leaves an LSA behind, which gives way.
        if identity not in segments or segments[identity].distance is None:
            segments[identity] = node
    return segments


def _members(segment: Node) -> list[str]:
    return [item.target for item in segment.all("router")]


def _segment_of(router: str, named: str, by_name: Mapping[str, Segments]) -> str:
    """A prefix names several if the segment is split, or if its last designated router died."""
    alike = by_name.get(named, {})

    def fit(identity: str) -> tuple[bool, bool]:
        return router in _members(alike[identity]), alike[identity].distance is not None

    return max(alike, key=fit, default=named)


def _prefix(router: str, stub: Item, version: int) -> Prefix:
    """OSPFv3's LA bit is not shown, but BIRD sets it on every host prefix."""
    address, _, length = stub.target.partition("/")
    is_host = length == ("128" if ":" in address else "32")
    is_own = is_host and (version == 3 or not stub.metric or address == router)
    return Prefix(stub.target, stub.metric or 0, is_own_address=is_own)


def _speaker(node: Node, by_name: Mapping[str, Segments], version: int) -> Speaker:
    adjacencies = [
        Adjacency(
            _segment_of(node.name, item.target, by_name) if item.kind == "network" else item.target,
            item.metric or 0,
            is_virtual=item.kind == "vlink",
        )
        for item in node.all("router", "vlink", "network")
    ]
    return Speaker(
        adjacencies=adjacencies,
        prefixes=[_prefix(node.name, stub, version) for stub in node.all("stubnet")],
        max_metric=any(each.cost == MAX_LINK_COST for each in adjacencies),
    )


def read_area(
    nodes: list[Node], version: int, designated: Sequence[tuple[str, str]] | None = None
) -> Database:
    """Its routers and segments."""
    database, by_name = Database("ospf"), dict[str, Segments]()
    for identity, node in _segments(nodes, designated).items():
        prefixes = [node.name] if _has_prefix(node) else [item.target for item in node.all("address")]
        database.segments[identity] = Segment(_members(node), [Prefix(prefix, 0) for prefix in prefixes])
        by_name.setdefault(node.name, {})[identity] = node
    for node in sorted((node for node in nodes if node.is_router), key=lambda node: id_order(node.name)):
        database.routers[node.name] = _speaker(node, by_name, version)
        if node.distance == 0:
            database.local = node.name
    return database


def _two_way_links(database: Database) -> Iterator[tuple[str, str, int]]:
    fars = {
        router: {each.far for each in speaker.adjacencies} for router, speaker in database.routers.items()
    }
    fars |= {identity: set(segment.routers) for identity, segment in database.segments.items()}
    for router, speaker in database.routers.items():
        for each in speaker.adjacencies:
            if not each.is_virtual and router in fars.get(each.far, ()):
                yield router, each.far, each.cost
                if each.far in database.segments:
                    yield each.far, router, 0


def stub_routers(nodes: list[Node], database: Database) -> Iterator[tuple[str, str]]:
    """Those of OSPFv3, each with the other end of a link that shows it.

    The R and V6 bits are not shown, so the only sign is a link that BIRD's distances ignore. A link that is
    newer than the last SPF run looks the same.
    """
    distances = {node.name: node.distance for node in nodes}
    for near, far, cost in _two_way_links(database):
        before, after = distances[near], distances[far]
        if before is not None and after is None and far in database.routers:
            yield far, near  # it lacks the V6 bit, as FRR's stub routers do, or lies behind a stub router
        elif before and near in database.routers and (after is None or after > before + cost):
            yield near, far


def _externals(nodes: list[Node], kind: str) -> Iterator[External]:
    for node in (node for node in nodes if node.is_router):
        for item in node.all(kind):
            yield External(node.name, item.target, item.metric or 0, item.is_type_2, item.gateway)


def _offers(nodes: list[Node], kind: str) -> Iterator[tuple[str, str, int]]:
    return ((node.name, item.target, item.metric or 0) for node in nodes for item in node.all(kind))


def read_state(state: State, version: int) -> Database:
    """One area, with the routes from beyond it."""
    database = Database("ospf")
    routers = {area: [node for node in nodes if node.is_router] for area, nodes in state.areas.items()}
    if (area := choose_area(database, routers, f"OSPFv{version}")) is None:
        return database
    notes, nodes = database.unsupported, state.areas[area]
    database = read_area(nodes, version)
    virtual = [node.name for node in nodes if node.all("vlink")]
    database.unsupported = [
        *notes,
        *counted_note("took the virtual links of {} for real ones", "router", virtual),
    ]
    for router, _ in stub_routers(nodes, database) if version == 3 else ():
        database.routers[router].overloaded = True
    add_summaries(database, _offers(nodes, "xnetwork"))
    # An external route stands under its router in each of that router's areas, which need not include ours.
    everywhere = [node for each in (*routers.values(), state.other_asbrs) for node in each]
    externals = dict.fromkeys((*_externals(everywhere, "external"), *_externals(nodes, "nssa-ext")))
    add_externals(database, externals, (Border(*offer) for offer in _offers(nodes, "xrouter")))
    return database


def both_families(databases: Mapping[int, Database]) -> Database:
    """From one database for each family, of which there must be at least one."""
    if len(databases) > 1:
        databases[4].ipv6 = databases[6]
    return databases[min(databases)]
