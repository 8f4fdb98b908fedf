"""A router as plain data, read from its pinned maps. It works while no agent runs."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any

from sidestep.errors import SidestepError
from sidestep.plan import Plan
from sidestep.planfile import claimed_id, load_plan
from sidestep.queries.tables import Row, named_row
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.bpf.definitions import reasons
from sidestep.router.bpf.maps import field_names
from sidestep.router.commands.follower import EARLIER_AGENT, NO_AGENT, FollowerReport
from sidestep.router.runtime.change import Change, Stage
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Home, Manifest
from sidestep.schemes.base import NO_PORT
from sidestep.topology.addressing import owned_prefixes

_SWAP_SECONDS = 2


_LAGS = {
    Stage.HOLDING: "lacks the new plan; give it with `sidestep reload --together`",
    Stage.ENTERING: "does not yet enter packets on the new plan; see `sidestep show` there",
    Stage.FINISHING: "has not yet dropped the old plan; see `sidestep show` there",
    Stage.CALLING_OFF: "has not yet called the change off; see `sidestep show` there",
    "UNABLE": "runs a release that cannot change together; upgrade it",
    "NO_AGENT": "has no agent running; start it",
    "SILENT": "does not answer on a link of the new plan; see that it runs Sidestep, and has that plan",
    "ALONE": "no neighbour answers",
}


def _open_now(home: Home) -> tuple[Stage, list[Dataplane]]:
    with ExitStack() as undo:
        stage, running = Change.load(home).stage, Dataplane(Manifest.load(home.folder))
        undo.callback(running.close)
        held = [Dataplane(Manifest.load(home.staging), staged=True)] if stage.has_two_plans else []
        undo.pop_all()
    return stage, [running, *held]


def _open_programs(home: Home) -> tuple[Stage, list[Dataplane]]:
    """While a program is being swapped in, the pins and the manifest disagree for a moment."""
    deadline = time.monotonic() + _SWAP_SECONDS
    while time.monotonic() < deadline:
        Manifest.load(home.folder)  # without one there is nothing to wait for
        with suppress(SidestepError):
            return _open_now(home)
        time.sleep(0.02)
    return _open_now(home)


class Report:
    """During a change of plan, it is of the program on which packets enter."""

    def __init__(self, home: Home) -> None:
        self.home = home
        self._stage, self._dataplanes = _open_programs(home)
        self.dataplane = self._dataplanes[self._stage == Stage.ENTERING]
        self.manifest = self.dataplane.manifest

    def close(self) -> None:
        for dataplane in self._dataplanes:
            dataplane.close()

    def is_current(self) -> bool:
        home = self.home
        running = self._dataplanes[0].manifest
        return Manifest.load(home.folder).ids == running.ids and Change.load(home).stage == self._stage

    def _plan_of(self, dataplane: Dataplane) -> Plan:
        """A held plan's file moves when it takes over."""
        for path in (self.home.staging / "plan.json", self.home.plan):
            with suppress(SidestepError):
                if claimed_id(path) == dataplane.manifest.plan_id:
                    return load_plan(path)
        return load_plan(self.home.plan)

    @cached_property
    def plan(self) -> Plan:
        return self._plan_of(self.dataplane)

    def _change(self) -> Row | None:
        if self._stage == Stage.STEADY:
            return None
        new, known = self._dataplanes[-1], self._agent.get("change") or {"laggard": None, "lag": None}
        laggard = None if known["laggard"] is None else self._plan_of(new).names[known["laggard"]]
        reason = known["lag"] and _LAGS.get(known["lag"], _LAGS[self._stage])
        return {
            "plan": new.manifest.plan_id,
            "stage": self._stage.label,
            "waits_for": laggard,
            "reason": reason,
        }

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
        follow = self._agent.get("follow") or ({"state": "standing-by"} if manifest.follows else None)
        return {
            "router": manifest.router,
            "plan": "none" if follow and follow["state"] == "standing-by" else manifest.plan_id,
            "scheme": manifest.scheme,
            "carrier": manifest.carrier,
            "mode": manifest.mode,
            "agent_pid": self._agent["pid"],
            "pins": manifest.pins,
            "edges": manifest.edges,
            "kernel_edges": self._agent.get("kernel_edges"),
            "problems": self._agent.get("problems"),
            "uplinks": self._agent.get("uplinks"),
            "change": self._change(),
            "follow": follow,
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
                    "plan_differs": known.get(
                        "plan_differs", known.get("neighbour_plan") not in (None, self.manifest.plan_id)
                    ),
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
        table = self.dataplane.maps[name]
        rows = len(next(iter(self.plan.tables[self.number][name].values())))
        for index in range(rows):
            value = table[index]
            cells = {column: getattr(value, column) for column in field_names(table.value)}
            yield named_row(self.plan, name, index, cells, self._neighbour)

    def counters(self) -> dict[str, int]:
        each = [dataplane.counters() for dataplane in self._dataplanes]
        return {name: sum(counters.get(name, 0) for counters in each) for name in each[0]}

    def reasons(self) -> dict[str, tuple[str, str]]:
        """Each counter's verdict and meaning."""
        return {reason.name: (reason.verdict, reason.meaning) for reason in reasons()}

    def coverage(self) -> None:
        """With a plan, `sidestep verify` tells."""

    def faults(self) -> list[Row]:
        """What keeps the router from repairing as its plan says."""
        if self.manifest.follows:
            return [EARLIER_AGENT._asdict()]
        if not self._agent["pid"]:
            return [NO_AGENT._asdict()]
        return [
            Problem(f"{port['interface']} to {port['neighbour']}", problem, cure)._asdict()
            for port in self.ports()
            for is_so, problem, cure in (
                (port["plan_differs"], "the neighbour runs another plan", "give both the same"),
                (not port["up"], f"it is {port['state']}, so repairs cannot use it", "see `sidestep show`"),
            )
            if is_so
        ]


def open_report(home: Home, *, afresh: bool = False) -> Report | FollowerReport:
    """With `afresh`, an agent beside a daemon reads that again first."""
    return FollowerReport(home, afresh) if home.follows else Report(home)
