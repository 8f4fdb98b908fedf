"""What the survey tells the agent: the router's links, the ways round them, and the other routers."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from sidestep.repair.model import Repair, Ways
from sidestep.router.runtime.events import Problem

FAMILIES = (4, 6)


class RouterId(NamedTuple):
    """OSPFv2 and OSPFv3 know nothing of each other, so a router is one for each family."""

    family: int
    id: str


class Hop(NamedTuple):
    """An adjacency on a link."""

    family: int
    router: str
    address: bytes
    local: str
    source: bytes

    @property
    def neighbour(self) -> RouterId:
        return RouterId(self.family, self.router)


@dataclass(frozen=True)
class Link:
    """One neighbour on one interface."""

    number: int
    ifindex: int
    interface: str
    mtu: int
    mac: bytes
    neighbour_mac: bytes
    """Zero where the link is not Ethernet."""
    hops: tuple[Hop, ...]
    gateways: frozenset[bytes] | None
    """The neighbour's addresses here. None where every route out of the interface leads to it."""
    static_gateways: frozenset[bytes] = frozenset()
    """Those whose MAC the operator has set."""
    dead_seconds: float = 0
    is_adjacent: bool = True
    is_in_database: bool = True
    lowest_device: int = 0
    """The ifindex of what carries it, as a VLAN's trunk. Links that share that may fail together."""
    has_strict_rp_filter: bool = False
    named_by_firewall: tuple[str, ...] = ()
    """The chains that would tell the link from the backups' device."""
    ways: dict[int, Ways] = field(default_factory=dict)
    alternates: tuple[int, ...] = ()
    """The router's other links, in the order in which a packet of this one tries them depth first."""

    @property
    def backups_keep_interface(self) -> bool:
        """Whether they must lead through the link itself, as something checks a route's interface."""
        return bool(self.named_by_firewall) or self.has_strict_rp_filter

    @property
    def repairs(self) -> list[Repair]:
        """The best of each family first."""
        ranked = [(rank, repair) for ways in self.ways.values() for rank, repair in enumerate(ways.repairs)]
        return [repair for _, repair in sorted(ranked, key=lambda each: each[0])]


class Remote(NamedTuple):
    """How a hello reaches a router."""

    via: str
    source: bytes = b""
    address: bytes = b""
    """Empty for a neighbour that announces no address of its own."""


class Request(NamedTuple):
    """What the agent tells the survey. Each is answered by a new reading."""

    serial: int = 0
    peers: frozenset[RouterId] = frozenset()
    """The routers that run Sidestep."""
    links_with_routes: frozenset[int] = frozenset()
    gateways: frozenset[tuple[int, bytes]] = frozenset()
    """Those of the kernel's routes, each with its ifindex."""


@dataclass(frozen=True)
class Survey:
    serial: int = -1
    """Of the request that it answers."""
    links: tuple[Link, ...] = ()
    """With those that failed lately, as their backups are still in use."""
    remotes: dict[RouterId, Remote] = field(default_factory=dict)
    local: dict[int, str] = field(default_factory=dict)
    """This router's id, by family."""
    hostnames: dict[str, str] = field(default_factory=dict)
    size: dict[str, int] | None = None
    """How many `routers` and `links` the database has. None until it has been read."""
    is_current: bool = False
    """Whether the daemon answered this time."""
    is_changing: bool = False
    """An adjacency is forming, or only one of its ends has announced it."""
    problems: tuple[Problem, ...] = ()
    daemon: str = "the routing daemon"
    """Its name."""
    graph_changed_at: float = -math.inf
    """In seconds of the monotonic clock."""
    own_addresses: frozenset[bytes] = frozenset()
    """Those of IPv4."""
    own_defaults: frozenset[int] = frozenset()
    """The families whose default route leaves by no link of the IGP."""
    has_devices: bool = True

    def name_of(self, router: str) -> str:
        return self.hostnames.get(router, router)
