"""What an operator asks of a running router, beyond looking at it."""

import time
from collections.abc import Iterable
from contextlib import closing

from sidestep.errors import SidestepError
from sidestep.plan import dead_links
from sidestep.queries.layers import entry_marks
from sidestep.router.commands.report import Report
from sidestep.router.runtime.control import ask
from sidestep.router.runtime.home import Home
from sidestep.topology.graph import pair, shortest_tree

_NEIGHBOUR_SECONDS = 3


def _check_way_round(home: Home, target: str) -> None:
    with closing(Report(home)) as report:
        plan, here, links = report.plan, report.number, report.ports()
    going = [link for link in links if target in (link["neighbour"], link["interface"]) and link["up"]]
    staying = {plan.topology.number(link["neighbour"]) for link in links if link["up"] and link not in going}
    dead = {pair(here, far) for far in plan.rotation[here] if far not in staying}
    reached = shortest_tree(plan.graph.weights, here, lambda a, b: pair(a, b) not in dead).distance
    for link in going:
        if plan.topology.number(link["neighbour"]) not in reached:
            raise SidestepError(f"no other way leads to {link['neighbour']!r}; give --force to cut it off")


def drain(home: Home, target: str, force: bool = False) -> list[str]:
    """Returns once neither end sends on the link, so that it is safe to unplug."""
    if not (force or home.follows):  # a follower's agent knows best
        _check_way_round(home, target)
    interfaces: list[str] = ask(home, "drain", target=target, drained=True, force=force)["interfaces"]
    deadline = time.monotonic() + _NEIGHBOUR_SECONDS
    while True:
        links = ask(home, "status")["links"]
        if not any(links[name]["neighbour_sends"] for name in interfaces):
            return interfaces
        if time.monotonic() > deadline:
            raise SidestepError(
                f"drained here, but {target!r} still sends on the link; check that its agent runs"
            )
        time.sleep(0.01)


def undrain(home: Home, target: str) -> list[str]:
    interfaces: list[str] = ask(home, "drain", target=target, drained=False)["interfaces"]
    return interfaces


def avoid(home: Home, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> dict[str, str]:
    """Global recovery: start traffic that would meet these failures in a safe layer. Returns its marks."""
    if home.follows:
        raise SidestepError("global recovery needs the scheme rrl, and this router follows FRR")
    with closing(Report(home)) as report:
        plan = report.plan
        if plan.scheme != "rrl":
            raise SidestepError(f"global recovery needs the scheme rrl, and this router runs {plan.scheme}")
        failed_routers = set(map(plan.topology.number, routers))
        marks = entry_marks(plan, report.number, dead_links(plan, links, ()), failed_routers)
        for destination in range(len(plan.names)):
            report.dataplane.maps["entry_marks"][destination] = marks.get(destination, 0)
    return {plan.names[destination]: plan.mark_name(mark) for destination, mark in sorted(marks.items())}
