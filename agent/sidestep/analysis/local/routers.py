"""What each router has prepared for its links, by the agent's own algorithms."""

from collections.abc import Iterable

from sidestep.analysis.local.network import Network
from sidestep.analysis.local.routes import NextHops, next_hops
from sidestep.errors import SidestepError
from sidestep.repair.depth_first import alternates
from sidestep.repair.graph import Graph
from sidestep.repair.model import Ways
from sidestep.repair.paths import Exit, find_ways


class Routers:
    """A network, and which of its routers run Sidestep. A link's number is that of its neighbour."""

    def __init__(self, network: Network, running: Iterable[int]) -> None:
        self.network, self.running = network, frozenset(running)
        self._routes: dict[int, NextHops] = {}
        self._alternates: dict[tuple[int, int], tuple[int, ...]] = {}
        self._ways: dict[tuple[int, int], Ways] = {}
        self._peers: dict[int, frozenset[str]] = {}

    @property
    def running_names(self) -> list[str]:
        return [self.network.names[router] for router in sorted(self.running)]

    def with_also(self, routers: Iterable[int]) -> "Routers":
        more = Routers(self.network, self.running.union(routers))
        more._routes, more._alternates = self._routes, self._alternates
        return more

    def routes_to(self, destination: int) -> NextHops:
        if destination not in self._routes:
            self._routes[destination] = next_hops(self.network, destination)
        return self._routes[destination]

    def _exits(self, router: int) -> dict[int, Exit]:
        ports = self.network.ports[router]
        devices = {port.segment: far for far, port in ports.items() if port.segment}
        return {
            far: Exit(
                far, devices.get(port.segment or "", far), self.network.ids[far], port.cost, port.segment
            )
            for far, port in ports.items()
        }

    def peers(self, router: int) -> frozenset[str]:
        """The ids of the agents that its hellos reach. In IPv6 they need a loopback at both ends."""
        if router not in self._peers:
            network, own = self.network, self.network.ids[router]
            reached = {network.ids[far] for far in network.ports[router]}
            for graph in network.graphs:
                if own in (graph.routers if network.family == 4 else graph.addressed):
                    reached.update(graph.addressed)
            self._peers[router] = frozenset(reached & {network.ids[n] for n in self.running} - {own})
        return self._peers[router]

    def ways(self, router: int, neighbour: int) -> Ways:
        """Of a router that runs Sidestep."""
        if (router, neighbour) not in self._ways:
            network, own, exits = self.network, self.network.ids[router], self._exits(router)
            first = network.graphs[network.ports[router][neighbour].area]
            graphs = [
                first,
                *(graph for graph in network.graphs if own in graph.routers and graph is not first),
            ]
            self._ways[router, neighbour] = find_ways(
                network.family, graphs, own, exits[neighbour], list(exits.values()), self.peers(router)
            )
        return self._ways[router, neighbour]

    def alternates(self, router: int, neighbour: int) -> tuple[int, ...]:
        """Whether or not they run Sidestep."""
        if (router, neighbour) not in self._alternates:
            own, exits = self.network.ids[router], self._exits(router)
            graphs = [graph for graph in self.network.graphs if own in graph.routers]
            graph = Graph.joining(graphs) if graphs[1:] else graphs[0]
            self._alternates[router, neighbour] = alternates(
                graph, own, exits[neighbour], list(exits.values())
            )
        return self._alternates[router, neighbour]


def _named(network: Network, lists: Iterable[str]) -> set[int]:
    """A name may have a comma of its own."""
    known = {*network.names, *network.ids}
    split = ([text] if text in known else map(str.strip, text.split(",")) for text in lists)
    return {network.router(name) for names in split for name in names if name}


def deployed(network: Network, running: Iterable[str] | None = None, without: Iterable[str] = ()) -> Routers:
    """From the arguments of --running and --without."""
    wanted = set(range(len(network.ids))) if running is None else _named(network, running)
    lacking = _named(network, without)
    if running is not None and (both := wanted & lacking):
        raise SidestepError(
            f"--running and --without both name {network.names[min(both)]!r}; keep one of them"
        )
    return Routers(network, wanted - lacking)
