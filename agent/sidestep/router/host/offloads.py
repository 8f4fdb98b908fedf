"""ethtool's features. The agent changes those that hide something from XDP, and `unload` undoes it."""

import ctypes
import fcntl
import json
import os
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from sidestep.files import write_atomically
from sidestep.router.host.devices import Device, read_devices
from sidestep.router.runtime.home import Home

ETHTOOL_GET_TX_CHECKSUM, ETHTOOL_SET_TX_CHECKSUM, ETHTOOL_SET_GRO = 0x16, 0x17, 0x2C
_GET_STRINGS, _GET_SET_INFO, _GET_FEATURES, _SET_FEATURES = 0x1B, 0x37, 0x3A, 0x3B
_SIOCETHTOOL, _FEATURE_NAMES, _NAME_SIZE = 0x8946, 4, 32
_names: list[str] = []
"""By bit. They are the kernel's, and the same for every device."""


class Feature(NamedTuple):
    on: bool
    changeable: bool


def _request(interface: str, request: bytes) -> bytes:
    buffer = ctypes.create_string_buffer(request, len(request))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(
            handle, _SIOCETHTOOL, struct.pack("16sP16x", os.fsencode(interface), ctypes.addressof(buffer))
        )
    return buffer.raw


def ethtool(interface: str, command: int, value: int = 0) -> int:
    """One of ethtool's single-value requests."""
    return int(struct.unpack("II", _request(interface, struct.pack("II", command, value)))[1])


def _feature_names(interface: str) -> list[str]:
    if not _names:
        info = _request(interface, struct.pack("I4xQ4x", _GET_SET_INFO, 1 << _FEATURE_NAMES))
        (count,) = struct.unpack_from("16xI", info)
        listed = _request(
            interface, struct.pack(f"III{count * _NAME_SIZE}x", _GET_STRINGS, _FEATURE_NAMES, count)
        )
        _names[:] = (
            name.rstrip(b"\0").decode() for (name,) in struct.iter_unpack(f"{_NAME_SIZE}s", listed[12:])
        )
    return _names


def read_features(interface: str) -> dict[str, Feature]:
    names = _feature_names(interface)
    words = -(-len(names) // 32)
    answer = _request(interface, struct.pack(f"II{16 * words}x", _GET_FEATURES, words))
    blocks = list(struct.iter_unpack("I4xI4x", answer[8:]))  # available, active
    return {
        name: Feature(bool(blocks[bit // 32][1] >> bit % 32 & 1), bool(blocks[bit // 32][0] >> bit % 32 & 1))
        for bit, name in enumerate(names)
    }


def _set_feature(interface: str, feature: str, on: bool) -> None:
    names = _feature_names(interface)
    word, bit = divmod(names.index(feature), 32)
    blocks = [(1 << bit, on << bit) if place == word else (0, 0) for place in range(-(-len(names) // 32))]
    _request(
        interface, b"".join(struct.pack("II", *pair) for pair in ((_SET_FEATURES, len(blocks)), *blocks))
    )


class Offloads:
    FILE = "offloads.json"

    def __init__(self, home: Home) -> None:
        self._path = home.folder / self.FILE

    def _originals(self) -> dict[str, dict[str, bool]]:
        """By ifindex, then by feature."""
        with suppress(OSError, ValueError, KeyError):
            return dict(json.loads(self._path.read_text())["originals"])
        return {}

    def ensure(self, device: Device, wanted: Mapping[str, bool]) -> list[str]:
        """Returns what it changed."""
        features = read_features(device.name) if wanted else {}
        wrong = [name for name, on in wanted.items() if features[name] == Feature(not on, changeable=True)]
        for name in wrong:
            originals = self._originals()
            originals.setdefault(str(device.ifindex), {}).setdefault(name, features[name].on)
            write_atomically(self._path, json.dumps({"version": 1, "originals": originals}))
            _set_feature(device.name, name, wanted[name])
        return wrong

    def restore(self) -> None:
        originals = self._originals()
        for device in read_devices().values() if originals else ():
            for name, on in originals.get(str(device.ifindex), {}).items():
                with suppress(OSError):
                    _set_feature(device.name, name, on)
