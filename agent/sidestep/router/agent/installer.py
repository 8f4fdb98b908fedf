"""Building the next program, in a child process.

Compiling takes a second and LLVM's memory, and a large plan much more. In a child it delays no repair,
its memory goes back to the system, and whatever goes wrong leaves the running program alone.

    child:  check, compile, fill, pin under `next`, say "staged"
    agent:  swap the program in, say "commit"
    child:  update the kernel's own routes, say "done"
"""

import gc
import hashlib
import json
import os
import shutil
import signal
import socket
from collections.abc import Collection
from contextlib import closing
from pathlib import Path
from typing import Any

from pyroute2 import IPRoute, NetlinkError

from sidestep.errors import SidestepError
from sidestep.files import read_bytes, shipped, write_atomically
from sidestep.plan import Plan
from sidestep.planfile import parse_plan
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.dataplane import PROGRAMS, attached_ifindexes, staged_pins
from sidestep.router.bpf.program import build_program
from sidestep.router.host import preflight, stack
from sidestep.router.host.devices import read_devices, read_host_addresses
from sidestep.router.runtime.children import die_with_parent
from sidestep.router.runtime.home import Home, Manifest, current_namespace
from sidestep.router.runtime.settings import Installation
from sidestep.topology.addressing import owned_prefixes


def fingerprint(installation: Installation, plan: bytes) -> str:
    digest = hashlib.sha256(plan)
    digest.update(json.dumps([installation.ports, installation.edges, installation.mode]).encode())
    for source in sorted((*shipped("bpf").rglob("*.[ch]"), *Path(__file__).parents[1].rglob("*.py"))):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _stage(
    netlink: Any,
    installation: Installation,
    home: Home,
    pins: Path,
    running: Manifest | None,
    new_ports: Collection[str],
) -> tuple[Plan, int]:
    content = read_bytes(installation.plan)
    plan, plan_id = parse_plan(content, installation.plan)
    router = plan.topology.number(installation.router)
    neighbours = [plan.names[far] for far in plan.rotation[router]]
    preflight.check_port_flags(neighbours, new_ports)
    members = preflight.bind_members(plan, router, installation)
    core = [member.interface for member in members]
    edges = list(dict.fromkeys((*plan.topology.routers[router].edges, *installation.edges)))

    devices, ours = read_devices(netlink), attached_ifindexes(pins)
    preflight.check_names(core + edges, devices, running.interfaces if running else ())
    present = [devices[name] for name in core + edges if name in devices]
    for device in present:
        preflight.check_device(
            device,
            devices.values(),
            mode=installation.mode,
            carrier=plan.carrier.name,
            core=device.name in core,
            ours=device.ifindex in ours,
        )
    families = {6 if ":" in prefix else 4 for prefix, _ in owned_prefixes(plan.topology)}
    preflight.check_sysctls([device.name for device in present], families)
    preflight.check_rp_filter(core if 4 in families else ())
    stack.check_names_are_free(netlink)

    host_addresses = read_host_addresses(netlink)
    module = build_program(plan, router, len(core), len(edges), host_addresses)
    objects = {name: table.fd for name, table in module.maps.items()}
    objects |= {name: module.load(name, kind) for name, kind in PROGRAMS.items()}
    for folder in (staged_pins(pins), home.staging):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    for name, fd in objects.items():
        libbpf.pin(fd, staged_pins(pins) / name)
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
    ).save(home.staging)
    stack.create(netlink)
    return plan, router


def _configure_stack(netlink: Any, plan: Plan, router: int) -> None:
    try:
        stack.configure(netlink, plan, router)
    except NetlinkError as error:
        raise SidestepError(
            f"the plan is forwarding, but the kernel refused its addresses or routes ({error.args[1]}), "
            "so the router's own traffic may go astray; check that both IP families are enabled"
        ) from error


class Installer:
    """The agent's handle on the child. `channel` turns readable when the child has something to say."""

    def __init__(
        self,
        installation: Installation,
        home: Home,
        pins: Path,
        running: Manifest | None,
        new_ports: Collection[str],
    ) -> None:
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
            with closing(IPRoute()) as netlink:
                plan, router = _stage(netlink, installation, home, pins, running, new_ports)
                theirs.send(b"staged")
                if theirs.recv(16) == b"commit":
                    _configure_stack(netlink, plan, router)
                    theirs.send(b"done")
        except SidestepError as error:
            theirs.send(str(error).encode(errors="replace"))
        except Exception as error:
            theirs.send(
                f"cannot install {installation.plan}: {type(error).__name__}: {error}".encode(
                    errors="replace"
                )
            )
        finally:
            os._exit(0)

    def hear(self) -> str:
        """Either "staged" or "done"; anything else is raised."""
        message = self.channel.recv(1 << 16).decode()
        if message not in ("staged", "done"):
            raise SidestepError(message or "the compiler died, perhaps for want of memory; see `dmesg`")
        return message

    def commit(self) -> None:
        self.channel.send(b"commit")

    def kill(self) -> None:
        self.channel.close()
        os.kill(self._pid, signal.SIGKILL)

    def reap(self, wait: bool = False) -> bool:
        return os.waitpid(self._pid, 0 if wait else os.WNOHANG)[0] != 0
