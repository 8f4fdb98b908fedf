"""What a step does to a lab. Each action is plain data, and reads as its line in the report."""

import time
from dataclasses import dataclass
from typing import Literal, Protocol

from sidestep import Plan
from sidestep_lab import replanning
from sidestep_lab.lab import Lab

LinkName = tuple[str, str]
How = Literal["carrier", "silent", "one-way"]


class Action(Protocol):
    def apply(self, lab: Lab) -> None: ...


@dataclass(frozen=True)
class Links:
    """They fail, or recover, at the same moment."""

    links: tuple[LinkName, ...]
    how: How | None
    """None restores them."""
    member: int | None = None
    group: str | None = None

    def __str__(self) -> str:
        joint = " > " if self.how == "one-way" else " - "
        what = f"group {self.group}" if self.group else ", ".join(map(joint.join, self.links))
        what += f" member {self.member}" if self.member else ""
        return _title(what, self.how)

    def apply(self, lab: Lab) -> None:
        near = [end for a, b in self.links for end in lab.ends_between(a, b, self.member)]
        both = {end.number for end in (*near, *map(lab.layout.far_end, near))}
        with lab.changing_failures(near) as failures:
            if self.how is None:
                failures.cut -= {end.link for end in near}
                failures.muted -= both
            elif self.how == "carrier":
                failures.cut |= {end.link for end in near}
            else:
                failures.muted |= both if self.how == "silent" else {end.number for end in near}


@dataclass(frozen=True)
class WholeRouter:
    router: str
    how: How | None
    """None restores it."""

    def __str__(self) -> str:
        return _title(f"router {self.router}", self.how)

    def apply(self, lab: Lab) -> None:
        if self.how is None:
            lab.restore_router(self.router)
        else:
            lab.fail_router(self.router, silent=self.how == "silent")


@dataclass(frozen=True)
class WholeUplink:
    router: str
    failed: bool

    def __str__(self) -> str:
        return _title(f"the uplink of {self.router}", "carrier" if self.failed else None)

    def apply(self, lab: Lab) -> None:
        lab.set_uplink(self.router, failed=self.failed)


def _title(what: str, how: How | None) -> str:
    return f"restore {what}" if how is None else f"fail {what}" + ("" if how == "carrier" else f" ({how})")


@dataclass(frozen=True)
class RestoreAll:
    def __str__(self) -> str:
        return "restore all"

    def apply(self, lab: Lab) -> None:
        lab.restore_all()


@dataclass(frozen=True)
class Flapping:
    links: tuple[LinkName, ...]
    how: How
    times: int
    down_ms: float
    up_ms: float

    def __str__(self) -> str:
        return f"flap {', '.join(map(' - '.join, self.links))} {self.times} times"

    def schedule(self) -> list[tuple[float, Links]]:
        """In milliseconds. The links are staggered, so that they are down both alone and together."""
        stagger = min(self.down_ms, self.up_ms) / len(self.links)
        changes = [
            (turn * (self.down_ms + self.up_ms) + index * stagger + delay, Links((link,), how))
            for turn in range(self.times)
            for index, link in enumerate(self.links)
            for delay, how in ((0, self.how), (self.down_ms, None))
        ]
        return sorted(changes, key=lambda change: change[0])

    def apply(self, lab: Lab) -> None:
        start = time.monotonic()
        for due, change in self.schedule():
            time.sleep(max(0, start + due / 1000 - time.monotonic()))
            change.apply(lab)


@dataclass(frozen=True)
class Agent:
    router: str
    running: bool

    def __str__(self) -> str:
        return f"{'start' if self.running else 'kill'} the agent of {self.router}"

    def apply(self, lab: Lab) -> None:
        (lab.agents.start if self.running else lab.agents.kill)([self.router])


@dataclass(frozen=True)
class Reload:
    plan: Plan
    together: bool

    def __str__(self) -> str:
        plan, how = self.plan, "" if self.together else " (plain)"
        return f"reload {plan.topology.name}, {plan.scheme} over {plan.carrier.name}{how}"

    def apply(self, lab: Lab) -> None:
        replanning.reload(lab, self.plan, together=self.together)


@dataclass(frozen=True)
class Wait:
    milliseconds: float
    title: str = ""

    def __str__(self) -> str:
        return self.title or f"wait {self.milliseconds:g} ms"

    def apply(self, lab: Lab) -> None:
        time.sleep(self.milliseconds / 1000)
