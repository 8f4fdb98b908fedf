"""Which repair a router chooses for a dead link, and where that takes a packet. As in protection/link.py."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Literal, NamedTuple

from sidestep.analysis.local.routers import Routers
from sidestep.repair.model import Leg, Repair

TUNNEL, LFA, REMOTE_LFA = "tunnel", "LFA", "remote LFA"

End = Literal["arrives", "stops", "lost"]
"""Where its next link is dead, it stops if the router can unwrap it, and is lost otherwise."""
Paths = dict[End, tuple[int, ...]]
"""One for each end that some choice of equal next hops leads to, without the first router."""


class Detour(NamedTuple):
    kind: str
    path: tuple[int, ...]
    end: End
    handed_to: int | None
    """The neighbour to which the last router of a remote LFA's path gives the packet."""


def kind_of(repair: Repair) -> str:
    return TUNNEL if repair.ends_at_neighbour else REMOTE_LFA if repair.waypoints else LFA


class Failures:
    """A set of failed parts that notes which parts it was asked about."""

    def __init__(self, routers: Routers, failed: int) -> None:
        self._needs, self._failed, self.consulted = routers.network.parts.needs, failed, 0

    def spare(self, near: int, far: int) -> bool:
        needs = self._needs[near][far]
        self.consulted |= needs
        return not needs & self._failed


class Repairs:
    def __init__(self, routers: Routers) -> None:
        self._routers = routers
        self.detours = lru_cache(maxsize=1 << 16)(self._detours)

    def _cross(self, start: int, waypoint: int, failures: Failures) -> Paths:
        """By the daemons' routes."""
        routers = self._routers
        routes = routers.routes_to(waypoint)
        found: Paths = {}
        paths: dict[int, tuple[int, ...]] = {start: (start,)}
        queue = [start]
        for router in queue:
            if router == waypoint:
                found["arrives"] = paths[router]
            elif router not in routes:
                found.setdefault("lost", paths[router])
            for far in routes.get(router, ()):
                if not failures.spare(router, far):
                    knows_it = router in routers.running and routers.network.ids[waypoint] in routers.peers(
                        router
                    )
                    found.setdefault("stops" if knows_it else "lost", paths[router])
                elif far not in paths:
                    paths[far] = (*paths[router], far)
                    queue.append(far)
        return found

    def _follow(self, start: int, legs: Iterable[Leg], failures: Failures) -> Paths:
        numbers = self._routers.network.numbers
        found: Paths = {}
        here, path = start, tuple[int, ...]()
        for leg in legs:
            via, to = numbers[leg.via], numbers[leg.to or leg.via]
            if leg.to and leg.to not in self._routers.peers(here):
                found.setdefault("lost", path)
                return found
            if not failures.spare(here, via):
                return found | {"stops": path}
            onward: Paths = {"arrives": (via,)} if via == to else self._cross(via, to, failures)
            found |= {end: path + rest for end, rest in onward.items() if end != "arrives"}
            if "arrives" not in onward:
                return found
            here, path = to, path + onward["arrives"]
        return found | {"arrives": path}

    def _test(self, router: int, repair: Repair, failures: Failures) -> set[bool]:
        """Whether it may come back, and whether it may not. Packets take the same equal next hops."""
        results = {end == "arrives" for end in self._follow(router, repair.legs, failures)}
        if True in results and repair.waypoints:
            last = self._routers.network.numbers[repair.waypoints[-1]]
            results.remove(True)
            results.update(end == "arrives" for end in self._follow(last, repair.way_back, failures))
        return results

    def _taken(self, router: int, repair: Repair, failures: Failures) -> Iterator[Detour]:
        kind, legs, handed_to = kind_of(repair), repair.legs, None
        if kind == REMOTE_LFA:
            legs, handed_to = legs[:-1], self._routers.network.numbers[legs[-1].via]
        for end, path in self._follow(router, legs, failures).items():
            if end == "arrives" or not repair.way_back_is_clear:
                yield Detour(kind, path, end, handed_to)

    def _detours(self, router: int, neighbour: int, failed: int) -> tuple[list[Detour | None], int]:
        """All that may become of a packet, with None for having no repair, and the parts consulted."""
        failures, found = Failures(self._routers, failed), list[Detour | None]()
        repairs = self._routers.ways(router, neighbour).repairs
        has_tunnel = any(repair.ends_at_neighbour for repair in repairs)
        for repair in repairs:
            if has_tunnel and not repair.ends_at_neighbour and repair.first_link in self._routers.running:
                continue  # the neighbour is probably dead, so the packet goes depth first
            if not failures.spare(router, repair.first_link):
                continue
            # A test that can return only over the dead link counts as it was before the failure.
            results = self._test(
                router, repair, failures if repair.way_back_is_clear else Failures(self._routers, 0)
            )
            if True in results:
                found += self._taken(router, repair, failures)
            if False not in results:
                return found, failures.consulted
        return [*found, None], failures.consulted
