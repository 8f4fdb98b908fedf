"""Building the next program, in a child process.

Compiling takes a second and LLVM's memory, and a large plan much more. In a child it delays no repair,
its memory goes back to the system, and whatever goes wrong leaves the running program alone.
It checks, compiles, fills the maps, pins all under `next`, and says "staged".
"""

import gc
import hashlib
import json
import os
import shutil
import signal
import socket
from collections.abc import Collection
from ipaddress import ip_address
from itertools import chain
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.files import read_bytes, shipped, write_atomically
from sidestep.planfile import parse_plan
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.dataplane import (
    PROGRAMS,
    TRUNK_PROGRAM,
    TRUNK_PROGRAMS,
    attached_ifindexes,
    staged_pins,
)
from sidestep.router.bpf.hidden_tags import load_for_device
from sidestep.router.bpf.program import build_program, router_trie
from sidestep.router.host import preflight, stack
from sidestep.router.host.bindings import Bindings, Wiring
from sidestep.router.host.devices import read_devices
from sidestep.router.host.needs import Needs, own_routes, transit_routes
from sidestep.router.host.policy import read_policy
from sidestep.router.runtime.children import die_with_parent
from sidestep.router.runtime.home import Home, Manifest, current_namespace
from sidestep.router.runtime.settings import Installation
from sidestep.topology.addressing import owned_prefixes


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


def _stage(
    installation: Installation, home: Home, pins: Path, running: Manifest | None, new_ports: Collection[str]
) -> None:
    content = read_bytes(installation.plan)
    plan, plan_id = parse_plan(content, installation.plan)
    router = plan.topology.number(installation.router)
    neighbours = [plan.names[far] for far in plan.rotation[router]]
    preflight.check_port_flags(neighbours, new_ports)
    members = preflight.bind_members(plan, router, installation)
    core = [member.interface for member in members]
    own = plan.topology.routers[router]
    edges = list(dict.fromkeys((*own.edges, *installation.edges, *installation.kernel_edges)))
    families = sorted({6 if ":" in prefix else 4 for prefix, _ in owned_prefixes(plan.topology)})
    wiring = Wiring(core, edges, installation.kernel_edges, installation.mode, plan.carrier.name, families)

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
    module = build_program(plan, router, len(core), len(edges), host_addresses, trie, trunks)
    objects = {name: table.fd for name, table in module.maps.items()}
    objects |= {
        name: module.load(name, kind) for name, kind in (TRUNK_PROGRAMS if trunks else PROGRAMS).items()
    }
    for device, (*bound, plain) in attachments.items():
        if bound and (fd := load_for_device(plain, module.instructions(plain), device.ifindex)):
            objects[bound[0]] = fd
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
        uplinks=[edges if edge is None else [edge] for edge in plan.uplink_edges[router]],
    ).save(home.staging)
    built_for = sorted({*PROGRAMS, *chain(*attachments.values())})
    addresses = [str(ip_address(address)) for address in own.addresses]
    routes = own_routes(plan, router), transit_routes(trie, *plan.destinations_at(router))
    Needs(families, addresses, *routes, installation.kernel_edges, built_for).save(home.staging)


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
            _stage(installation, home, pins, running, new_ports)
            theirs.send(b"staged")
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

    def hear(self) -> None:
        """Raises whatever kept the program from being staged."""
        message = self.channel.recv(1 << 16).decode()
        if message != "staged":
            raise SidestepError(message or "the compiler died, perhaps for want of memory; see `dmesg`")

    def kill(self) -> None:
        self.channel.close()
        os.kill(self._pid, signal.SIGKILL)

    def reap(self, wait: bool = False) -> bool:
        return os.waitpid(self._pid, 0 if wait else os.WNOHANG)[0] != 0
