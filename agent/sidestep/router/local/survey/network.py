"""What follows from one state of the database and of this router's links. No I/O."""

from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address

from sidestep.repair.depth_first import alternates
from sidestep.repair.graph import Graph
from sidestep.repair.model import Ways
from sidestep.repair.paths import Exit, find_ways
from sidestep.router.local.model import FAMILIES, Remote, RouterId
from sidestep.router.local.survey.own_links import Found
from sidestep.topology.linkstate import Adjacent, Area


def _exit(found: Found, adjacent: Adjacent) -> Exit:
    return Exit(found.link.number, found.link.lowest_device, adjacent.router, adjacent.cost, adjacent.segment)


def _first_of_each_family(found: Found) -> Iterator[Adjacent]:
    for family in sorted({hop.family for hop in found.link.hops}):
        # Level 1's routes come before level 2's, and the daemon lists it first.
        yield next(each for each in found.adjacent if each.family == family)


def _kept(addresses: Sequence[bytes], earlier: bytes) -> bytes:
    """BIRD announces the address of a link that has lost its carrier as if it were a loopback."""
    return earlier if earlier in addresses else addresses[0]


class Network:
    def __init__(
        self,
        areas: Sequence[Area],
        found: Sequence[Found],
        peers: frozenset[RouterId],
        earlier: Mapping[RouterId, Remote],
    ) -> None:
        self._areas, self._found, self._peers = areas, found, peers
        self._graphs = {(area.family, area.name): Graph.of_area(area) for area in areas}
        # A daemon that has just restarted has no area, and our links must still be probed.
        self.local = {hop.family: hop.local for each in found for hop in each.link.hops}
        self.local |= {area.family: area.local for area in areas}
        self._exits = {
            family: [
                _exit(each, adjacent)
                for each in found
                for adjacent in _first_of_each_family(each)
                if each.link.is_adjacent and adjacent.family == family
            ]
            for family in FAMILIES
        }
        self.ways = {each.link.number: dict(self._ways(each)) for each in found}
        self.remotes = dict(self._remotes(earlier))
        self.alternates = dict(self._alternates())

    def _alternates(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """A link carries either family depth first, whichever its IGP has."""
        firsts = [(each, next(_first_of_each_family(each))) for each in self._found]
        exits = [_exit(each, adjacent) for each, adjacent in firsts if each.link.is_adjacent]
        graphs = {
            family: Graph.joining([graph for key, graph in self._graphs.items() if key[0] == family])
            for family in self.local
        }
        for each, adjacent in firsts:
            family = adjacent.family
            yield (
                each.link.number,
                alternates(graphs[family], self.local[family], _exit(each, adjacent), exits),
            )

    def _ways(self, found: Found) -> Iterator[tuple[int, Ways]]:
        for adjacent in _first_of_each_family(found):
            family, own = adjacent.family, (adjacent.family, adjacent.area)
            if own in self._graphs:
                graphs = [self._graphs[own]]
                graphs += (graph for key, graph in self._graphs.items() if key[0] == family and key != own)
                peers = {peer.id for peer in self._peers if peer.family == family}
                link = _exit(found, adjacent)
                yield family, find_ways(family, graphs, self.local[family], link, self._exits[family], peers)

    def _remotes(self, earlier: Mapping[RouterId, Remote]) -> Iterator[tuple[RouterId, Remote]]:
        """Of several for one router, the last counts."""
        hops = [(each.link, hop) for each in self._found for hop in each.link.hops]
        yield from ((hop.neighbour, Remote(hop.router)) for _, hop in hops)
        adjacent = {hop.neighbour for link, hop in hops if link.is_adjacent}
        for area in self._areas:
            family, graph = area.family, self._graphs[area.family, area.name]
            exits = [way for way in self._exits[family] if way.neighbour in graph.routers]
            sources = [ip_address(text).packed for text in area.addresses.get(area.local, ())] or [
                hop.source for link, hop in hops if hop.family == family == 4 and link.is_adjacent
            ]
            for router in graph.routers - {area.local}:
                lengths = [
                    (way.cost + graph.distances_from(way.neighbour)[router], way.neighbour)
                    for way in exits
                    if router in graph.distances_from(way.neighbour)
                ]
                if lengths and sources and (addresses := area.addresses.get(router)):
                    via = router if RouterId(family, router) in adjacent else min(lengths)[1]
                    before = earlier.get(RouterId(family, router), Remote(via))
                    address = _kept([ip_address(text).packed for text in addresses], before.address)
                    yield RouterId(family, router), Remote(via, _kept(sources, before.source), address)
