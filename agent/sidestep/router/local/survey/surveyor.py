"""The process that reads the daemon and the host, fits the host for repairs, and finds the ways round."""

import math
import select
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from pyroute2.netlink import rtnl

from sidestep.errors import SidestepError
from sidestep.router.bpf.definitions import constant
from sidestep.router.host import netlink
from sidestep.router.host.devices import IFF_UP, Device, read_devices
from sidestep.router.local import neighbours
from sidestep.router.local.children import Channel
from sidestep.router.local.devices import OwnDevices, backup_gateway, link_note, set_backup_mtu
from sidestep.router.local.filters import EGRESS, INGRESS, Filters
from sidestep.router.local.model import FAMILIES, Link, Request, RouterId, Survey
from sidestep.router.local.program import Programs
from sidestep.router.local.survey.addresses import OwnAddresses
from sidestep.router.local.survey.daemon import Daemon
from sidestep.router.local.survey.defaults import own_defaults
from sidestep.router.local.survey.firewall import Firewall
from sidestep.router.local.survey.network import Network
from sidestep.router.local.survey.own_links import Found, OwnLinks
from sidestep.router.local.survey.router_ids import DuplicateIds
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import BACKUP, Home
from sidestep.router.runtime.settings import Following
from sidestep.topology.linkstate import Area, LinkState

_USUAL_SECONDS, _CHANGING_SECONDS, _SHORTEST_SECONDS = 1, 0.25, 0.05
_HEARTBEAT_SECONDS = 5
_SHARE_OF_A_CORE = 0.1
_FORMING_SECONDS = 60
"""An adjacency that is half made for longer will probably stay so."""
_SMALLEST_MTU = 1280
_LARGEST_PACKET = constant("local/pieces.h", "LARGEST_PACKET")


def _is_in_database(found: Found, areas: Sequence[Area]) -> bool:
    return any(
        each.router in area.costs.get(each.segment or area.local, ())
        and (each.segment or each.router) in area.costs[area.local]
        for each in found.adjacent
        for area in areas
        if (area.family, area.name) == (each.family, each.area)
    )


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
        self._network: tuple[object, Network] | None = None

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

    def _network_of(self, state: LinkState, found: Sequence[Found], peers: frozenset[RouterId]) -> Network:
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
            earlier = self._network[1].remotes if self._network else {}
            self._network = inputs, Network(state.areas, found, peers, earlier)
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
