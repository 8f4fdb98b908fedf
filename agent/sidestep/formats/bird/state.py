"""A router's link state, from BIRD."""

from collections.abc import Iterator, Sequence
from functools import cache

from sidestep.formats.bird.instances import Header, Heard, Instance, Port, read_instances
from sidestep.formats.bird.ospf import read_area, stub_routers
from sidestep.formats.bird.output import Node, segment_id
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import Database, DatabaseError, IncompleteError
from sidestep.formats.igp.neighbours import Neighbour, merged, ospf_link_state
from sidestep.topology.linkstate import LinkState

_ROUTER_LSA, _NETWORK_LSA, _LINK_LSA = 1, 2, 8
_SETTLED_AGE = 10
"""SPF has seen an LSA of this age. It runs each second, but an LSA also ages by one at each hop."""


class _Reading:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._headers = instance, cache(instance.headers)
        self.databases = {
            area: self._area(area, nodes) for area, nodes in instance.state(routes=False).areas.items()
        }

    def _in(self, scope: str, lsa_type: int) -> Iterator[Header]:
        return (header for header in self._headers(lsa_type) if header.scope == scope)

    def _area(self, area: str, nodes: list[Node]) -> Database:
        if self._instance.version == 2:
            has_segments = any(not node.is_router for node in nodes)
            lsas = self._in(area, _NETWORK_LSA) if has_segments else ()
            return read_area(nodes, 2, [(lsa.identity, lsa.router) for lsa in lsas])
        database = read_area(nodes, 3)
        for router in self._settled(area, list(stub_routers(nodes, database))):
            database.routers[router].overloaded = True
        return database

    def _settled(self, area: str, links: list[tuple[str, str]]) -> set[str]:
        """The near ends of those links that the last SPF run has seen."""
        if not links:
            return set()
        new = {lsa.router for lsa in self._in(area, _ROUTER_LSA) if lsa.age < _SETTLED_AGE}
        new |= {
            segment_id(lsa.router, lsa.identity)
            for lsa in self._in(area, _NETWORK_LSA)
            if lsa.age < _SETTLED_AGE
        }
        return {router for router, far in links if not {router, far} & new}

    def _port(self, heard: Heard) -> Port:
        """An interface may have several subnets, or in OSPFv3 be in several areas."""

        def fit(port: Port) -> tuple[bool, bool]:
            known = self.databases.get(port.area)
            return port.covers(heard.address), bool(known and heard.router in known.routers)

        ports = [port for port in self._instance.ports if port.interface == heard.interface]
        if not ports:
            raise IncompleteError(
                f"the interface {heard.interface} of the neighbour {heard.router} is missing"
            )
        return max(ports, key=fit)

    def _segment(self, port: Port) -> str | None:
        if not port.designated or port.area not in self.databases:
            return None
        router, address = port.designated
        if self._instance.version == 2:
            return segment_id(address)
        # Only its link LSA tells by which interface the designated router is on this link.
        lsas = (lsa for lsa in self._in(port.interface, _LINK_LSA) if lsa.router == router)
        segments = (segment_id(router, lsa.identity) for lsa in sorted(lsas, key=lambda lsa: lsa.age))
        return next((each for each in segments if each in self.databases[port.area].segments), None)

    def neighbours(self) -> Iterator[Neighbour]:
        for heard in self._instance.neighbours():
            port = self._port(heard)
            yield Neighbour(
                heard.router,
                heard.address,
                heard.state,
                port.interface,
                port.area,
                port.cost,
                port.dead_seconds,
                self._segment(port),
            )


def _link_state(instance: Instance, alike: Sequence[Instance]) -> LinkState:
    """`alike` are all the instances of its family."""
    if (instance.family, instance.version) == (4, 3):
        raise DatabaseError(
            f"the protocol {instance.name} routes IPv4 by OSPFv3 (RFC 5838), for which BIRD does not show "
            "its neighbours' IPv4 addresses; use `protocol ospf v2` for IPv4"
        )
    if other := next((other for other in alike if other.local != instance.local), None):
        raise DatabaseError(
            f"the protocols {instance.name} and {other.name} route IPv{instance.family} under different "
            "router ids; give both the same"
        )
    reading = _Reading(instance)
    own = [
        each.routers[instance.local] for each in reading.databases.values() if instance.local in each.routers
    ]
    for speaker in own if instance.version == 3 and instance.is_stub_router() else ():
        speaker.overloaded = True
    databases = {port.area: Database("ospf") for port in instance.ports} | reading.databases
    suffix = f" of {instance.name}" if alike[1:] else ""
    return ospf_link_state(instance.family, instance.local, databases, list(reading.neighbours()), suffix)


def read_bird_state(ask: Ask) -> LinkState:
    instances = [each for each in read_instances(ask) if each.ports]
    return merged(
        _link_state(each, [other for other in instances if other.family == each.family]) for each in instances
    )
