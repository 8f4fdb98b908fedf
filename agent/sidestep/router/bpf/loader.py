"""Making a compiled program's maps, writing its settings into it, and loading it: see bpf/settings.h."""

import ctypes
import errno
import os
import struct
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from sidestep.router.bpf import hidden_tags, libbpf
from sidestep.router.bpf.btf import Types
from sidestep.router.bpf.compiler import MapSpec, compile_once
from sidestep.router.bpf.definitions import setting_placeholders
from sidestep.router.bpf.kfuncs import with_kfunc
from sidestep.router.bpf.maps import Layout, Map, ctype_of
from sidestep.router.bpf.refusals import refusal, verifier_reason

PROGRAM_TYPES = {"SOCKET_FILTER": 1, "SCHED_CLS": 3, "XDP": 6}
TAKES_FRAGMENTS = 1 << 5  # BPF_F_XDP_HAS_FRAGS
_ONE_DEVICE_ONLY = 1 << 6  # BPF_F_XDP_DEV_BOUND_ONLY
_MAPS_WITH_BTF = (1, 2, 6, 11)  # hashes, arrays, per-CPU arrays and tries
_WIDE_LOAD = struct.Struct("=BBxxI4xI")  # opcode, registers, and the two halves of the number
_WIDE_LOAD_OPCODE = 0x18
_LOG_TRACE, _LOG_VERDICT, _LOG_SIZE = 1, 4, 1 << 23


def _widened(layout: Layout, widths: Mapping[str, int]) -> Layout:
    if not widths:
        return layout
    name, fields, kind = layout
    return [name, [[field, element, [widths[field]]] for field, element, _ in fields], kind]


def _make_maps(specs: Mapping[str, MapSpec], fds: dict[str, int]) -> None:
    with closing(Types()) as types:
        described = {
            name: (types.add(ctype_of(spec.key)), types.add(ctype_of(spec.value)))
            for name, spec in specs.items()
            if spec.kind in _MAPS_WITH_BTF
        }
        btf = types.load()
        for name, spec in specs.items():
            shape = (
                spec.kind,
                spec.key_size,
                ctypes.sizeof(ctype_of(spec.value)),
                spec.rows or 1,
                spec.flags,
            )
            try:
                fds[name] = libbpf.make_map(
                    name, shape, (btf, *described[name]) if name in described else None
                )
            except OSError as error:
                raise refusal(f"the kernel refused the map {name}", str(error.strerror), "", name) from error


class Module:
    """Compiled C: its maps, and its functions once they are loaded."""

    def __init__(
        self,
        source: Path,
        defines: Mapping[str, object],
        aliases: Mapping[str, Path] | None = None,
        *,
        settings: Mapping[str, int] | None = None,
        rows: Mapping[str, int] | None = None,
        widths: Mapping[str, Mapping[str, int]] | None = None,
        flags: int = 0,
        shared: Mapping[str, int] | None = None,
    ) -> None:
        """`rows` and the `widths` of text columns are by map. One of no rows is left out of `maps`.

        `flags` are those of the XDP programs. `shared` are descriptors of maps that exist already.
        """
        self._compiled, self.flags = compile_once(source, defines, aliases or {}), flags
        self._settings = {setting_placeholders()[name]: value for name, value in (settings or {}).items()}
        specs = {
            name: spec._replace(
                rows=(rows or {}).get(name, spec.rows),
                value=_widened(spec.value, (widths or {}).get(name, {})),
            )
            for name, spec in self._compiled.maps.items()
        }
        self.map_fds: dict[str, int] = {}
        self._programs: dict[str, int] = {}
        try:
            self.map_fds |= {name: os.dup(fd) for name, fd in (shared or {}).items() if name in specs}
            _make_maps({name: spec for name, spec in specs.items() if name not in self.map_fds}, self.map_fds)
        except BaseException:
            self.close()
            raise
        self.maps = {name: Map(self.map_fds[name], spec.value) for name, spec in specs.items() if spec.rows}

    def instructions(self, function: str) -> bytes:
        """As the verifier gets them: each reference to a map holds the map's descriptor."""
        code = bytearray(self._compiled.functions[function])
        fds = {spec.reference: self.map_fds[name] for name, spec in self._compiled.maps.items()}
        placeholders = set(setting_placeholders().values())
        for start in (8 * place for place, opcode in enumerate(code[::8]) if opcode == _WIDE_LOAD_OPCODE):
            opcode, registers, low, high = _WIDE_LOAD.unpack_from(code, start)
            if registers >> 4:
                low = fds[low]
            elif high << 32 | low in placeholders:
                high, low = divmod(self._settings[high << 32 | low], 1 << 32)
            _WIDE_LOAD.pack_into(code, start, opcode, registers, low, high)
        return bytes(code)

    def load(self, function: str, kind: str = "XDP", kfunc: str | None = None) -> int:
        if function not in self._programs:
            code = self.instructions(function)
            program = (
                PROGRAM_TYPES[kind],
                function,
                with_kfunc(code, kfunc) if kfunc else code,
                self.flags * (kind == "XDP"),
            )
            try:
                self._programs[function] = libbpf.load_program(*program)
            except OSError as error:
                log = _verifier_log(*program)
                reason = verifier_reason(log) or str(error.strerror)
                raise refusal(f"the kernel refused {function}", reason, log, function) from error
        return self._programs[function]

    def load_for_device(self, function: str, ifindex: int, kfunc: str | None = None) -> int | None:
        """So that it sees hidden VLAN tags. None if the kernel cannot do it, as before Linux 6.8."""
        try:
            code = with_kfunc(self.instructions(function), hidden_tags.KFUNC)
            code, flags = with_kfunc(code, kfunc) if kfunc else code, self.flags | _ONE_DEVICE_ONLY
            fd = libbpf.load_program(PROGRAM_TYPES["XDP"], function, code, flags, ifindex)
        except OSError:
            return None
        self._programs[hidden_tags.bound_name(function, ifindex)] = fd
        return fd

    @property
    def descriptors(self) -> list[int]:
        return [*self.map_fds.values(), *self._programs.values()]

    def release(self, name: str) -> None:
        """The program lives on where it is attached."""
        os.close(self._programs.pop(name))

    def close(self) -> None:
        """Whatever is pinned or attached lives on."""
        for fds in (self._programs, self.map_fds):
            while fds:
                os.close(fds.popitem()[1])


def _verifier_log(kind: int, name: str, code: bytes, flags: int) -> str:
    """Before Linux 6.4 a trace that does not fit loses its end, so then we ask for the verdict alone."""
    log = ctypes.create_string_buffer(_LOG_SIZE)
    for level in (_LOG_TRACE, _LOG_VERDICT):
        try:
            os.close(libbpf.load_program(kind, name, code, flags, log=(level, log)))
        except OSError as error:
            if error.errno == errno.ENOSPC:
                continue
        break
    return log.value.decode(errors="replace")
