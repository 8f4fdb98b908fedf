"""Loading a program for one device, so that it sees VLAN tags that are not in the frame: see bpf/vlans.h."""

import ctypes
import struct
from functools import cache

from sidestep.router.bpf import libbpf

_KFUNC = b"bpf_xdp_metadata_rx_vlan_tag"
_INSTRUCTION = struct.Struct("<BBhi")
_CALL, _GET_NUMA_NODE_ID, _OF_A_KFUNC = 0x85, 42, 2 << 4
_BPF_PROG_TYPE_XDP, _BPF_F_XDP_DEV_BOUND_ONLY, _BTF_KIND_FUNC = 6, 1 << 6, 12


def bound_name(program: str, ifindex: int) -> str:
    return f"{program}_{ifindex}"


@cache
def _kfunc_id() -> int:
    library = libbpf.library()
    library.libbpf_set_print(None)
    library.btf__load_vmlinux_btf.restype = ctypes.c_void_p
    if not (btf := library.btf__load_vmlinux_btf()):
        raise FileNotFoundError
    try:
        return libbpf.call("btf__find_by_name_kind", ctypes.c_void_p(btf), _KFUNC, _BTF_KIND_FUNC)
    finally:
        library.btf__free(ctypes.c_void_p(btf))


def load_for_device(name: str, instructions: bytes, ifindex: int) -> int | None:
    """None if the kernel cannot do it, as before Linux 6.8."""
    stand_in = (_CALL, 0, 0, _GET_NUMA_NODE_ID)
    # libbpf's bpf_prog_load_opts, up to `prog_ifindex`.
    options = struct.pack("N12xII4x", 32, _BPF_F_XDP_DEV_BOUND_ONLY, ifindex)
    try:
        kfunc = (_CALL, _OF_A_KFUNC, 0, _kfunc_id())
        code = [
            _INSTRUCTION.pack(*(kfunc if fields == stand_in else fields))
            for fields in _INSTRUCTION.iter_unpack(instructions)
        ]
        program = (name.encode(), b"Dual MIT/GPL", b"".join(code), ctypes.c_size_t(len(code)))
        return libbpf.call("bpf_prog_load", _BPF_PROG_TYPE_XDP, *program, options)
    except OSError:
        return None
