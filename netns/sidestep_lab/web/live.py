"""A lab as the page sees and changes it. The lab's folder is the truth, so commands may change it too."""

import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Literal

from sidestep import Plan, SidestepError
from sidestep.plan import dead_links
from sidestep.router.commands.report import Report
from sidestep.topology.graph import pair, shortest_tree
from sidestep.web.questions import Failed, Question
from sidestep_lab import RunningLab, replanning
from sidestep_lab.peers import open_lab
from sidestep_lab.web.events import describe_change
from sidestep_lab.web.flow import Flow
from sidestep_lab.web.links import Links, read_router

_VIEW_SECONDS = 0.15
_MOST_BUSY = 0.2
"""The share of a core that looking at a large lab may take."""
_TRACERS_AFTER_A_CHANGE = 3


class Change(Question):
    fail: Failed = Failed()
    restore: Failed | Literal["all"] = Failed()
    silent: bool = False


class Wanted(Question):
    source: str
    destination: str
    rate: Literal[100, 1000, 10_000] = 1000


def _targets(failed: Failed) -> Iterator[tuple[tuple[str, ...], bool]]:
    """The names of each, and whether it is an uplink."""
    yield from ((link, False) for link in failed.links)
    yield from (((router,), False) for router in failed.routers)
    yield from (((router,), True) for router in failed.uplinks)


def change_plan(name: str, plan: Plan) -> None:
    """As `sidestep-lab reload` does."""
    lab = open_lab(name)
    dead, weights = dead_links(lab.plan, lab.failures.dead_bundles(lab.layout), ()), lab.plan.graph.weights
    reached = shortest_tree(weights, 0, lambda a, b: pair(a, b) not in dead).distance
    if len(reached) < len(shortest_tree(weights, 0).distance):
        raise SidestepError("the routers change plan together, and some are cut off; restore them first")
    if plan.topology != lab.plan.topology:
        raise SidestepError("the lab's network has just changed; choose the scheme again")
    replanning.reload(lab, plan)


class LiveLab:
    """Not safe for several threads at once."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._flow: Flow | None = None
        self._view: dict[str, Any] = {}
        self._view_until, self._tracers_due = 0.0, 0
        self._situation: object = None
        self._open()

    def _open(self) -> None:
        lab = open_lab(self._name)
        version = str(lab.plan_file.stat().st_mtime_ns)
        self.lab, self._links, self._failures, self.version = lab, Links(lab), lab.failures, version
        self._running = RunningLab(lab)
        self.routing = lab.routing_file.read_text() if lab.routing_file.exists() else "sidestep"

    def refresh(self) -> None:
        """Follow a `reload`, or a `down` and an `up`."""
        plan_file, topology = self.lab.plan_file, self.lab.plan.topology
        if not plan_file.exists():
            self.close()
        elif str(plan_file.stat().st_mtime_ns) == self.version:
            return
        self._open()
        if self.lab.plan.topology.routers != topology.routers:
            self.close()
        elif self._flow:
            self._flow.note(f"Change to {self.lab.plan.scheme}", int(self.version) / 1e9)

    def tend(self) -> None:
        """While no page looks: note failures for the flow, and let go of a lab that is down."""
        if self._flow:
            self.refresh()
        if self._flow:
            self.view() if self._flow.is_running else self.stop()

    def close(self) -> None:
        self.stop()
        self._flow = None

    def stop(self) -> None:
        if self._flow:
            self._flow.stop()
        self._view_until = 0

    def send(self, wanted: Wanted) -> None:
        self.lab.plan.destination(wanted.destination)
        flow = Flow(self.lab, wanted.source, wanted.destination, wanted.rate)
        self.stop()
        self._flow, self._situation = flow, None

    def change(self, change: Change) -> None:
        lab, restore, fail = self._running, change.restore, change.fail
        for each in (fail, Failed() if restore == "all" else restore):
            dead_links(lab.plan, each.links, each.routers, each.uplinks)  # refuse before anything is done
        if restore == "all":
            lab.restore(wait=False)
        else:
            for names, uplink in _targets(restore):
                lab.restore(*names, uplink=uplink, wait=False)
        for names, uplink in _targets(fail):
            lab.fail(*names, uplink=uplink, silent=change.silent and not uplink, wait=False)
        self._view_until = 0

    def tables(self, router: str) -> dict[str, Any]:
        if self.routing != "sidestep":
            raise SidestepError(f"this lab is routed by {self.routing}, so its routers have no plan's tables")
        with closing(Report(self.lab.agents.home(router))) as report:
            shown = ("port", "neighbour", "interface", "state", "failures")
            return {
                "next hops": report.routes(),
                "ports": [{column: row[column] for column in shown} for row in report.ports()],
                "counters": [{"reason": name, "packets": n} for name, n in report.counters().items() if n],
                **report.tables(),
            }

    def view(self) -> dict[str, Any]:
        if time.monotonic() >= self._view_until:
            began = time.thread_time()
            self._view = self._look()
            self._view_until = time.monotonic() + max(
                _VIEW_SECONDS, (time.thread_time() - began) / _MOST_BUSY
            )
        return self._view

    def _look(self) -> dict[str, Any]:
        lab, flow = self.lab, self._flow
        before, self._failures = self._failures, lab.failures
        failures, routers = self._failures, {name: read_router(lab, name) for name in lab.layout.sites}
        links = self._links.view(failures, routers)
        if flow and flow.is_running:
            if text := describe_change(before, failures, lab):
                flow.note(text, (lab.folder / "failures.json").stat().st_mtime)
            self._follow(flow, (failures, routers, [link["busy"] for link in links]))
        return {
            "version": self.version,
            "links": links,
            "routers": sorted(failures.routers | failures.silent_routers),
            "uplinks": sorted(failures.uplinks),
            "flow": flow and flow.view(),
        }

    def _follow(self, flow: Flow, situation: object) -> None:
        """Only when the path may have changed: `sidestep-lab path` reads the same queue of sightings."""
        if (situation, flow.is_losing) != self._situation:
            self._situation, self._tracers_due = (situation, flow.is_losing), _TRACERS_AFTER_A_CHANGE
        if self._tracers_due and flow.follow(self.lab):
            self._tracers_due -= 1
