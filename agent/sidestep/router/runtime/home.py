"""Where a router keeps its state: a run folder for files, and a folder on bpffs for pins."""

import fcntl
import json
import os
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError, suggestion
from sidestep.files import read_bytes, write_atomically

RUN_ROOT = Path("/run/sidestep")
PIN_ROOT = Path("/sys/fs/bpf/sidestep")
STACK_IN, STACK_OUT = "sidestep1", "sidestep0"
"""The veth pair to the router's own stack, which routes out of STACK_OUT."""
BACKUP = "sidestep-backup"
"""Beside FRR, backup routes lead to this device. They count only while the watchdog gives it carrier."""
FILES_OF_A_PROGRAM = ("plan.json", "needs.json", "manifest.json")
"""In the order in which they are put in place."""
_MANIFEST_VERSION = _FOLLOWER_VERSION = 1
_STAGING = ".next"


def require_root(purpose: str) -> None:
    if os.geteuid() != 0:
        raise SidestepError(f"{purpose} needs root; run it with sudo")


def current_namespace() -> int:
    return Path("/proc/thread-self/ns/net").stat().st_ino


@dataclass(frozen=True)
class Member:
    """One link of a port."""

    interface: str
    port: int
    cost: float


@dataclass(frozen=True)
class Manifest:
    """A loaded program, described well enough to drive it without bcc or the plan."""

    router: str
    namespace: int
    pins: str
    plan_id: str
    scheme: str
    carrier: str
    mode: str
    neighbours: list[str]
    """By port."""
    members: list[Member]
    """By port, and cheapest first within one."""
    edges: list[str]
    host_addresses: list[str]
    fingerprint: str
    """Of the installation and of Sidestep's own code: while it is the same, so is the program."""
    layouts: dict[str, Any]
    ids: dict[str, int]
    """The kernel's id of each pinned map and program."""
    uplinks: list[list[str]] = field(default_factory=list)
    """The edges of each port after those to neighbours. Stored only if there are any."""

    @property
    def interfaces(self) -> list[str]:
        """In the order of the `interfaces` map."""
        return [*(member.interface for member in self.members), *self.edges, STACK_IN, STACK_OUT]

    @property
    def follows(self) -> bool:
        """Whether it is of an earlier release beside FRR, which ran a plan there."""
        return "lease" in self.ids

    def save(self, folder: Path) -> None:
        stored = {key: value for key, value in asdict(self).items() if value or key != "uplinks"}
        write_atomically(folder / "manifest.json", json.dumps({"version": _MANIFEST_VERSION, **stored}))

    @classmethod
    def load(cls, folder: Path) -> "Manifest":
        path = folder / "manifest.json"
        try:
            stored = json.loads(read_bytes(path))
            if stored.pop("version") == _MANIFEST_VERSION:
                return cls(**stored | {"members": [Member(**member) for member in stored["members"]]})
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise SidestepError(
            f"{path} is damaged or from a later Sidestep; remove it and start the agent again"
        )


@dataclass(frozen=True)
class Follower:
    """A router beside a routing daemon. It has no manifest, as nothing of it outlives its agent."""

    router: str
    """Its hostname or id, once the daemon has told that."""
    namespace: int
    pins: str | None
    protocol: str

    def save(self, folder: Path) -> None:
        write_atomically(folder / "follower.json", json.dumps({"version": _FOLLOWER_VERSION, **asdict(self)}))

    @classmethod
    def load(cls, folder: Path) -> "Follower":
        path = folder / "follower.json"
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            stored = json.loads(read_bytes(path))
            if stored.pop("version") == _FOLLOWER_VERSION:
                follower = cls(**stored)
                if all(isinstance(text, str) for text in (follower.router, follower.pins or "")):
                    return follower
        raise SidestepError(
            f"{path} is damaged or from a later Sidestep; remove it and start the agent again"
        )


@dataclass(frozen=True)
class Home:
    folder: Path

    @property
    def staging(self) -> Path:
        return self.folder / _STAGING

    @property
    def plan(self) -> Path:
        """A copy of the plan in force."""
        return self.folder / "plan.json"

    @property
    def followed(self) -> Path:
        """Where an earlier release kept the plan that it made from FRR's database."""
        return self.folder / "followed.json"

    @property
    def change(self) -> Path:
        return self.folder / "change.json"

    @property
    def is_loaded(self) -> bool:
        return (self.folder / "manifest.json").exists() or self.follows

    @property
    def follower(self) -> Path:
        return self.folder / "follower.json"

    @property
    def follows(self) -> bool:
        return self.follower.exists()

    def try_lock(self) -> int | None:
        """Become the only process that changes this router, until the descriptor is closed."""
        fd = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(fd)
            return None
        return fd


def is_at_work(home: Home, loaded: Manifest | Follower) -> bool:
    """A run folder may outlast what it describes."""
    if isinstance(loaded, Manifest):
        return Path(loaded.pins).exists()
    if (lock := home.try_lock()) is not None:
        os.close(lock)
    return lock is None


def loaded_routers(root: Path = RUN_ROOT) -> dict[Home, Manifest | Follower]:
    """Every router loaded on this machine, in any namespace."""
    found: dict[Home, Manifest | Follower] = {}
    for folder, below, files in os.walk(root):
        below[:] = [name for name in below if name != _STAGING]
        with suppress(SidestepError):  # being unloaded, or damaged: not a reason to hide the others
            if "manifest.json" in files:
                found[Home(Path(folder))] = Manifest.load(Path(folder))
            elif "follower.json" in files:
                found[Home(Path(folder))] = Follower.load(Path(folder))
    return found


def find_home(router: str | None, run_dir: Path | None) -> Home:
    """The router that a command means: by folder, else by name, else the one in this namespace."""
    require_root("looking at a router")
    if run_dir:
        if not Home(run_dir).is_loaded:
            raise SidestepError(f"no router is loaded at {run_dir}; start one with `sidestep run`")
        return Home(run_dir)
    loaded = loaded_routers()
    named = [home for home, manifest in loaded.items() if router in (None, manifest.router)]
    here = [home for home in named if loaded[home].namespace == current_namespace()]
    if len(here or named) == 1:
        return (here or named)[0]
    if not loaded:
        raise SidestepError("no router is loaded on this machine; start one with `sidestep run`")
    names = sorted({manifest.router for manifest in loaded.values()})
    if router is None:
        raise SidestepError(
            f"{len(loaded)} routers are loaded; choose one with --router, such as {names[0]!r}"
        )
    if not named:
        raise SidestepError(f"no router {router!r} is loaded{suggestion(router, names)}")
    folders = ", ".join(str(home.folder) for home in named)
    raise SidestepError(f"several routers are called {router!r}; choose one with --run-dir: {folders}")
