"""A plan: the topology, and the tables of every router in it, and what they do with a packet."""

from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from sidestep.carrier import HOST_TTL, Carrier, outlives_ttl
from sidestep.errors import SidestepError
from sidestep.schemes import SCHEMES
from sidestep.schemes.base import NO_MARK, NO_PORT, Tables
from sidestep.topology.graph import Graph, Pair, pair
from sidestep.topology.model import Topology

Outcome = Literal["delivered", "dropped", "loop"]


@dataclass(frozen=True)
class Trace:
    outcome: Outcome
    path: list[str]
    """The routers visited. A loop ends where the packet's state first repeats."""
    marks: list[str]
    """The mark on each hop."""
    reason: str | None = None
    """Why it was dropped: `no_path`, `ttl` or `router_down`."""

    @property
    def delivered(self) -> bool:
        return self.outcome == "delivered"


@dataclass(frozen=True, repr=False)
class Plan:
    """Made by `make_plan` or `load_plan`. Public: `topology`, `scheme`, `warnings`, `summary` and `trace`."""

    topology: Topology
    scheme: str
    carrier: Carrier
    marks: list[str]
    """What marks 1, 2, ... are called."""
    rotation: list[list[int]]
    """rotation[router][port] is the neighbour on that port."""
    planar: bool
    genus: int
    one_face_links: list[Pair]
    tables: list[Tables]
    details: dict[str, Any]
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Plan for {self.topology.name}: {self.scheme} over {self.carrier.name}>"

    @cached_property
    def graph(self) -> Graph:
        return Graph.of(self.topology)

    @cached_property
    def names(self) -> list[str]:
        return [router.name for router in self.topology.routers]

    @cached_property
    def ports(self) -> list[dict[int, int]]:
        """ports[router][neighbour] is the port that leads there."""
        return [{far: port for port, far in enumerate(row)} for row in self.rotation]

    def mark_name(self, mark: int) -> str:
        return self.marks[mark - 1] if mark else "none"

    def summary(self) -> dict[str, Any]:
        """What `sidestep plan --json` prints."""
        return {
            "name": self.topology.name,
            "routers": len(self.topology.routers),
            "links": len(self.topology.links),
            "planar": self.planar,
            "genus": self.genus,
            "one_face_links": [[self.names[a], self.names[b]] for a, b in self.one_face_links],
            "scheme": self.scheme,
            "carrier": self.carrier.name,
            "marks": len(self.marks),
            "warnings": self.warnings,
        }

    def trace(
        self,
        source: str,
        destination: str,
        failed_links: Iterable[tuple[str, str]] = (),
        failed_routers: Iterable[str] = (),
        *,
        ttl: int = HOST_TTL,
    ) -> Trace:
        """Walk one packet from a host behind `source` to one behind `destination`."""
        failed_routers = list(failed_routers)
        dead = dead_links(self, failed_links, failed_routers)
        start, end = self.topology.number(source), self.topology.number(destination)
        if source in failed_routers:
            return Trace("dropped", [source], [], "router_down")
        outcome, path, marks = walk(self, start, end, dead)
        reason = "no_path" if outcome == "dropped" else None
        if outcome == "delivered" and (last := outlives_ttl(self.carrier.name, marks, ttl)) is not None:
            outcome, reason, path, marks = "dropped", "ttl", path[: last + 1], marks[:last]
        return Trace(
            outcome, [self.names[router] for router in path], list(map(self.mark_name, marks)), reason
        )


def walk(
    plan: Plan, source: int, destination: int, dead: Container[Pair], mark: int = NO_MARK
) -> tuple[Outcome, list[int], list[int]]:
    """The outcome with no limit of TTL, the routers visited, and the mark on each hop."""
    step = SCHEMES[plan.scheme].step
    router, in_port = source, NO_PORT
    path = [source]
    marks: list[int] = []
    seen = set()

    def live(port: int) -> bool:
        return pair(router, plan.rotation[router][port]) not in dead

    while router != destination:
        if (router, in_port, mark) in seen:
            return "loop", path, marks
        seen.add((router, in_port, mark))
        hop = step(plan.tables[router], destination, in_port, mark, live)
        if hop is None or not live(hop[0]):
            return "dropped", path, marks
        far, mark = plan.rotation[router][hop[0]], hop[1]
        router, in_port = far, plan.ports[far][router]
        path.append(router)
        marks.append(mark)
    return "delivered", path, marks


def link_named(plan: Plan, a: str, b: str) -> Pair:
    near, far = plan.topology.number(a), plan.topology.number(b)
    if far not in plan.ports[near]:
        neighbours = ", ".join(plan.names[n] for n in sorted(plan.rotation[near])) or "none"
        raise SidestepError(f"no link joins {a!r} and {b!r}; the neighbours of {a!r} are: {neighbours}")
    return pair(near, far)


def dead_links(plan: Plan, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> set[Pair]:
    """A dead router looks to its neighbours like the failure of all its links."""
    dead = {link_named(plan, a, b) for a, b in links}
    for router in map(plan.topology.number, routers):
        dead.update(pair(router, far) for far in plan.rotation[router])
    return dead
