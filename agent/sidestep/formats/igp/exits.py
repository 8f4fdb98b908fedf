"""Where each prefix of a database leaves the network, and at what cost."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import ip_network

from sidestep.formats.igp.database import Database, Kind, Prefix
from sidestep.formats.igp.links import Wiring

Offers = dict[str, dict[str, Prefix]]
"""By prefix and router: the best that the router has."""


def _rank(offer: Prefix) -> tuple[Kind, int]:
    return offer.kind, offer.outer_cost


def _announced(database: Database, wiring: Wiring) -> Iterator[tuple[str, Prefix]]:
    for router in wiring.routers:
        yield from ((router, offer) for offer in database.routers[router].prefixes)
    for segment, ends in wiring.segments.items():
        for offer in database.segments[segment].prefixes:
            yield from ((end.router, replace(offer, cost=offer.cost + end.adjacency.cost)) for end in ends)


def _towards(gateway: str, offers: Offers) -> dict[str, Prefix]:
    """Only a route from within OSPF may lead to a forwarding address."""
    host = ip_network(gateway)
    for length in range(host.prefixlen, -1, -1):
        around = offers.get(str(host.supernet(new_prefix=length)), {})
        best = min((offer.kind for offer in around.values()), default=Kind.EXTERNAL_1)
        if best < Kind.EXTERNAL_1:
            return {router: offer for router, offer in around.items() if offer.kind == best}
    return {}


def find_offers(database: Database, wiring: Wiring) -> Offers:
    offers: Offers = defaultdict(dict)

    def add(router: str, offer: Prefix) -> None:
        known = offers[offer.prefix].get(router, offer)
        best = min(known, offer, key=lambda each: (_rank(each), each.cost))
        offers[offer.prefix][router] = replace(
            best, is_own_address=known.is_own_address or offer.is_own_address
        )

    for router, offer in sorted(_announced(database, wiring), key=lambda each: bool(each[1].gateway)):
        if offer.gateway is None:
            add(router, offer)
        else:
            for owner, way in _towards(offer.gateway, offers).items():
                add(owner, replace(offer, cost=offer.cost + way.cost))
    return dict(offers)


def power_of_ten_above(cost: int) -> int:
    return int(10 ** len(str(cost)))


def exit_costs(offers: dict[str, Prefix], longest_path: int) -> dict[str, int]:
    """For one prefix. An exit of a worse rank costs more than any path to a better, so it is a standby."""
    ranks = sorted(set(map(_rank, offers.values())))
    step = power_of_ten_above(longest_path + max(offer.cost for offer in offers.values()))
    return {router: offer.cost + step * ranks.index(_rank(offer)) for router, offer in offers.items()}
