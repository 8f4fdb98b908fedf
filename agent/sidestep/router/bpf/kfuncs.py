"""Calling a function of the kernel, which bcc cannot compile. The C calls bpf_get_numa_node_id instead."""

import struct
from functools import cache

from sidestep.router.bpf import libbpf
from sidestep.router.bpf.btf import kernel_types

_INSTRUCTION = struct.Struct("<BBhi")
_CALL, _GET_NUMA_NODE_ID, _OF_A_KFUNC = 0x85, 42, 2 << 4
_BTF_KIND_FUNC = 12


@cache
def kfunc_id(name: str) -> int:
    with kernel_types() as btf:
        return libbpf.call("btf__find_by_name_kind", btf, name.encode(), _BTF_KIND_FUNC)


def with_kfunc(code: bytes, name: str) -> bytes:
    """Raises OSError if the kernel has none of that name."""
    stand_in, kfunc = (_CALL, 0, 0, _GET_NUMA_NODE_ID), (_CALL, _OF_A_KFUNC, 0, kfunc_id(name))
    return b"".join(
        _INSTRUCTION.pack(*(kfunc if fields == stand_in else fields))
        for fields in _INSTRUCTION.iter_unpack(code)
    )
