"""Attaching the programs beside whatever else is there, and taking them off again.

Adding or deleting a qdisc stops a device's queues for a moment, which loses packets. So where there is none
we use tcx, if the kernel has it. Where the operator has one we use filters, to take our place among theirs.
"""

import json
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from pyroute2.netlink.rtnl import (
    RTM_DELQDISC,
    RTM_DELTFILTER,
    RTM_GETQDISC,
    RTM_GETTFILTER,
    RTM_NEWQDISC,
    RTM_NEWTFILTER,
)

from sidestep.errors import SidestepError
from sidestep.files import write_atomically
from sidestep.router.bpf import libbpf
from sidestep.router.host import netlink
from sidestep.router.host.netlink import attribute, attributes, number, text
from sidestep.router.local import tcx
from sidestep.router.runtime.home import Home

INGRESS, EGRESS = 0xFFFFFFF2, 0xFFFFFFF3
_PRIORITIES = {INGRESS: 0xFFF0, EGRESS: 0x53}
"""Late on the way in, so that the operator's filters apply to us. Early on the way out, to miss nothing."""
_TCX_HOOKS = {INGRESS: tcx.INGRESS, EGRESS: tcx.EGRESS}
_MESSAGE = struct.Struct("4xiIII")  # tcmsg: index, handle, parent, priority and protocol
_CLSACT_HANDLE, _CLSACT_PARENT = 0xFFFF0000, 0xFFFFFFF1
_HANDLE = 0x5353
_EVERY_PROTOCOL = socket.htons(3)
_KIND, _OPTIONS = 1, 2
_BPF_FD, _BPF_NAME, _BPF_FLAGS, _BPF_ID, _DIRECT_ACTION = 6, 7, 8, 11, 1


def _qdisc(ifindex: int) -> bytes:
    return _MESSAGE.pack(ifindex, _CLSACT_HANDLE, _CLSACT_PARENT, 0) + attribute(_KIND, b"clsact\0")


def _filter(ifindex: int, hook: int) -> bytes:
    place = _MESSAGE.pack(ifindex, _HANDLE, hook, _PRIORITIES[hook] << 16 | _EVERY_PROTOCOL)
    return place + attribute(_KIND, b"bpf\0")


def _filters_at(ifindex: int, hook: int) -> list[bytes]:
    return netlink.dump(netlink.ROUTE, RTM_GETTFILTER, _MESSAGE.pack(ifindex, 0, hook, 0))


def _our_program(ifindex: int, hook: int) -> int | None:
    for message in _filters_at(ifindex, hook):
        if message[4 : _MESSAGE.size] == _filter(ifindex, hook)[4 : _MESSAGE.size]:
            return number(attributes(attributes(message, _MESSAGE.size)[_OPTIONS]).get(_BPF_ID))
    return None


def _is_attached(ifindex: int, hook: int, program_id: int) -> bool:
    by_tcx = tcx.programs_at(ifindex, _TCX_HOOKS[hook]) or ()
    return program_id in by_tcx or _our_program(ifindex, hook) == program_id


def _ingress_qdiscs() -> dict[int, str]:
    """Their kinds, by ifindex."""
    kinds = {}
    for message in netlink.dump(netlink.ROUTE, RTM_GETQDISC, bytes(_MESSAGE.size)):
        ifindex, _, parent, _ = _MESSAGE.unpack_from(message)
        if parent == _CLSACT_PARENT:
            kinds[ifindex] = text(attributes(message, _MESSAGE.size).get(_KIND))
    return kinds


class _Added(NamedTuple):
    made_qdisc: bool = False
    by_tcx: tuple[int, ...] = ()
    """The programs' ids."""


class Filters:
    """The run folder records what each interface gets, before it gets it."""

    FILE = "filters.json"

    def __init__(self, home: Home) -> None:
        self._path = home.folder / self.FILE
        self._added: dict[int, _Added] = {}
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._added = {
                ifindex: _Added(made_qdisc is True, tuple(by_tcx))
                for ifindex, made_qdisc, by_tcx in json.loads(self._path.read_bytes())
                if isinstance(ifindex, int) and 0 < ifindex < 1 << 31
            }

    @property
    def ifindexes(self) -> set[int]:
        return set(self._added)

    def _save(self) -> None:
        write_atomically(
            self._path, json.dumps([(ifindex, *added) for ifindex, added in self._added.items()])
        )

    def _attach_by_tcx(self, ifindex: int, programs: Mapping[int, int]) -> None:
        self._added[ifindex] = _Added(by_tcx=tuple(map(libbpf.object_id, programs.values())))
        self._save()
        self._remove_by_tcx(ifindex)
        for hook, fd in programs.items():
            tcx.attach(ifindex, _TCX_HOOKS[hook], fd)

    def _attach_as_filters(self, ifindex: int, programs: Mapping[int, int], has_qdisc: bool) -> None:
        self._added[ifindex] = _Added(not has_qdisc or self._added.get(ifindex, _Added()).made_qdisc)
        self._save()
        if not has_qdisc:
            netlink.change(netlink.ROUTE, RTM_NEWQDISC, _qdisc(ifindex), creating=True)
        for hook, fd in programs.items():
            options = attribute(_BPF_FD, fd) + attribute(_BPF_NAME, b"sidestep\0")
            options += attribute(_BPF_FLAGS, _DIRECT_ACTION)
            request = _filter(ifindex, hook) + attribute(_OPTIONS, options)
            netlink.change(netlink.ROUTE, RTM_NEWTFILTER, request, replacing=True)

    def attach(self, ifindex: int, programs: Mapping[int, int]) -> None:
        """`programs` are descriptors, by hook. It does nothing if they are there."""
        if all(_is_attached(ifindex, hook, libbpf.object_id(fd)) for hook, fd in programs.items()):
            return
        qdisc = _ingress_qdiscs().get(ifindex)
        if qdisc not in (None, "clsact"):
            raise SidestepError(f"its qdisc `{qdisc}` has no place for a filter on egress")
        if not qdisc and tcx.programs_at(ifindex, tcx.INGRESS) is not None:
            self._attach_by_tcx(ifindex, programs)
        else:
            self._attach_as_filters(ifindex, programs, bool(qdisc))

    def _remove_by_tcx(self, ifindex: int) -> None:
        recorded = self._added.get(ifindex, _Added()).by_tcx
        for hook in _TCX_HOOKS.values():
            for program in tcx.programs_at(ifindex, hook) or ():
                name = tcx.name_of(program)
                if program in recorded if name is None else name.startswith("sidestep_"):
                    with suppress(OSError):
                        tcx.detach(ifindex, hook, program)

    def _remove_filters(self, ifindex: int) -> None:
        """The device may be gone."""
        for hook in _PRIORITIES:
            with suppress(OSError):
                netlink.change(netlink.ROUTE, RTM_DELTFILTER, _filter(ifindex, hook))

    def detach(self, ifindex: int) -> None:
        self._remove_by_tcx(ifindex)
        self._remove_filters(ifindex)
        if not self._added[ifindex].made_qdisc:
            del self._added[ifindex]
            self._save()

    def detach_all(self) -> None:
        """Also where the record is damaged or lost. Qdiscs stay, as to delete one loses a few packets."""
        for ifindex, _ in socket.if_nameindex():
            self._remove_by_tcx(ifindex)
        qdiscs = [ifindex for ifindex, kind in _ingress_qdiscs().items() if kind == "clsact"]
        for ifindex in qdiscs:
            self._remove_filters(ifindex)
        self._added = {
            ifindex: _Added(made_qdisc=True)
            for ifindex in qdiscs
            if self._added.get(ifindex, _Added()).made_qdisc
        }
        if self._added:
            self._save()
        else:
            self._path.unlink(missing_ok=True)

    def remove_qdiscs(self) -> None:
        """After `detach_all`: ours, unless others have put filters on them."""
        for ifindex in self._added:
            with suppress(OSError):
                if not any(_filters_at(ifindex, hook) for hook in _PRIORITIES):
                    netlink.change(netlink.ROUTE, RTM_DELQDISC, _qdisc(ifindex))
        self._path.unlink(missing_ok=True)
