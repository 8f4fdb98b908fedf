"""Sending and hearing the frames of bpf/probe.h."""

import ctypes
import errno
import hashlib
import math
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, NamedTuple

from sidestep.router.bpf.definitions import constant
from sidestep.router.bpf.maps import Map, byte_array
from sidestep.router.host.devices import Device
from sidestep.router.links.agreement import Advert, Count, Lag
from sidestep.router.links.health import Hears, View
from sidestep.router.runtime.change import Stage
from sidestep.router.runtime.loop import Loop
from sidestep.router.runtime.settings import Timers

ETH_P_PROBE = 0x88B5
VERSION, REQUEST, ECHO, NOTICE = (
    constant("probe.h", f"PROBE_{name}") for name in ("VERSION", "REQUEST", "ECHO", "NOTICE")
)
_HEADER, _SMALLEST_FRAME, _MOST_READ = 14, 60, 128
_MOST_AT_ONCE = 64
_TC_PRIO_CONTROL = 7
_QUEUE_IS_FULL = (errno.EAGAIN, errno.ENOBUFS)


def name_digest(router: str) -> bytes:
    return hashlib.sha256(router.encode()).digest()[:8]


def write_identity(identity: Map, router: str, advert: Advert) -> None:
    """Say who we are in the echoes that the program sends for us."""
    identity[0] = identity.value(
        version=VERSION,
        kind=ECHO,
        router=byte_array(name_digest(router)),
        plan=byte_array(bytes.fromhex(advert.plan)),
        stage=advert.stage,
        together=advert.together,
        held=byte_array(bytes.fromhex(advert.held) if advert.held else bytes(8)),
        count=socket.htons(advert.tally.hops),
        laggard=socket.htons(advert.tally.router),
        lag=advert.tally.lag,
    )


def read_advert(probe: Any) -> Advert:
    plan = bytes(probe.plan).hex()
    with suppress(AttributeError, ValueError):  # our program is an earlier release's, or theirs a later one's
        held = bytes(probe.held).hex() if any(probe.held) else None
        count = Count(socket.ntohs(probe.count), socket.ntohs(probe.laggard), Lag(probe.lag))
        return Advert(plan, Stage(probe.stage), held, bool(probe.together), count)
    return Advert(plan, Stage.UNABLE)


class Heard(NamedTuple):
    is_echo: bool
    is_full_size: bool
    mac: bytes
    router: bytes
    advert: Advert
    view: View
    mtu: int
    """0 if the neighbour does not say."""
    tags: bool


class Prober:
    """Each link has a socket of its own, so that one whose queue is full holds up no other."""

    def __init__(
        self,
        loop: Loop,
        timers: Timers,
        on_frames: Callable[[str], None],
        dispose: Callable[[socket.socket], None],
    ) -> None:
        self._loop, self._on_frames, self._dispose = loop, on_frames, dispose
        self._patience = min(math.ceil(timers.patience), 0xFFFF)
        self._sockets: dict[str, tuple[int, socket.socket]] = {}
        self._identity: Any = None
        # On a quiet link the same few frames go back and forth for ever.
        self._frame, self._heard = lru_cache(512)(self._build), lru_cache(512)(self._read)

    def introduce(self, identity: Map) -> None:
        self._frame.cache_clear()
        self._heard.cache_clear()
        self._identity = identity[0]

    def listen(self, devices: Mapping[str, Device]) -> None:
        for name, (ifindex, old) in list(self._sockets.items()):
            # A device that goes unbinds its sockets, even if another comes with the same ifindex.
            if name not in devices or devices[name].ifindex != ifindex or old.getsockname()[0] != name:
                del self._sockets[name], self._loop.readers[old]
                self._dispose(old)
        for name in devices.keys() - self._sockets.keys():
            new = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
            try:
                new.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, _TC_PRIO_CONTROL)
                new.bind((name, ETH_P_PROBE))
            except OSError:  # gone again already
                self._dispose(new)
                continue
            self._sockets[name] = devices[name].ifindex, new
            self._loop.readers[new] = partial(self._on_frames, name)

    def _build(self, mac: bytes, mtu: int, kind: int, view: View, hears: Hears, tags: bool) -> bytes:
        probe = self._identity
        probe.tags = tags
        probe.kind, probe.ready, probe.in_use, probe.drained = kind, *view
        probe.hears, probe.mtu, probe.patience = (
            hears,
            socket.htons(min(mtu, 0xFFFF)),
            socket.htons(self._patience),
        )
        content = bytes(probe)
        if kind == REQUEST and hasattr(type(probe), "stage"):  # an earlier release would echo it as its own
            content = content[: type(probe).stage.offset]
        # Broadcast, so that the echo teaches us the neighbour's MAC even after it changes.
        return (b"\xff" * 6 + mac + ETH_P_PROBE.to_bytes(2) + content).ljust(_SMALLEST_FRAME, b"\0")

    def _read(self, frame: bytes) -> Heard | None:
        if len(frame) < _HEADER + ctypes.sizeof(self._identity):
            return None
        probe = type(self._identity).from_buffer_copy(frame, _HEADER)
        if probe.version != VERSION or probe.kind not in (ECHO, NOTICE):
            return None
        view = View(bool(probe.ready), bool(probe.in_use), bool(probe.drained))
        mtu = socket.ntohs(getattr(probe, "mtu", 0))  # an earlier release's program has no such field
        sender = (frame[6:12], bytes(probe.router), read_advert(probe))
        tags = bool(getattr(probe, "tags", False))
        return Heard(probe.kind == ECHO, len(frame) == _MOST_READ, *sender, view, mtu, tags)

    def send(
        self,
        device: Device,
        kind: int,
        view: View,
        hears: Hears = Hears.LITTLE,
        size: int = 0,
        tags: bool = False,
    ) -> bool:
        """False if a failure says nothing about the link. A full queue does say something."""
        frame = self._frame(device.mac, device.mtu, kind, view, hears, tags).ljust(_HEADER + size, b"\0")
        try:
            self._sockets[device.name][1].send(frame)
        except KeyError:
            return False
        except OSError as error:
            return error.errno in _QUEUE_IS_FULL
        return True

    def hear(self, interface: str) -> list[Heard]:
        found, source = [], self._sockets[interface][1]
        with suppress(OSError):  # nothing more, or the device is down
            for _ in range(_MOST_AT_ONCE):  # a flood must not starve the other links
                if heard := self._heard(source.recv(_MOST_READ)):
                    found.append(heard)
        return found
