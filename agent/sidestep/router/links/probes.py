"""Sending and hearing the frames of bpf/probe.h."""

import ctypes
import hashlib
import socket
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from sidestep.router.bpf.definitions import constant
from sidestep.router.bpf.maps import Map, byte_array
from sidestep.router.host.devices import Device
from sidestep.router.links.health import View

ETH_P_PROBE = 0x88B5
VERSION, REQUEST, ECHO, NOTICE = (
    constant("probe.h", f"PROBE_{name}") for name in ("VERSION", "REQUEST", "ECHO", "NOTICE")
)
_HEADER, _SMALLEST_FRAME = 14, 60
_MOST_AT_ONCE = 256


def name_digest(router: str) -> bytes:
    return hashlib.sha256(router.encode()).digest()[:8]


class Heard(NamedTuple):
    interface: str
    is_echo: bool
    mac: bytes
    router: bytes
    plan: str
    view: View


class Prober:
    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_PROBE))
        self.socket.setblocking(False)
        self._identity: Any = None
        # On a quiet link the same two frames go back and forth for ever.
        self._frame, self._heard = lru_cache(self._build), lru_cache(self._read)

    def introduce(self, identity: Map, router: str, plan_id: str) -> None:
        """Say who we are, in our own frames and in the echoes that the program sends for us."""
        self._frame.cache_clear()
        self._heard.cache_clear()
        identity[0] = self._identity = identity.value(
            version=VERSION,
            kind=ECHO,
            router=byte_array(name_digest(router)),
            plan=byte_array(bytes.fromhex(plan_id)),
        )

    def _build(self, mac: bytes, kind: int, view: View) -> bytes:
        probe = self._identity
        probe.kind, probe.ready, probe.in_use, probe.drained = kind, *view
        # Broadcast, so that the echo teaches us the neighbour's MAC even after it changes.
        return (b"\xff" * 6 + mac + ETH_P_PROBE.to_bytes(2) + bytes(probe)).ljust(_SMALLEST_FRAME, b"\0")

    def _read(self, interface: str, frame: bytes) -> Heard | None:
        if self._identity is None or len(frame) < _HEADER + ctypes.sizeof(self._identity):
            return None
        probe = type(self._identity).from_buffer_copy(frame, _HEADER)
        if probe.version != VERSION or probe.kind not in (ECHO, NOTICE):
            return None
        view = View(bool(probe.ready), bool(probe.in_use), bool(probe.drained))
        return Heard(
            interface, probe.kind == ECHO, frame[6:12], bytes(probe.router), bytes(probe.plan).hex(), view
        )

    def send(self, device: Device, kind: int, view: View) -> bool:
        """False if the frame did not leave, which says nothing about the link."""
        try:
            self.socket.sendto(self._frame(device.mac, kind, view), (device.name, ETH_P_PROBE))
        except OSError:
            return False
        return True

    def hear(self) -> Iterator[Heard]:
        for _ in range(_MOST_AT_ONCE):  # a flood must not starve the link watch
            try:
                frame, address = self.socket.recvfrom(128)
            except BlockingIOError:
                return
            if heard := self._heard(address[0], frame):
                yield heard
