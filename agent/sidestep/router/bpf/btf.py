"""BTF: describing our maps, so that bpftool prints them by field, and reading the kernel's own types."""

import ctypes
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sidestep.router.bpf import libbpf
from sidestep.router.bpf.maps import SCALARS, field_names

_NAMES = {kind: name for name, kind in SCALARS.items()}
_SIGNED = 1
_STRUCT, _UNION, FUNCTION = 4, 5, 12
_RECORD = struct.Struct("III")  # btf_type: name, kind and count, size. btf_member: name, type, offset


class Types:
    def __init__(self) -> None:
        new = libbpf.library().btf__new_empty
        new.restype = ctypes.c_void_p
        self._btf = ctypes.c_void_p(new())
        self._ids: dict[Any, int] = {}

    def add(self, kind: Any) -> int:
        """The id of a ctypes type."""
        if kind not in self._ids:
            self._ids[kind] = self._describe(kind)
        return self._ids[kind]

    def _describe(self, kind: Any) -> int:
        size = ctypes.c_size_t(ctypes.sizeof(kind))
        if kind in _NAMES:
            name = _NAMES[kind]
            return libbpf.call(
                "btf__add_int", self._btf, name.encode(), size, _SIGNED * ("unsigned" not in name)
            )
        if issubclass(kind, ctypes.Array):
            index, element = self.add(ctypes.c_int32), self.add(kind._type_)
            return libbpf.call("btf__add_array", self._btf, index, element, kind._length_)
        fields = {name: self.add(dict(kind._fields_)[name]) for name in field_names(kind)}
        made = libbpf.call("btf__add_struct", self._btf, kind.__name__.encode(), size)
        for name, field in fields.items():
            libbpf.call("btf__add_field", self._btf, name.encode(), field, 8 * getattr(kind, name).offset, 0)
        return made

    def load(self) -> int:
        """The descriptor lasts until `close`."""
        self.add(ctypes.c_int32)  # the kernel takes no empty list
        libbpf.call("btf__load_into_kernel", self._btf)
        return libbpf.call("btf__fd", self._btf)

    def close(self) -> None:
        libbpf.library().btf__free(self._btf)


@contextmanager
def kernel_types() -> Iterator[ctypes.c_void_p]:
    """Raises OSError if the kernel was built without them."""
    library = libbpf.library()
    library.libbpf_set_print(None)
    library.btf__load_vmlinux_btf.restype = ctypes.c_void_p
    if not (btf := ctypes.c_void_p(library.btf__load_vmlinux_btf())):
        raise FileNotFoundError
    try:
        yield btf
    finally:
        library.btf__free(btf)


def type_id(name: str, kind: int = _STRUCT) -> int:
    """Raises OSError if the kernel has none of that name."""
    with kernel_types() as btf:
        return libbpf.call("btf__find_by_name_kind", btf, name.encode(), kind)


def _members(btf: ctypes.c_void_p, type_id: int) -> Iterator[tuple[str, int]]:
    """Each with its offset in bytes, those of unnamed unions and structs too."""
    library = libbpf.library()
    library.btf__type_by_id.restype, library.btf__name_by_offset.restype = ctypes.c_void_p, ctypes.c_char_p
    start = library.btf__type_by_id(btf, type_id)
    _, info, _ = _RECORD.unpack(ctypes.string_at(start, _RECORD.size))
    count = info & 0xFFFF if info >> 24 & 0x1F in (_STRUCT, _UNION) else 0
    for name, inner, bits in _RECORD.iter_unpack(
        ctypes.string_at(start + _RECORD.size, count * _RECORD.size)
    ):
        offset = (bits & 0xFFFFFF) // 8
        if name:
            yield library.btf__name_by_offset(btf, name).decode(), offset
        else:
            yield from ((member, offset + within) for member, within in _members(btf, inner))


def member_offsets(*members: tuple[str, str]) -> Iterator[int]:
    """Each is a struct of the kernel and a member of it. Raises OSError if one is not found."""
    with kernel_types() as btf:
        for name, member in members:
            offsets = dict(_members(btf, libbpf.call("btf__find_by_name_kind", btf, name.encode(), _STRUCT)))
            if member not in offsets:
                raise FileNotFoundError
            yield offsets[member]
