"""A router's link state, from isisd."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from sidestep.formats.frr.isis import read_topologies
from sidestep.formats.frr.lsps import COMMANDS, SYSTEM_ID, Lsp, split_levels
from sidestep.formats.frr.state.isis_circuits import Circuit, Neighbour, instances, read_circuits
from sidestep.formats.frr.state.isis_names import Names
from sidestep.formats.igp.areas import area_of, shared_segment
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import Database, IncompleteError
from sidestep.topology.linkstate import Adjacent, Area, LinkState

_OWN_ROW = re.compile(rf"^ +\* ({SYSTEM_ID})", re.MULTILINE)
_Neighbours = list[tuple[str, Neighbour]]
"""Each with its system id."""


@dataclass(frozen=True)
class _Level:
    number: int
    name: str
    local: str
    database: Database
    area_addresses: list[str]

    def topology(self, family: int) -> tuple[str, Database]:
        """The one that decides this router's routes, as a neighbour's entry names it."""
        ipv6 = self.database.ipv6
        if family == 6 and ipv6 and self.local in ipv6.routers:
            return "ipv6-unicast", ipv6
        return "standard", self.database

    def families(self) -> set[int]:
        """FRR claims IPv4 even where only IPv6 is configured, so a family must also have a prefix."""
        own = self.database.routers.get(self.local)
        return {
            family
            for family in (own.families if own else ())
            for speaker in self.topology(family)[1].routers.values()
            if any((":" in each.prefix) == (family == 6) for each in speaker.prefixes)
        }

    def includes(self, neighbour: Neighbour) -> bool:
        """FRR 8.4 shows a point-to-point neighbour at level 1 even if it is in another area."""
        is_in_area = self.number == 2 or any(area in self.area_addresses for area in neighbour.areas)
        return self.number in neighbour.levels and is_in_area and neighbour.state != "Down"

    def near(self) -> set[str]:
        """The routers that the database has next to this one."""
        own, segments = self.database.routers.get(self.local), self.database.segments
        fars = {each.far for each in own.adjacencies} if own else set()
        return fars.union(*(segments[far].routers for far in fars if far in segments))


def _level(number: int, name: str, local: str, systems: dict[str, list[Lsp]]) -> _Level:
    addresses = [address for lsp in systems.get(local, ()) for address in lsp.values("Area Address")]
    return _Level(number, name, local, read_topologies(systems, attaching=False), addresses)


def _segment(local: str, circuit: Circuit, on_link: _Neighbours) -> str | None:
    """isisd shows its id by hostname too, so the designated router is found as the protocol elects it."""
    if circuit.pseudonode:
        return f"{local}.{circuit.pseudonode}"
    up = [
        (each.priority, each.mac, router, each.pseudonode) for router, each in on_link if each.state == "Up"
    ]
    if circuit.is_point_to_point or not up:
        return None
    *_, designated, pseudonode = max(up, key=lambda each: each[:2])
    return f"{designated}.{pseudonode}"


def _adjacent(
    level: _Level, area: Area, circuits: dict[tuple[str, int], Circuit], neighbours: _Neighbours
) -> Iterator[Adjacent]:
    topology, _ = level.topology(area.family)
    for router, neighbour in neighbours:
        circuit = circuits.get((neighbour.interface, level.number))
        if circuit and area.family in neighbour.addresses and topology in neighbour.topologies:
            on_link = [each for each in neighbours if each[1].interface == neighbour.interface]
            yield Adjacent(
                area.family,
                area.name,
                router,
                neighbour.interface,
                neighbour.addresses[area.family],
                circuit.cost,
                shared_segment(area, _segment(level.local, circuit, on_link), router),
                is_ready=neighbour.state == "Up",
                dead_seconds=circuit.holding_seconds,
            )


def _add_instance(state: LinkState, levels: list[_Level], interfaces: str, neighbours: _Neighbours) -> None:
    circuits = read_circuits(interfaces)
    if missing := {each.interface for _, each in neighbours} - {interface for interface, _ in circuits}:
        raise IncompleteError(f"the interface {min(missing)} of a neighbour is missing")
    for level in levels:
        here = [each for each in neighbours if level.includes(each[1])]
        # For up to 30 s after it starts, FRR's own LSP says nothing of its families.
        families = level.families() or {family for _, each in here for family in each.addresses}
        for family in sorted(families):
            area = area_of(level.topology(family)[1], family, level.name, level.local)
            state.areas.append(area)
            state.adjacent.extend(_adjacent(level, area, circuits, here))


def read_isis_state(ask: Ask) -> LinkState:
    # The table of hostnames comes after the answers that use them, so that it has them all.
    commands = (COMMANDS[0], "show isis neighbor detail", "show isis interface detail")
    databases, neighbours, interfaces = (instances(ask(command)) for command in commands)
    table, state = ask(COMMANDS[1]), LinkState([], [])
    lsps = {tag: found for tag, text in sorted(databases.items()) if (found := split_levels(text))}
    if not lsps:
        return state
    if not (own := _OWN_ROW.search(table)):
        raise IncompleteError("this router's system id is missing")
    names = Names(ask, table)
    for tag, by_level in lsps.items():
        levels = []
        for number, listed in sorted(by_level.items()):
            is_shared = sum(number in each for each in lsps.values()) > 1
            name = f"level {number} of {tag}" if is_shared else f"level {number}"
            levels.append(_level(number, name, own[1], names.systems(listed, tag, number)))
        likely = set().union(*(level.near() for level in levels))
        _add_instance(state, levels, interfaces[tag], list(names.neighbours(neighbours[tag], tag, likely)))
    return state
