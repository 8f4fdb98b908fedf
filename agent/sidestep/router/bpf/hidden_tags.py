"""Letting a program for one device see VLAN tags that are not in the frame: see bpf/vlans.h."""

import struct
from functools import cache

from sidestep.router.bpf import libbpf
from sidestep.router.bpf.btf import kernel_types

_KFUNC = b"bpf_xdp_metadata_rx_vlan_tag"
_INSTRUCTION = struct.Struct("<BBhi")
_CALL, _GET_NUMA_NODE_ID, _OF_A_KFUNC = 0x85, 42, 2 << 4
_BTF_KIND_FUNC = 12


def bound_name(program: str, ifindex: int) -> str:
    return f"{program}_{ifindex}"


@cache
def kfunc_id() -> int:
    with kernel_types() as btf:
        return libbpf.call("btf__find_by_name_kind", btf, _KFUNC, _BTF_KIND_FUNC)


def with_kfunc(code: bytes) -> bytes:
    """Raises OSError if the kernel has none."""
    stand_in, kfunc = (_CALL, 0, 0, _GET_NUMA_NODE_ID), (_CALL, _OF_A_KFUNC, 0, kfunc_id())
    return b"".join(
        _INSTRUCTION.pack(*(kfunc if fields == stand_in else fields))
        for fields in _INSTRUCTION.iter_unpack(code)
    )
