"""How routers that hear only their neighbours change plan together. No I/O.

Each link keeps the plans apart by itself: a program sends only to a neighbour that has its plan. What the
routers must agree on is when. Each reports a count: one more than the least of its neighbours', where one
that is a stage behind counts as 0. A router that lags keeps every count within its distance, so a count
above the number of routers means that none lags.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from sidestep.router.bpf.definitions import constant
from sidestep.router.runtime.change import Stage


class Way(IntEnum):
    """How one program's frames cross a link."""

    PLAIN = constant("ports.h", "WAY_PLAIN")
    TAGGED = constant("ports.h", "WAY_TAGGED")
    CLOSED = constant("ports.h", "WAY_CLOSED")


class Lag(IntEnum):
    BEHIND = 0
    UNABLE = 1
    NO_AGENT = 2
    SILENT = 3


class Count(NamedTuple):
    hops: int = 0
    router: int = 0
    """The nearest that lags, by its number in the new plan."""
    lag: Lag = Lag.BEHIND


_NO_COUNT = Count()


class Advert(NamedTuple):
    """What a router tells its neighbours of its plans."""

    plan: str
    """The one that untagged frames get."""
    stage: Stage = Stage.STEADY
    held: str | None = None
    """The one that tagged frames get."""
    together: bool = False
    """`plan` came by a change together."""
    tally: Count = _NO_COUNT

    @property
    def entering(self) -> str:
        return self.held if self.held and self.stage == Stage.ENTERING else self.plan

    @property
    def plans(self) -> set[str]:
        return {self.plan, self.held or self.plan}


class Peer(NamedTuple):
    """A neighbour that is in the new plan, and answers or should."""

    number: int
    advert: Advert | None
    answers: bool = True
    has_agent: bool = True
    tags: bool = False
    """Its running program tags what it sends us."""


def way(plan: str, ours: Advert, theirs: Advert) -> Way:
    if plan in theirs.plans:
        return Way.PLAIN if plan == theirs.plan else Way.TAGGED
    has_moved_on = theirs.together and theirs.plan == ours.held
    # Routers that were given different plans by a plain reload go on forwarding.
    return Way.PLAIN if plan == ours.plan and not has_moved_on else Way.CLOSED


def may_join(ours: Advert, theirs: Advert) -> bool:
    """Whether a link may come into use. A router that missed a change stays out until it has the plan."""
    if ours.stage == Stage.ENTERING:
        return ours.held in theirs.plans
    return not ours.together or bool(ours.plans & theirs.plans)


def _their_count(ours: Advert, peer: Peer) -> Count | None:
    """None for a neighbour that holds nothing up."""
    theirs, behind = peer.advert, Count(0, peer.number, Lag.BEHIND if peer.has_agent else Lag.NO_AGENT)
    if not peer.answers:
        return Count(0, peer.number, Lag.SILENT)
    if theirs is None:
        return behind
    if ours.stage == Stage.FINISHING:
        return behind if theirs.held == ours.plan or peer.tags else None
    if theirs.held != ours.held:
        if ours.stage == Stage.CALLING_OFF or theirs.plan == ours.held:
            return None
        return Count(0, peer.number, Lag.UNABLE) if theirs.stage == Stage.UNABLE else behind
    if (ours.stage, theirs.stage) == (Stage.HOLDING, Stage.ENTERING):
        return None
    # The program of a dead agent goes on repeating its last count.
    return theirs.tally if theirs.stage == ours.stage and peer.has_agent else behind


def count(ours: Advert, peers: Iterable[Peer], routers: int) -> Count:
    """At most `routers` + 1, which means that no router lags."""
    least = min(filter(None, (_their_count(ours, peer) for peer in peers)), default=Count(routers))
    return Count(routers + 1) if least.hops >= routers else least._replace(hops=least.hops + 1)


def is_called_off(ours: Advert, peers: Iterable[Peer]) -> bool:
    """A change can be called off only by a router that is still holding, so none has dropped the old plan."""
    return ours.stage in (Stage.HOLDING, Stage.ENTERING) and any(
        peer.answers and peer.has_agent and peer.advert and peer.advert[1:3] == (Stage.CALLING_OFF, ours.held)
        for peer in peers
    )
