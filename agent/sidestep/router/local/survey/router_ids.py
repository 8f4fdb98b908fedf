"""Finding two routers that have one id."""

from collections.abc import Iterator

from sidestep.router.runtime.events import Problem
from sidestep.topology.linkstate import LinkState


class DuplicateIds:
    def find(self, state: LinkState, now: float) -> Iterator[Problem]:
        """Call it with each reading of the daemon. `now` is in seconds."""
        yield from ()
