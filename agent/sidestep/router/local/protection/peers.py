"""Finding which routers run Sidestep, and exchanging cookies with them.

A hello goes only to an address that the database gives a router, whoever asked for it, so no stranger
learns a cookie. A hello is believed only if it repeats a random number that we sent to that address.
"""

import secrets
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from sidestep.repair.model import Leg
from sidestep.router.local.model import Remote, RouterId
from sidestep.router.local.tables import HELLO, Tables, route_of, router_key

_MOST_DRAINED = 8
_HELLO = struct.Struct(f"!I?3xQQQ{2 * _MOST_DRAINED}I")
"""Sender, whether it wants an answer, its nonce, the receiver's, its cookie, and two lists of links."""
_FIRST_RETRY_MS, _USUAL_MS = 200, 10_000
_TRIES = 3
_MOST_A_ROUND = 64


@dataclass
class Peer:
    remote: Remote
    nonce: int = field(default_factory=lambda: secrets.randbits(64))
    their_nonce: int = 0
    cookie: int = 0
    runs_sidestep: bool = False
    unanswered: int = 0
    due: float = 0
    told: tuple[frozenset[int], frozenset[int]] = (frozenset(), frozenset())
    """The links to it that we drain, and those that we keep off because it drains them."""
    heard: tuple[frozenset[int], frozenset[int]] = (frozenset(), frozenset())
    """The same, from its side."""
    is_known: bool = False
    """It has answered, or has had its chances."""


class Peers:
    """Times are in milliseconds."""

    def __init__(self, tables: Tables, probe_interval: float) -> None:
        self._tables, self._retry = tables, max(_FIRST_RETRY_MS, probe_interval)
        self._local: Mapping[int, str] = {}
        self._peers: dict[RouterId, Peer] = {}
        self._by_key: dict[int, RouterId] = {}

    def get(self, router: RouterId) -> Peer | None:
        return self._peers.get(router)

    @property
    def running_sidestep(self) -> frozenset[RouterId]:
        return frozenset(router for router, peer in self._peers.items() if peer.runs_sidestep)

    @property
    def are_known(self) -> bool:
        return all(peer.is_known for peer in self._peers.values())

    def set_routers(self, local: Mapping[int, str], remotes: Mapping[RouterId, Remote]) -> None:
        self._local = local
        for router in self._peers.keys() - remotes.keys():
            del self._peers[router]
            self._tables.forget_waypoint(router)
        for router, remote in remotes.items():
            peer = self._peers.setdefault(router, Peer(remote))
            if peer.remote != remote and not peer.runs_sidestep:
                peer.unanswered = peer.due = 0
            peer.remote = remote
            self._tables.set_waypoint(router, remote, peer.cookie)
        self._by_key = {router_key(router): router for router in remotes}
        self._write_cookies()

    def _write_cookies(self) -> None:
        self._tables.set_cookies(peer.cookie for peer in self._peers.values() if peer.cookie)

    def _greet(self, router: RouterId, peer: Peer, their_nonce: int, wants_answer: bool) -> None:
        sender = router_key(RouterId(router.family, self._local[router.family]))
        links = [key for keys in peer.told for key in (*keys, *[0] * _MOST_DRAINED)[:_MOST_DRAINED]]
        hello = _HELLO.pack(sender, wants_answer, peer.nonce, their_nonce, self._tables.cookie, *links)
        route = route_of(router.family, [Leg(peer.remote.via, router.id)])
        self._tables.send(HELLO, router_key(router), route, payload=hello)

    def listen(self, now: float) -> None:
        answered = set()
        for hello in self._tables.hellos():
            sender, wants_answer, their_nonce, nonce, cookie, *links = _HELLO.unpack(hello)
            if not (router := self._by_key.get(sender)):
                continue
            peer = self._peers[router]
            if is_genuine := nonce == peer.nonce:
                is_new, peer.their_nonce, peer.cookie = cookie != peer.cookie, their_nonce, cookie
                if is_new:
                    self._write_cookies()
                peer.heard = frozenset(links[:_MOST_DRAINED]), frozenset(links[_MOST_DRAINED:])
                self._tables.set_waypoint(router, peer.remote, cookie)
                self.confirm([router], now)
            if wants_answer and (is_genuine or router not in answered):  # anyone can send us a flood
                answered.add(router)
                self._greet(router, peer, their_nonce, not is_genuine)

    def confirm(self, routers: Iterable[RouterId], now: float) -> None:
        """These have shown that they run Sidestep."""
        for peer in filter(None, map(self._peers.get, routers)):
            if peer.cookie:
                peer.runs_sidestep = peer.is_known = True
                if peer.unanswered:
                    peer.unanswered, peer.due = 0, now + _USUAL_MS

    def ask_now(self, routers: Iterable[RouterId]) -> None:
        for peer in filter(None, map(self._peers.get, routers)):
            if not peer.unanswered:
                peer.due = 0

    def tell(self, router: RouterId, drained: frozenset[int], avoided: frozenset[int]) -> None:
        if (peer := self._peers.get(router)) and peer.told != (drained, avoided):
            peer.told, peer.unanswered, peer.due = (drained, avoided), 0, 0

    def greet(self, now: float, *, may_give_up: bool) -> None:
        """While a link is dead and the daemon does not know, silence says nothing of a router."""
        due = [(router, peer) for router, peer in self._peers.items() if peer.due <= now]
        for router, peer in due[:_MOST_A_ROUND]:
            if peer.unanswered >= _TRIES:
                peer.is_known = True
                if may_give_up:
                    peer.runs_sidestep, peer.heard = False, (frozenset(), frozenset())
            self._greet(router, peer, peer.their_nonce, True)
            peer.due = now + min(_USUAL_MS, self._retry * 2 ** min(peer.unanswered, 8))
            peer.unanswered += 1
