"""Building the next program, in a child process.

A compilation takes a second and LLVM's memory, and a large plan much more. In a child it delays no repair,
its memory goes back to the system, and whatever goes wrong leaves the running program alone.
It checks, compiles unless the result is cached, fills the maps, and pins all under `next`.
"""

import gc
import hashlib
import json
import os
import signal
import socket
from collections.abc import Collection, Mapping
from ipaddress import ip_address, ip_network
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from sidestep.errors import SidestepError
from sidestep.files import read_bytes, shipped, write_atomically
from sidestep.plan import Plan
from sidestep.planfile import load_plan, parse_plan
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.dataplane import (
    PROGRAMS,
    SWITCH_PROGRAM,
    TRUNK_PROGRAM,
    TRUNK_PROGRAMS,
    attached_ifindexes,
    discard_staged,
    staged_pins,
)
from sidestep.router.bpf.loader import Module
from sidestep.router.bpf.program import build_program, router_trie
from sidestep.router.host import preflight, stack
from sidestep.router.host.bindings import Bindings, Wiring
from sidestep.router.host.devices import Device, read_devices
from sidestep.router.host.handover import Terms
from sidestep.router.host.needs import Needs, needs_of_both, own_routes, transit_routes
from sidestep.router.host.policy import read_policy
from sidestep.router.runtime.children import die_with_parent
from sidestep.router.runtime.home import Home, Manifest, current_namespace
from sidestep.router.runtime.settings import Installation
from sidestep.topology.addressing import owned_prefixes

STAGED, HELD, LEFT_OUT = "staged", "held", "left out"
"""The child's answers: a program to swap in, one to hold, or none as the new plan drops this router."""


def fingerprint(installation: Installation, plan: bytes) -> str:
    digest = hashlib.sha256(plan)
    digest.update(
        json.dumps(
            [installation.ports, installation.edges, installation.kernel_edges, installation.mode]
        ).encode()
    )
    for source in sorted((*shipped("bpf").rglob("*.[ch]"), *Path(__file__).parents[1].rglob("*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()


class Order(NamedTuple):
    installation: Installation
    new_ports: Collection[str] = ()
    """The neighbours that the operator has just named."""
    together: bool = False
    """It is to be held beside the running program."""


def _stage_terms(plan: Plan, router: int, needs: Needs, home: Home, running: Manifest) -> None:
    old_needs = Needs.load(home.folder) or needs
    ours = {
        str(ip_network(prefix))
        for each in (load_plan(home.plan), plan)
        for prefix, owner in owned_prefixes(each.topology)
        if owner == each.topology.number(running.router)
    }
    neighbours = {*running.neighbours, *(plan.names[far] for far in plan.rotation[router])}
    numbers = {name: number for number, name in enumerate(plan.names) if name in neighbours}
    Terms(len(plan.names), numbers, needs_of_both(old_needs, needs, ours)).save(home.staging)


def _load(
    module: Module, programs: Mapping[str, str], attachments: Mapping[Device, tuple[str, ...]]
) -> dict[str, int]:
    """The descriptors of all maps and programs, by name."""
    objects = {name: table.fd for name, table in module.maps.items()}
    objects |= {name: module.load(name, kind) for name, kind in programs.items()}
    for device, (*bound, plain) in attachments.items():
        if bound and (fd := module.load_for_device(plain, device.ifindex)):
            objects[bound[0]] = fd
    return objects


def _pin(objects: Mapping[str, int], home: Home, pins: Path) -> None:
    discard_staged(home, pins)
    for folder in (staged_pins(pins), home.staging):
        folder.mkdir()
    for name, fd in objects.items():
        libbpf.pin(fd, staged_pins(pins) / name)


def _stage(order: Order, home: Home, pins: Path, running: Manifest | None) -> str:
    installation, new_ports = order.installation, order.new_ports
    content = read_bytes(installation.plan)
    plan, plan_id = parse_plan(content, installation.plan)
    beside = running if running and order.together and running.plan_id != plan_id else None
    if beside and installation.router not in plan.names and set(beside.neighbours) & set(plan.names):
        return LEFT_OUT
    router = plan.topology.number(installation.router)
    neighbours = [plan.names[far] for far in plan.rotation[router]]
    preflight.check_port_flags(neighbours, new_ports)
    members = preflight.bind_members(plan, router, installation)
    core = [member.interface for member in members]
    own = plan.topology.routers[router]
    edges = list(dict.fromkeys((*own.edges, *installation.edges, *installation.kernel_edges)))
    families = sorted({6 if ":" in prefix else 4 for prefix, _ in owned_prefixes(plan.topology)})
    wiring = Wiring(core, edges, installation.kernel_edges, installation.mode, plan.carrier.name, families)

    if beside:
        preflight.check_jobs_stay(beside, members, neighbours, edges)
    devices = read_devices()
    preflight.check_names(plan, router, installation, wiring, devices, running)
    stack.check_names_are_free(devices)
    bindings = Bindings(wiring, devices, read_policy(), attached_ifindexes(pins))
    preflight.check_new_links(bindings, running)
    if not running:  # later, what drifts is mended or reported, and must not stop a new plan
        preflight.check_sysctls([name for name in core + edges if name in devices], families)
        preflight.check_rp_filter(core if 4 in families else ())

    host_addresses = stack.host_addresses(devices)
    trie, attachments = router_trie(plan, router, host_addresses), bindings.attachments()
    trunks = any(TRUNK_PROGRAM in choices for choices in attachments.values())
    module = build_program(
        *(plan, router, len(core), len(edges), host_addresses, trie),
        trunks=trunks,
        handover=bool(beside),
        native=installation.mode == "native",
    )
    programs = (TRUNK_PROGRAMS if trunks else PROGRAMS) | ({SWITCH_PROGRAM: "XDP"} if beside else {})
    objects = _load(module, programs, attachments)
    _pin(objects, home, pins)
    write_atomically(home.staging / "plan.json", content)
    Manifest(
        router=installation.router,
        namespace=current_namespace(),
        pins=str(pins),
        plan_id=plan_id,
        scheme=plan.scheme,
        carrier=plan.carrier.name,
        mode=installation.mode,
        neighbours=neighbours,
        members=members,
        edges=edges,
        host_addresses=host_addresses,
        fingerprint=fingerprint(installation, content),
        layouts={name: table.layout for name, table in module.maps.items()},
        ids={name: libbpf.object_id(fd) for name, fd in objects.items()},
        uplinks=[edges if edge is None else [edge] for edge in plan.uplink_edges[router]],
    ).save(home.staging)
    built_for = sorted({*PROGRAMS, *chain(*attachments.values())})
    addresses = [str(ip_address(address)) for address in own.addresses]
    routes = own_routes(plan, router), transit_routes(trie, *plan.destinations_at(router))
    needs = Needs(families, addresses, *routes, installation.kernel_edges, built_for)
    needs.save(home.staging)
    if not beside:
        return STAGED
    _stage_terms(plan, router, needs, home, beside)
    return HELD


class Installer:
    """The agent's handle on the child. `channel` turns readable when the child has something to say."""

    def __init__(self, order: Order, home: Home, pins: Path, running: Manifest | None) -> None:
        self.channel, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        self._pid = os.fork()  # no exec: the imports are already paid for
        if self._pid:
            theirs.close()
            return
        try:
            die_with_parent()
            gc.disable()  # it would close inherited descriptors by number, and only slow a large plan
            signal.set_wakeup_fd(-1)
            os.closerange(3, theirs.fileno())  # the agent's lock above all
            os.closerange(theirs.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
            theirs.send(_stage(order, home, pins, running).encode())
        except SidestepError as error:
            theirs.send(str(error).encode(errors="replace"))
        except Exception as error:
            theirs.send(
                f"cannot install {order.installation.plan}: {type(error).__name__}: {error}".encode(
                    errors="replace"
                )
            )
        finally:
            os._exit(0)

    def hear(self) -> str:
        """Raises whatever kept the program from being staged."""
        message = self.channel.recv(1 << 16).decode()
        if message not in (STAGED, HELD, LEFT_OUT):
            raise SidestepError(message or "the compiler died, perhaps for want of memory; see `dmesg`")
        return message

    def kill(self) -> None:
        self.channel.close()
        os.kill(self._pid, signal.SIGKILL)

    def reap(self, wait: bool = False) -> bool:
        return os.waitpid(self._pid, 0 if wait else os.WNOHANG)[0] != 0
