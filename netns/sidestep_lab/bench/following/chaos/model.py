"""The network of a chaos run, the conditions that can stand in it, and where its packets belong."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from ipaddress import IPv4Network
from typing import Literal, NamedTuple

import networkx as nx

from sidestep import Topology
from sidestep_lab.upstream import UPSTREAM

Kind = Literal[
    "link", "router", "cost", "max-metric", "prefix", "default", "churn", "upstream", "daemon", "agent"
]
Key = tuple[Kind, tuple[str, ...]]
State = Mapping[Key, str]
"""Each condition that stands, by kind and subject. The empty state is a healthy network with no default."""

BLACKHOLE = "100.65.0.0/16"
"""Every router discards what no longer prefix claims of this."""
MOVABLE = {"100.64.0.0/24": "ospf", "100.64.1.0/24": "bgp", "100.65.0.0/24": "ospf", "100.65.1.0/24": "bgp"}
"""Prefixes that are withdrawn and moved, with the protocol that announces each."""
WITHDRAWN = "withdrawn"


class Change(NamedTuple):
    kind: Kind
    subject: tuple[str, ...]
    value: str | None
    """None ends the condition."""
    pause: float = 0
    """The seconds that pass before it."""

    def __str__(self) -> str:
        pause = f"after {self.pause:g} s " if self.pause else ""
        return f"{pause}{' '.join((self.kind, ' - '.join(self.subject))).strip()}: {self.value or 'restored'}"


def changed(state: State, changes: Iterable[Change]) -> State:
    merged = {**state, **{(change.kind, change.subject): change.value for change in changes}}
    return {key: value for key, value in merged.items() if value is not None}


def changes_between(before: State, after: State) -> list[Change]:
    keys = sorted({*before, *after})
    return [Change(*key, after.get(key)) for key in keys if before.get(key) != after.get(key)]


class Flow(NamedTuple):
    source: str
    destination: str
    """A router, for its host; one of `MOVABLE`; or `UPSTREAM`."""

    def __str__(self) -> str:
        return f"{self.source} > {self.destination}"


def _has_default(state: State, destination: str) -> bool:
    is_discarded = destination in MOVABLE and IPv4Network(destination).overlaps(IPv4Network(BLACKHOLE))
    return ("default", ()) in state and not is_discarded


@dataclass(frozen=True)
class Network:
    topology: Topology

    @cached_property
    def routers(self) -> list[str]:
        return [router.name for router in self.topology.routers]

    @cached_property
    def links(self) -> list[tuple[str, str]]:
        return [(link.a, link.b) for link in self.topology.links]

    @cached_property
    def borders(self) -> tuple[str, str]:
        return self.routers[1], self.routers[-2]

    @cached_property
    def inner_routers(self) -> list[str]:
        return [router for router in self.routers if router not in self.borders]

    @cached_property
    def flows(self) -> list[Flow]:
        destinations = (*self.routers, *MOVABLE, UPSTREAM)
        return [Flow(source, to) for source in self.routers for to in destinations if to != source]

    def owner(self, state: State, prefix: str) -> str | None:
        usual = self.inner_routers[[*MOVABLE].index(prefix) % len(self.inner_routers)]
        owner = state.get(("prefix", (prefix,)), usual)
        return None if owner == WITHDRAWN else owner

    def working_borders(self, state: State) -> set[str]:
        return {border for border in self.borders if ("upstream", (border,)) not in state}

    def graph(self, state: State) -> "nx.Graph[str]":
        """Of the links that work."""
        graph: nx.Graph[str] = nx.empty_graph(self.routers)
        graph.add_edges_from(
            (a, b)
            for a, b in self.links
            if state.keys().isdisjoint({("link", (a, b)), ("router", (a,)), ("router", (b,))})
        )
        return graph

    def parts(self, state: State) -> dict[str, set[str]]:
        """For each router, those that it can reach."""
        return {router: part for part in nx.connected_components(self.graph(state)) for router in part}

    def right_places(self, state: State) -> list[frozenset[str]]:
        """For each flow, the routers whose hosts may get its packets. With none, they must be dropped."""
        parts = self.parts(state)
        unplugged = {border for border in self.borders if state.get(("upstream", (border,))) == "carrier"}

        def places(source: str, destination: str) -> set[str]:
            reached = parts[source] - unplugged if source not in unplugged else set()
            exits = reached & self.working_borders(state)
            if destination not in MOVABLE:
                return exits if destination == UPSTREAM else reached & {destination}
            by_default = exits if _has_default(state, destination) else set()
            return reached & {self.owner(state, destination)} or by_default

        return [frozenset(places(*flow)) for flow in self.flows]

    def allowed_places(self, state: State) -> list[frozenset[str | None]]:
        """For each flow, where the configured routes lead, whatever is cut off.

        A packet that a default route takes out of the network may be lost, but it has not been misdelivered.
        """

        def places(destination: str) -> frozenset[str | None]:
            owner = self.owner(state, destination) if destination in MOVABLE else destination
            is_outward = destination == UPSTREAM or _has_default(state, destination)
            return frozenset((owner, *(self.working_borders(state) if is_outward else ())))

        return [places(flow.destination) for flow in self.flows]
