"""Where in a network a change of one link can loop the most of a flow's path."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from sidestep import Topology


class Placement(NamedTuple):
    source: str
    border: str
    link: tuple[str, str]
    """The end nearer to the source comes first."""
    loops: tuple[tuple[str, str], ...]
    """Neighbours on the flow's paths, each of which sends to the other either with the link or without."""


def _next_hops(graph: "nx.Graph[str]", border: str) -> "nx.DiGraph[str]":
    nearer, _ = nx.dijkstra_predecessor_and_distance(graph, border)
    return nx.DiGraph([(router, hop) for router, hops in nearer.items() for hop in hops])


def _placements(graph: "nx.Graph[str]", border: str) -> Iterator[Placement]:
    usual = _next_hops(graph, border)
    for link in sorted(usual.edges):
        rest = graph.copy()
        rest.remove_edge(*link)
        if not nx.is_connected(rest):
            continue
        detour = _next_hops(rest, border)
        for source in graph:
            if source == border or nx.has_path(nx.restricted_view(usual, (), [link]), source, border):
                continue  # some of its packets would not need the link
            crossed = {source} | nx.descendants(usual, source) | nx.descendants(detour, source)
            loops = sorted((a, b) for a, b in detour.edges if usual.has_edge(b, a) and {a, b} <= crossed)
            yield Placement(source, border, link, tuple(loops))


def most_exposed(topology: Topology) -> Placement:
    """The flow and link with the most possible loops, and of those the source farthest from the link.

    Costs must be the same in both directions. Every such loop then has two routers.
    """
    graph: nx.Graph[str] = nx.Graph()
    graph.add_weighted_edges_from((link.a, link.b, link.cost) for link in topology.links)
    return max(
        (placement for border in graph for placement in _placements(graph, border)),
        key=lambda each: (len(each.loops), nx.shortest_path_length(graph, each.source, each.link[0])),
    )
