"""Building the level-compressed trie that bpf/prefixes.h walks. O(n log n) for n prefixes."""

import socket
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

NO_DESTINATION, OWN_ADDRESS = -1, -2
_WIDTH = 128
"""IPv4 addresses are widened with zeros on the right."""
_MOST_BITS = 24
DIRECT_FROM = 200_000
"""So many IPv4 prefixes get the direct table too, which takes 32 MB."""
_ASK_THE_TRIE = -3
_DIRECT_BITS, _DIRECT_ROW = 24, 256


class Node(NamedTuple):
    first: int
    offset: int = 0
    bits: int = 0


class Shape(NamedTuple):
    """What the program is loaded for, in one family."""

    root: Node
    levels: int
    nesting: int


def _parse(prefix: str) -> tuple[bool, int, int]:
    address, _, length = prefix.partition("/")
    ipv6 = ":" in address
    packed = socket.inet_pton(socket.AF_INET6 if ipv6 else socket.AF_INET, address)
    return ipv6, int.from_bytes(packed) << (0 if ipv6 else 96), int(length)


class PrefixTrie:
    def __init__(self, owned: Iterable[tuple[str, int]]) -> None:
        """Of two owners of one prefix, the later wins."""
        families: tuple[dict[int, int], dict[int, int]] = ({}, {})
        for prefix, destination in owned:
            ipv6, address, length = _parse(prefix)
            families[ipv6][address << 8 | length] = destination
        self._address, self._length, self._destination, self._covering = [0], [0], [NO_DESTINATION], [0]
        self.ipv4 = self._add_family(families[False])
        self._ipv4_nodes = self._first, self._offset, self._bits
        self._ipv4_prefixes = len(self._address)
        self.is_direct = len(families[False]) >= DIRECT_FROM
        self.ipv6 = self._add_family(families[True])

    @cached_property
    def tables(self) -> dict[str, dict[str, Any]]:
        ipv4, ipv6 = self._columns(*self._ipv4_nodes), self._columns(self._first, self._offset, self._bits)
        leaves, starts = ipv4["first"], ipv4.pop("start")
        ipv4["first"] = [
            f if bits else s >> 32 for f, s, bits in zip(leaves, starts, ipv4["bits"], strict=True)
        ]
        return {
            "prefixes": {
                "address": [address.to_bytes(16) for address in self._address],
                "length": self._length,
                "destination": self._destination,
                "covering": self._covering,
            },
            "ipv4_trie": ipv4,
            "ipv4_leaves": {"prefix": leaves},
            "ipv4_direct": {"destinations": self._direct_rows() if self.is_direct else []},
            "ipv6_trie": ipv6,
        }

    def _direct_rows(self) -> list[bytes]:
        """A prefix stands before those that it covers, so they write over it."""
        slots = array("h", [NO_DESTINATION]) * (1 << _DIRECT_BITS)
        for row in range(1, self._ipv4_prefixes):
            first, spare_bits = self._address[row] >> _WIDTH - _DIRECT_BITS, _DIRECT_BITS - self._length[row]
            if spare_bits > 0:
                span = 1 << spare_bits
                slots[first : first + span] = array("h", [self._destination[row]]) * span
            else:
                slots[first] = _ASK_THE_TRIE if spare_bits else self._destination[row]
        return [slots[first : first + _DIRECT_ROW].tobytes() for first in range(0, len(slots), _DIRECT_ROW)]

    def _columns(self, first: list[int], offset: list[int], bits: list[int]) -> dict[str, list[int]]:
        """Each leaf gets a copy of its prefix."""
        offset, destination, start = offset.copy(), [0] * len(first), [0] * len(first)
        for slot, prefix in enumerate(first):
            if not bits[slot]:
                start[slot], offset[slot] = self._address[prefix] >> 64, self._length[prefix]
                destination[slot] = self._destination[prefix]
        return {"first": first, "offset": offset, "bits": bits, "destination": destination, "start": start}

    @cached_property
    def texts(self) -> list[bytes]:
        """Each row of `prefixes` as people write it."""
        texts, packed = [b"no match"], self.tables["prefixes"]["address"]
        for row, length in enumerate(self._length[1:], 1):
            family, size = (socket.AF_INET, 4) if row < self._ipv4_prefixes else (socket.AF_INET6, 16)
            texts.append(f"{socket.inet_ntop(family, packed[row][:size])}/{length}".encode())
        return texts

    def _add_family(self, family: dict[int, int]) -> Shape:
        start, nesting = len(self._address), 0
        enclosing = [(1 << _WIDTH, 0)]
        for key in sorted(family):  # a prefix sorts just before those that it covers
            address, length = key >> 8, key & 0xFF
            while enclosing[-1][0] <= address:
                enclosing.pop()
            self._covering.append(enclosing[-1][1])
            nesting = max(nesting, len(enclosing))
            enclosing.append((address + (1 << _WIDTH - length), len(self._address)))
            self._address.append(address)
            self._length.append(length)
            self._destination.append(family[key])
        self._first, self._offset, self._bits, self._levels = [0], [0], [0], 0
        root = self._build(start, len(self._address), 0, 1)
        return Shape(Node(*root), self._levels, nesting)

    def _build(self, low: int, high: int, cover: int, level: int) -> tuple[int, int, int]:
        """The node for prefixes [low, high), where `cover` answers for addresses in none of them."""
        addresses, lengths = self._address, self._length
        while low < high:
            shared = _WIDTH - (addresses[low] ^ addresses[high - 1]).bit_length()
            if lengths[low] > shared:
                break
            cover, low = low, low + 1  # it holds all the others
        else:
            return cover, 0, 0

        # One or two slots a prefix: more would make the trie shallower, but cost as much in cache misses.
        longest = max(lengths[low:high])
        bits = min((high - low - 1).bit_length(), longest - shared, 64 - shared % 64, _MOST_BITS)
        end, size, first = shared + bits, 1 << bits, len(self._first)
        self._levels = max(self._levels, level)
        self._first += [cover] * size
        self._offset += [0] * size
        self._bits += [0] * size
        while low < high:
            leading = addresses[low] >> _WIDTH - end
            slot = first + (leading & size - 1)
            if lengths[low] <= end:
                span = 1 << end - lengths[low]
                self._first[slot : slot + span] = [low] * span
                low += 1
            else:
                stop = bisect_left(addresses, leading + 1 << _WIDTH - end, low, high)
                child = self._build(low, stop, self._first[slot], level + 1)
                self._first[slot], self._offset[slot], self._bits[slot] = child
                low = stop
        return first, shared, bits
