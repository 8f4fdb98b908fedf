"""What can be chosen in a lab whose agents follow a routing daemon."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass

from sidestep import SidestepError
from sidestep.console.options import chosen
from sidestep.files import write_atomically
from sidestep_lab.folder import LabFolder

FRR_SETTINGS = ("stock", "tuned")
MOST_PREFIXES = 2_000_000
_FILE = "follow-options.json"


@dataclass(frozen=True)
class FollowOptions:
    frr: str = "stock"
    bgp: int = 0
    """How many IPv4 prefixes the upstream announces."""
    bgp6: int = 0
    borders: Sequence[str] = ()
    """By default, the network's last router."""
    without: Sequence[str] = ()
    """The routers that start with no agent."""
    bird: Sequence[str] = ()
    """The routers that run BIRD in place of FRR, or `all`."""

    def __post_init__(self) -> None:
        chosen("FRR setting", [str(self.frr)], FRR_SETTINGS)
        for count in (self.bgp, self.bgp6):
            if type(count) is not int or not 0 <= count <= MOST_PREFIXES:
                raise SidestepError(
                    f"an upstream has 0 to {MOST_PREFIXES:,} prefixes of a family, not {count!r}"
                )
        for field in ("borders", "without", "bird"):
            names = getattr(self, field)
            if not isinstance(names, list | tuple | set) or not all(isinstance(name, str) for name in names):
                raise SidestepError(f"`{field}` is a list of routers' names, not {names!r:.60}")
            object.__setattr__(self, field, tuple(dict.fromkeys(names)))
        if self.borders and not self.prefix_counts:
            raise SidestepError("a border needs an upstream; add --bgp with its number of prefixes")

    @property
    def prefix_counts(self) -> dict[int, int]:
        """By IP version."""
        return {family: count for family, count in ((4, self.bgp), (6, self.bgp6)) if count}

    def save(self, lab: LabFolder) -> None:
        write_atomically(lab.folder / _FILE, json.dumps(asdict(self)))

    @classmethod
    def load(cls, lab: LabFolder) -> "FollowOptions":
        path = lab.folder / _FILE
        return cls(**json.loads(path.read_text())) if path.exists() else cls()
