"""What XDP may do on each interface, on the host as it is now. Nothing here changes it."""

import errno
import struct
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETTFILTER

from sidestep.router.bpf.definitions import constant
from sidestep.router.host import netlink
from sidestep.router.host.bindings import Why
from sidestep.router.host.devices import IFF_UP, XDP_REDIRECTS, XDP_TRANSMITS, Device, read_addresses, sysctl
from sidestep.router.host.netlink import attributes, number, text
from sidestep.router.host.offloads import read_features
from sidestep.router.host.policy import read_qdiscs
from sidestep.router.local import tcx
from sidestep.router.local.devices import BACKUP_PEER, DIVERT, WRAP
from sidestep.router.local.filters import EGRESS, INGRESS
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import BACKUP

NOTHING = "nothing is needed"
NO_DRIVER = "has a driver without native XDP", NOTHING
_NEVER_FORWARD = ("lo", BACKUP, BACKUP_PEER, DIVERT, WRAP)
_STRICT = constant("local/xdp_devices.h", "RP_FILTER_STRICT")
_FILTER = struct.Struct("4xiII4x")  # tcmsg: index, handle, parent
_KIND, _OPTIONS, _BPF_ID = 1, 2, 11
_QDISCS_FOR_FILTERS = {"clsact": (INGRESS, EGRESS), "ingress": (INGRESS,)}
_TCX_HOOKS = {INGRESS: tcx.INGRESS, EGRESS: tcx.EGRESS}


class Role(NamedTuple):
    """As in `struct device`."""

    forwards_ipv4: bool
    forwards_ipv6: bool
    sends: bool
    rp_filter: int


def left_to_linux(device: Device, why: Why, packets: str = "its packets") -> Problem:
    return Problem(device.name, f"{why[0]}, so Linux forwards {packets}, not XDP", why[1])


def _forwards(device: Device) -> tuple[bool, bool]:
    """In IPv4, and in IPv6."""
    has_ipv6 = sysctl(6, device.name, "disable_ipv6") == 0
    return bool(sysctl(4, device.name, "forwarding")), has_ipv6 and bool(sysctl(6, "all", "forwarding"))


def _filter_programs(ifindex: int, hook: int) -> Iterator[int]:
    """Their ids, and 0 for a filter of another kind."""
    for message in netlink.dump(netlink.ROUTE, RTM_GETTFILTER, _FILTER.pack(ifindex, 0, hook)):
        fields = attributes(message, _FILTER.size)
        if text(fields.get(_KIND)) not in ("bpf", ""):
            yield 0
        elif _OPTIONS in fields:
            yield number(attributes(fields[_OPTIONS]).get(_BPF_ID))


class Interfaces:
    def __init__(self, devices: Sequence[Device], own_programs: Collection[int]) -> None:
        """`own_programs` are the ids of local repair's."""
        self._devices, self._own_programs = devices, set(own_programs)
        self._qdiscs = read_qdiscs()
        self._with_ipv4 = {
            ifindex for ifindex, own in read_addresses().items() if any(each.version == 4 for each in own)
        }
        self.problems: list[Problem] = []

    def to_attach(self) -> Iterator[Device]:
        """A port of a bridge or bond is spoken of under that device's name."""
        for device in self._devices:
            if device.name in _NEVER_FORWARD or not device.flags & IFF_UP or not any(_forwards(device)):
                continue
            if device.kind not in ("", "veth") or not device.ethernet:
                self.problems.append(
                    left_to_linux(device, (f"is of the kind {device.kind or 'non-Ethernet'}", NOTHING))
                )
            elif device.lacks(XDP_REDIRECTS) and not device.master:
                self.problems.append(left_to_linux(device, NO_DRIVER))
            elif not device.master:
                yield device

    def _has_filters(self, device: Device, hook: int) -> bool:
        programs = set(tcx.programs_at(device.ifindex, _TCX_HOOKS[hook]) or ())
        if any(hook in _QDISCS_FOR_FILTERS.get(kind, ()) for kind in self._qdiscs.get(device.ifindex, ())):
            programs.update(_filter_programs(device.ifindex, hook))
        return not programs <= self._own_programs

    def _hides_tags(self, device: Device, has_vlans: bool) -> bool:
        """A NIC that filters VLANs and has none passes no tagged frame."""
        if device.kind == "veth":
            return has_vlans
        features = read_features(device.name)
        return features["rx-vlan-hw-parse"].on and (has_vlans or not features["rx-vlan-filter"].on)

    def _why_not_from(self, device: Device, sees_tags: bool) -> Why | None:
        above = [each for each in self._devices if each.parent == device.ifindex]
        if self._has_filters(device, INGRESS):
            return "has tc filters on ingress", "remove them, unless they are needed"
        for each in above:
            if each.kind != "vlan" and each.mac == device.mac:
                return f"shares its MAC with {each.name}", NOTHING
        if not sees_tags and self._hides_tags(device, any(each.kind == "vlan" for each in above)):
            cure = f"run `ethtool -K {device.name} rxvlan off`"
            return "hides VLAN tags from XDP", "use Linux 6.8 or later" if device.kind == "veth" else cure
        return None

    def _why_not_to(self, device: Device) -> Why | None:
        for kind in self._qdiscs.get(device.ifindex, ()):
            if kind not in _QDISCS_FOR_FILTERS:
                return f"has the qdisc {kind}", "remove it, unless it is needed"
        if self._has_filters(device, EGRESS):
            return "has tc filters on egress", "remove them, unless they are needed"
        if device.kind == "veth" and device.xdp_features is None:
            return "is a veth, whose far end may not take XDP's frames", "use Linux 6.3 or later"
        if device.kind == "veth" and device.lacks(XDP_TRANSMITS):
            return "has a far end with GRO off", "run `ethtool -K NAME gro on` there"
        return ("has a driver that sends no frames for XDP", NOTHING) if device.lacks(XDP_TRANSMITS) else None

    def role_of(self, device: Device, sees_tags: bool) -> Role | None:
        """Of one that has the program. None if it has just gone."""
        try:
            not_from, not_to = self._why_not_from(device, sees_tags), self._why_not_to(device)
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
            return None
        for why, packets in ((not_from, "what arrives on it"), (not_to, "what leaves by it")):
            if why and device.carrier:
                self.problems.append(left_to_linux(device, why, packets))
        rp_filter = max(sysctl(4, scope, "rp_filter") or 0 for scope in ("all", device.name))
        if rp_filter and device.ifindex not in self._with_ipv4:  # there the kernel's check is always strict
            rp_filter = _STRICT
        ipv4, ipv6 = _forwards(device)
        return Role(ipv4 and not not_from, ipv6 and not not_from, not not_to, min(rp_filter, _STRICT + 1))
