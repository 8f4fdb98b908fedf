"""Frames with destinations spread over a synthetic routing table."""

import random
import socket
import struct
from collections.abc import Sequence

from sidestep import Plan
from sidestep.carrier import LABEL_BASE, LABEL_TTL
from sidestep_lab.prefixes import FAMILY, WIDTH
from sidestep_lab.prefixes import as_text as as_text
from sidestep_lab.prefixes import table as table

_SOURCE = {4: "10.0.0.1", 6: "fd00::1"}
SMALL_FRAME = {4: 60, 6: 62}
FULL_FRAME = 1514


def half_of(family: int, address: int) -> int:
    """0 or 1. Prefixes that nest fall in the same half."""
    return address >> (24 if family == 4 else 116) & 1


def _ip_header(family: int, destination: int, length: int, dscp: int) -> bytes:
    addresses = socket.inet_pton(FAMILY[family], _SOURCE[family]) + destination.to_bytes(WIDTH[family] // 8)
    if family == 6:
        return struct.pack("!IHBB", 6 << 28 | dscp << 22, length - 40, socket.IPPROTO_UDP, 64) + addresses
    start = struct.pack("!BBH4xBB", 0x45, dscp << 2, length, 64, socket.IPPROTO_UDP)
    return start + (0xFFFF - (int.from_bytes(start + addresses) % 0xFFFF or 0xFFFF)).to_bytes(2) + addresses


def frame_heads(
    macs: bytes,
    family: int,
    prefixes: Sequence[tuple[int, int]],
    size: int,
    plan: Plan | None = None,
    mark: int = 0,
    destinations: int = 0,
) -> tuple[list[bytes], int]:
    """The headers of UDP frames to random addresses in `prefixes`, and the frames' length with any label.

    By default there are four destinations to a prefix, within bounds.
    """
    rng, dscp, link_layer = random.Random(1), 0, b"\x08\x00" if family == 4 else b"\x86\xdd"
    if plan and mark and plan.carrier.name == "mpls":
        link_layer = struct.pack("!HI", 0x8847, (LABEL_BASE + mark) << 12 | 0x100 | LABEL_TTL)
    elif plan and mark:
        dscp = plan.carrier.code_points[mark - 1]
    length = size - 14
    udp = struct.pack("!HHHH", 9, 9, length - (20 if family == 4 else 40), 0)
    heads = []
    for address, bits in rng.choices(
        prefixes, k=destinations or min(max(4 * len(prefixes), 16_384), 500_000)
    ):
        destination = address | rng.getrandbits(WIDTH[family] - bits)
        heads.append(
            (macs + link_layer + _ip_header(family, destination, length, dscp) + udp).ljust(60, b"\0")
        )
    return heads, size + len(link_layer) - 2
