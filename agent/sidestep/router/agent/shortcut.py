"""The agent's part in the route cache: see bpf/shortcut.h."""

import socket
import struct
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from pyroute2.netlink import rtnl

from sidestep.router.bpf.maps import Map, byte_array
from sidestep.router.host import netlink
from sidestep.router.host.routes import FAMILIES, read_rules
from sidestep.router.host.watch import ROUTING_GROUPS, run_in_kernel

MOST_ROUTES = 20_000
"""Of one family. Reading more after each change would cost more than the short cut saves."""
_REST_SECONDS = 60
_AF_XDP, _SOL_XDP, _XDP_RX_RING = 44, 283, 2
_ROUTE = struct.Struct("BxBB3xB4x")  # rtmsg: family, length of the source, tos, type
_NEXT_HOP = struct.Struct("H6x")  # rtnexthop: its length with its attributes
_UNICAST = 1
_BLOCK_BYTES, _BLOCK_NUMBERS = {socket.AF_INET: 3, socket.AF_INET6: 6}, 1 << 16
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _RTA_MULTIPATH, _RTA_VIA = 1, 4, 5, 9, 18


@contextmanager
def witnessing(maps: Mapping[str, Map]) -> Iterator[None]:
    """The program sees a witness until the block ends, or this process."""
    with socket.socket(_AF_XDP, socket.SOCK_RAW) as witness:
        # Newer kernels' maps take only sockets that can receive.
        witness.setsockopt(_SOL_XDP, _XDP_RX_RING, 1)
        maps["witness"][0] = witness.fileno()
        yield


def _are_all_gateways(next_hops: bytes) -> bool:
    while next_hops:
        (length,) = _NEXT_HOP.unpack_from(next_hops)
        if not netlink.attributes(next_hops[:length], _NEXT_HOP.size).keys() & {_RTA_GATEWAY, _RTA_VIA}:
            return False
        next_hops = next_hops[length:]
    return True


def _by_address_alone(routes: list[bytes]) -> tuple[bool, bool]:
    """Whether that is so of every way to a host on a link of ours, and of every way to a gateway."""
    gateways = True
    for route in routes:
        family, source_length, tos, kind = _ROUTE.unpack_from(route)
        if family not in FAMILIES.values():
            continue
        if source_length or tos:
            return False, False
        if kind == _UNICAST and _RTA_OIF not in (found := netlink.attributes(route, _ROUTE.size)):
            # A group of next hops may be given by its id alone.
            if _RTA_MULTIPATH not in found or not _are_all_gateways(found[_RTA_MULTIPATH]):
                return False, False
            gateways = False
    return True, gateways


def _split_blocks(routes: list[bytes]) -> bytes:
    """For bpf/local/xdp_blocks.h: those with a longer prefix inside, and those of hosts on our own links."""
    bits = 0
    for route in routes:
        (family, _, _, kind), found = _ROUTE.unpack_from(route), netlink.attributes(route, _ROUTE.size)
        size = _BLOCK_BYTES.get(family, 0)
        is_direct = kind == _UNICAST and not found.keys() & {_RTA_GATEWAY, _RTA_VIA, _RTA_MULTIPATH}
        if size and ((spare_bits := 8 * size - route[1]) < 0 or is_direct):
            first = int.from_bytes(found.get(_RTA_DST, b"")[size - 2 : size])
            bits |= (1 << min(1 << max(spare_bits, 0), _BLOCK_NUMBERS)) - 1 << first
    return bits.to_bytes(_BLOCK_NUMBERS // 8, "little")


class Shortcut:
    """While it is open, one program may use the kernel's answers again."""

    def __init__(self, maps: Mapping[str, Map], listener: int) -> None:
        """Raises OSError where the program wants a witness, and there are no AF_XDP sockets."""
        self._maps, self._examined, self._rested_at = maps, -1, 0.0
        with ExitStack() as opened:
            groups = ROUTING_GROUPS | rtnl.RTMGRP_LINK | rtnl.RTMGRP_NEIGH
            changes, counts = (
                opened.enter_context(netlink.subscribe(netlink.ROUTE, groups)),
                maps["host_changes"],
            )
            # Nobody has been counting.
            counts[0] = counts.value(counts[0].all + 1, counts[0].routing + 1)
            run_in_kernel(changes, listener)
            if "witness" in maps:  # else the program ends with this process
                opened.enter_context(witnessing(maps))
            self.close = opened.pop_all().close

    @property
    def covers_gateways(self) -> bool:
        warrant = self._maps["warrant"][0]
        return bool(warrant.gateways and warrant.routing == self._maps["host_changes"][0].routing)

    @contextmanager
    def vouching(self) -> Iterator[None]:
        """The block must list the devices: that waits for any change that is announced but not yet made."""
        announced = self._maps["host_changes"][0].routing
        yield
        if announced != self._examined and time.monotonic() >= self._rested_at:
            with suppress(OSError):  # the next pass tries again
                self._maps["warrant"][0] = self._maps["warrant"].value(announced, *self._examine())
                self._examined = announced

    def _examine(self) -> tuple[bool, bool]:
        if any(rule.is_operators for rule in read_rules()):
            return False, False
        routes = []
        for family in FAMILIES.values():
            found = netlink.dump(netlink.ROUTE, rtnl.RTM_GETROUTE, _ROUTE.pack(family, 0, 0, 0), MOST_ROUTES)
            if len(found) > MOST_ROUTES:
                self._rested_at = time.monotonic() + _REST_SECONDS
                return False, False
            routes += found
        if "split_blocks" in self._maps:
            self._maps["split_blocks"][0] = self._maps["split_blocks"].value(
                byte_array(_split_blocks(routes))
            )
        return _by_address_alone(routes)
