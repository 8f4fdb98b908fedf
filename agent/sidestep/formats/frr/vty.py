"""Asking the local FRR for its database, through the sockets that vtysh uses."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from sidestep.errors import SidestepError, suggestion
from sidestep.formats.frr.output import COMMANDS, read_output
from sidestep.formats.igp.asking import NOT_RUNNING, Ask, socket_error
from sidestep.formats.igp.database import Database, DatabaseError, IncompleteError
from sidestep.formats.text import MAX_FILE_BYTES

SOCKETS = Path("/var/run/frr")
_SECONDS = 30
_END_OF_ANSWER = b"\0\0\0"
"""A status byte follows."""
TITLES = {"ospf": "OSPF", "isis": "IS-IS", "openfabric": "OpenFabric"}

"""Gives a command's answer."""
T = TypeVar("T")


@contextmanager
def _terminal(path: Path, seconds: float) -> Iterator[Ask]:
    """Raises OSError."""

    def ask(command: str) -> str:
        terminal.sendall(command.encode() + b"\0")
        answer = bytearray()
        while answer[-4:-1] != _END_OF_ANSWER:
            if not (more := terminal.recv(1 << 16)):
                raise ConnectionAbortedError(f"it hung up on `{command}`")
            answer += more
            if len(answer) > MAX_FILE_BYTES:
                raise OSError(f"its answer is longer than the limit of {MAX_FILE_BYTES >> 20} MiB")
        return answer[:-4].decode(errors="replace")

    with socket.socket(socket.AF_UNIX) as terminal:
        terminal.settimeout(seconds)
        terminal.connect(str(path))
        yield ask


def converse(path: Path, commands: Sequence[str]) -> Iterator[str]:
    """Each command's answer. Raises OSError."""
    with _terminal(path, _SECONDS) as ask:
        yield from map(ask, commands)


def consult(path: Path, read: Callable[[Ask], T], seconds: float) -> T | None:
    """What `read` makes of a daemon's answers, or None if the daemon is not running."""
    asked = ["show version"]

    def ask_known(command: str) -> str:
        asked.append(command)
        if "Unknown command" in (answer := ask(command)).partition("\n")[0]:
            raise SidestepError(f"{path.stem} does not know `{command}`; use FRR 8.4 or later")
        return answer

    try:
        with _terminal(path, seconds) as ask:
            return read(ask_known)
    except NOT_RUNNING:
        return None
    except OSError as error:
        raise socket_error(error, path, "frrvty", f"vtysh -c '{asked[-1]}'") from None


def _ask(path: Path, commands: Sequence[str]) -> str | None:
    return consult(path, lambda ask: "\n".join(map(ask, commands)), _SECONDS)


def not_running(daemons: Sequence[str], folder: Path) -> SidestepError:
    elsewhere = "or name the folder of its sockets with --frr-sockets"
    if not folder.is_dir():
        return SidestepError(
            f"found no FRR, as there is no folder {folder}; install and start it, {elsewhere}"
        )
    return SidestepError(
        f"no {' or '.join(daemons)} is running with a socket in {folder}; "
        f"enable it in /etc/frr/daemons and start FRR, {elsewhere}"
    )


def read_running(protocol: str, folder: Path | None = None) -> Database:
    """Of the default VRF. `protocol` is ospf, isis or openfabric."""
    if protocol not in COMMANDS:
        near = suggestion(protocol, COMMANDS)
        raise SidestepError(
            f"cannot read {protocol!r}{near} from FRR; use frr:ospf, frr:isis or frr:openfabric"
        )
    folder = folder or SOCKETS
    by_daemon: dict[str, list[str]] = {}
    for daemon, command in COMMANDS[protocol]:
        by_daemon.setdefault(daemon, []).append(command)
    answers = [_ask(folder / f"{daemon}.vty", commands) for daemon, commands in by_daemon.items()]
    if all(answer is None for answer in answers):
        raise not_running(list(by_daemon), folder)
    try:
        database = read_output(protocol, "\n".join(filter(None, answers)))
    except IncompleteError as error:
        cure = "try again, as the database may have been changing"
        raise SidestepError(f"cannot read FRR's {TITLES[protocol]} database: {error}; {cure}") from None
    except DatabaseError as error:
        raise SidestepError(f"frr:{protocol}: {error}") from None
    if not database.routers:
        raise SidestepError(
            f"FRR's {TITLES[protocol]} database is empty; configure `router {protocol}` in the default VRF, "
            "and wait for its neighbours"
        )
    return database
