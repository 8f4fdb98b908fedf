"""What the routers of one area announce, whichever protocol carried it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum


class DatabaseError(Exception):
    """Output that is whole, but holds no network that can be read. The message has the cause and the cure."""


class IncompleteError(Exception):
    """Output that was cut short, damaged, or lacks a command's. The message has the cause."""


@contextmanager
def parsing() -> Iterator[None]:
    """Turns what Python raises on output of another shape into an `IncompleteError`."""
    try:
        yield
    except KeyError as error:
        raise IncompleteError(f"an entry lacks {error}") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        raise IncompleteError(f"an entry is not as the daemon writes it ({error!s:.80})") from None


class Kind(IntEnum):
    """OSPF takes a route of a lower kind whatever it costs. To FRR's IS-IS all routes are `INTERNAL`."""

    INTERNAL = 0
    INTER_AREA = 1
    EXTERNAL_1 = 2
    EXTERNAL_2 = 3


@dataclass(frozen=True)
class Prefix:
    prefix: str
    cost: int
    """Adds to the cost of the path."""
    kind: Kind = Kind.INTERNAL
    outer_cost: int = 0
    """The metric of an `EXTERNAL_2` route, which is compared before any path's cost."""
    gateway: str | None = None
    """OSPF's forwarding address: packets go there, and not to the router that announces the prefix."""
    is_own_address: bool = False
    """Whether the database shows that this host prefix is on the router itself."""
    is_imported: bool = False
    """IS-IS marks it as from another protocol or level."""


@dataclass(frozen=True)
class Adjacency:
    far: str
    """The id of a router or of a segment."""
    cost: int
    address: str | None = None
    """Of the near end, with its length. Only OSPFv2 announces it."""
    wire: str | None = None
    """The same at both ends, where the protocol tells parallel links apart."""
    port: str | None = None
    """What OSPF calls the near end: its address or its index."""
    is_virtual: bool = False


@dataclass
class Speaker:
    """A router."""

    hostname: str | None = None
    adjacencies: list[Adjacency] = field(default_factory=list)
    prefixes: list[Prefix] = field(default_factory=list)
    overloaded: bool = False
    """No path may pass through it."""
    families: frozenset[int] = frozenset()
    """Those that it routes. Only IS-IS says."""
    max_metric: bool = False
    """It gives a link the protocol's highest cost, to keep traffic off it."""


@dataclass
class Segment:
    """A broadcast network, as its designated router describes it."""

    routers: list[str] = field(default_factory=list)
    prefixes: list[Prefix] = field(default_factory=list)


@dataclass
class Database:
    """Announcements that were withdrawn are not here. Those of routers that died may be."""

    protocol: str
    routers: dict[str, Speaker] = field(default_factory=dict)
    """By router id or system id."""
    segments: dict[str, Segment] = field(default_factory=dict)
    local: str | None = None
    """The router on which it was read, if the output says."""
    unsupported: list[str] = field(default_factory=list)
    """A clause for each thing that the output had and this does not hold."""
    ipv6: "Database | None" = None
    """Where IPv6 has links of its own: OSPFv3 beside OSPFv2, or multi-topology IS-IS."""


def id_order(identity: str) -> tuple[int, ...]:
    """Sorts router ids, area ids and system ids by their value."""
    return tuple(int(part, 16) for part in identity.split("."))
