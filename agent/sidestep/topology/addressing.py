"""Which router each prefix belongs to, and addresses for networks that name none."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from ipaddress import ip_interface, ip_network

from sidestep.topology.destinations import shared_destinations
from sidestep.topology.model import Topology


def _host_prefix(address: str) -> str:
    return str(ip_network(ip_interface(address).ip))


def shared_prefixes(topology: Topology) -> dict[str, int]:
    """Those that are on several routers, with their destinations' numbers."""
    numbered = enumerate(shared_destinations(topology), len(topology.routers))
    return {prefix: number for number, each in numbered for prefix in each.prefixes}


def owned_prefixes(topology: Topology) -> Iterator[tuple[str, int]]:
    """Every prefix with its destination's number. Router and link addresses count as host prefixes."""
    shared = shared_prefixes(topology)
    yield from shared.items()
    for number, router in enumerate(topology.routers):
        yield from ((prefix, number) for prefix in router.prefixes if prefix not in shared)
        yield from ((_host_prefix(address), number) for address in router.addresses)
    for link in topology.links:
        for name, addresses in ((link.a, link.a_addresses), (link.b, link.b_addresses)):
            yield from ((_host_prefix(address), topology.number(name)) for address in addresses)


def destination_holding(topology: Topology, text: str) -> int | None:
    """That of the longest prefix that holds this address or prefix. None also if the text is neither."""
    try:
        wanted = ip_network(text)
    except ValueError:
        return None
    owners = dict(owned_prefixes(topology))
    covering = (str(wanted.supernet(new_prefix=length)) for length in range(wanted.prefixlen, -1, -1))
    return next((owners[prefix] for prefix in covering if prefix in owners), None)


def fill_addresses(topology: Topology) -> Topology:
    """Give each router a prefix and an address of each family that it lacks. A shared prefix is not its own.

    Router n gets 10.(n / 256).(n % 256).0/24 and fd00:0:0:n::/64, and the same under 10.128 and fd00:0:1
    for its own addresses. Where the topology has taken that, it gets the next free one.
    """

    shared = shared_prefixes(topology)

    @cache
    def taken() -> set[str]:
        blocks = (ip_network(prefix) for prefix, _ in owned_prefixes(topology))
        return {str(b.supernet(new_prefix=min(b.prefixlen, 24 if b.version == 4 else 64))) for b in blocks}

    def free(number: int, ipv6: bool, own: bool) -> str:
        while True:
            block = (
                ip_network(f"fd00:0:{own:d}:{number:x}::/64")
                if ipv6
                else ip_network(f"10.{128 * own + number // 256}.{number % 256}.0/24")
            )
            if str(block) not in taken():
                taken().add(str(block))
                return str(block[1] if own else block)
            number += 1

    def filled(number: int, given: tuple[str, ...], own: bool) -> tuple[str, ...]:
        families = {":" in text for text in given if not text.endswith("/0") and text not in shared}
        return given + tuple(free(number, ipv6, own) for ipv6 in (False, True) if ipv6 not in families)

    routers = (
        replace(
            router, prefixes=filled(n, router.prefixes, False), addresses=filled(n, router.addresses, True)
        )
        for n, router in enumerate(topology.routers)
    )
    return replace(topology, routers=tuple(routers))
