"""Named network namespaces, and mounts."""

import ctypes
import os
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from pyroute2 import IPRoute

from sidestep import SidestepError

_FOLDER = Path("/run/netns")
_CLONE_NEWNS, _CLONE_NEWNET = 0x20000, 0x40000000
_MS_BIND, _MS_REC, _MS_SLAVE = 1 << 12, 1 << 14, 1 << 19
_MNT_DETACH = 2
_libc = ctypes.CDLL(None, use_errno=True)


def _checked(result: int, action: str) -> None:
    if result:
        raise SidestepError(f"cannot {action}: {os.strerror(ctypes.get_errno())}")


def ip_command() -> str:
    if found := shutil.which("ip") or shutil.which("ip", path="/usr/sbin:/sbin"):
        return found
    raise SidestepError("`ip` is missing; run `apt-get install iproute2`")


def exists(name: str) -> bool:
    return (_FOLDER / name).exists()


def identities(names: Iterable[str]) -> set[int]:
    """Of those that exist, as `identity_of` gives them."""
    return {(_FOLDER / name).stat().st_ino for name in filter(exists, names)}


def identity_of(pid: int) -> int | None:
    """That of a process's network namespace."""
    try:
        return Path(f"/proc/{pid}/ns/net").stat().st_ino
    except OSError:
        return None


def _batch(verb: str, names: Iterable[str]) -> None:
    """The names are slugs, so they need no quoting."""
    lines = "".join(f"netns {verb} {name}\n" for name in names)
    done = subprocess.run(
        [ip_command(), "-force", "-batch", "-"],
        input=lines,
        text=True,
        capture_output=True,
        start_new_session=True,
    )
    if done.returncode:
        raise SidestepError(f"cannot {verb} a network namespace: {done.stderr.splitlines()[0]}")


def create(names: Iterable[str]) -> None:
    _batch("add", names)


def remove(names: Iterable[str]) -> None:
    _batch("delete", filter(exists, names))


@contextmanager
def handle(name: str) -> Iterator[int]:
    try:
        file = (_FOLDER / name).open("rb")
    except FileNotFoundError as error:
        raise SidestepError(f"namespace {name} is gone; take its lab down and bring it up again") from error
    with file:
        yield file.fileno()


def move_into(namespace: int) -> None:
    """For good. `namespace` is from `handle`."""
    _checked(_libc.setns(namespace, _CLONE_NEWNET), "enter a namespace")


@contextmanager
def entered(name: str) -> Iterator[None]:
    """This thread is inside for the block. Sockets and processes that it makes there stay there."""
    with Path("/proc/thread-self/ns/net").open("rb") as home, handle(name) as there:
        _checked(_libc.setns(there, _CLONE_NEWNET), f"enter namespace {name}")
        try:
            yield
        finally:
            _checked(_libc.setns(home.fileno(), _CLONE_NEWNET), f"leave namespace {name}")


@contextmanager
def netlink_in(name: str) -> Iterator[Any]:
    with entered(name), closing(IPRoute()) as netlink:
        yield netlink


def set_sysctls(name: str, settings: Mapping[str, int]) -> None:
    """Keys are paths under /proc/sys/net, which belongs to the namespace of whoever opens it."""
    with entered(name):
        for key, value in settings.items():
            Path("/proc/sys/net", key).write_text(str(value))


def mount_bpffs(folder: Path) -> None:
    folder.mkdir(parents=True)
    _checked(_libc.mount(b"bpf", bytes(folder), b"bpf", 0, b"mode=0700"), f"mount bpffs on {folder}")


def unmount_bpffs(folder: Path) -> None:
    if folder.is_mount():
        # Unpin first: another mount namespace may hold a copy of the mount, and so the pins.
        shutil.rmtree(folder, ignore_errors=True)
        _checked(_libc.umount2(bytes(folder), _MNT_DETACH), f"unmount {folder}")


def use_hosts_file(path: Path) -> None:
    """Put `path` over /etc/hosts, for this process and its children alone."""
    _checked(_libc.unshare(_CLONE_NEWNS), "make a mount namespace")
    _checked(_libc.mount(b"", b"/", None, _MS_REC | _MS_SLAVE, None), "keep mounts private")
    _checked(_libc.mount(bytes(path), b"/etc/hosts", None, _MS_BIND, None), "mount the lab's hosts file")


def uses_hosts_file(pid: int, path: Path) -> bool:
    """Whether a process descends from one that called `use_hosts_file`, even if the file is replaced."""
    process, tail = Path(f"/proc/{pid}"), b"/" + bytes(Path(*path.parts[-3:]))
    with suppress(OSError):  # most processes are settled without reading their many mounts
        if (process / "ns/mnt").samefile("/proc/1/ns/mnt"):
            return False
    try:
        sources = (line.split()[3] for line in (process / "mountinfo").read_bytes().splitlines())
        mounted = any(source.removesuffix(b"//deleted").endswith(tail) for source in sources)
        # A container may have a lab of the same name.
        return mounted and path.parent.samefile(f"{process}/root{path.parent}")
    except OSError:
        return False
