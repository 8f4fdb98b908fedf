"""The kernel's next-hop objects, and the gateways that a route leads to through them."""

from collections.abc import Collection, Iterable

from sidestep.router.host import netlink
from sidestep.router.local.backups.route_messages import GET_NEXT_HOP, Gateway, NextHop, parse_next_hop

Objects = dict[int, tuple[NextHop, ...]]
"""By id: a gateway, or the members of a group."""


def read_objects() -> Objects:
    return dict(map(parse_next_hop, netlink.dump(netlink.ROUTE, GET_NEXT_HOP, bytes(8))))


class NextHops:
    def __init__(self) -> None:
        self.objects: Objects = {}

    def gateways(self, hop: NextHop) -> list[Gateway]:
        if isinstance(hop, Gateway):
            return [hop]
        return [gateway for member in self.objects.get(hop, ()) for gateway in self.gateways(member)]

    def interfaces(self, hops: Iterable[NextHop]) -> frozenset[int]:
        return frozenset(gateway.ifindex for hop in hops for gateway in self.gateways(hop))

    def replace(self, found: Objects, kept_interfaces: Collection[int]) -> None:
        """Those on the `kept_interfaces` stay, though the kernel has deleted them."""
        kept = {
            number: hops
            for number, hops in self.objects.items()
            if not self.interfaces(hops).isdisjoint(kept_interfaces)
        }
        self.objects = kept | found
