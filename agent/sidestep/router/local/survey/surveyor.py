"""The process that reads the daemon and the host, fits the host for repairs, and finds the ways round."""

import math
import select
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from ipaddress import ip_address

from pyroute2.netlink import rtnl

from sidestep.errors import SidestepError
from sidestep.repair.depth_first import alternates
from sidestep.repair.graph import Graph
from sidestep.repair.model import Ways
from sidestep.repair.paths import Exit, find_ways
from sidestep.router.bpf.definitions import constant
from sidestep.router.host import netlink
from sidestep.router.host.devices import IFF_UP, Device, read_devices
from sidestep.router.local import neighbours
from sidestep.router.local.children import Channel
from sidestep.router.local.devices import OwnDevices, backup_gateway, link_note, set_backup_mtu
from sidestep.router.local.filters import EGRESS, INGRESS, Filters
from sidestep.router.local.model import FAMILIES, Link, Remote, Request, RouterId, Survey
from sidestep.router.local.program import Programs
from sidestep.router.local.survey.addresses import OwnAddresses
from sidestep.router.local.survey.daemon import Daemon
from sidestep.router.local.survey.defaults import own_defaults
from sidestep.router.local.survey.firewall import Firewall
from sidestep.router.local.survey.own_links import Found, OwnLinks
from sidestep.router.local.survey.router_ids import DuplicateIds
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import BACKUP, Home
from sidestep.router.runtime.settings import Following
from sidestep.topology.linkstate import Adjacent, Area, LinkState

_USUAL_SECONDS, _CHANGING_SECONDS, _SHORTEST_SECONDS = 1, 0.25, 0.05
_HEARTBEAT_SECONDS = 5
_SHARE_OF_A_CORE = 0.1
_FORMING_SECONDS = 60
"""An adjacency that is half made for longer will probably stay so."""
_SMALLEST_MTU = 1280
_LARGEST_PACKET = constant("local/pieces.h", "LARGEST_PACKET")


def _exit(found: Found, adjacent: Adjacent) -> Exit:
    return Exit(found.link.number, found.link.lowest_device, adjacent.router, adjacent.cost, adjacent.segment)


def _first_of_each_family(found: Found) -> Iterator[Adjacent]:
    for family in sorted({hop.family for hop in found.link.hops}):
        # Level 1's routes come before level 2's, and the daemon lists it first.
        yield next(each for each in found.adjacent if each.family == family)


def _is_in_database(found: Found, areas: Sequence[Area]) -> bool:
    return any(
        each.router in area.costs.get(each.segment or area.local, ())
        and (each.segment or each.router) in area.costs[area.local]
        for each in found.adjacent
        for area in areas
        if (area.family, area.name) == (each.family, each.area)
    )


class _Network:
    """What follows from one state of the database and of our own links."""

    def __init__(self, areas: Sequence[Area], found: Sequence[Found], peers: frozenset[RouterId]) -> None:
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
        self.remotes = dict(self._remotes())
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

    def _remotes(self) -> Iterator[tuple[RouterId, Remote]]:
        """Of several for one router, the last counts."""
        hops = [(each.link, hop) for each in self._found for hop in each.link.hops]
        yield from ((hop.neighbour, Remote(hop.router)) for _, hop in hops)
        adjacent = {hop.neighbour for link, hop in hops if link.is_adjacent}
        for area in self._areas:
            family, graph = area.family, self._graphs[area.family, area.name]
            exits = [way for way in self._exits[family] if way.neighbour in graph.routers]
            sources = [ip_address(text).packed for text in area.addresses.get(area.local, ())]
            sources += (hop.source for link, hop in hops if hop.family == family == 4 and link.is_adjacent)
            for router in graph.routers - {area.local}:
                lengths = [
                    (way.cost + graph.distances_from(way.neighbour)[router], way.neighbour)
                    for way in exits
                    if router in graph.distances_from(way.neighbour)
                ]
                if lengths and sources and (addresses := area.addresses.get(router)):
                    via = router if RouterId(family, router) in adjacent else min(lengths)[1]
                    yield RouterId(family, router), Remote(via, sources[0], ip_address(addresses[0]).packed)


class Surveyor:
    def __init__(
        self,
        following: Following,
        home: Home,
        programs: Programs,
        devices: OwnDevices,
        earlier: Sequence[Link],
    ) -> None:
        """`earlier` are the links that the last such process found."""
        self._daemon, self._programs, self._devices = Daemon(following, home), programs, devices
        self._filters, self._firewall, self._own_links = Filters(home), Firewall(), OwnLinks(earlier)
        self._duplicate_ids = DuplicateIds()
        self._graph: object = None
        self._graph_changed_at = -math.inf
        self._network: tuple[object, _Network] | None = None

    def _note_graph(self, state: LinkState) -> None:
        graph = [(area.costs, area.no_transit) for area in state.areas]
        if self._graph and graph != self._graph:
            self._graph_changed_at = time.monotonic()
        self._graph = graph

    def _is_changing(self, state: LinkState) -> bool:
        is_half_made = any(not each.is_ready for each in state.adjacent) or any(
            area.one_sided for area in state.areas
        )
        return is_half_made and time.monotonic() - self._daemon.changed_at < _FORMING_SECONDS

    def _attach(self, links: Sequence[Link], devices: Mapping[int, Device]) -> Iterator[Problem]:
        programs = self._programs
        wanted = {self._devices.backup: {EGRESS: programs.sidestep_backup}}
        wanted[self._devices.wrap] = {INGRESS: programs.sidestep_wrap}
        for device in filter(None, (devices.get(link.ifindex) for link in links)):
            wanted[device.ifindex] = (
                {INGRESS: programs.sidestep_in, EGRESS: programs.sidestep_out}
                if device.ethernet
                else {INGRESS: programs.sidestep_in_ip, EGRESS: programs.sidestep_out_ip}
            )
        for ifindex in self._filters.ifindexes - wanted.keys():
            self._filters.detach(ifindex)
        for ifindex, hooks in wanted.items():
            try:
                self._filters.attach(ifindex, hooks)
            except (OSError, SidestepError) as error:
                cure = (
                    "give it the qdisc `clsact`, with the priorities 83 on egress and 65520 on ingress free"
                )
                yield Problem(devices[ifindex].name, f"the programs cannot be attached: {error}", cure)

    def _fit_backup_device(self, links: Sequence[Link], device: Device) -> None:
        mtu = min(_LARGEST_PACKET, max((_SMALLEST_MTU, *(link.mtu for link in links))))
        if links and mtu != device.mtu:
            set_backup_mtu(mtu)
        table = neighbours.read_neighbours(device.ifindex)
        for link in links:
            for gateway in (backup_gateway(family, link.number) for family in FAMILIES):
                if gateway not in table:
                    neighbours.set_permanent(device.ifindex, gateway, link_note(link.number))

    def _network_of(self, state: LinkState, found: Sequence[Found], peers: frozenset[RouterId]) -> _Network:
        inputs = (
            state.areas,
            [
                (
                    each.link.number,
                    each.link.lowest_device,
                    each.link.hops,
                    each.link.is_adjacent,
                    each.adjacent,
                )
                for each in found
            ],
            peers,
        )
        if not self._network or self._network[0] != inputs:
            self._network = inputs, _Network(state.areas, found, peers)
        return self._network[1]

    def survey(self, request: Request) -> Survey:
        unreadable = self._daemon.read()
        state, devices = (
            self._daemon.state or LinkState([], []),
            {each.ifindex: each for each in read_devices().values()},
        )
        if not all(ifindex in devices and devices[ifindex].flags & IFF_UP for ifindex in self._devices[:3]):
            return Survey(request.serial, has_devices=False)
        addresses = OwnAddresses()
        found = self._own_links.update(state, devices, addresses, request)
        self._note_graph(state)
        network = self._network_of(state, found, request.peers)
        chains = self._firewall.rules_naming(
            {each.link.ifindex: each.link.interface for each in found}, BACKUP
        )
        adjacent = {hop.neighbour for each in found if each.link.is_adjacent for hop in each.link.hops}
        links = [
            replace(
                each.link,
                ways=network.ways[each.link.number],
                alternates=network.alternates[each.link.number],
                named_by_firewall=tuple(chains.get(each.link.interface, ())),
                # The graph has one edge for parallel links.
                is_in_database=_is_in_database(each, state.areas)
                and (each.link.is_adjacent or each.link.hops[0].neighbour not in adjacent),
            )
            for each in found
        ]
        self._fit_backup_device(links, devices[self._devices.backup])
        problems = [*filter(None, [unreadable]), *self._own_links.problems, *self._attach(links, devices)]
        problems += (*self._daemon.fit(links), *self._duplicate_ids.find(state, time.monotonic()))
        first = [area for area in state.areas if area.family == state.areas[0].family]
        size = {
            "routers": len({node for area in first for node in area.costs.keys() - area.segments}),
            "links": sum(area.links for area in first),
        }
        return Survey(
            request.serial,
            tuple(links),
            network.remotes,
            network.local,
            {router: name for area in state.areas for router, name in area.hostnames.items()},
            size if self._daemon.state else None,
            not unreadable,
            self._is_changing(state),
            tuple(problems),
            self._daemon.name,
            self._graph_changed_at,
            addresses.of_ipv4,
            frozenset(own_defaults({self._devices.backup, *(link.ifindex for link in links)})),
        )

    def run(self, agent: Channel) -> None:
        news = netlink.subscribe(netlink.ROUTE, rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR)
        request, sent, sent_at = Request(), None, 0.0
        while True:
            request = (request, *agent.receive())[-1]
            list(netlink.receive_all(news))
            started = time.process_time()
            survey = self.survey(request)
            if survey != sent or time.monotonic() > sent_at + _HEARTBEAT_SECONDS:
                sent, sent_at = survey if agent.send(survey) else None, time.monotonic()
            rest = (time.process_time() - started) / _SHARE_OF_A_CORE
            is_changing = survey.is_changing or self._own_links.problems or not survey.links
            time.sleep(max(_SHORTEST_SECONDS, min(rest / 2, _USUAL_SECONDS)))
            select.select(
                (agent.socket, news),
                (),
                (),
                min(_HEARTBEAT_SECONDS, max(rest, _CHANGING_SECONDS if is_changing else _USUAL_SECONDS)),
            )
