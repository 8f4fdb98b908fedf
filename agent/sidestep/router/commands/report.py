"""A router as plain data, read from its pinned maps. It works while no agent runs."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from sidestep.plan import Plan
from sidestep.planfile import load_plan
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.bpf.maps import field_names
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home, Manifest
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_PORT
from sidestep.topology.addressing import owned_prefixes

Row = dict[str, Any]


class Report:
    def __init__(self, home: Home) -> None:
        self.home = home
        self.manifest = Manifest.load(home.folder)
        self.dataplane = Dataplane(self.manifest)

    def close(self) -> None:
        self.dataplane.close()

    @cached_property
    def plan(self) -> Plan:
        return load_plan(self.home.plan)

    @cached_property
    def number(self) -> int:
        return self.plan.topology.number(self.manifest.router)

    @cached_property
    def _agent(self) -> dict[str, Any]:
        with suppress(NoAgentError):
            return ask(self.home, "status", timeout=2)
        return {"pid": None, "links": {}}

    def summary(self) -> Row:
        manifest = self.manifest
        return {
            "router": manifest.router,
            "plan": manifest.plan_id,
            "scheme": manifest.scheme,
            "carrier": manifest.carrier,
            "mode": manifest.mode,
            "agent_pid": self._agent["pid"],
            "pins": manifest.pins,
            "edges": manifest.edges,
            "kernel_edges": self._agent.get("kernel_edges"),
            "problems": self._agent.get("problems"),
        }

    def ports(self) -> list[Row]:
        """A row for each link; those of a bundle share their port."""
        rows = []
        for index, member in enumerate(self.manifest.members):
            port, entry = self.dataplane.maps["ports"][member.port], self.dataplane.maps["interfaces"][index]
            known = self._agent["links"].get(member.interface, {})
            rows.append(
                {
                    "port": member.port,
                    "neighbour": self.manifest.neighbours[member.port],
                    "interface": member.interface,
                    "up": bool(entry.in_use),
                    "active": bool(port.up and port.interface == index),
                    "state": known.get(
                        "state", "up" if entry.in_use else "drained" if entry.drained else "down"
                    ),
                    "mtu": entry.mtu,
                    "neighbour_mac": bytes(entry.neighbour_mac).hex(":"),
                    "neighbour_plan": known.get("neighbour_plan"),
                    "failures": known.get("failures"),
                }
            )
        return rows

    def routes(self) -> list[Row]:
        """Each prefix of the plan, and where a packet that enters here would go now."""
        plan, tables = self.plan, self.plan.tables[self.number]
        up = [bool(port.up) for port in self.dataplane.maps["ports"]]
        entry_marks = self.dataplane.maps.get("entry_marks")
        ways: dict[int, Row] = {self.number: {"primary": None, "next_hop": "local", "mark": None}}
        for destination in set(range(len(plan.names))) - {self.number}:
            mark = entry_marks[destination].value if entry_marks else 0
            hop = SCHEMES[plan.scheme].step(tables, destination, NO_PORT, mark, up.__getitem__)
            ways[destination] = {
                "primary": self._neighbour(tables["routes"]["primary"][destination]),
                "next_hop": self._neighbour(hop[0]) if hop else None,
                "mark": plan.mark_name(hop[1]) if hop and hop[1] else None,
            }
        return [
            {"prefix": prefix, "destination": plan.names[owner], **ways[owner]}
            for prefix, owner in owned_prefixes(plan.topology)
        ]

    def _neighbour(self, port: int) -> str | None:
        return None if port == NO_PORT else self.manifest.neighbours[port]

    def tables(self) -> dict[str, list[Row]]:
        """The scheme's tables as the kernel holds them, with neighbours' names for ports."""
        return {name: list(self._table(name)) for name in self.plan.tables[self.number]}

    def _table(self, name: str) -> Iterator[Row]:
        scheme, table = SCHEMES[self.plan.scheme], self.dataplane.maps[name]
        rows = len(next(iter(self.plan.tables[self.number][name].values())))
        for index in range(rows):
            value = table[index]
            cells = {column: getattr(value, column) for column in field_names(table.value)}
            named = {column: self._neighbour(cells[column]) for column in cells.keys() & scheme.port_columns}
            yield self._key(name, index) | cells | named

    def _key(self, table: str, index: int) -> Row:
        """`cycles` is by port. Any other table is one or more parts, each with a row for each destination."""
        if table == "cycles":
            return {"port": self._neighbour(index)}
        part, destination = divmod(index, len(self.plan.names))
        parts: dict[str, Row] = {"routes": {}, "detours": {"colour": part + 1}, "layers": {"layer": part + 1}}
        if table == "arrivals":
            parts[table] = {"in_port": self._neighbour(part)}
        return parts.get(table, {"part": part}) | {"destination": self.plan.names[destination]}

    def counters(self) -> dict[str, int]:
        return self.dataplane.counters()
