"""A lab: a plan, running in network namespaces, with links that can be broken."""

import fcntl
import json
import os
import shutil
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import asdict, replace
from functools import cached_property
from typing import Protocol

from pyroute2 import NetlinkError

from sidestep import Plan, SidestepError
from sidestep.errors import suggestion
from sidestep.files import write_atomically
from sidestep.plan import link_named, uplink_named
from sidestep.router.runtime.home import RUN_ROOT
from sidestep.router.runtime.settings import Timers
from sidestep.wording import counted
from sidestep_lab import cabling, namespaces, processes
from sidestep_lab.agents import Agents
from sidestep_lab.failures import Failures
from sidestep_lab.folder import LABS, LabFolder
from sidestep_lab.layout import LARGEST_MTU, SMALLEST_MTU, USUAL_MTU, End, Layout
from sidestep_lab.waiting import wait_for
from sidestep_lab.wires import Wires

DEFAULT_NAME = "sidestep"
SETTLE_SECONDS = 60
LAB_TIMERS = Timers(hold_down=250, hold_down_max=2000)
"""Links in a lab are failed again and again on purpose, so the hold-down is short."""


def timers_for(plan: Plan) -> Timers:
    """All agents share one machine, so a large lab probes less often: 400 rounds a second in all."""
    return replace(LAB_TIMERS, probe_interval=max(LAB_TIMERS.probe_interval, 2.5 * len(plan.names)))


class Routing(Protocol):
    """What makes the routers route: Sidestep, or a peer to compare it with."""

    def start(self, lab: "Lab") -> None: ...

    def unsettled(self, lab: "Lab") -> str | None:
        """What the routers have yet to learn of the lab's failures, or None."""

    def patience(self, lab: "Lab") -> float:
        """For how many seconds to wait for that."""


class SidestepRouting:
    def start(self, lab: "Lab") -> None:
        lab.agents.start(lab.layout.sites)

    def unsettled(self, lab: "Lab") -> str | None:
        return lab.agents.unsettled()

    def patience(self, lab: "Lab") -> float:
        return SETTLE_SECONDS


@contextmanager
def _signals(handler: Callable[[int, object], None] | signal.Handlers) -> Iterator[None]:
    """Only the main thread can have handlers."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if is_main else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def interruptible() -> AbstractContextManager[None]:
    """In the block, SIGTERM and SIGHUP unwind the stack as Ctrl-C does."""
    return _signals(_interrupt)


class Lab(LabFolder):
    def __init__(self, name: str = DEFAULT_NAME, routing: Routing | None = None) -> None:
        super().__init__(name)
        self.routing = routing or SidestepRouting()
        self.agents = Agents(self)

    @classmethod
    def open(cls, name: str = DEFAULT_NAME) -> "Lab":
        lab = cls(name)
        if not lab.plan_file.exists():
            others = [folder.name for folder in LABS.glob("*")]
            raise SidestepError(
                f"no lab {name!r} is up{suggestion(name, others)}; start it with `sidestep-lab up`"
            )
        return lab

    @cached_property
    def wires(self) -> Wires:
        return Wires(self.layout, self.folder, self.bpffs / "+wires")

    def up(self, plan: Plan, timers: Timers | None = None, mtu: int = USUAL_MTU) -> None:
        """If it fails or is interrupted, nothing is left."""
        if not SMALLEST_MTU <= mtu <= LARGEST_MTU:
            raise SidestepError(f"a lab's MTU is from {SMALLEST_MTU} to {LARGEST_MTU}, not {mtu}")
        layout = Layout(self.name, plan.topology, mtu=mtu)
        RUN_ROOT.mkdir(mode=0o700, exist_ok=True)
        try:
            self.folder.mkdir(mode=0o700, parents=True)
        except FileExistsError as error:
            raise SidestepError(f"lab {self.name!r} exists; take it down, or give another --name") from error
        try:
            with interruptible():
                self._build(plan, layout, timers or timers_for(plan))
        except BaseException as error:
            self.down()
            if isinstance(error, NetlinkError):
                raise SidestepError(f"the kernel refused part of the lab: {error.args[1]}") from error
            raise

    def _build(self, plan: Plan, layout: Layout, timers: Timers) -> None:
        self.claim_namespaces(list(layout.namespaces()))
        self.timers = timers
        write_atomically(self.folder / "timers.json", json.dumps(asdict(timers)))
        self.adopt(plan, layout)
        for part in ("processes", "logs"):
            (self.folder / part).mkdir()
        namespaces.mount_bpffs(self.bpffs)
        with self.agents.expected() if isinstance(self.routing, SidestepRouting) else nullcontext():
            cabling.build(layout)
            self.wires.install()
            self.routing.start(self)
        self.settle()

    def claim_namespaces(self, names: list[str]) -> None:
        """Before they exist, so that `down` finds them whatever happens."""
        for name in filter(namespaces.exists, names):
            raise SidestepError(f"namespace {name} exists and is not this lab's; give another --name")
        claimed = dict.fromkeys(self._claimed_namespaces() + names)
        write_atomically(self.folder / "namespaces", "\n".join(claimed))

    def _claimed_namespaces(self) -> list[str]:
        record = self.folder / "namespaces"
        return record.read_text().split() if record.exists() else []

    def adopt(self, plan: Plan, layout: Layout) -> None:
        self.store(plan, layout)
        vars(self).pop("wires", None)

    def forget_failures_outside(self, layout: Layout) -> None:
        failures = self.failures
        failures.cut &= {end.link for end in layout.ends}
        failures.muted &= {end.number for end in layout.ends}
        for routers in (failures.routers, failures.silent_routers, failures.uplinks):
            routers.intersection_update(layout.sites)
        failures.save(self.folder / "failures.json")

    def end_commands(self) -> None:
        """Those of `exec` and all that they started, however detached: only they have our hosts file."""
        processes.end_all(lambda pid: namespaces.uses_hosts_file(pid, self.hosts_file))

    def down(self) -> bool:
        """Remove what this lab made, and only that. Returns whether there was any."""
        if not self.folder.exists():
            return False
        with _signals(signal.SIG_IGN):
            self.end_commands()
            processes.kill((self.folder / "processes").glob("[!.]*"))
            self.agents.end_children(self._claimed_namespaces())
            namespaces.unmount_bpffs(self.bpffs)
            namespaces.remove(self._claimed_namespaces())
            shutil.rmtree(self.folder)
            for folder in (LABS, RUN_ROOT):
                with suppress(OSError):
                    folder.rmdir()
        return True

    @contextmanager
    def running(self, plan: Plan, timers: Timers | None = None, mtu: int = USUAL_MTU) -> Iterator["Lab"]:
        self.up(plan, timers, mtu)
        try:
            with interruptible():
                yield self
        finally:
            self.down()

    def settle(self, seconds: float = 0) -> None:
        """Wait until the routers know of every failure and recovery so far.

        It gives up after `seconds`, or the time that the routing may need if that is longer.
        """
        seconds = max(seconds, self.routing.patience(self)) + self.timers.hold_down_max / 1000
        try:
            wait_for(lambda: not self.routing.unsettled(self), "the routers to settle", seconds)
        except SidestepError as error:
            raise SidestepError(f"{error}: {self.routing.unsettled(self)}") from error

    def ends_between(self, a: str, b: str, member: int | None = None) -> list[End]:
        """a's ends of the links to b. `member` picks one of several, counting from 1."""
        link_named(self.plan, a, b)
        ends = [end for end in self.layout.ends_of(a) if end.neighbour == b]
        if member is not None and not 1 <= member <= len(ends):
            links = counted(len(ends), "link")
            raise SidestepError(f"{a!r} and {b!r} share {links}, so there is no member {member}")
        return ends if member is None else [ends[member - 1]]

    @contextmanager
    def changing_failures(self, first: Iterable[End] = ()) -> Iterator[Failures]:
        """Edit the failures; all the edits then take effect together, at the ends in `first` first."""
        lock = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            before, after = self.failures, self.failures
            yield after
            after.save(self.folder / "failures.json")
            ends = list(dict.fromkeys((*first, *self.layout.ends)))
            for broken in (True, False):
                unplugged = [e for e in ends if before.is_unplugged(e) != after.is_unplugged(e) == broken]
                muted = [e for e in ends if before.is_muted(e) != after.is_muted(e) == broken]
                if unplugged:
                    self.wires.set_plugged(unplugged, not broken)
                if muted:
                    self.wires.set_passing(muted, not broken)
                for router in after.uplinks - before.uplinks if broken else before.uplinks - after.uplinks:
                    cabling.set_uplinks_plugged(self.site(router), not broken)
        finally:
            os.close(lock)

    def fail_link(
        self, a: str, b: str, *, silent: bool = False, one_way: bool = False, member: int | None = None
    ) -> None:
        """`silent` keeps the carrier and drops every frame; `one_way`, only those from a to b."""
        ends = self.ends_between(a, b, member)
        with self.changing_failures(ends) as failures:
            if silent or one_way:
                failures.muted |= {
                    e.number for e in (ends if one_way else (*ends, *map(self.layout.far_end, ends)))
                }
            else:
                failures.cut |= {end.link for end in ends}

    def restore_link(self, a: str, b: str, *, member: int | None = None) -> None:
        ends = self.ends_between(a, b, member)
        with self.changing_failures() as failures:
            failures.cut -= {end.link for end in ends}
            failures.muted -= {end.number for end in (*ends, *map(self.layout.far_end, ends))}

    def fail_router(self, router: str, *, silent: bool = False) -> None:
        """To its neighbours a dead router is the failure of all its links."""
        facing = [self.layout.far_end(end) for end in self.layout.ends_of(self.site(router).name)]
        with self.changing_failures(facing) as failures:
            (failures.silent_routers if silent else failures.routers).add(router)

    def restore_router(self, router: str) -> None:
        with self.changing_failures() as failures:
            failures.routers.discard(self.site(router).name)
            failures.silent_routers.discard(router)

    def set_uplink(self, router: str, *, failed: bool) -> None:
        """All the edges by which the router's shared prefixes leave."""
        uplink_named(self.plan, router)
        with self.changing_failures() as failures:
            (failures.uplinks.add if failed else failures.uplinks.discard)(router)

    def restore_all(self) -> None:
        with self.changing_failures() as failures:
            for broken in vars(failures).values():
                broken.clear()
