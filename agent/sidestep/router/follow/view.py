"""What of a database can be planned, and whether an earlier plan still does no harm. No I/O."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from ipaddress import ip_network

from sidestep.formats.frr.database import Database, Kind, Prefix
from sidestep.formats.frr.exits import Offers, find_offers
from sidestep.formats.frr.links import Wiring, find_wiring
from sidestep.formats.frr.neighbours import Neighbour
from sidestep.formats.frr.network import router_names, shape, topology_of
from sidestep.topology.model import Topology

_SURVIVED_LINKS = 2
_SHORTEST_SUBNET = {4: 24, 6: 64}
_SMALLEST_LAN = 8
"""Addresses. What has fewer, but more than one, is a link's subnet."""


@dataclass(frozen=True)
class View:
    topology: Topology
    """The same on every router that has the same database."""
    router: str
    names: dict[str, str]
    """By id, and by hostname."""
    owners: dict[str, frozenset[str]]
    """The routers that announce each prefix, planned or not."""
    obstacles: list[str] = field(default_factory=list)
    """Why nothing can be planned."""
    left_out: list[str] = field(default_factory=list)

    def ports(self, neighbours: Iterable[Neighbour]) -> dict[str, list[str]] | None:
        """In the order of the topology's links. None while the adjacencies differ from the database."""
        found: dict[str, list[str]] = defaultdict(list)
        for neighbour in neighbours:
            found[self.names.get(neighbour.router, "")].append(neighbour.interface)
        ports = {}
        for far in {
            k.a if k.b == self.router else k.b for k in self.topology.links if self.router in (k.a, k.b)
        }:
            costs = [link.cost_from(self.router) for link in self.topology.links_between(self.router, far)]
            if len(costs) != len(found[far]):
                return None
            places = sorted(range(len(costs)), key=costs.__getitem__)
            ports[far] = [name for _, name in sorted(zip(places, found[far], strict=True))]
        return dict(sorted(ports.items()))


def _left_to_kernel(wiring: Wiring, offers: Offers) -> set[str]:
    """Links' subnets, which come and go with them, and routes with a forwarding address."""
    costs = {frozenset((end.router, end.adjacency.cost) for end in (wire.a, wire.b)) for wire in wiring.wires}

    def is_subnet(prefix: str, by_router: dict[str, Prefix]) -> bool:
        network = ip_network(prefix)
        announced = frozenset((r, o.cost if o.kind == Kind.INTERNAL else -1) for r, o in by_router.items())
        is_like_a_link = announced in costs and network.prefixlen >= _SHORTEST_SUBNET[network.version]
        return is_like_a_link or 1 < network.num_addresses < _SMALLEST_LAN

    return {
        prefix
        for prefix, by_router in offers.items()
        if is_subnet(prefix, by_router) or any(offer.gateway for offer in by_router.values())
    }


def _without(database: Database, prefixes: set[str]) -> Database:
    routers = {
        identity: replace(
            speaker, prefixes=[each for each in speaker.prefixes if each.prefix not in prefixes]
        )
        for identity, speaker in database.routers.items()
    }
    segments = {identity: replace(each, prefixes=[]) for identity, each in database.segments.items()}
    return replace(database, routers=routers, segments=segments, ipv6=None)


def _obstacles(database: Database, wiring: Wiring, offers: Offers, names: dict[str, str]) -> Iterator[str]:
    if any(offer.kind == Kind.INTER_AREA for each in offers.values() for offer in each.values()):
        yield "the network has several areas"
    for ends in wiring.segments.values():
        if len(ends) > 2:
            members = ", ".join(names.get(end.router, end.router) for end in ends)
            yield f"a segment joins three routers or more ({members})"
    yield from (f"the database cannot be read whole ({note})" for note in database.unsupported)


def view_of(database: Database) -> View:
    """The database must say which router it was read on."""
    parts = [(part, find_wiring(part)) for part in filter(None, (database, database.ipv6))]
    if parts[1:] and parts[1][1].wires and not parts[0][1].wires:
        parts.reverse()
    names, local = router_names(*parts[0], []), parts[0][0].local or ""
    owners: dict[str, frozenset[str]] = {}
    planned, obstacles, left_out = [], list[str](), []
    for part, wiring in parts:
        offers = find_offers(part, wiring)
        owners |= {prefix: frozenset(names.get(r, r) for r in each) for prefix, each in offers.items()}
        obstacles += _obstacles(part, wiring, offers, names)
        if shape(part, wiring) == shape(*parts[0]):
            planned.append(_without(part, _left_to_kernel(wiring, offers)))
        else:
            left_out.append(f"IPv{6 if part is database.ipv6 else 4} has other links or costs than the plan")
    whole = topology_of(
        replace(planned[0], ipv6=planned[1] if planned[1:] else None), f"frr:{database.protocol}"
    )
    links = tuple(replace(link, a_addresses=(), b_addresses=()) for link in whole.links)
    hostnames = {parts[0][0].routers[identity].hostname or identity: name for identity, name in names.items()}
    return View(
        replace(whole, links=links, notes=()),
        names.get(local, ""),
        hostnames | names,
        owners,
        list(dict.fromkeys(obstacles)),
        left_out,
    )


def _is_covered(prefix: str, owners: dict[str, frozenset[str]]) -> bool:
    network = ip_network(prefix)
    return any(str(network.supernet(new_prefix=length)) in owners for length in range(network.prefixlen + 1))


def harm(planned: View, now: View) -> str | None:
    """Why the kernel's routes would do better than the plan for `planned`, until the next one runs."""
    routers = {router.name for router in now.topology.routers}
    gone = {router.name for router in planned.topology.routers} - routers
    pairs = [{frozenset((link.a, link.b)) for link in view.topology.links} for view in (planned, now)]
    lost = {pair for pair in pairs[0] - pairs[1] if not pair <= gone}
    if len(lost) > _SURVIVED_LINKS and not frozenset.intersection(*lost):
        return f"{len(lost)} links have failed, which is more than the plan survives"
    for router in planned.topology.routers:
        for prefix in (*router.prefixes, *(str(ip_network(address)) for address in router.addresses)):
            before, after = planned.owners.get(prefix, frozenset()), now.owners.get(prefix, frozenset())
            is_astray = (before - after - gone) or not before & after
            if is_astray and _is_covered(prefix, now.owners):
                return f"{prefix} no longer leaves the network where the plan says"
    return None
