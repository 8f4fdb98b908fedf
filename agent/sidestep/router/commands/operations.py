"""What an operator asks of a running router, beyond looking at it."""

import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import closing
from typing import Any

from sidestep.errors import SidestepError
from sidestep.plan import dead_links
from sidestep.queries.layers import entry_marks
from sidestep.router.commands.crossing import seen_crossing
from sidestep.router.commands.follower import EARLIER_AGENT
from sidestep.router.commands.report import Report
from sidestep.router.runtime.control import ask
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Home
from sidestep.topology.graph import pair, shortest_tree

_NEIGHBOUR_SECONDS = 3
_Ports = list[dict[str, Any]]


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


def _left_on(ports: _Ports, interfaces: Collection[str]) -> Iterator[Problem]:
    """As far as the agent knows."""
    for port in (port for port in ports if port["interface"] in interfaces):
        yield from (Problem(**problem) for problem in port["still_crossing"])
        if port["active"]:
            problem = f"it also leads to {port['neighbour']}, whose traffic stays"
            yield Problem(port["interface"], problem, "name the interface, to drain all its links")


def _await_quiet(home: Home, interfaces: Collection[str]) -> Problem | None:
    """What still crosses them once the neighbours have had their time."""
    deadline = time.monotonic() + _NEIGHBOUR_SECONDS
    while True:
        ports = ask(home, "status")["ports"]
        left = next(_left_on(ports, interfaces), None)
        if not left:
            seen = seen_crossing(home, [port for port in ports if port["interface"] in interfaces])
            # Again, since the neighbour's word may have been left from an earlier drain.
            left = next(iter((*_left_on(ask(home, "status")["ports"], interfaces), *seen)), None)
        if not left or time.monotonic() > deadline:
            return left
        time.sleep(0.02)


def _restore_drains(home: Home, target: str, before: _Ports) -> None:
    """The target may name several links, of which some were drained already."""
    ask(home, "drain", target=target, drained=False)
    drained = {port["port"] for port in ask(home, "status")["ports"] if port["is_drained_here"]}
    for port in before:
        if port["is_drained_here"] and port["port"] not in drained:
            is_alone = sum(other["interface"] == port["interface"] for other in before) == 1
            name = port["interface" if is_alone else "neighbour_id"]
            ask(home, "drain", target=name, drained=True, force=True)


def _drain_beside_daemon(home: Home, target: str, force: bool) -> list[str]:
    """A drain that does not move all traffic, or that undoes another, is taken back unless it is forced."""
    before: _Ports = ask(home, "status")["ports"]
    if any("still_crossing" not in port for port in before):
        raise SidestepError("{}: {}; {}".format(*EARLIER_AGENT))
    drained = {port["interface"] for port in before if port["state"].startswith("drained")}
    quiet = {interface for interface in drained if not any(_left_on(before, [interface]))}
    interfaces: list[str] = ask(home, "drain", target=target, drained=True, force=force)["interfaces"]
    if not (left := _await_quiet(home, {*interfaces, *quiet})):
        return interfaces
    cause = f"{left.subject}: {left.problem.removeprefix('it is drained, but ')}"
    if force:
        raise SidestepError(f"drained only in part, until `sidestep undrain`. {cause}; {left.cure}")
    _restore_drains(home, target, before)
    raise SidestepError(
        f"refused, as the drain left traffic behind. {cause}; {left.cure}, or give --force to drain the rest"
    )


def drain(home: Home, target: str, force: bool = False) -> list[str]:
    """Returns once neither end sends on the link, so that it is safe to unplug."""
    if home.follows:
        return _drain_beside_daemon(home, target, force)
    if not force:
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
    for port in ask(home, "status")["ports"] if home.follows else ():
        if port["interface"] in interfaces and port["state"] == "drained-by-neighbour":
            raise SidestepError(f"{port['interface']} was drained by {port['neighbour']}; undrain it there")
    return interfaces


def avoid(home: Home, links: Iterable[tuple[str, str]], routers: Iterable[str]) -> dict[str, str]:
    """Global recovery: start traffic that would meet these failures in a safe layer. Returns its marks."""
    if home.follows:
        raise SidestepError("global recovery needs the scheme rrl, and this router follows a routing daemon")
    with closing(Report(home)) as report:
        plan = report.plan
        if plan.scheme != "rrl":
            raise SidestepError(f"global recovery needs the scheme rrl, and this router runs {plan.scheme}")
        failed_routers = set(map(plan.topology.number, routers))
        marks = entry_marks(plan, report.number, dead_links(plan, links, ()), failed_routers)
        for destination in range(len(plan.names)):
            report.dataplane.maps["entry_marks"][destination] = marks.get(destination, 0)
    return {plan.names[destination]: plan.mark_name(mark) for destination, mark in sorted(marks.items())}
