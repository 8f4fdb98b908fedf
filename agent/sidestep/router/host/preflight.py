"""What must hold on the host before the agent changes anything."""

import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from pathlib import Path

from sidestep.errors import SidestepError, suggestion
from sidestep.plan import Plan
from sidestep.router.host.bindings import Bindings, Wiring
from sidestep.router.host.devices import Device, sysctl
from sidestep.router.runtime.home import STACK_IN, STACK_OUT, Manifest, Member
from sidestep.router.runtime.settings import Installation
from sidestep.wording import counted

_LONGEST_NAME = 15


def bind_members(plan: Plan, router: int, installation: Installation) -> list[Member]:
    """Match each of the router's links to an interface, from the flags or else the plan."""
    name = plan.names[router]
    members = []
    for port, far in enumerate(plan.names[number] for number in plan.rotation[router]):
        links = plan.topology.links_between(name, far)
        planned = [link.a_interface if link.a == name else link.b_interface for link in links]
        given = installation.ports.get(far, planned)
        if len(given) != len(links):
            raise SidestepError(
                f"the plan has {counted(len(links), 'link')} to {far!r}, "
                f"but --port names {counted(len(given), 'interface')}"
            )
        for link, interface in zip(links, given, strict=True):
            if interface is None:
                raise SidestepError(
                    f"the link from {name!r} to {far!r} has no interface; "
                    f"name it in the topology file, or give --port '{far}=INTERFACE'"
                )
            members.append(Member(interface, port, link.cost_from(name)))
    return sorted(members, key=lambda member: (member.port, member.cost))


def check_port_flags(neighbours: Collection[str], flagged: Iterable[str]) -> None:
    for far in flagged:
        if far not in neighbours:
            raise SidestepError(f"--port names {far!r}, which is no neighbour{suggestion(far, neighbours)}")


def check_names(
    plan: Plan,
    router: int,
    installation: Installation,
    wiring: Wiring,
    devices: Mapping[str, Device],
    running: Manifest | None,
) -> None:
    """A NIC that is missing must not take the router out, so only what looks like a slip is refused."""
    names = wiring.core + wiring.edges
    for name in names:
        if names.count(name) > 1 or name in (STACK_IN, STACK_OUT):
            raise SidestepError(f"interface {name} is given two jobs; bind each link and edge to its own")
        if len(os.fsencode(name)) > _LONGEST_NAME or "/" in name:
            raise SidestepError(f"no interface can be called {name!r}{suggestion(name, devices)}; correct it")
    here = plan.names[router]
    planned = {
        k.a_interface if k.a == here else k.b_interface for k in plan.topology.links if here in (k.a, k.b)
    }
    displaced = planned.intersection(devices).difference(names)
    flagged = [*chain(*installation.ports.values()), *installation.edges]
    for name in flagged:
        if (
            name in names
            and name not in devices
            and (name not in running.interfaces if running else displaced)
        ):
            raise SidestepError(f"there is no interface {name!r}{suggestion(name, devices)}; make it first")


def check_jobs_stay(
    running: Manifest, members: Iterable[Member], neighbours: Sequence[str], edges: Iterable[str]
) -> None:
    """Two plans share the interfaces while they run side by side."""
    old = {k.interface: f"leads to {running.neighbours[k.port]!r}" for k in running.members}
    old |= dict.fromkeys(running.edges, "is an edge")
    new = {k.interface: f"leads to {neighbours[k.port]!r}" for k in members} | dict.fromkeys(
        edges, "is an edge"
    )
    for name, job in new.items():
        if old.get(name, job) != job:
            raise SidestepError(
                f"{name} {old[name]} in the running plan, and {job} in the new one; "
                "change first to a plan that does not use it"
            )


def check_new_links(bindings: Bindings, running: Manifest | None) -> None:
    for name, (problem, cure) in bindings.unfit.items():
        if not (running and name in running.interfaces):
            raise SidestepError(f"{name} {problem}; {cure}")


def check_sysctls(interfaces: Iterable[str], families: Collection[int]) -> None:
    """The kernel sends ICMP errors and resolves hosts for us, which it does only as a router."""
    for interface in ("default", *interfaces):
        for family in families:
            if not (sysctl(family, "all", "forwarding") and sysctl(family, interface, "forwarding")):
                raise SidestepError(
                    f"IPv{family} forwarding is off; run `sysctl -w net.ipv{family}.conf.all.forwarding=1`"
                )


def check_rp_filter(core_interfaces: Iterable[str]) -> None:
    """The kernel's route back to a remote host is never the core port that the packet came in on."""
    for interface in core_interfaces:
        for scope in ("all", interface):
            if sysctl(4, scope, "rp_filter"):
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
