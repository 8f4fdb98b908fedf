"""Starting many `sidestep` commands by forking one process, so that they share its imports and their memory.

That process runs `main`. It takes an order a line, and answers each with a line.
"""

import ctypes
import gc
import importlib
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from typer.main import get_command

from sidestep import SidestepError
from sidestep.console.app import run_app
from sidestep.router.bpf import hidden_tags, kfuncs
from sidestep_lab import namespaces, processes

COMMAND = (sys.executable, "-m", "sidestep")
_AGENTS_IMPORTS = ("cli.main", "router.agent.life", "router.commands.metrics", "router.runtime.log")
_REHEARSAL = ("plan", "--router=a", "--edge=b", "--probe-interval=5", "--probe-multiplier=3")
_BIRTHMARK = "SIDESTEP_STARTED_BY_LAB"
"""In the environment, which even a child that has left its parent and its session keeps."""
_PR_SET_MM, _ARG_START, _ARG_END = 35, 8, 9

Spawn = Callable[[Sequence[str], str, Path, Path], None]
"""As `processes.start`, for a command that begins with `COMMAND`."""


@contextmanager
def spawning() -> Iterator[Spawn]:
    """What is started outlives the block."""
    with subprocess.Popen(
        [sys.executable, "-c", f"import {__name__}; {__name__}.main()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        cwd="/",
        env=os.environ | {_BIRTHMARK: "1"},
        start_new_session=True,
    ) as parent:

        def spawn(command: Sequence[str], namespace: str, record: Path, log: Path) -> None:
            assert parent.stdin and parent.stdout
            parent.stdin.write(f"{json.dumps([command, namespace, str(record), str(log)])}\n".encode())
            parent.stdin.flush()
            if failure := json.loads(parent.stdout.readline() or b'"the process that starts agents died"'):
                raise SidestepError(failure)

        try:
            yield spawn
        finally:  # so that each process is on record before anyone takes the lab down
            parent.communicate()


def has_started(pid: int) -> bool:
    """Whether a process is one that was spawned, or descends from one."""
    try:
        return f"{_BIRTHMARK}=1".encode() in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0")
    except OSError:
        return False


def _show_as(command: Sequence[str]) -> ctypes.Array[ctypes.c_char]:
    """To `ps`, for as long as the result is kept. If the kernel refuses, it shows the parent's."""
    title = ctypes.create_string_buffer(b"\0".join(map(os.fsencode, command)))
    for field, offset in ((_ARG_START, 0), (_ARG_END, len(title))):
        address, unused = ctypes.c_ulong(ctypes.addressof(title) + offset), ctypes.c_ulong(0)
        ctypes.CDLL(None).prctl(_PR_SET_MM, ctypes.c_ulong(field), address, unused, unused)
    return title


def _fork(namespace: str, record: Path, log: Path) -> bool:
    """True in the child."""
    with (
        namespaces.handle(namespace) as there,
        log.open("ab") as output,
        Path(os.devnull).open("rb") as nothing,
    ):
        if pid := os.fork():
            processes.put_on_record(pid, record)
            return False
        os.setsid()
        for source, standard in ((nothing, 0), (output, 1), (output, 2)):
            os.dup2(source.fileno(), standard)
        namespaces.move_into(there)
    return True


def _serve() -> list[str] | None:
    """Returns in each child, with its command."""
    parent = os.getpid()
    for order in sys.stdin:
        command, namespace, record, log = json.loads(order)
        try:
            if _fork(namespace, Path(record), Path(log)):
                return list(command)
            failure = None
        except (SidestepError, OSError) as error:
            if os.getpid() != parent:
                sys.exit(str(error))
            failure = str(error)
        with suppress(BrokenPipeError):  # whoever asked was killed
            os.write(sys.stdout.fileno(), f"{json.dumps(failure)}\n".encode())
    return None


def main() -> None:
    gc.disable()  # holes in the heap would be filled, and so copied, by each child
    cli, *_ = (importlib.import_module(f"sidestep.{name}") for name in _AGENTS_IMPORTS)
    program: Any = get_command(cli.app)
    program.commands["run"].make_context("run", [*_REHEARSAL])  # typer imports much as it first parses
    with suppress(OSError):
        kfuncs.kfunc_id(hidden_tags.KFUNC)  # it reads all the kernel's types, and remembers
    gc.freeze()
    if own_command := _serve():
        gc.enable()
        _title, sys.argv[1:] = _show_as(own_command), own_command[len(COMMAND) :]
        run_app(program, "sidestep")
