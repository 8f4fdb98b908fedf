"""Calling functions of the kernel, which bcc cannot compile. For each, the C calls a helper instead."""

import struct
from functools import cache

from sidestep.router.bpf.btf import FUNCTION, type_id

TYPED_POINTER = "bpf_rdonly_cast"
_INSTRUCTION = struct.Struct("<BBhi")
_CALL, _OF_A_KFUNC = 0x85, 2 << 4
_GET_NUMA_NODE_ID, _GET_CURRENT_TASK = 42, 35


@cache
def kfunc_id(name: str) -> int:
    return type_id(name, FUNCTION)


def with_kfunc(code: bytes, name: str) -> bytes:
    """Raises OSError if the kernel has none of that name."""
    helper = _GET_CURRENT_TASK if name == TYPED_POINTER else _GET_NUMA_NODE_ID
    stand_in, kfunc = (_CALL, 0, 0, helper), (_CALL, _OF_A_KFUNC, 0, kfunc_id(name))
    return b"".join(
        _INSTRUCTION.pack(*(kfunc if fields == stand_in else fields))
        for fields in _INSTRUCTION.iter_unpack(code)
    )
