"""What asking FRR and asking BIRD have in common."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sidestep.errors import SidestepError
from sidestep.formats.igp.database import IncompleteError, parsing

T = TypeVar("T")
Ask = Callable[[str], str]
NOT_RUNNING = FileNotFoundError, NotADirectoryError, ConnectionRefusedError


def read_consistent(read: Callable[[Ask], T], ask: Ask) -> T:
    """Once more if the answers do not fit together, as the state may have changed between two."""
    with suppress(IncompleteError), parsing():
        return read(ask)
    with parsing():
        return read(ask)


def socket_error(error: OSError, path: Path, group: str, command: str) -> SidestepError:
    """`group` may open the socket, and `command` asks the same by hand."""
    if isinstance(error, PermissionError):
        return SidestepError(f"no permission to open {path}; use sudo, or join the group {group}")
    # A stopped daemon's queue of connections fills up.
    cause = "timed out" if isinstance(error, TimeoutError | BlockingIOError) else error.strerror or error
    return SidestepError(f"cannot read {path}: {cause}; check that `{command}` answers")
