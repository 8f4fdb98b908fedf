"""What a router needs from its routing daemon to repair its own links: graphs and adjacencies, no routes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Area:
    """The graph of one OSPF area or IS-IS level."""

    family: int
    """4 or 6: the routes that this graph decides. Single-topology IS-IS has the same graph for both."""
    name: str
    """As "0.0.0.0" or "level 2"."""
    local: str
    """This router's id or system id. Its ids in OSPFv2 and OSPFv3 may differ."""
    costs: dict[str, dict[str, int]]
    """From node to node, of the cheapest of parallel links. A node is a router or a segment, by id.

    Only what both ends announce is here, and only the part connected to `local`, which is always a key.
    From a segment to its routers costs 0. OSPF's virtual links are left out.
    """
    segments: frozenset[str]
    """The nodes that are broadcast segments."""
    no_transit: frozenset[str]
    """Overloaded routers, and in IS-IS those that do not route this family."""
    addresses: dict[str, tuple[str, ...]]
    """By router: the loopbacks of this family that it alone announces here, if any, best first."""
    hostnames: dict[str, str]
    """By router. Only for display."""
    links: int
    """Parallel links count, and a segment has one between each two of its routers."""
    one_sided: int
    """Adjacencies of connected routers that the far end does not announce."""
    unreturned: frozenset[tuple[str, str]] = frozenset()
    """Their near and far ends, and each segment with a router that it lists and that does not announce it."""


@dataclass(frozen=True)
class Adjacent:
    """A neighbour on one link, in one area."""

    family: int
    area: str
    """An area's name. An IS-IS neighbour at both levels is adjacent once in each."""
    router: str
    """An id, never a hostname."""
    interface: str
    address: str
    """The neighbour's on this link, link-local in IPv6: the gateway of the routes through it."""
    cost: int
    """Ours, out of this interface."""
    segment: str | None
    """The node in `Area.costs`, if the link is a broadcast segment that has both routers there."""
    is_ready: bool
    """Routes may use it: it is Full or Up, or 2-Way between two routers that are not designated."""
    dead_seconds: float
    """The dead interval. In IS-IS, the holding time of this router's hellos, which may differ from theirs."""


@dataclass(frozen=True)
class LinkState:
    areas: list[Area]
    adjacent: list[Adjacent]
