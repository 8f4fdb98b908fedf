"""Compiling and loading bpf/local/repair.c."""

import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from sidestep.errors import SidestepError
from sidestep.files import shipped
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.btf import member_offsets
from sidestep.router.bpf.dataplane import remove_pins
from sidestep.router.bpf.kfuncs import kfunc_id
from sidestep.router.bpf.loader import Module

_KERNELS_SKB = "bpf_cast_to_kern_ctx"


class Programs(NamedTuple):
    """Their descriptors."""

    sidestep_in: int
    sidestep_out: int
    sidestep_in_ip: int
    sidestep_out_ip: int
    sidestep_backup: int
    sidestep_wrap: int


class Reason(NamedTuple):
    name: str
    verdict: str
    meaning: str


@cache
def reasons() -> list[Reason]:
    text = (shipped("bpf") / "local/counters.h").read_text()
    return [Reason(*row) for row in re.findall(r'X\((\w+), +(\w+), +"(.+)"\)', text)]


def build(offsets: tuple[int, int] | None, *, direct: bool = False) -> Module:
    """With the offsets of a packet's device and of its state, the programs see a loss of carrier at once.

    They read those `direct`, which is far quicker, by way of `_KERNELS_SKB`.
    """
    defines = dict(zip(("SKB_DEVICE_OFFSET", "DEVICE_STATE_OFFSET"), offsets or (), strict=False))
    return Module(shipped("bpf") / "local/repair.c", defines | {"READS_DIRECT": int(direct)})


def _compile_apart(offsets: tuple[int, int] | None, direct: bool) -> None:
    """Into the cache, by another process: LLVM's memory would stay with ours."""
    if not (pid := os.fork()):
        try:
            build(offsets, direct=direct)
        finally:
            os._exit(0)
    os.waitpid(pid, 0)


def _load(offsets: tuple[int, int] | None, *, direct: bool = False) -> tuple[Module, Programs]:
    _compile_apart(offsets, direct)
    module, kfunc = build(offsets, direct=direct), _KERNELS_SKB if direct else None
    try:
        return module, Programs(*(module.load(name, "SCHED_CLS", kfunc) for name in Programs._fields))
    except BaseException:
        module.close()
        raise


def load() -> tuple[Module, Programs]:
    """A kernel may lack a description of its types, or be locked down against reading its memory."""
    with suppress(OSError, SidestepError):
        device, state = member_offsets(("sk_buff", "dev"), ("net_device", "state"))
        with suppress(OSError, SidestepError):
            kfunc_id(_KERNELS_SKB)  # before Linux 6.2 there is none
            return _load((device, state), direct=True)
        return _load((device, state))
    return _load(None)


def pin_maps(module: Module, pins: Path) -> None:
    """Only so that bpftool can read them."""
    remove_pins(pins)
    (pins / "links").mkdir(parents=True)  # marks the folder as Sidestep's
    for name, fd in module.map_fds.items():
        libbpf.pin(fd, pins / name)
