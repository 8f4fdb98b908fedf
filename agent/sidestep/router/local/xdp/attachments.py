"""Putting the program on interfaces. Only this process holds the BPF links, so they end with it."""

import errno
import os
from collections.abc import Collection
from typing import NamedTuple

from sidestep.router.bpf import hidden_tags, libbpf
from sidestep.router.bpf.maps import byte_array
from sidestep.router.host.bindings import Why
from sidestep.router.host.devices import Device
from sidestep.router.local.program import XDP_PROGRAM, XdpPrograms
from sidestep.router.local.xdp.interfaces import NO_DRIVER, NOTHING, Role


class _Attached(NamedTuple):
    link: int
    sees_tags: bool


class Attachments:
    """A program stays for as long as its device does, since a driver may reset its NIC at each change."""

    def __init__(self, programs: XdpPrograms) -> None:
        self._programs = programs
        self._rows, self._redirects = (programs.module.maps[name] for name in ("xdp_devices", "redirects"))
        self._attached: dict[int, _Attached] = {}
        self._written: dict[int, tuple[bytes, Role]] = {}
        self._refusals: dict[tuple[int, int], Why] = {}
        """By ifindex and MTU."""
        for slot, row in enumerate(self._rows):
            if row.ifindex:  # an earlier process's
                self._rows[slot] = self._rows.value()

    def __contains__(self, device: Device) -> bool:
        return device.ifindex in self._attached

    def sees_tags(self, device: Device) -> bool:
        return self._attached[device.ifindex].sees_tags

    def _slot(self, ifindex: int) -> int:
        return ifindex % self._rows.rows

    def _link(self, device: Device) -> _Attached:
        module, plain, kfunc = self._programs
        bound = module.load_for_device(XDP_PROGRAM, device.ifindex, kfunc) if device.kind == "veth" else None
        try:
            return _Attached(libbpf.attach_xdp(bound or plain, device.ifindex, "native"), bool(bound))
        finally:
            if bound:
                module.release(hidden_tags.bound_name(XDP_PROGRAM, device.ifindex))

    def attach(self, device: Device) -> Why | None:
        """Unless it is there. Returns why it cannot be."""
        if device in self:
            return None
        if device.xdp_program:
            return f"already runs XDP program {device.xdp_program}", "remove that, unless it is needed"
        if self._slot(device.ifindex) in map(self._slot, self._attached):
            return f"has an ifindex that is another's modulo {self._rows.rows}", NOTHING
        if (attempt := (device.ifindex, device.mtu)) not in self._refusals:
            try:
                self._attached[device.ifindex] = self._link(device)
            except OSError as error:
                cure = "see `dmesg` for the driver's reason, and restart the agent once that is mended"
                refusal = f"refused the XDP program ({error.strerror})", cure
                self._refusals[attempt] = NO_DRIVER if error.errno == errno.EOPNOTSUPP else refusal
        return self._refusals.get(attempt)

    def forget_all_but(self, ifindexes: Collection[int]) -> None:
        """A device that has moved to another namespace would keep its program."""
        for ifindex, attached in list(self._attached.items()):
            if ifindex not in ifindexes or libbpf.link_target(attached.link)[1] != ifindex:
                self._clear(ifindex)
                os.close(self._attached.pop(ifindex).link)

    def _clear(self, ifindex: int) -> None:
        if self._written.pop(ifindex, None):
            self._rows[self._slot(ifindex)] = self._rows.value()

    def set_role(self, device: Device, role: Role | None) -> None:
        if not role:
            self._clear(device.ifindex)
        elif self._written.get(device.ifindex) != (device.mac, role):
            slot = self._slot(device.ifindex)
            self._redirects[slot] = device.ifindex
            self._rows[slot] = self._rows.value(
                device.ifindex, byte_array(device.mac), is_veth=device.kind == "veth", **role._asdict()
            )
            self._written[device.ifindex] = device.mac, role
