"""What a router remembers of changing plan together with the others, so that a new agent can carry on."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any

from sidestep.files import write_atomically
from sidestep.router.runtime.home import Home

_VERSION = 1


class Stage(IntEnum):
    """Probes carry it."""

    UNABLE = 0
    """Of a release that cannot change together."""
    STEADY = 1
    HOLDING = 2
    """The new plan is loaded, and serves the packets that other routers enter on it."""
    ENTERING = 3
    """Packets enter on the new plan. The old one serves those that others still enter on it."""
    FINISHING = 4
    """The old plan is gone, but a neighbour may still tag the new one's frames."""
    CALLING_OFF = 5
    """As HOLDING, until no router enters packets on the new plan."""

    @property
    def has_two_plans(self) -> bool:
        return self in (Stage.HOLDING, Stage.ENTERING, Stage.CALLING_OFF)

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Arrival:
    """How the running or held plan came to the agent."""

    path: str
    ports: dict[str, list[str]]
    edges: list[str]

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Arrival":
        """An earlier release stored more."""
        return cls(stored["path"], stored["ports"], stored["edges"])


@dataclass(frozen=True)
class Change:
    stage: Stage = Stage.STEADY
    held: Arrival | None = None
    running: Arrival | None = None
    """None unless the running plan came by such a change."""
    left: list[str] = field(default_factory=list)
    """Digests of the plan files that such changes have replaced."""

    def save(self, home: Home) -> None:
        write_atomically(home.change, json.dumps({"version": _VERSION, **asdict(self)}))

    @classmethod
    def load(cls, home: Home) -> "Change":
        try:
            stored = json.loads(home.change.read_text())
            if stored["version"] == _VERSION:
                held, running = (
                    stored[key] and Arrival.from_stored(stored[key]) for key in ("held", "running")
                )
                return cls(Stage(stored["stage"]), held, running, stored["left"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return cls()
