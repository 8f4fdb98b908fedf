"""Asking BIRD through its control socket, as birdc does."""

import re
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from sidestep.errors import SidestepError
from sidestep.formats.igp.asking import NOT_RUNNING, Ask, read_consistent, socket_error
from sidestep.formats.igp.database import DatabaseError, IncompleteError
from sidestep.formats.text import MAX_FILE_BYTES

SOCKETS = tuple(map(Path, ("/run/bird/bird.ctl", "/run/bird.ctl", "/usr/local/var/run/bird.ctl")))
"""Of Debian's and CZ.NIC's packages, of builds for /usr, and of builds with the default prefix."""
_CODE = re.compile(r"^(?:\d{4}[- ]| )", re.MULTILINE)
"""It begins each line. A space stands for the code of the line before."""
_LAST_LINE = re.compile(rb"(\d{4}) (.*)\n")
_FIRST_ERROR_CODE = 8000
_GREETING = re.compile(r"BIRD v?(\d+)?.*ready")

"""Gives a command's answer, as birdc prints it."""
T = TypeVar("T")


class _Session:
    """Raises OSError."""

    def __init__(self, connection: socket.socket, seconds: float) -> None:
        self._connection, self._seconds_left = connection, seconds
        self.command = "show status"

    def open(self, path: Path) -> None:
        with self._waiting():
            self._connection.connect(str(path))
        try:
            greeting = _GREETING.match(self._answer())
        except (TimeoutError, IncompleteError):
            greeting = None
        if not greeting:
            raise OSError("no greeting of BIRD's came")
        if greeting[1] == "1":
            raise SidestepError(f"{path} is the socket of BIRD 1; use BIRD 2 or later")
        self.ask("restrict")  # from here on BIRD refuses all but `show`

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        """Only the time spent waiting counts, since a large answer takes long to parse."""
        if self._seconds_left <= 0:
            raise TimeoutError
        self._connection.settimeout(self._seconds_left)
        started = time.monotonic()
        yield
        self._seconds_left -= time.monotonic() - started

    def _answer(self) -> str:
        answer = bytearray()
        while not (last := _LAST_LINE.fullmatch(answer, answer.rfind(b"\n", 0, -1) + 1)):
            with self._waiting():
                more = self._connection.recv(1 << 16)
            if not more:
                raise ConnectionAbortedError("it hung up")
            answer += more
            if len(answer) > MAX_FILE_BYTES:
                raise OSError(f"its answer is longer than the limit of {MAX_FILE_BYTES >> 20} MiB")
        if int(last[1]) >= _FIRST_ERROR_CODE:
            raise IncompleteError(f"`{self.command}` gives {last[2].decode(errors='replace')!r:.80}")
        return _CODE.sub("", answer.decode(errors="replace"))

    def ask(self, command: str) -> str:
        self.command = command
        with self._waiting():
            self._connection.sendall(f"{command}\n".encode())
        return self._answer()


def consult(path: Path, read: Callable[[Ask], T], seconds: float) -> T | None:
    """What `read` makes of BIRD's answers, or None if it is not running. All together may take `seconds`."""
    with socket.socket(socket.AF_UNIX) as connection:
        session = _Session(connection, seconds)
        try:
            session.open(path)
            return read_consistent(read, session.ask)
        except NOT_RUNNING:
            return None
        except OSError as error:
            raise socket_error(error, path, "bird", f"birdc -s {path} {session.command}") from None
        except IncompleteError as error:
            cure = "if this lasts, check that BIRD is 2.0.12 or later"
            raise SidestepError(f"cannot read the state of BIRD: {error}; {cure}") from None
        except DatabaseError as error:
            raise SidestepError(f"cannot use the state of BIRD: {error}") from None


def usual_sockets() -> list[Path]:
    """Each only once, though one may be a link to another."""
    return list(dict.fromkeys(path.resolve() for path in SOCKETS))


def not_running(path: Path | None) -> SidestepError:
    where = path or " or ".join(map(str, SOCKETS))
    return SidestepError(
        f"no BIRD is running with the socket {where}; start it, or name its socket with --bird-socket"
    )
