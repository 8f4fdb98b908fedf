"""Choosing each router's rotation: planar where possible, and as the operator pinned it."""

from dataclasses import dataclass

import networkx as nx

from sidestep.parallel import Progress
from sidestep.topology.annealing import improve
from sidestep.topology.blocks import Block, is_bridge
from sidestep.topology.faces import faces, links_met_twice
from sidestep.topology.graph import Graph, Pair
from sidestep.topology.model import Topology
from sidestep.topology.skeleton import Skeleton, first_rotation


@dataclass(frozen=True)
class Embedding:
    rotation: list[list[int]]
    """Each router's neighbours in cyclic order. A port is a place in this list."""
    planar: bool
    """Whether the network can be drawn in the plane. Pins can give even such a network a genus above 0."""
    genus: int
    one_face_links: list[Pair]
    """Links, bridges apart, with the same face on both sides."""


def embed(
    topology: Topology,
    graph: Graph,
    blocks: list[Block],
    progress: Progress | None = None,
    *,
    anneal: bool = True,
) -> Embedding:
    """Embed each block alone. Side by side at a cut router, blocks add no genus to each other.

    Without `anneal`, a network that is not planar gets the first embedding found.
    """
    pins = {
        number: [topology.number(name) for name in router.rotation]
        for number, router in enumerate(topology.routers)
        if router.rotation
    }
    found: list[list[int]] = [[] for _ in topology.routers]
    for block in blocks:
        for router, neighbours in _embed_block(block, pins, anneal, progress).items():
            found[router] += neighbours
    rotation = [pins.get(router, row) for router, row in enumerate(found)]

    network = nx.Graph(graph.links)
    all_faces = faces(rotation)
    euler_characteristic = len(network) - len(graph.links) + len(all_faces)
    genus = nx.number_connected_components(network) - euler_characteristic // 2
    bridges = {tuple(block) for block in blocks if is_bridge(block)}
    one_face_links = [link for link in links_met_twice(all_faces) if link not in bridges]
    return Embedding(rotation, genus == 0 or nx.is_planar(network), genus, one_face_links)


def _embed_block(
    block: Block, pins: dict[int, list[int]], anneal: bool, progress: Progress | None
) -> dict[int, list[int]]:
    rotation = {router: list(row) for router, row in block.items()}
    skeleton = Skeleton.of(block, pins)
    if skeleton.darts:
        wheels = first_rotation(skeleton, block)
        rotation |= skeleton.neighbours(improve(skeleton, wheels, progress) if anneal else wheels)
    return rotation
