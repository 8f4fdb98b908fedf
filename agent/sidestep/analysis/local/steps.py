"""What one router does with a packet that Linux has routed. As in catch.h and wrap.h of bpf/local/."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from sidestep.analysis.local.repairs import REMOTE_LFA, Failures, Repairs
from sidestep.analysis.local.routers import Routers

Drop = Literal["no_route", "no_sidestep", "tunnel_broken", "unreachable", "looped"]
DROPS: dict[str, str] = {
    "no_route": "It has no route.",
    "no_sidestep": "Its link is down, and it does not run Sidestep.",
    "tunnel_broken": "Its link is down, and it cannot open the tunnel that crosses it.",
    "unreachable": "It has no repair, and no way on leads through routers that run Sidestep.",
    "looped": "The packet keeps coming back to its dead link.",
}
"""Of the router that drops it."""
ROUTED, DEPTH_FIRST = "none", "depth first"
"""How a hop is made, where it is by no repair."""


class Search(NamedTuple):
    """What the routers remember of a packet that goes depth first. Sets are bit masks."""

    way_back: tuple[tuple[int, int], ...] = ()
    """The routers to which it may return, each with the next hop of its route."""
    seen: int = 0
    crossed: int = 0
    """Links."""
    is_looping: bool = False
    """The first router's link works, and takes the packet if the search fails."""
    choices: int = 1
    """The product of the numbers of equal next hops that it has met."""


class Sent(NamedTuple):
    """What a router with a dead link remembers of a bare packet, to find loops."""

    router: int
    to: int
    laps: int
    was_routed: bool


class Packet(NamedTuple):
    """It is about to be routed."""

    router: int
    sent: tuple[Sent, ...] = ()
    search: Search | None = None
    handed_to: int | None = None
    """At the end of a remote LFA, this neighbour takes the place of the route."""


class Step(NamedTuple):
    path: tuple[int, ...]
    """The routers that it reaches."""
    how: str
    then: Packet | Drop
    ttl_spent: int = 1


class Steps:
    """Under one set of failures, which both ends of each link have noticed, and no daemon has."""

    def __init__(self, routers: Routers, repairs: Repairs, failed: int) -> None:
        self._routers, self._repairs, self._failed = routers, repairs, failed
        self._parts, self._touching = routers.network.parts, routers.network.touching

    def of(self, packet: Packet, next_hops: tuple[int, ...]) -> tuple[list[Step], int]:
        """All that may happen, and the parts on which that depends."""
        failures = Failures(self._routers, self._failed)
        steps = [step for far in next_hops for step in self._send(packet, far, failures)]
        if packet.handed_to is not None:
            steps = [step._replace(ttl_spent=0) for step in steps]
        return steps or [Step((), ROUTED, "no_route")], failures.consulted

    def _send(self, packet: Packet, far: int, failures: Failures) -> Iterator[Step]:
        router, sent, running = packet.router, packet.sent, self._routers.running
        is_alive, laps = failures.spare(router, far), 0
        if packet.search and (far in running or not is_alive):
            yield self._search(packet, packet.search, far, failures)._replace(ttl_spent=0)
            return
        if router in running and not packet.search:
            if sent:  # only then can it have been here before
                failures.consulted |= self._touching[router]
            if self._touching[router] & self._failed:
                laps = next((min(each.laps + 1, 2) for each in sent if each[:2] == (router, far)), 0)
                others = (each for each in sent if each.router != router)
                sent = tuple(sorted((*others, Sent(router, far, laps, packet.handed_to is None))))
        if laps == 1 and self._has_alternates(router, far, failures):
            yield self._search(Packet(router, sent), Search(is_looping=is_alive), far, failures)
        elif is_alive:
            yield Step((far,), ROUTED if packet.handed_to is None else REMOTE_LFA, Packet(far, sent))
        elif laps or router not in running:
            yield Step((), ROUTED, "looped" if laps else "no_sidestep")
        else:
            yield from self._repair(Packet(router, sent), far, failures)

    def _has_alternates(self, router: int, far: int, failures: Failures) -> bool:
        others = self._routers.alternates(router, far)
        return any(other in self._routers.running and failures.spare(router, other) for other in others)

    def _repair(self, packet: Packet, far: int, failures: Failures) -> Iterator[Step]:
        detours, consulted = self._repairs.detours(packet.router, far, self._failed)
        failures.consulted |= consulted
        for detour in detours:
            if detour is None:
                yield self._search(packet, Search(), far, failures)
            elif detour.end == "lost":
                yield Step(detour.path, detour.kind, "tunnel_broken")
            elif detour.end == "stops":
                yield Step(detour.path, detour.kind, Packet(detour.path[-1], packet.sent, Search()))
            else:
                yield Step(
                    detour.path, detour.kind, Packet(detour.path[-1], packet.sent, None, detour.handed_to)
                )

    def _search(self, packet: Packet, search: Search, next_hop: int, failures: Failures) -> Step:
        """Until it reaches a router for the first time (RFC 6971)."""
        routers, parts = self._routers, self._parts
        way_back, path = [*search.way_back, (packet.router, next_hop)], list[int]()
        seen, crossed = search.seen | 1 << packet.router, search.crossed
        while way_back:
            router, next_hop = way_back[-1]
            for far in (next_hop, *routers.alternates(router, next_hop)):
                link = parts.needs[router][far] & parts.all_links
                if link & crossed or far not in routers.running or not failures.spare(router, far):
                    continue
                crossed |= link
                if not seen >> far & 1:
                    onward = Search(tuple(way_back), seen, crossed, search.is_looping, search.choices)
                    return Step((*path, far), DEPTH_FIRST, Packet(far, packet.sent, onward))
                path += far, router
            way_back.pop()
            path += [router for router, _ in way_back[-1:]]
        if search.is_looping:
            return Step((*path, next_hop), DEPTH_FIRST, Packet(next_hop, packet.sent))
        return Step(tuple(path), DEPTH_FIRST, "unreachable")
