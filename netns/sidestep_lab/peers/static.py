"""Linux forwarding over static routes, with or without loop-free backups."""

from collections.abc import Iterator

from sidestep import Plan
from sidestep.topology.graph import shortest_tree
from sidestep_lab import namespaces
from sidestep_lab.lab import SETTLE_SECONDS, Lab
from sidestep_lab.layout import End, Layout
from sidestep_lab.peers.linux import lan_prefixes, link_address, link_ifindexes, prepare_links

_SKIP_DEAD_LINKS = {f"ipv{version}/conf/all/ignore_routes_with_linkdown": 1 for version in (4, 6)}
_IFF_RUNNING = 0x40


class NextHops:
    """Each router's links towards each destination, best first."""

    def __init__(self, plan: Plan, layout: Layout) -> None:
        self._plan, self._layout = plan, layout
        self._trees = [shortest_tree(plan.graph.inward, root) for root in range(len(plan.names))]

    def _neighbours(self, router: int, destination: int) -> list[int]:
        """The primary, then those that are loop-free (RFC 5286): first the ones that avoid the primary."""
        tree, weights = self._trees[destination], self._plan.graph.weights[router]
        if router not in tree.next_hop:
            return []
        primary, distance = tree.next_hop[router], tree.distance

        def passes(neighbour: int, other: int) -> bool:
            return distance[neighbour] >= self._trees[other].distance[neighbour] + distance[other]

        loop_free = (far for far in weights if far != primary and not passes(far, router))
        return [
            primary,
            *sorted(loop_free, key=lambda far: (passes(far, primary), weights[far] + distance[far])),
        ]

    def __call__(self, router: str, destination: str) -> list[End]:
        topology = self._plan.topology
        ends = sorted(
            self._layout.ends_of(router), key=lambda end: topology.links[end.link].cost_from(router)
        )
        neighbours = self._neighbours(topology.number(router), topology.number(destination))
        return [end for far in neighbours for end in ends if end.neighbour == self._plan.names[far]]


class StaticRouting:
    """With `backups`, the kernel itself passes over a route whose link has no carrier."""

    def __init__(self, *, backups: bool) -> None:
        self._backups = backups

    def _routes(self, lab: Lab, next_hops: NextHops, router: str) -> Iterator[dict[str, object]]:
        layout, ifindexes = lab.layout, link_ifindexes(lab, router)
        for destination in layout.sites.values():
            ends = next_hops(router, destination.name)
            for rank, end in enumerate(ends if self._backups else ends[:1], 1):
                for version, prefix in lan_prefixes(destination).items():
                    gateway = link_address(layout.far_end(end), version)
                    yield {"dst": prefix, "gateway": gateway, "oif": ifindexes[end], "priority": rank}

    def start(self, lab: Lab) -> None:
        prepare_links(lab)
        next_hops = NextHops(lab.plan, lab.layout)
        for site in lab.layout.sites.values():
            if self._backups:
                namespaces.set_sysctls(site.namespace, _SKIP_DEAD_LINKS)
            with namespaces.netlink_in(site.namespace) as netlink:
                for route in self._routes(lab, next_hops, site.name):
                    netlink.route("add", **route)

    def patience(self, lab: Lab) -> float:
        return SETTLE_SECONDS

    def unsettled(self, lab: Lab) -> str | None:
        """All that static routes ever learn is whether a link has carrier."""
        failures = lab.failures
        for site in lab.layout.sites.values():
            with namespaces.netlink_in(site.namespace) as netlink:
                running = {link["index"] for link in netlink.get_links() if link["flags"] & _IFF_RUNNING}
            for end, ifindex in link_ifindexes(lab, site.name).items():
                if (ifindex in running) == failures.is_unplugged(end):
                    return f"{site.name!r} has not seen the carrier change on its link to {end.neighbour!r}"
        return None
