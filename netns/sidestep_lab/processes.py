"""Background processes that outlive the command that started them, and are ended only by id."""

import os
import select
import signal
import subprocess
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sidestep.files import write_atomically
from sidestep_lab.namespaces import entered

_GRACE_SECONDS = 1
_MOST_KILLS = 10


@contextmanager
def real_time(priority: int) -> Iterator[None]:
    """Run the block ahead of ordinary processes, where that is allowed."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    with suppress(PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
    try:
        yield
    finally:
        os.sched_setscheduler(0, *before)


@contextmanager
def stopped_process(pid: int) -> Iterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def _start_time(pid: int) -> str | None:
    """It tells a process from a later one with the same id. None if it has ended."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state == "Z" else fields[18]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def find(is_wanted: Callable[[int], bool]) -> list[int]:
    everyone = (int(entry.name) for entry in Path("/proc").glob("[0-9]*"))
    return [pid for pid in everyone if pid != os.getpid() and is_wanted(pid)]


def start(command: Sequence[str], namespace: str, record: Path, log: Path) -> None:
    with entered(namespace), log.open("ab") as output, warnings.catch_warnings():
        warnings.simplefilter("ignore", ResourceWarning)  # it is meant to run on
        pid = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd="/", start_new_session=True
        ).pid
    put_on_record(pid, record)


def put_on_record(pid: int, record: Path) -> None:
    write_atomically(record, f"{pid} {_start_time(pid) or 'ended'}\n")


def running(record: Path) -> int | None:
    try:
        pid, started = record.read_text().split()
    except FileNotFoundError:
        return None
    return int(pid) if _start_time(int(pid)) == started else None


def kill(records: Iterable[Path], how: signal.Signals = signal.SIGKILL) -> None:
    """Signal them all, then wait for them all."""
    handles = []
    for record in records:
        if pid := running(record):
            with suppress(ProcessLookupError):
                handles.append(os.pidfd_open(pid))
                signal.pidfd_send_signal(handles[-1], how)
    for handle in handles:
        _wait(handle, 10)
        with suppress(ChildProcessError):
            os.waitid(os.P_PIDFD, handle, os.WEXITED | os.WNOHANG)
        os.close(handle)


def end_all(is_ours: Callable[[int], bool]) -> None:
    """Ask them to end, then kill those that are left and any that they have started meanwhile."""
    for how in (signal.SIGTERM, *[signal.SIGKILL] * _MOST_KILLS):
        if not (found := find(is_ours)):
            return
        with ExitStack() as cleanup:
            signalled = []
            for pid in found:
                with suppress(ProcessLookupError):
                    cleanup.callback(os.close, handle := os.pidfd_open(pid))
                    if is_ours(pid):  # the id may have gone to another before it was held
                        signal.pidfd_send_signal(handle, how)
                        signalled.append(handle)
            deadline = time.monotonic() + _GRACE_SECONDS
            for handle in signalled:
                _wait(handle, max(0, deadline - time.monotonic()))


def _wait(handle: int, seconds: float) -> None:
    ended = select.poll()
    ended.register(handle)
    ended.poll(seconds * 1000)
