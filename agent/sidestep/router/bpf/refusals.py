"""The kernel's own reason for refusing a program or an attachment, in a line or two."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO

from sidestep.errors import SidestepError
from sidestep.files import write_atomically
from sidestep.router.bpf import libbpf
from sidestep.router.runtime.home import RUN_ROOT

_ONLY_IF_NO_PROGRAM = 1  # XDP_FLAGS_UPDATE_IF_NOEXIST
_TRACE_LINE = re.compile(r"\d+: |; |from \d+ to \d+|last_idx|regs=|parent |mark_precise|bpf: |$")


@contextmanager
def captured_stderr() -> Iterator[IO[str]]:
    """libbcc prints clang's errors and the verifier's log, thousands of lines, straight to descriptor 2."""
    sys.stderr.flush()
    with tempfile.TemporaryFile("w+", errors="replace") as capture:
        saved = os.dup(2)
        os.dup2(capture.fileno(), 2)
        try:
            yield capture
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def verifier_reason(log: str) -> str | None:
    """What the verifier says between the last instruction that it traced and its statistics."""
    lines = re.split(r"^processed \d+ insns.*", log, flags=re.MULTILINE)[0].splitlines()
    last_traced = max((n for n, line in enumerate(lines) if line and _TRACE_LINE.match(line)), default=-1)
    return "; ".join([line.strip() for line in lines[last_traced + 1 :] if line.strip()][:2]) or None


def compiler_reason(log: str) -> str | None:
    return next((line.strip() for line in log.splitlines() if "error" in line), None)


def refusal(what: str, reason: str, log: str, name: str) -> SidestepError:
    """The log goes where a service with a private /tmp can write, and its operator read."""
    if log.strip():
        with suppress(OSError, SidestepError):
            RUN_ROOT.mkdir(mode=0o700, exist_ok=True)
            path = Path(RUN_ROOT, f"{name}.log")
            write_atomically(path, log)
            return SidestepError(f"{what}: {reason}; the full log is in {path}")
    return SidestepError(f"{what}: {reason}")


def attachment_reason(program: int, ifindex: int, mode: str, error: OSError) -> str:
    """A BPF link fails with a bare errno. Asked the same over netlink, the driver answers in words."""
    from pyroute2 import IPRoute, NetlinkError  # slow to import, and `show` has no need of it

    def request(*attributes: tuple[str, int]) -> None:
        netlink.link("set", index=ifindex, xdp={"attrs": list(attributes)})

    flags = libbpf.XDP_MODE_FLAGS[mode]
    with closing(IPRoute(ext_ack=True)) as netlink:
        try:
            request(("IFLA_XDP_FD", program), ("IFLA_XDP_FLAGS", flags | _ONLY_IF_NO_PROGRAM))
            request(("IFLA_XDP_FD", -1), ("IFLA_XDP_FLAGS", flags))  # the cause has passed: undo
        except NetlinkError as answer:
            return str(answer.args[1]).rstrip(".")
    return str(error.strerror)


def attach_xdp(program: int, ifindex: int, mode: str, name: str) -> int:
    """As `libbpf.attach_xdp`, for an interface that the user knows as `name`."""
    try:
        return libbpf.attach_xdp(program, ifindex, mode)
    except OSError as error:
        reason = attachment_reason(program, ifindex, mode, error)
        raise SidestepError(
            f"{name} refused the program in {mode} mode: {reason}; the driver's log is in `dmesg`"
        ) from error
