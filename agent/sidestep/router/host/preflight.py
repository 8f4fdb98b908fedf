"""What must hold on the host before the agent changes anything."""

import mmap
import os
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from sidestep.errors import SidestepError, suggestion
from sidestep.plan import Plan
from sidestep.router.host.devices import ETHTOOL_GET_FLAGS, Device, ethtool, lacks_native_xdp
from sidestep.router.runtime.home import STACK_IN, STACK_OUT, Member
from sidestep.router.runtime.settings import Installation

LABEL_SIZE = 4
_SMALLEST_MTU = 1280
_LARGEST_NATIVE_MTU = mmap.PAGESIZE - 256 - 320 - 18 - 2
"""A frame shares one page with XDP's headroom and the kernel's skb_shared_info."""
_ETH_FLAG_LRO = 1 << 15


def bind_members(plan: Plan, router: int, installation: Installation) -> list[Member]:
    """Match each of the router's links to an interface, from the flags or else the plan."""
    name = plan.names[router]
    members = []
    for port, far in enumerate(plan.names[number] for number in plan.rotation[router]):
        links = [link for link in plan.topology.links if {link.a, link.b} == {name, far}]
        planned = [link.a_interface if link.a == name else link.b_interface for link in links]
        given = installation.ports.get(far, planned)
        if len(given) != len(links):
            raise SidestepError(
                f"{len(links)} links lead to {far!r}, but --port names {len(given)} interfaces"
            )
        for link, interface in zip(links, given, strict=True):
            if interface is None:
                raise SidestepError(
                    f"the link from {name!r} to {far!r} has no interface; "
                    f"name it in the topology file, or give --port '{far}=INTERFACE'"
                )
            members.append(Member(interface, port, link.cost))
    return sorted(members, key=lambda member: (member.port, member.cost))


def check_port_flags(neighbours: Collection[str], flagged: Iterable[str]) -> None:
    for far in flagged:
        if far not in neighbours:
            raise SidestepError(f"--port names {far!r}, which is no neighbour{suggestion(far, neighbours)}")


def check_names(interfaces: list[str], devices: Mapping[str, Device], may_be_absent: Collection[str]) -> None:
    for name in interfaces:
        if interfaces.count(name) > 1 or name in (STACK_IN, STACK_OUT):
            raise SidestepError(f"interface {name} is given two jobs; bind each link and edge to its own")
        if name not in devices and name not in may_be_absent:
            raise SidestepError(f"there is no interface {name!r}{suggestion(name, devices)}; make it first")


def _unfitness(device: Device, devices: Iterable[Device], mode: str, smallest_mtu: int) -> str | None:
    if not device.ethernet:
        return "is not Ethernet; bind another interface"
    if device.enslaved:
        return "belongs to a bridge, bond or VRF; release it with `ip link set ... nomaster`"
    if any(other.vlan_parent == device.ifindex for other in devices):
        return "carries VLANs, whose tags the NIC may hide from XDP; bind an interface without them"
    if device.mtu < smallest_mtu:
        return f"has MTU {device.mtu}; a link between routers needs at least {smallest_mtu}"
    if ethtool(device.name, ETHTOOL_GET_FLAGS) & _ETH_FLAG_LRO:
        return f"merges packets (LRO); run `ethtool -K {device.name} lro off`"
    if mode == "native" and device.mtu > _LARGEST_NATIVE_MTU:
        return f"has MTU {device.mtu}; lower it to {_LARGEST_NATIVE_MTU}, or use --mode generic"
    if mode == "native" and lacks_native_xdp(device):
        return "has a driver without native XDP redirect; use --mode generic"
    return None


def check_device(
    device: Device, devices: Iterable[Device], *, mode: str, carrier: str, core: bool, ours: bool
) -> None:
    """`ours`: the XDP program on it, if any, is attached through this router's link."""
    if device.xdp_program and not ours:
        raise SidestepError(f"{device.name} already runs XDP program {device.xdp_program}; remove that first")
    smallest_mtu = _SMALLEST_MTU + LABEL_SIZE * (carrier == "mpls") if core else 0
    if problem := _unfitness(device, devices, mode, smallest_mtu):
        raise SidestepError(f"{device.name} {problem}")


def _sysctl(family: int, interface: str, name: str) -> int:
    path = Path(f"/proc/sys/net/ipv{family}/conf", interface, name)
    return int(path.read_text()) if path.exists() else 0


def check_sysctls(interfaces: Iterable[str], families: Collection[int]) -> None:
    """The kernel sends ICMP errors and resolves hosts for us, which it does only as a router."""
    for interface in ("default", *interfaces):
        for family in families:
            if not (_sysctl(family, "all", "forwarding") and _sysctl(family, interface, "forwarding")):
                raise SidestepError(
                    f"IPv{family} forwarding is off; run `sysctl -w net.ipv{family}.conf.all.forwarding=1`"
                )


def check_rp_filter(core_interfaces: Iterable[str]) -> None:
    """The kernel's route back to a remote host is never the core port that the packet came in on."""
    for interface in core_interfaces:
        for scope in ("all", interface):
            if _sysctl(4, scope, "rp_filter"):
                raise SidestepError(
                    f"rp_filter would drop packets that reach the router on {interface}; "
                    f"run `sysctl -w net/ipv4/conf/{scope}/rp_filter=0`"
                )


def check_pin_folder(pins: Path) -> None:
    existing = next(folder for folder in (pins, *pins.parents) if folder.exists())
    device = existing.stat().st_dev
    number = f"{os.major(device)}:{os.minor(device)}"
    mounts = (line.split() for line in Path("/proc/self/mountinfo").read_text().splitlines())
    if not any(mount[2] == number and mount[mount.index("-") + 1] == "bpf" for mount in mounts):
        raise SidestepError(
            f"{pins} is not on a BPF file system; run `mount -t bpf bpf /sys/fs/bpf`, "
            "or mount one elsewhere and give --pins"
        )
    if pins.exists() and any(pins.iterdir()) and not (pins / "links").is_dir():
        raise SidestepError(f"{pins} holds pins that are not Sidestep's; give --pins a folder of its own")
