"""The networks on which routes have room to loop."""

from collections.abc import Callable
from functools import partial

from sidestep import Link, Router, Topology, load_topology


def _of_links(name: str, links: list[tuple[str, str]]) -> Topology:
    names = dict.fromkeys(router for link in links for router in link)
    routers = (Router(router, (f"10.0.{number}.0/24",)) for number, router in enumerate(names))
    return Topology(name, tuple(routers), tuple(Link(a, b) for a, b in links))


def _ring(name: str, routers: str, *chords: tuple[str, str]) -> Topology:
    return _of_links(name, [*zip(routers, routers[1:] + routers[0], strict=True), *chords])


def _abilene() -> Topology:
    return _of_links("abilene", [(link.a, link.b) for link in load_topology("abilene").links])


NETWORKS: dict[str, Callable[[], Topology]] = {
    "ring": partial(_ring, "ring", "ABCDE"),
    "ring8": partial(_ring, "ring8", "ABCDEFGH"),
    "abilene": _abilene,
    "two-rings": partial(_ring, "two-rings", "ABCDEF", ("A", "D")),
}
"""IPv4 alone, and every link costs 1."""
