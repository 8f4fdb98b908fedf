"""What has been broken in a lab. Links and routers fail and recover independently."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from sidestep.files import write_atomically
from sidestep_lab.layout import End, Layout


@dataclass
class Failures:
    cut: set[int] = field(default_factory=set)
    """Links without carrier."""
    muted: set[int] = field(default_factory=set)
    """Ends whose frames are dropped on the wire."""
    routers: set[str] = field(default_factory=set)
    silent_routers: set[str] = field(default_factory=set)
    uplinks: set[str] = field(default_factory=set)
    """Routers whose uplinks have no carrier."""

    def is_unplugged(self, end: End) -> bool:
        return end.link in self.cut or bool({end.router, end.neighbour} & self.routers)

    def is_muted(self, end: End) -> bool:
        return end.number in self.muted or bool({end.router, end.neighbour} & self.silent_routers)

    def is_down(self, layout: Layout, end: End) -> bool:
        return self.is_unplugged(end) or self.is_muted(end) or self.is_muted(layout.far_end(end))

    def dead_bundles(self, layout: Layout) -> list[tuple[str, str]]:
        """The pairs of neighbours that have no working link left, as `Plan.trace` takes them."""
        working = {(end.router, end.neighbour) for end in layout.ends if not self.is_down(layout, end)}
        return sorted({(e.router, e.neighbour) for e in layout.ends if e.router < e.neighbour} - working)

    def save(self, path: Path) -> None:
        write_atomically(path, json.dumps({name: sorted(value) for name, value in vars(self).items()}))

    @classmethod
    def load(cls, path: Path) -> "Failures":
        stored = json.loads(path.read_text()) if path.exists() else {}
        return cls(**{name: set(value) for name, value in stored.items()})
