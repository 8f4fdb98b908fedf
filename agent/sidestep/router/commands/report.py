"""A router as plain data, read from its pinned maps. It works while no agent runs."""

import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from sidestep.errors import SidestepError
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


_SWAP_SECONDS = 2


def _open_dataplane(home: Home) -> Dataplane:
    """While a program is being swapped in, the pins and the manifest disagree for a moment."""
    deadline = time.monotonic() + _SWAP_SECONDS
    while time.monotonic() < deadline:
        manifest = Manifest.load(home.folder)
        with suppress(SidestepError):
            return Dataplane(manifest)
        time.sleep(0.02)
    return Dataplane(Manifest.load(home.folder))


class Report:
    def __init__(self, home: Home) -> None:
        self.home = home
        self.dataplane = _open_dataplane(home)
        self.manifest = self.dataplane.manifest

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
            "uplinks": self._agent.get("uplinks"),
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
        for destination in set(range(plan.destinations)) - {self.number}:
            mark = entry_marks[destination].value if entry_marks else 0
            hops = plan.hops(self.number, destination, NO_PORT, mark, up.__getitem__)
            hop = hops[0] if hops else None
            ways[destination] = {
                "primary": self._neighbour(tables["routes"]["primary"][destination]),
                "next_hop": self._neighbour(hop[0]) if hop else None,
                "mark": plan.mark_name(hop[1]) if hop and hop[1] else None,
            }
            if plan.ecmp:
                ways[destination]["next_hops"] = [self._neighbour(port) for port, _ in hops]
        if plan.ecmp:
            ways[self.number]["next_hops"] = ["local"]
        return [
            {"prefix": prefix, "destination": plan.destination_name(owner), **ways[owner]}
            for prefix, owner in owned_prefixes(plan.topology)
        ]

    def _neighbour(self, port: int) -> str | None:
        if port >= len(self.manifest.neighbours):
            return " ".join(("uplink", *self.manifest.uplinks[port - len(self.manifest.neighbours)]))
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
        """Most tables are one or more parts, each with a row for each destination."""
        if table in ("choices", "equals"):
            return {"index": index}
        if table == "cycles":
            return {"port": self._neighbour(index)}
        part, destination = divmod(index, self.plan.destinations)
        parts: dict[str, Row] = {
            "routes": {},
            "spreads": {},
            "detours": {"colour": part + 1},
            "layers": {"layer": part + 1},
        }
        if table == "arrivals":
            parts[table] = {"in_port": self._neighbour(part)}
        return parts.get(table, {"part": part}) | {"destination": self.plan.destination_name(destination)}

    def counters(self) -> dict[str, int]:
        return self.dataplane.counters()
