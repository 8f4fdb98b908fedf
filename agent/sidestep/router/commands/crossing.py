"""Watching a drained link for users' traffic that a drain cannot move."""

import select
import socket
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from ipaddress import ip_address, ip_network
from typing import Any

from sidestep.router.bpf.definitions import constant
from sidestep.router.runtime.control import in_agents_namespace
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Follower, Home, current_namespace

_SECONDS = 0.4
_ETH_P_ALL, _ETH_P_IP, _ETH_P_IPV6, _ETH_P_MPLS = 3, 0x0800, 0x86DD, (0x8847, 0x8848)
_ARPHRD_ETHER = 1
_FRAME_START = 128
TUNNEL_PORT = constant("local/header.h", "TUNNEL_PORT").to_bytes(2)
_KIND_AT = 8 + 9
"""From the start of UDP."""
_PROBES = {
    bytes([constant("local/header.h", f"KIND_{kind}")])
    for kind in ("TEST", "ANSWER", "ECHO", "PLAIN_ECHO", "HELLO")
}
_LOCAL_GROUPS = ip_network("224.0.0.0/24")
_LINK_SCOPE = 2
_UPKEEP = (socket.IPPROTO_IGMP, socket.IPPROTO_ICMPV6, socket.IPPROTO_HOPOPTS, 89, 103)
"""With OSPF and PIM. MLD comes behind hop-by-hop options."""

_LABELLED = "MPLS packets still cross it", "raise the link's cost, so that their paths move"
_MULTICAST = "multicast still crosses it", "raise the link's cost, so that its trees move"
_TUNNELS = "other links' tunnels still cross it", "first mend or undrain the link that they go round"
_HOSTS = "it still carries traffic to hosts on it", "move those hosts"


def _kind_of(ether_type: int, packet: bytes, is_to_host: bool) -> tuple[str, str] | None:
    """None for the link's own upkeep, and for what comes out of its tunnel, which seems to arrive on it."""
    if ether_type in _ETH_P_MPLS:
        return _LABELLED
    if ether_type == _ETH_P_IP and len(packet) >= 20:
        protocol, to, udp = packet[9], ip_address(packet[16:20]), packet[4 * (packet[0] & 15) :]
        stays = to in _LOCAL_GROUPS
    elif ether_type == _ETH_P_IPV6 and len(packet) >= 40:
        protocol, to, udp = packet[6], ip_address(packet[24:40]), packet[40:]
        stays = to.is_multicast and packet[25] & 15 <= _LINK_SCOPE
    else:
        return None
    if stays or to.is_link_local or protocol in _UPKEEP:
        return None
    if protocol == socket.IPPROTO_UDP and udp[2:4] == TUNNEL_PORT:
        return None if udp[_KIND_AT : _KIND_AT + 1] in _PROBES else _TUNNELS
    return _MULTICAST if to.is_multicast else _HOSTS if is_to_host else None


def _read(tap: socket.socket, neighbours: Collection[bytes]) -> tuple[str, str] | None:
    frame, (_, ether_type, direction, hardware, _) = tap.recvfrom(_FRAME_START)
    if hardware != _ARPHRD_ETHER:
        return _kind_of(ether_type, frame, is_to_host=False)
    is_ours, receiver, sender = direction == socket.PACKET_OUTGOING, frame[:6], frame[6:12]
    if not is_ours and (sender not in neighbours or direction == socket.PACKET_OTHERHOST):
        return None
    is_to_host = is_ours and receiver not in neighbours and not receiver[0] & 1
    return _kind_of(int.from_bytes(frame[12:14]), frame[14:], is_to_host)


def _watch(neighbours: dict[str, set[bytes]]) -> Iterator[Problem]:
    with ExitStack() as stack:
        taps = {}
        for interface in neighbours:
            tap = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK))
            with suppress(OSError):  # it is gone, so nothing crosses
                tap.bind((interface, _ETH_P_ALL))
                taps[tap] = interface
        deadline = time.monotonic() + _SECONDS
        while (left := deadline - time.monotonic()) > 0:
            for tap in select.select(list(taps), (), (), left)[0]:
                with suppress(OSError):
                    if kind := _read(tap, neighbours[taps[tap]]):
                        yield Problem(taps[tap], f"it is drained, but {kind[0]}", kind[1])


def seen_crossing(home: Home, ports: Sequence[dict[str, Any]]) -> list[Problem]:
    """Watch the interfaces whose links are all drained, if there are any, for a moment."""
    neighbours: dict[str, set[bytes]] = defaultdict(set)
    in_use = {port["interface"] for port in ports if port["active"]}
    for port in ports:
        if port["state"].startswith("drained") and port["interface"] not in in_use:
            neighbours[port["interface"]].add(bytes.fromhex(port["neighbour_mac"].replace(":", "")))
    if not neighbours:
        return []
    with in_agents_namespace(home):
        is_there = Follower.load(home.folder).namespace == current_namespace()
        return sorted(set(_watch(neighbours))) if is_there else []
