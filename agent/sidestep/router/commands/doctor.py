"""Checking, one by one, what a router and a lab need of the machine."""

import errno
import os
import platform
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from sidestep.carrier import dscp_carrier
from sidestep.errors import SidestepError
from sidestep.formats.bird import control as bird
from sidestep.formats.frr import vty
from sidestep.planner import make_plan
from sidestep.processor import require_numpy
from sidestep.router.agent.shortcut import witnessing
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.compiler import find_asm_headers, find_bcc
from sidestep.router.bpf.dataplane import PROGRAMS
from sidestep.router.bpf.loader import Module
from sidestep.router.bpf.program import build_program
from sidestep.router.host.policy import read_policy
from sidestep.router.host.problems import host_problems
from sidestep.router.local import program as local_program
from sidestep.router.local.devices import read_owner
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home, current_namespace, loaded_routers, require_root
from sidestep.topology.model import Link, Router, Topology

_OLDEST_KERNEL = (6, 1)
_HOST = "host: "
_IGP_SOCKETS = (
    *(vty.SOCKETS / f"{daemon}.vty" for daemon in ("ospfd", "ospf6d", "isisd", "fabricd")),
    *bird.SOCKETS,
)


class Finding(NamedTuple):
    check: str
    ok: bool
    required: bool
    detail: str

    @property
    def verdict(self) -> str:
        if self.ok or self.required:
            return "ok" if self.ok else "MISSING"
        return "warning" if self.check.startswith(_HOST) else "optional"


def _kernel() -> str:
    release = platform.release()
    if tuple(map(int, re.findall(r"\d+", release)[:2])) < _OLDEST_KERNEL:
        raise SidestepError(f"Linux {release} is too old; boot {'.'.join(map(str, _OLDEST_KERNEL))} or later")
    return release


def _root() -> str:
    require_root("loading a program")
    return "yes"


def _libbpf() -> str:
    return f"{libbpf.call('libbpf_major_version')}.{libbpf.call('libbpf_minor_version')}"


def _bpffs() -> str:
    if "bpf" not in Path("/proc/filesystems").read_text().split():
        raise SidestepError("the kernel has no BPF file system; boot one with CONFIG_BPF_SYSCALL")
    return "supported"


def _tool(name: str, package: str, purpose: str) -> str:
    if found := shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"):
        return found
    raise SidestepError(f"missing, and needed {purpose}; run `apt-get install {package}`")


def _processor() -> str:
    require_numpy()
    return platform.machine()


def _trial_program() -> Module:
    triangle = Topology("trial", tuple(map(Router, "abc")), (Link("a", "b"), Link("b", "c"), Link("c", "a")))
    plan = make_plan(triangle, carrier="mpls")  # to choose the carrier would take numpy
    return build_program(replace(plan, carrier=dscp_carrier(len(plan.marks))), 0, 2, 1)


def _trial_load() -> str:
    with closing(_trial_program()) as module:
        for name, kind in PROGRAMS.items():
            module.load(name, kind)
    return "compiled, and accepted by the verifier"


def _trial_repair() -> str:
    local_program.load()[0].close()
    return "compiled, and accepted by the verifier"


def _xdp_sockets() -> str:
    try:
        with closing(_trial_program()) as module, witnessing(module.maps):
            return "supported"
    except OSError as error:
        cure = "; boot a kernel with CONFIG_XDP_SOCKETS" * (error.errno == errno.EAFNOSUPPORT)
        raise SidestepError(
            f"{error.strerror}, so the last router asks the kernel about every packet, which is slower{cure}"
        ) from error


def _finding(name: str, check: Callable[[], object], required: bool = True) -> Finding:
    try:
        return Finding(name, True, required, str(check()))
    except (SidestepError, OSError) as error:
        return Finding(name, False, required, str(error))


def _router_here() -> Home | None:
    """The device of an agent beside a daemon tells of its folder, wherever that is."""
    if (folder := read_owner()) and Home(folder).is_loaded:
        return Home(folder)
    here = (home for home, loaded in loaded_routers().items() if loaded.namespace == current_namespace())
    return next(here, None)


def _is_beside_daemon(home: Home | None) -> bool:
    if home:
        return home.follows
    return any(map(os.path.exists, _IGP_SOCKETS)) and all(each.follows for each in loaded_routers())


def _host_problems(home: Home | None, is_beside_daemon: bool) -> Iterator[Finding]:
    """An agent here knows its interfaces too. Without one, what would affect any router with a plan."""
    problems = None
    if home:
        with suppress(NoAgentError):
            problems = ask(home, "status").get("problems")
    if problems is None:
        found = () if is_beside_daemon else host_problems(read_policy(), (4, 6))
        problems = [problem._asdict() for problem in found]
    for problem in problems:
        yield Finding(_HOST + problem["subject"], False, False, "{problem}; {cure}".format(**problem))


def _needs_of_plans() -> Iterator[Finding]:
    yield (program := _finding("program", _trial_load))
    if program.ok:
        yield _finding("AF_XDP", _xdp_sockets, required=False)


def examine() -> Iterator[Finding]:
    """Nothing is attached and nothing changed. Beside a daemon, what only a plan needs is left out."""
    home = _router_here() if os.geteuid() == 0 else None
    is_beside_daemon = _is_beside_daemon(home)
    basics = {
        "kernel": _kernel,
        "root": _root,
        "bcc": lambda: find_bcc().parent,
        "headers": find_asm_headers,
        "libbpf": _libbpf,
    }
    findings = [_finding(name, check) for name, check in basics.items()]
    findings.append(_finding("bpffs", _bpffs, required=not is_beside_daemon))
    yield from findings
    if all(finding.ok for finding in findings if finding.required):
        yield from () if is_beside_daemon else _needs_of_plans()
        yield _finding("--follow", _trial_repair, required=is_beside_daemon)
        yield from _host_problems(home, is_beside_daemon)
    if not is_beside_daemon:
        yield _finding("cpu", _processor, required=False)
    yield _finding("ip", partial(_tool, "ip", "iproute2", "for labs"), required=not is_beside_daemon)
    yield _finding("bpftool", partial(_tool, "bpftool", "bpftool", "to dump maps"), required=False)
    yield _finding(
        "cc", partial(_tool, "cc", "gcc libc6-dev", "for the forwarding benchmark"), required=False
    )
