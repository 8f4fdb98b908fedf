"""Compiling and loading bpf/local/repair.c, and forward.c for --xdp."""

import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from sidestep.errors import SidestepError
from sidestep.files import shipped
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.btf import member_offsets, type_id
from sidestep.router.bpf.dataplane import CHANGES_PROGRAM, remove_pins
from sidestep.router.bpf.kfuncs import TYPED_POINTER, kfunc_id
from sidestep.router.bpf.loader import TAKES_FRAGMENTS, Module

XDP_PROGRAM, POLICY_PROGRAM = "sidestep_xdp", "sidestep_policy"
XDP_FILTERS = POLICY_PROGRAM, CHANGES_PROGRAM
_ROUTE_CACHE_BITS = 14
_KERNELS_SKB = "bpf_cast_to_kern_ctx"


class Programs(NamedTuple):
    """Their descriptors."""

    sidestep_in: int
    sidestep_out: int
    sidestep_in_ip: int
    sidestep_out_ip: int
    sidestep_backup: int
    sidestep_wrap: int


class XdpPrograms(NamedTuple):
    module: Module
    forwarder: int
    kfunc: str | None
    """What it was loaded with."""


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


def _compile_apart(build_it: Callable[[], Module]) -> None:
    """Into the cache, by another process: LLVM's memory would stay with ours."""
    if not (pid := os.fork()):
        try:
            build_it()
        finally:
            os._exit(0)
    os.waitpid(pid, 0)


def _load(offsets: tuple[int, int] | None, *, direct: bool = False) -> tuple[Module, Programs]:
    _compile_apart(partial(build, offsets, direct=direct))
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


def build_xdp(layout: Mapping[str, int], shared: Mapping[str, int] | None = None) -> Module:
    """`layout` tells xdp_devices.h how to read the kernel's devices. It may be empty."""
    return Module(
        shipped("bpf") / "local/forward.c",
        {**layout, "ANSWER_BITS": _ROUTE_CACHE_BITS},
        rows={"cached_routes": libbpf.possible_cpus() << _ROUTE_CACHE_BITS},
        flags=TAKES_FRAGMENTS,
        shared=shared,
    )


def _load_xdp(layout: Mapping[str, int], repair: Module, kfunc: str | None = None) -> XdpPrograms:
    _compile_apart(partial(build_xdp, layout))
    module = build_xdp(layout, {name: fd for name, fd in repair.map_fds.items() if name != "counters"})
    try:
        for name in XDP_FILTERS:
            module.load(name, "SOCKET_FILTER")
        return XdpPrograms(module, module.load(XDP_PROGRAM, kfunc=kfunc), kfunc)
    except BaseException:
        module.close()
        raise


def _device_layout() -> dict[str, int]:
    state, operations, transmit, device, value = member_offsets(
        ("net_device", "state"),
        ("net_device", "netdev_ops"),
        ("net_device_ops", "ndo_xdp_xmit"),
        ("bpf_dtab_netdev", "dev"),
        ("bpf_dtab_netdev", "val"),
    )
    return {
        "DEVICE_STATE_OFFSET": state,
        "DEVICE_OPERATIONS_OFFSET": operations,
        "TRANSMIT_OFFSET": transmit,
        "FROM_VALUE_TO_DEVICE": device - value,
    }


def load_xdp(repair: Module) -> XdpPrograms:
    """It reads the tables of `repair`, and as much of the kernel's devices as that does."""
    with suppress(OSError, SidestepError):
        layout = _device_layout()
        with suppress(OSError, SidestepError):
            (features,) = member_offsets(("net_device", "xdp_features"))  # before Linux 6.3 there are none
            direct = {"DEVICE_FEATURES_OFFSET": features, "DEVICE_TYPE": type_id("net_device")}
            return _load_xdp(layout | direct, repair, TYPED_POINTER)
        return _load_xdp(layout, repair)
    return _load_xdp({}, repair)


def pin_maps(module: Module, pins: Path) -> None:
    """Only so that bpftool can read them."""
    remove_pins(pins)
    (pins / "links").mkdir(parents=True)  # marks the folder as Sidestep's
    for name, fd in module.map_fds.items():
        libbpf.pin(fd, pins / name)
