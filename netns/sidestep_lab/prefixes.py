"""Synthetic routing tables."""

import random
import socket
from functools import cache
from ipaddress import ip_network

# Percentages of each length, roughly as in the Internet's tables.
_LENGTHS: dict[int, dict[int, float]] = {
    4: {
        24: 61,
        23: 10.5,
        22: 11.5,
        21: 5.5,
        20: 4.6,
        19: 2.6,
        18: 1.4,
        17: 0.9,
        16: 1.4,
        15: 0.3,
        14: 0.2,
        12: 0.1,
    },
    6: {48: 46, 47: 3, 46: 3, 44: 10, 42: 2, 40: 10, 38: 2, 36: 5, 34: 2, 33: 2, 32: 12, 29: 3},
}
WIDTH = {4: 32, 6: 128}
FAMILY = {4: socket.AF_INET, 6: socket.AF_INET6}
BLOCKS = {
    4: tuple(f"{block}.0.0.0/8" for block in range(11, 224) if block not in (127, 169)),
    6: tuple(f"{block:x}0::/12" for block in range(0xFD1, 0xFD7)),
}
_PREFIXES_PER_IPV6_ALLOCATION = 7


@cache
def table(family: int, count: int, within: tuple[str, ...] = ()) -> list[tuple[int, int]]:
    """(address, length) pairs, seeded. IPv6 prefixes cluster in /32 allocations under a few /12s.

    `within` picks some of the family's `BLOCKS`.
    """
    rng, width = random.Random(count + family), WIDTH[family]
    blocks, free_bits = [int(ip_network(block).network_address) for block in within or BLOCKS[family]], 24
    if family == 6:
        allocations = range(count // _PREFIXES_PER_IPV6_ALLOCATION + 1)
        blocks, free_bits = [rng.choice(blocks) | rng.getrandbits(20) << 96 for _ in allocations], 96
    found: set[tuple[int, int]] = set()
    while len(found) < count:
        for length in rng.choices(
            list(_LENGTHS[family]), list(_LENGTHS[family].values()), k=count - len(found)
        ):
            address = rng.choice(blocks) | rng.getrandbits(free_bits)
            found.add((address >> width - length << width - length, length))
    return sorted(found)


def as_text(family: int, prefix: tuple[int, int]) -> str:
    return f"{socket.inet_ntop(FAMILY[family], prefix[0].to_bytes(WIDTH[family] // 8))}/{prefix[1]}"


def first_host(prefix: str) -> str:
    """Of a prefix from `as_text`. `ipaddress` would take seconds for a table."""
    address = prefix.partition("/")[0]
    return f"{address}1" if address.endswith("::") else f"{address[:-1]}1"
