"""Shared prefixes in a lab. The host behind each exit answers to one address in each."""

from collections.abc import Iterator
from ipaddress import ip_address, ip_network
from itertools import islice

from sidestep import Topology
from sidestep.topology.addressing import owned_prefixes
from sidestep.topology.destinations import shared_destinations

_FOR_DOCUMENTATION = tuple(map(ip_address, ("198.51.100.253", "2001:db8:ffff::fd")))
_MOST_PREFIXES = 8
"""Of each family and destination. A full table would take minutes to put into each exit's kernel."""
_PLACES = 64


def _candidates(prefix: str) -> Iterator[str]:
    network = ip_network(prefix)
    yield from (str(address) for address in _FOR_DOCUMENTATION if address in network)
    for start in range(0, network.num_addresses, max(network.num_addresses // _PLACES, 1)):
        address = network[min(start + 2, network.num_addresses - 1)]
        special = address.is_multicast or address.is_loopback or address.is_link_local
        if not special and address.packed[0] and (address.version == 6 or address.packed[0] < 224):
            yield str(address)


def outside_addresses(topology: Topology) -> dict[str, str]:
    """For the first few shared prefixes, an address that no longer prefix holds."""
    shared = shared_destinations(topology)
    taken = {prefix for prefix, _ in owned_prefixes(topology)} if shared else set()

    def is_free(address: str, prefix: str) -> bool:
        host = ip_network(address)
        longer = range(ip_network(prefix).prefixlen + 1, host.prefixlen + 1)
        return not any(str(host.supernet(new_prefix=length)) in taken for length in longer)

    found = {}
    for destination in shared:
        for ipv6 in (False, True):
            for prefix in islice((p for p in destination.prefixes if (":" in p) == ipv6), _MOST_PREFIXES):
                if address := next((a for a in _candidates(prefix) if is_free(a, prefix)), None):
                    found[prefix] = address
    return found
