"""A network as its operator describes it."""

from dataclasses import dataclass, field
from functools import cached_property

from sidestep.errors import SidestepError, suggestion

SINCE_2 = {"since": 2}
"""The metadata of a field that files of version 1 lack. It is stored only where it is set."""


@dataclass(frozen=True)
class Exit:
    """How one of a router's prefixes leaves it, where other routers have that prefix too."""

    prefix: str
    cost: float = 0
    edge: str | None = None
    """The prefix is reached here while this edge has carrier. None: while any of the router's has."""


@dataclass(frozen=True)
class Router:
    name: str
    prefixes: tuple[str, ...] = ()
    """IPv4 and IPv6 prefixes that leave the network here."""
    addresses: tuple[str, ...] = ()
    """The router's own addresses, without a length."""
    edges: tuple[str, ...] = ()
    """Interfaces that face hosts or other networks."""
    rotation: tuple[str, ...] | None = None
    """Neighbours in cyclic order, where the operator pins the embedding."""
    position: tuple[float, float] | None = None
    """Longitude and latitude, or x and y."""
    exits: tuple[Exit, ...] = field(default=(), metadata=SINCE_2)


@dataclass(frozen=True)
class Link:
    a: str
    b: str
    cost: float = 1
    a_interface: str | None = None
    b_interface: str | None = None
    a_addresses: tuple[str, ...] = ()
    """Addresses of a's interface, with their lengths."""
    b_addresses: tuple[str, ...] = ()
    reverse_cost: float | None = field(default=None, metadata=SINCE_2)
    """From b to a, where that is not `cost`."""

    def cost_from(self, router: str) -> float:
        return self.cost if router == self.a or self.reverse_cost is None else self.reverse_cost


@dataclass(frozen=True)
class Group:
    """Links that fail together."""

    name: str
    links: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Topology:
    name: str
    routers: tuple[Router, ...]
    links: tuple[Link, ...]
    """Parallel links stand here one by one; `Graph` bundles them."""
    layers: tuple[tuple[str, ...], ...] = ()
    """For `rrl`: the routers that are safe in each layer, where the operator chooses them."""
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What reading the file renamed, merged or dropped."""
    groups: tuple[Group, ...] = field(default=(), metadata=SINCE_2)

    @property
    def has_new_fields(self) -> bool:
        """Whether any that is `SINCE_2` is set."""
        uneven = any(link.reverse_cost is not None for link in self.links)
        return uneven or bool(self.groups) or any(router.exits for router in self.routers)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {router.name: number for number, router in enumerate(self.routers)}

    def links_between(self, a: str, b: str) -> list[Link]:
        return [link for link in self.links if {link.a, link.b} == {a, b}]

    def number(self, name: str) -> int:
        """A router's number is its place in `routers`."""
        if name not in self._numbers:
            raise SidestepError(f"{self.name} has no router {name!r}{suggestion(name, self._numbers)}")
        return self._numbers[name]
