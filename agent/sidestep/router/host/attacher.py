"""Putting a program on the devices that its bindings call for, and taking it off all others."""

import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from sidestep.errors import SidestepError
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.host.bindings import Binding, Bindings
from sidestep.router.host.devices import Device
from sidestep.router.host.needs import Needs
from sidestep.router.runtime.home import STACK_IN

_RETRY_SECONDS = 30
"""A driver may reset its NIC each time that it is asked."""
_HIDDEN_TAGS = (
    "is a veth, whose far end can hide VLAN tags from XDP in generic mode or before Linux 6.8",
    "run `ethtool -K NAME txvlan off` there",
)


class Attacher:
    def __init__(self, dataplane: Dataplane, needs: Needs | None) -> None:
        self._dataplane, self._needs = dataplane, needs
        self._refusals: dict[Device, tuple[float, str]] = {}
        self._never_worked: set[str] = set()
        self._given_up: set[str] = set()
        self.outdated: str | None = None
        """Why the last `attach` wants the program compiled again."""

    def expected(self, bindings: Bindings) -> dict[str, Binding]:
        """The bindings less what refused last time, so that trying again does not put it in use."""
        return {
            name: replace(binding, attached=False, by_kernel=True) if name in self._given_up else binding
            for name, binding in bindings.by_name.items()
            if not (binding.core and name in self._given_up)
        }

    def attach(self, bindings: Bindings, vital: Collection[str]) -> list[str]:
        """Returns the devices that are new to it. An interface that refuses is given up in `bindings`.

        If one of the `vital` does, the running program is left as it was, and the refusal is raised.
        """
        dataplane, wanted, self.outdated = self._dataplane, bindings.attachments(), None
        linked = {device for device in wanted if dataplane.is_linked(device.name, device.ifindex)}
        self._refusals = {device: refusal for device, refusal in self._refusals.items() if device in wanted}
        fresh: list[str] = []
        self._given_up = set()
        # New links first, as only they can be refused. The kernel takes none below a device that has one.
        for device in sorted(wanted, key=lambda device: (device in linked, device.parent)):
            served = {n: b for n, b in bindings.by_name.items() if b.trunk == device and b.attached}
            try:
                program = self._attach_device(device, wanted[device], served, is_staged=bool(vital))
            except (SidestepError, OSError) as error:
                if any(name in vital for name in served):
                    for name in fresh:
                        dataplane.detach(name)
                    raise
                self._given_up.update(served)
                cure = (
                    "the agent is at it"
                    if self._lacks(wanted[device])
                    else "mend that, or use --mode generic"
                )
                for name in served:
                    bindings.give_up(name, (f"cannot run XDP ({error})", cure))
                continue
            fresh += [device.name] * (device not in linked)
            if device.kind == "veth" and device.name != STACK_IN and program == wanted[device][-1]:
                for name in (name for name, b in served.items() if not (b.core or b.by_kernel)):
                    bindings.note(name, _HIDDEN_TAGS)
        dataplane.detach_all_but(device.name for device in bindings.attachments())
        return fresh

    def _lacks(self, choices: tuple[str, ...]) -> bool:
        return choices[-1] not in self._dataplane.fds

    def _attach_device(
        self, device: Device, choices: tuple[str, ...], served: Mapping[str, Binding], *, is_staged: bool
    ) -> str:
        """Returns the program that it got."""
        best, plain = choices[0], choices[-1]
        cause = f"{device.name} needs a program of its own"
        if self._needs and best not in self._needs.built_for:
            self.outdated = cause
        if self._lacks(choices):
            raise SidestepError(f"{plain} is yet to be compiled")
        when, refusal = self._refusals.get(device, (0, ""))
        if refusal and time.monotonic() < when + _RETRY_SECONDS:
            raise SidestepError(refusal)
        has_own = best != plain and best in self._dataplane.fds and best not in self._never_worked
        if has_own:
            with suppress(SidestepError, OSError):
                self._dataplane.attach(device.name, device.ifindex, best)
                return best
        try:
            self._dataplane.attach(device.name, device.ifindex, plain)
        except SidestepError as error:
            self._refusals[device] = time.monotonic(), str(error)
            raise
        if has_own and is_staged:
            self._never_worked.add(best)
        elif has_own:
            self.outdated = cause  # it was for an earlier device with this ifindex
        return plain
