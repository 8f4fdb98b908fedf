"""What the operator tells an agent."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from sidestep.router.runtime.change import Arrival


@dataclass(frozen=True)
class Timers:
    """In milliseconds."""

    probe_interval: float = 50
    probe_multiplier: int = 3
    hold_down: float = 1000
    hold_down_max: float = 60_000

    @property
    def patience(self) -> float:
        return self.probe_interval * self.probe_multiplier

    @property
    def last_chance(self) -> float:
        """How long to wait for the probe that decides. Those before it have had a whole interval or more."""
        return self.probe_interval / 10 if self.probe_multiplier > 1 else self.probe_interval


@dataclass(frozen=True)
class Following:
    protocol: str
    sockets: Path | None = None
    """The folder of FRR's."""
    bird_socket: Path | None = None
    xdp: bool = False


@dataclass(frozen=True)
class Installation:
    """All that decides which program runs, and where."""

    plan: Path
    router: str
    ports: dict[str, list[str]] = field(default_factory=dict)
    """Interfaces by neighbour. They override those in the plan."""
    edges: list[str] = field(default_factory=list)
    """Further to those in the plan."""
    mode: str = "native"
    kernel_edges: list[str] = field(default_factory=list)
    """Edges, of the plan or further ones, that the kernel is asked to serve."""

    def updated(self, arrival: Arrival) -> "Installation":
        return replace(
            self,
            plan=Path(arrival.path or self.plan),
            ports=self.ports | arrival.ports,
            edges=list(dict.fromkeys(self.edges + arrival.edges)),
        )
