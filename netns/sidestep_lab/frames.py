"""What a frame on one of a lab's wires holds."""

import socket
from typing import NamedTuple

from sidestep.router.commands.monitor import describe_frame
from sidestep_lab.lab import Lab

REPAIR = "repair"
"""Stands for the mark of a packet that a router beside FRR has wrapped."""
_TUNNEL_PORT, _TUNNEL_HEADER = 61021, 96
_ETHERNET, _UDP = 14, 8
HEADERS = _ETHERNET + 40 + _UDP + _TUNNEL_HEADER + 40
"""The most bytes that are looked at."""


class Contents(NamedTuple):
    destination: str | None
    """Of a wrapped packet, its own."""
    mark: str | None


def _unwrapped(frame: bytes) -> bytes | None:
    """The frame without its tunnel's headers, if it has any."""
    kind, ip = frame[12:_ETHERNET], frame[_ETHERNET:]
    if kind == b"\x08\x00" and len(ip) >= 20:
        protocol, udp = ip[9], ip[4 * (ip[0] & 15) :]
    elif kind == b"\x86\xdd" and len(ip) >= 40:
        protocol, udp = ip[6], ip[40:]
    else:
        return None
    if protocol != socket.IPPROTO_UDP or int.from_bytes(udp[2:4]) != _TUNNEL_PORT:
        return None
    return frame[:_ETHERNET] + udp[_UDP + _TUNNEL_HEADER :]


class FrameReader:
    def __init__(self, lab: Lab) -> None:
        self._plan, self._is_following = lab.plan, lab.agents.are_following

    def __call__(self, frame: bytes) -> Contents:
        inner = _unwrapped(frame) if self._is_following else None
        facts = describe_frame(inner or frame, self._plan)
        if self._is_following:  # there a DSCP is only a DSCP
            return Contents(facts["destination"], REPAIR if inner else None)
        return Contents(facts["destination"], facts["mark"])
