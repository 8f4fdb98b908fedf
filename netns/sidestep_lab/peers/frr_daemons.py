"""One router's FRR daemons, kept apart from the machine's own FRR and from each other's files."""

import ctypes
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from sidestep import SidestepError
from sidestep.files import write_atomically
from sidestep.formats.frr.vty import converse
from sidestep_lab import processes
from sidestep_lab.lab import Lab

PROGRAMS = Path("/usr/lib/frr")
INSIDE = Path("/var/tmp")
"""Where a daemon sees its router's folder. FRR writes there whatever it is told."""
_REAL_TIME_PRIORITY = 40
"""That of Sidestep's agents."""
_NETLINK_BUFFER = 90_000_000
"""As in Debian's /etc/frr/daemons."""
_CLONE_NEWNS = 0x20000
_MS_BIND, _MS_REC, _MS_SLAVE = 1 << 12, 1 << 14, 1 << 19
_libc = ctypes.CDLL(None, use_errno=True)


def is_installed() -> bool:
    daemons = "zebra", "bfdd", "bgpd", "fabricd", "isisd", "ospfd", "ospf6d"
    return all((PROGRAMS / daemon).exists() for daemon in daemons)


def require_frr() -> None:
    if not is_installed():
        raise SidestepError(f"FRR is not in {PROGRAMS}; run `scripts/setup`, or install the package frr")


def _check(result: int) -> None:
    if result:
        raise SidestepError(f"cannot give FRR folders of its own: {os.strerror(ctypes.get_errno())}")


def _confine_this_thread(lab: Lab, folder: Path) -> None:
    """FRR also makes /run/frr whatever it is told, so /run keeps just what starting a process needs."""
    _check(_libc.unshare(_CLONE_NEWNS))
    _check(_libc.mount(b"", b"/", None, _MS_REC | _MS_SLAVE, None))
    os.chdir("/run")  # relative paths reach what the next mount covers
    _check(_libc.mount(bytes(folder), bytes(INSIDE), None, _MS_BIND, None))
    _check(_libc.mount(b"tmpfs", b"/run", b"tmpfs", 0, None))
    for kept in (Path("/run/netns"), lab.folder):
        kept.mkdir(parents=True)
        _check(_libc.mount(bytes(kept.relative_to("/run")), bytes(kept), None, _MS_BIND | _MS_REC, None))


def sockets_of(lab: Lab, router: str) -> Path:
    return lab.folder / "frr" / str(lab.plan.topology.number(router))


class Daemon:
    user = "frr"

    def __init__(self, lab: Lab, router: str, program: str) -> None:
        site = lab.site(router)
        self.router, self.program, self._namespace = router, program, site.namespace
        self._lab = lab
        self.folder = sockets_of(lab, router)
        self._record = lab.process_record(f"{site.slug}.{program}")
        self.log = lab.log(f"{site.slug}.{program}")

    @property
    def socket(self) -> Path:
        return self.folder / f"{self.program}.vty"

    def _command(self) -> list[str]:
        options = {
            "config_file": INSIDE / f"{self.program}.conf",
            "pid_file": INSIDE / f"{self.program}.pid",
            "socket": INSIDE / "zserv.api",
            "vty_socket": INSIDE,
            "vty_port": 0,
            "log": "stdout",
        }
        if self.program == "zebra":
            options["nl-bufsize"] = _NETLINK_BUFFER
        if self.program == "bfdd":
            options["bfdctl"] = INSIDE / "bfdd.sock"
        return [str(PROGRAMS / self.program), *(f"--{name}={value}" for name, value in options.items())]

    def start(self, configuration: str) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        write_atomically(self.folder / f"{self.program}.conf", configuration)
        for path in (self.folder, self.folder / f"{self.program}.conf"):
            shutil.chown(path, self.user, self.user)
        command = self._command()
        with ThreadPoolExecutor(1) as thread:  # the mount namespace ends with it, but for the daemon
            thread.submit(_confine_this_thread, self._lab, self.folder).result()
            thread.submit(processes.start, command, self._namespace, self._record, self.log).result()

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        processes.kill([self._record], how)
        self.socket.unlink(missing_ok=True)

    def pid(self) -> int:
        if pid := processes.running(self._record):
            return pid
        last_words = (self.log.read_text(errors="replace").splitlines() or ["it left no message"])[-1]
        raise SidestepError(f"{self.program} of {self.router!r} has ended: {last_words}")

    def is_ready(self) -> bool:
        """It opens its terminal socket once it has read its configuration."""
        return bool(self.pid()) and self.socket.exists()

    def make_real_time(self) -> None:
        for thread in Path(f"/proc/{self.pid()}/task").iterdir():
            with suppress(PermissionError):
                os.sched_setscheduler(int(thread.name), os.SCHED_FIFO, os.sched_param(_REAL_TIME_PRIORITY))

    def ask(self, *commands: str) -> str:
        """The last command's answer. vtysh would take a tenth of a second of CPU to fetch it."""
        self.pid()
        try:
            *_, answer = converse(self.socket, ("enable", *commands))
        except OSError as error:
            raise SidestepError(f"cannot ask {self.program} of {self.router!r}: {error}") from error
        return answer
