"""Attaching programs by tcx, which Linux has from 6.6 on. Like filters, they stay until they are detached.

Debian 12's libbpf is older than tcx, so these are bare system calls.
"""

import ctypes
import errno
import os
import platform
import struct

from sidestep.router.bpf import libbpf

INGRESS, EGRESS = 46, 47
_SYSTEM_CALLS = {"x86_64": 321, "aarch64": 280, "riscv64": 280}
_ATTACH, _DETACH, _QUERY = 8, 9, 16
_BEFORE, _AFTER, _BY_ID = 0x8, 0x10, 0x20
_CHANGE = struct.Struct("IIII4xIQ")  # ifindex, program, hook, flags, the program beside it, revision
_QUESTION = struct.Struct("II8xQI28xQ")  # ifindex, hook, where ids go, how many, revision
_MOST_PROGRAMS = 64
_NAME_WORDS = slice(16, 20)  # of bpf_prog_info
_libc = ctypes.CDLL(None, use_errno=True)


def _call(command: int, request: bytes) -> bytes:
    if (number := _SYSTEM_CALLS.get(platform.machine())) is None:
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))
    buffer = ctypes.create_string_buffer(request, len(request))
    if _libc.syscall(ctypes.c_long(number), ctypes.c_long(command), buffer, ctypes.c_long(len(request))) < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return buffer.raw


def _query(ifindex: int, hook: int) -> tuple[list[int], int]:
    ids = (ctypes.c_uint32 * _MOST_PROGRAMS)()
    answer = _call(_QUERY, _QUESTION.pack(ifindex, hook, ctypes.addressof(ids), len(ids), 0))
    *_, count, revision = _QUESTION.unpack(answer)
    return ids[:count], revision


def programs_at(ifindex: int, hook: int) -> list[int] | None:
    """Their ids. None if there is no tcx, or no such device."""
    try:
        return _query(ifindex, hook)[0]
    except OSError:
        return None


def name_of(program_id: int) -> str | None:
    """None without CAP_SYS_ADMIN."""
    try:
        fd = libbpf.call("bpf_prog_get_fd_by_id", program_id)
    except OSError:
        return None
    try:
        return struct.pack("4I", *libbpf.info(fd, _NAME_WORDS.stop)[_NAME_WORDS]).rstrip(b"\0").decode()
    finally:
        os.close(fd)


def attach(ifindex: int, hook: int, program: int) -> None:
    """Last on the way in and first on the way out, as our filters are."""
    _call(_ATTACH, _CHANGE.pack(ifindex, program, hook, _AFTER if hook == INGRESS else _BEFORE, 0, 0))


def detach(ifindex: int, hook: int, program_id: int) -> None:
    """By its place, since a service may not open a program by its id. The revision guards that place."""
    ids, revision = _query(ifindex, hook)
    if program_id in ids:
        place = ids.index(program_id)
        flags, beside = (_AFTER | _BY_ID, ids[place - 1]) if place else (_BEFORE, 0)
        _call(_DETACH, _CHANGE.pack(ifindex, 0, hook, flags, beside, revision))
