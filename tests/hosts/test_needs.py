"""The routes that the kernel gets for what it forwards for us, against a search for the longest prefix."""

import random
from ipaddress import ip_network

import pytest

from sidestep.router.bpf.prefixes import OWN_ADDRESS, PrefixTrie
from sidestep.router.host.needs import MOST_KERNEL_ROUTES, transit_routes
from tests.router.test_prefixes import edges_of, random_prefixes

HERE = 0


@pytest.mark.parametrize("version", [4, 6])
@pytest.mark.parametrize("seed", range(4))
def test_they_cover_just_what_is_other_routers(version, seed):
    rng = random.Random(seed)
    owners = {prefix: rng.randrange(3) for prefix in random_prefixes(rng, version, 30)}
    routes = list(map(ip_network, transit_routes(PrefixTrie((str(p), o) for p, o in owners.items()), HERE)))
    for address in (address for prefix in owners for address in edges_of(prefix, rng)):
        longest = max((p for p in owners if address in p), key=lambda p: p.prefixlen, default=None)
        assert any(address in route for route in routes) == (owners.get(longest, HERE) != HERE)


def test_a_default_route_stands_for_a_large_table():
    table = [(f"10.{n >> 8}.{n & 255}.0/24", 1) for n in range(MOST_KERNEL_ROUTES + 1)]
    assert transit_routes(PrefixTrie(table), HERE) is None
    covered = [*table, ("0.0.0.0/0", 2), ("192.0.0.0/2", HERE), ("9.9.9.9/32", OWN_ADDRESS)]
    assert transit_routes(PrefixTrie(covered), HERE) == ["0.0.0.0/1", "128.0.0.0/2"]
