"""A router's link state, from ospfd or ospf6d."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from typing import Any, NamedTuple

from sidestep.formats.frr import ospf2, ospf3
from sidestep.formats.frr.lsas import Lsa
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import Database, IncompleteError
from sidestep.formats.igp.neighbours import Neighbour, ospf_link_state
from sidestep.topology.linkstate import LinkState

_INTERFACE = re.compile(r"^(\S+) is (?:up|down)$", re.MULTILINE)
_SUBNET = re.compile(
    r"(?:Internet Address (?P<address>[\d.]+)/|UNNUMBERED,)[^\n]* Area (?P<area>[\d.]+)"
    r".*?Network Type \w+, Cost: (?P<cost>\d+).*?, Dead (?P<dead>\d+)s",
    re.DOTALL,
)


class _Port(NamedTuple):
    """An interface, or in OSPFv2 one subnet of it."""

    interface: str
    name: str
    """As `Adjacency.port`."""
    area: str
    cost: int
    dead_seconds: int


class _Neighbour(NamedTuple):
    router: str
    address: str
    state: str
    port: _Port


def _json(answer: str) -> Any:
    """A daemon that is not configured answers in words, or not at all."""
    if not answer.strip() or re.match(r"%.*(?:not enabled|not found)", answer):
        return {}
    try:
        return json.loads(answer)
    except json.JSONDecodeError as error:
        raise IncompleteError(f"the JSON is cut short or damaged on line {error.lineno}") from None


def _link_state(
    family: int, local: str, databases: dict[str, Database], neighbours: list[_Neighbour]
) -> LinkState:
    listed = []
    for router, address, state, port in neighbours:
        own = databases[port.area].routers.get(local) if port.area in databases else None
        announced = (each.far for each in (own.adjacencies if own else ()) if each.port == port.name)
        place = port.interface, port.area, port.cost, port.dead_seconds
        listed.append(Neighbour(router, address, state, *place, next(announced, None)))
    return ospf_link_state(family, local, databases, listed)


def _ports_2(text: str) -> Iterator[_Port]:
    """The JSON form has only the last subnet of each interface."""
    _, *parts = _INTERFACE.split(text)
    for interface, lines in zip(parts[::2], parts[1::2], strict=True):
        for found in _SUBNET.finditer(lines):
            address, area, cost, dead = found.groups("")
            yield _Port(interface, address, area, int(cost), int(dead))


def _neighbours_2(ask: Ask) -> Iterator[_Neighbour]:
    listed = _json(ask("show ip ospf neighbor json")).get("neighbors", {})
    ports = {(port.interface, port.name): port for port in _ports_2(ask("show ip ospf interface"))}
    for router, entries in listed.items():
        for entry in entries:
            interface, _, near = entry["ifaceName"].partition(":")
            state = entry["nbrState"].partition("/")[0]
            # A virtual link has no address, and a neighbour that is only configured has no id.
            if not near or state in ("Down", "Attempt"):
                continue
            if not (port := ports.get((interface, near)) or ports.get((interface, ""))):
                raise IncompleteError(f"the interface {interface} of the neighbour {router} is missing")
            address = IPv4Address(entry["ifaceAddress"])
            yield _Neighbour(str(IPv4Address(router)), str(address), state, port._replace(name=near))


def read_ospf2_state(ask: Ask) -> LinkState:
    output = _json(ask(ospf2.command("router")))
    if not output:
        return LinkState([], [])
    output |= _json(ask(ospf2.command("network")))
    databases: dict[str, Database] = defaultdict(lambda: Database("ospf"))
    for area in output[ospf2.KEYS["router"]]["areas"]:
        if routers := ospf2.lsas_of(output, "router", area):
            ospf2.add_area(databases[area], routers, ospf2.lsas_of(output, "network", area))
    return _link_state(4, output["routerId"], databases, list(_neighbours_2(ask)))


def _neighbours_3(ask: Ask) -> Iterator[_Neighbour]:
    listed = _json(ask("show ipv6 ospf6 neighbor detail json"))
    interfaces = _json(ask("show ipv6 ospf6 interface json"))
    for name, entry in listed.items():
        if entry["neighborState"] in ("Down", "Attempt"):
            continue
        interface = interfaces[entry["interface"]]
        port = _Port(
            entry["interface"],
            str(IPv4Address(interface["interfaceId"])),
            interface["areaId"],
            int(interface["cost"]),
            int(interface["timerIntervalsConfigDead"]),
        )
        router, address = IPv4Address(name.partition("%")[0]), IPv6Address(entry["linkLocalAddress"])
        yield _Neighbour(str(router), str(address), entry["neighborState"].replace("Twoway", "2-Way"), port)


def read_ospf3_state(ask: Ask) -> LinkState:
    summary = _json(ask("show ipv6 ospf6 json"))
    if not summary:
        return LinkState([], [])
    lsas: dict[str, list[Lsa]] = defaultdict(list)
    for kind in ("router", "network", "intra-prefix"):
        for area in _json(ask(f"show ipv6 ospf6 database {kind} detail json"))[ospf3.KEY]:
            lsas[area["areaId"]] += area["lsa"]
    databases: dict[str, Database] = defaultdict(lambda: Database("ospf"))
    for name, listed in lsas.items():
        # A router with no neighbour has no router LSA.
        if listed or summary["areas"].get(name, {}).get("interfacesAttachedToArea"):
            ospf3.add_area(databases[name], ospf3.by_type(listed))
    return _link_state(6, summary["routerId"], databases, list(_neighbours_3(ask)))
