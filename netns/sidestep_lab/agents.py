"""A real `sidestep run` in each router's namespace."""

import json
import os
import shutil
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sidestep import SidestepError, load_plan
from sidestep.files import write_atomically
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home
from sidestep_lab import namespaces, processes, spawner
from sidestep_lab.folder import LabFolder
from sidestep_lab.layout import Site
from sidestep_lab.waiting import wait_for

_START_SECONDS = 600
"""Under emulation one agent takes over a minute."""


def _is_agent_in(names: Iterable[str]) -> Callable[[int], bool]:
    """A test for the agents in these namespaces, and all that they have started."""
    inside = namespaces.identities(names)
    return lambda pid: namespaces.identity_of(pid) in inside and spawner.has_started(pid)


class Agents:
    def __init__(self, lab: LabFolder) -> None:
        self._lab, self._following = lab, lab.folder / "following.json"
        self._spawn: spawner.Spawn | None = None

    def home(self, router: str) -> Home:
        return Home(self._lab.folder / "routers" / self._lab.site(router).slug)

    def pins(self, router: str) -> Path:
        return self._lab.bpffs / self._lab.site(router).slug

    def log(self, router: str) -> Path:
        return self._lab.log(self._lab.site(router).slug)

    def _record(self, router: str) -> Path:
        return self._lab.process_record(self._lab.site(router).slug)

    def pid(self, router: str) -> int | None:
        return processes.running(self._record(router))

    def all_pids(self, router: str) -> list[int]:
        """Those of the agent and its children."""
        return processes.find(_is_agent_in([self._lab.site(router).namespace]))

    def status(self, router: str) -> dict[str, Any] | None:
        with suppress(NoAgentError):
            return ask(self.home(router), "status")
        return None

    def follow(self, flags: Mapping[str, list[str]]) -> None:
        """From now on agents are started beside a routing daemon, with these flags by router."""
        write_atomically(self._following, json.dumps(flags))

    @property
    def are_following(self) -> bool:
        return self._following.exists()

    def _source(self, router: str) -> list[str]:
        """After a reload, an agent is started again on the plan in force."""
        if self.are_following:
            return list(json.loads(self._following.read_text())[router])
        lab, home = self._lab, self.home(router)
        path, plan = (home.plan, load_plan(home.plan)) if home.plan.exists() else (lab.plan_file, lab.plan)
        neighbours = {plan.names[far] for far in plan.rotation[plan.topology.number(router)]}
        ends = (end for end in lab.layout.ends_of(router) if end.neighbour in neighbours)
        return [str(path), f"--router={router}", *(f"--port={end.neighbour}={end.interface}" for end in ends)]

    def command(self, router: str) -> list[str]:
        lab = self._lab
        return [
            *(*spawner.COMMAND, "run", *self._source(router)),
            *(f"--run-dir={self.home(router).folder}", f"--pins={self.pins(router)}"),
            *(f"--edge={edge}" for edge in lab.site(router).edges if not self.are_following),
            *(f"--{name.replace('_', '-')}={value}" for name, value in asdict(lab.timers).items()),
        ]

    def _has_started(self, router: str) -> bool:
        if self.pid(router) is None:
            last_words = (self.log(router).read_text().splitlines() or ["it left no message"])[-1]
            raise SidestepError(
                f"the agent of {router!r} did not start: {last_words.removeprefix('sidestep: ')}"
            )
        return bool((self.status(router) or {}).get("started"))

    @contextmanager
    def expected(self) -> Iterator[None]:
        """Agents will be started in the block. Their imports are done meanwhile."""
        with spawner.spawning() as self._spawn:
            try:
                yield
            finally:
                self._spawn = None

    def start(self, routers: Iterable[str], *flags: str) -> None:
        """A few at a time: more at once would only take more memory, and starve those that run."""
        waiting = deque(router for router in routers if self.pid(router) is None)
        starting: set[str] = set()

        def started() -> set[str]:
            return set(filter(self._has_started, starting))

        if not waiting:
            return
        with nullcontext(self._spawn) if self._spawn else spawner.spawning() as spawn:
            while waiting or starting:
                while waiting and len(starting) < 2 * len(os.sched_getaffinity(0)):
                    router = waiting.popleft()
                    command = [*self.command(router), *flags]
                    spawn(command, self._lab.site(router).namespace, self._record(router), self.log(router))
                    starting.add(router)
                starting -= wait_for(started, "an agent to start", _START_SECONDS, 0.03)

    def kill(self, routers: Iterable[str], how: signal.Signals = signal.SIGKILL) -> None:
        processes.kill(map(self._record, routers), how)

    def end_children(self, namespace_names: Iterable[str]) -> None:
        """Those of a dead agent end by themselves, but only once they have tidied up."""
        processes.end_all(_is_agent_in(namespace_names))

    def remove(self, site: Site) -> None:
        """Of a router that is no longer in the lab's plan."""
        processes.kill([self._lab.process_record(site.slug)])
        for folder in (self._lab.folder / "routers", self._lab.bpffs):
            shutil.rmtree(folder / site.slug, ignore_errors=True)

    def unsettled(self) -> str | None:
        """None once every running agent uses just the links that work."""
        layout, failures = self._lab.layout, self._lab.failures
        for router in layout.sites:
            status = self.status(router) or {}
            if (change := status.get("change")) and not change["lag"]:
                return f"{router!r} is still changing plan"
            for edge, state in status.get("uplinks", {}).items():
                if (state == "up") == (router in failures.uplinks):
                    return f"the uplink {edge} of {router!r} is still {state}"
            links = status.get("links", {})
            for end in layout.ends_of(router):
                state = links.get(end.interface, {}).get("state", "")
                excused = not state or state.startswith("drained") or self.pid(end.neighbour) is None
                excused |= state in ("other-plan", "held-by-neighbour") and links[end.interface].get(
                    "plan_differs", False
                )
                if not excused and (state == "up") == failures.is_down(layout, end):
                    return f"the link from {router!r} to {end.neighbour!r} is still {state}"
        return None
