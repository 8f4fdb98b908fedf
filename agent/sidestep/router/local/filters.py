"""Attaching the programs as tc filters, beside whatever else is there, and taking them off again."""

import json
import socket
import struct
from collections.abc import Mapping
from contextlib import suppress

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
from sidestep.router.runtime.home import Home

INGRESS, EGRESS = 0xFFFFFFF2, 0xFFFFFFF3
_PRIORITIES = {INGRESS: 0xFFF0, EGRESS: 0x53}
"""Late on the way in, so that the operator's filters apply to us. Early on the way out, to miss nothing."""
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


def _ingress_qdiscs() -> dict[int, str]:
    """Their kinds, by ifindex."""
    kinds = {}
    for message in netlink.dump(netlink.ROUTE, RTM_GETQDISC, bytes(_MESSAGE.size)):
        ifindex, _, parent, _ = _MESSAGE.unpack_from(message)
        if parent == _CLSACT_PARENT:
            kinds[ifindex] = text(attributes(message, _MESSAGE.size).get(_KIND))
    return kinds


class Filters:
    """The run folder records each interface, and whether its qdisc is ours, before anything is added."""

    FILE = "filters.json"

    def __init__(self, home: Home) -> None:
        self._path = home.folder / self.FILE
        self._made_qdisc: dict[int, bool] = {}
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._made_qdisc = {
                ifindex: made is True
                for ifindex, made in json.loads(self._path.read_bytes())
                if isinstance(ifindex, int) and 0 < ifindex < 1 << 31
            }

    @property
    def ifindexes(self) -> set[int]:
        return set(self._made_qdisc)

    def _save(self) -> None:
        write_atomically(self._path, json.dumps(list(self._made_qdisc.items())))

    def attach(self, ifindex: int, programs: Mapping[int, int]) -> None:
        """`programs` are descriptors, by hook. It does nothing if they are there."""
        if all(_our_program(ifindex, hook) == libbpf.object_id(fd) for hook, fd in programs.items()):
            return
        qdisc = _ingress_qdiscs().get(ifindex)
        if qdisc not in (None, "clsact"):
            raise SidestepError(f"its qdisc `{qdisc}` has no place for a filter on egress")
        self._made_qdisc[ifindex] = not qdisc or self._made_qdisc.get(ifindex, False)
        self._save()
        if not qdisc:
            netlink.change(netlink.ROUTE, RTM_NEWQDISC, _qdisc(ifindex), creating=True)
        for hook, fd in programs.items():
            options = attribute(_BPF_FD, fd) + attribute(_BPF_NAME, b"sidestep\0")
            options += attribute(_BPF_FLAGS, _DIRECT_ACTION)
            request = _filter(ifindex, hook) + attribute(_OPTIONS, options)
            netlink.change(netlink.ROUTE, RTM_NEWTFILTER, request, replacing=True)

    def _remove(self, ifindex: int) -> None:
        """The device may be gone. Our qdisc stays if others have put filters on it."""
        for hook in _PRIORITIES:
            with suppress(OSError):
                netlink.change(netlink.ROUTE, RTM_DELTFILTER, _filter(ifindex, hook))
        with suppress(OSError):
            is_ours = self._made_qdisc.pop(ifindex, False)
            if is_ours and not any(_filters_at(ifindex, hook) for hook in _PRIORITIES):
                netlink.change(netlink.ROUTE, RTM_DELQDISC, _qdisc(ifindex))

    def detach(self, ifindex: int) -> None:
        self._remove(ifindex)
        self._save()

    def detach_all(self) -> None:
        """Also where the record is damaged or lost. Then the qdiscs stay, as they may be the operator's."""
        for ifindex, kind in _ingress_qdiscs().items():
            if kind == "clsact":
                self._remove(ifindex)
        self._path.unlink(missing_ok=True)
