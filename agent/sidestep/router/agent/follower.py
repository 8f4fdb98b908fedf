"""Following the host as it changes under a running program: devices, addresses and edge neighbours."""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pyroute2 import NetlinkError

from sidestep.errors import SidestepError
from sidestep.router.bpf.dataplane import WATCH_PROGRAM
from sidestep.router.host import preflight
from sidestep.router.host.devices import Device, read_devices, read_host_addresses
from sidestep.router.host.watch import NUD_STALE, Watch
from sidestep.router.links.liveness import Liveness
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.home import STACK_IN, STACK_OUT
from sidestep.router.runtime.loop import Loop

_NTF_USE = 0x01
_BREATHER_MS = 2
"""Before parsing: long enough for every port that failed together with this one to be marked."""
_ADDRESS_SETTLE_MS = 200
_IPV6_MINIMUM_MTU = 1280


class Follower:
    def __init__(self, netlink: Any, loop: Loop, events: Events, rebuild: Callable[[str], None]) -> None:
        self.links: Liveness | None = None
        self._netlink, self._loop, self._events, self._rebuild = netlink, loop, events, rebuild
        self._watch = Watch(self._on_carrier_loss)
        self._parsing = self._addresses_due = False
        self._refusals: dict[str, str] = {}
        loop.readers[self._watch.socket] = self._on_messages

    def snapshot(self) -> dict[str, Device]:
        """The devices as they are now. What was queued before is out of date."""
        self._watch.read()
        self._watch.waiting.clear()
        self._watch.overflowed = False
        return read_devices(self._netlink)

    def follow(self, links: Liveness) -> None:
        self.links = links
        self._watch.run_in_kernel(links.dataplane.fds[WATCH_PROGRAM])
        self._catch_up()

    def _catch_up(self) -> None:
        assert self.links
        devices = self.snapshot()
        for name in self.links.manifest.interfaces:
            self._update(name, devices.get(name))
        self.links.announce()
        self._check_addresses()
        for name in self.links.manifest.edges & devices.keys():
            for neighbour in self._netlink.get_neighbours(ifindex=devices[name].ifindex, state=NUD_STALE):
                self._confirm(neighbour)

    def _on_carrier_loss(self, ifindex: int) -> None:
        if self.links:
            self.links.lose_carrier(ifindex)

    def _on_messages(self) -> None:
        self._watch.read()
        if not self._parsing:
            self._parsing = True
            self._loop.after(_BREATHER_MS, self._parse_one)

    def _parse_one(self) -> None:
        if self.links is None:
            self._watch.waiting.clear()
        elif self._watch.overflowed:
            self._events.add("warning", "netlink overflowed: reading the state afresh")
            self._catch_up()
        elif self._watch.waiting:
            self._apply(self._watch.parse_next())
            self.links.announce()
        self._parsing = bool(self._watch.waiting)
        if self._parsing:
            self._loop.after(0, self._parse_one)
        else:
            gc.collect()  # pyroute2's messages are cycles, which would pile up to megabytes

    def _apply(self, message: Any) -> None:
        assert self.links
        event = message["event"]
        if event == "RTM_NEWNEIGH":
            if self.links.name_of(message["ifindex"]) in self.links.manifest.edges:
                self._confirm(message)
        elif event in ("RTM_NEWLINK", "RTM_DELLINK"):
            device, known_as = Device.of(message), self.links.name_of(message["index"])
            if known_as and (event == "RTM_DELLINK" or known_as != device.name):
                self._update(known_as, None)
            if event == "RTM_NEWLINK" and device.name in self.links.manifest.interfaces:
                self._update(device.name, device)
        elif message["scope"] == 0 and not self._addresses_due:
            self._addresses_due = True
            self._loop.after(_ADDRESS_SETTLE_MS, self._check_addresses)

    def _update(self, name: str, device: Device | None) -> None:
        assert self.links
        known = self.links.devices.get(name)
        if name in (STACK_IN, STACK_OUT):
            if not (device and known and device.ifindex == known.ifindex and device.carrier >= known.carrier):
                self._rebuild(f"{name} was removed or taken down")
                return
        elif device and not self.links.dataplane.is_linked(name, device.ifindex):
            device = self._attached(device)
        elif known and not device:
            self.links.dataplane.detach(name)
            self._events.add("warning", f"interface {name} is gone", interface=name)
        with suppress(OSError):  # gone again already: its next message will say so
            self.links.update_device(name, device)
            self._fit_stack_mtu()

    def _attached(self, device: Device) -> Device | None:
        assert self.links
        manifest, name = self.links.manifest, device.name
        try:
            core = name in self.links.health
            preflight.check_device(
                device, (), mode=manifest.mode, carrier=manifest.carrier, core=core, ours=False
            )
            self.links.dataplane.attach(name, device.ifindex)
        except (SidestepError, OSError, NetlinkError) as error:
            if self._refusals.get(name) != str(error):
                self._refusals[name] = str(error)
                self._events.add("warning", f"cannot use {name}: {error}", interface=name)
            return None
        self._refusals.pop(name, None)
        self._events.add("interface", f"interface {name} is back", interface=name)
        return device

    def _fit_stack_mtu(self) -> None:
        """What the kernel sends or fragments must fit every port, label included."""
        assert self.links
        devices, label = self.links.devices, preflight.LABEL_SIZE * (self.links.manifest.carrier == "mpls")
        smallest = min(
            (devices[name].mtu - label for name in self.links.health if name in devices), default=None
        )
        if smallest is None:
            return
        mtu = max(smallest, _IPV6_MINIMUM_MTU)  # any lower, and the kernel drops its IPv6 routes
        for name in devices.keys() & {STACK_IN, STACK_OUT}:
            if devices[name].mtu != mtu:
                with suppress(NetlinkError):
                    self._netlink.link("set", index=devices[name].ifindex, mtu=mtu)

    def _check_addresses(self) -> None:
        assert self.links
        self._addresses_due = False
        if read_host_addresses(self._netlink) != self.links.manifest.host_addresses:
            self._rebuild("the host's addresses changed")

    def _confirm(self, neighbour: Any) -> None:
        """XDP uses a stale entry without waking it, so the kernel would never notice a new MAC."""
        with suppress(NetlinkError):
            self._netlink.neigh(
                "replace",
                ifindex=neighbour["ifindex"],
                family=neighbour["family"],
                dst=neighbour.get("dst"),
                flags=_NTF_USE,
                state=NUD_STALE,
            )
