"""Finding two routers that have one id.

The database has room for only one of them. Each replaces the other's announcement with its own, for as long
as both run, so the id keeps changing its addresses, its name or its place in the network. Where one always
wins, as each does in its own database, the other's neighbours go on announcing links that it never returns.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

from sidestep.router.runtime.events import Problem
from sidestep.topology.linkstate import Area, LinkState
from sidestep.wording import some_of

_SWAPS, _WITHIN_SECONDS = 4, 60
"""OSPF lets a router replace its announcement every five seconds."""
_ANNOUNCING_SECONDS = 35
"""After the dead interval. IS-IS may hold an announcement back for 30."""
_CURE = "give each an id of its own"


class _Announcement(NamedTuple):
    hostname: str | None
    addresses: frozenset[str]
    neighbours: frozenset[str]

    def is_anothers(self, earlier: "_Announcement", area: Area) -> bool:
        """A router whose links flap in turn also moves, but its old neighbours let go of it."""

        def differ(ours: frozenset[str], theirs: frozenset[str]) -> bool:
            return bool(ours and theirs) and ours.isdisjoint(theirs)

        return (
            bool(self.hostname and earlier.hostname and self.hostname != earlier.hostname)
            or differ(self.addresses, earlier.addresses)
            or (differ(self.neighbours, earlier.neighbours) and area.one_sided > 0)
        )


def _tell_apart(pair: tuple[_Announcement, _Announcement], area: Area) -> str:
    """By their names, or else their addresses, or else their neighbours."""
    for names in ({each.hostname for each in pair}, {min(each.addresses, default=None) for each in pair}):
        if len(known := sorted(filter(None, names))) == len(pair):
            return " and ".join(known)
    places = (sorted(area.hostnames.get(node, node) for node in each.neighbours) for each in pair)
    return " and ".join(f"one next to {some_of(place)}" for place in sorted(places))


class _History:
    """Of one id in one area."""

    def __init__(self, first: _Announcement) -> None:
        self._latest, self._swaps = first, deque[float](maxlen=_SWAPS)
        self._routers = ""
        self.seen_at = 0.0
        self.unreturned_since: float | None = None
        """Since when, without a break, some router has announced a link to it that it does not."""
        self.unreturned_to: frozenset[str] = frozenset()

    def note(self, announcement: _Announcement, area: Area, now: float) -> None:
        if announcement.is_anothers(self._latest, area):
            self._swaps.append(now)
            self._routers = _tell_apart((announcement, self._latest), area)
        self._latest, self.seen_at = announcement, now

    def routers(self, now: float) -> str | None:
        """The two that have the id, if it is shared."""
        is_shared = len(self._swaps) == _SWAPS and now - self._swaps[0] <= _WITHIN_SECONDS
        return self._routers if is_shared else None


class DuplicateIds:
    def __init__(self) -> None:
        self._histories: dict[tuple[str, int, str], _History] = {}
        """By id, family and area."""

    def _note(self, area: Area, now: float) -> None:
        for router in area.costs.keys() - area.segments:
            announcement = _Announcement(
                area.hostnames.get(router),
                frozenset(area.addresses.get(router, ())),
                frozenset(area.costs[router]),
            )
            key = router, area.family, area.name
            if key not in self._histories:
                self._histories[key] = _History(announcement)
            self._histories[key].note(announcement, area, now)
        nears = defaultdict(set)
        for near, far in area.unreturned:
            nears[far].add(area.hostnames.get(near, near))
        for (router, *place), history in self._histories.items():
            if place == [area.family, area.name]:
                history.unreturned_to = frozenset(nears.get(router, ()))
                if not history.unreturned_to or history.unreturned_since is None:
                    history.unreturned_since = now if history.unreturned_to else None

    def find(self, state: LinkState, now: float) -> Iterator[Problem]:
        """Call it with each reading of the daemon. `now` is in seconds."""
        for area in state.areas:
            self._note(area, now)
        self._histories = {
            key: history
            for key, history in self._histories.items()
            if now - history.seen_at <= _WITHIN_SECONDS
        }
        found: dict[str, Problem] = {}
        for (router, *_), history in sorted(self._histories.items()):
            if routers := history.routers(now):
                problem = f"it is a duplicate, as two routers announce it in turn: {routers}"
                found.setdefault(router, Problem(f"router id {router}", problem, _CURE))
        patience = _ANNOUNCING_SECONDS + max((each.dead_seconds for each in state.adjacent), default=math.inf)
        for (router, *_), history in self._histories.items():
            if history.unreturned_since is not None and history.seen_at - history.unreturned_since > patience:
                nears = some_of(sorted(history.unreturned_to))
                problem = f"it is probably a duplicate, as {nears} keeps announcing a link that it does not"
                cure = (
                    "give the router at that link's end an id of its own, or both ends the same network type"
                )
                found.setdefault(router, Problem(f"router id {router}", problem, cure))
        yield from found.values()
