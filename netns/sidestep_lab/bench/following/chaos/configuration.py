"""What a state asks of one router: lines for its daemons, and addresses and routes for its kernel."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from sidestep_lab.bench.following.chaos.model import BLACKHOLE, MOVABLE, Network, State
from sidestep_lab.layout import Layout
from sidestep_lab.peers import bgp
from sidestep_lab.peers.linux import link_address, loopbacks
from sidestep_lab.peers.upstream_hosts import LAB_AS, UPSTREAM_AS

KERNEL = "kernel"
BGP = (f"router bgp {LAB_AS}",)
BGP_ROUTES = (*BGP, "address-family ipv4 unicast")


class Setting(NamedTuple):
    program: str
    """A daemon, or `KERNEL`."""
    context: tuple[str, ...]
    line: str

    def commands(self, is_on: bool) -> tuple[str, ...]:
        """For the daemon's terminal, or for `ip`."""
        if self.program == KERNEL:
            return (f"{self.context[0]} {'add' if is_on else 'delete'} {self.line}",)
        return *self.context, self.line if is_on else f"no {self.line}"


def bgpd_configuration(network: Network, layout: Layout, router: str) -> str:
    """A full mesh, since any router may own a prefix. Sessions that break return within seconds."""
    addresses = loopbacks(network.topology)
    neighbours = [bgp.Neighbour(addresses[other][4]) for other in network.routers if other != router]
    if router in network.borders:
        neighbours.append(bgp.Neighbour(layout.sites[router].lans[4].host, UPSTREAM_AS, is_passive=True))
    lines = [*BGP, " no bgp network import-check"]
    for each in neighbours:
        lines += (f" neighbor {each.address} timers {timers}" for timers in ("3 9", "connect 1"))
    return bgp.configuration(addresses[router][4], neighbours) + "\n".join((*lines, "exit", ""))


def _default(network: Network, layout: Layout, state: State, router: str) -> Iterator[Setting]:
    """A static default leads along the fewest hops to a border, whatever has failed."""
    kind = state.get(("default", ()))
    if kind and router in network.working_borders(state):
        yield Setting(KERNEL, ("route",), f"default via {layout.sites[router].lans[4].host}")
        if kind == "bgp":
            yield Setting("bgpd", BGP_ROUTES, "network 0.0.0.0/0")
    elif kind == "static" and router not in network.borders:
        paths = (nx.shortest_path(network.graph({}), router, border) for border in network.borders)
        neighbour = min(paths, key=len)[1]
        end = next(end for end in layout.ends_of(neighbour) if end.neighbour == router)
        yield Setting(KERNEL, ("route",), f"default via {link_address(end, 4)}")


def settings(network: Network, layout: Layout, state: State, router: str) -> Iterator[Setting]:
    site = layout.sites[router]
    yield Setting(KERNEL, ("route",), f"blackhole {BLACKHOLE}")
    for end in layout.ends_of(router):
        (link,) = network.topology.links_between(router, end.neighbour)
        cost = state.get(("cost", (router, end.neighbour)), int(link.cost))
        yield Setting("ospfd", (f"interface {end.interface}",), f"ip ospf cost {cost}")
    if ("max-metric", (router,)) in state:
        yield Setting("ospfd", ("router ospf",), "max-metric router-lsa administrative")
    if ("upstream", (router,)) in state:
        yield Setting("bgpd", BGP, f"neighbor {site.lans[4].host} shutdown")
    yield from _default(network, layout, state, router)
    for prefix in (prefix for prefix in MOVABLE if network.owner(state, prefix) == router):
        if MOVABLE[prefix] == "ospf":
            yield Setting(KERNEL, ("address",), f"{prefix.replace('.0/', '.254/')} dev {site.edges[0]}")
        else:
            yield Setting(KERNEL, ("route",), f"{prefix} via {site.lans[4].host}")
            yield Setting("bgpd", BGP_ROUTES, f"network {prefix}")
