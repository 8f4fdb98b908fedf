"""The routing daemon beside which the agent runs."""

import time
from collections.abc import Iterator, Sequence

from sidestep.errors import SidestepError
from sidestep.formats.frr.state.running import read_link_state
from sidestep.router.local.model import Link
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Home
from sidestep.router.runtime.settings import Following
from sidestep.topology.linkstate import LinkState


class Daemon:
    def __init__(self, following: Following, home: Home) -> None:
        self._following, self._home = following, home
        self.name = "FRR"
        self.state: LinkState | None = None
        self.changed_at = 0.0

    def read(self) -> Problem | None:
        """If it does not answer, its last answer stands."""
        try:
            state = read_link_state(self._following.protocol, self._following.sockets)
        except SidestepError as error:
            problem, _, cure = str(error).partition("; ")
            return Problem(self.name, problem, cure or "see that it runs")
        if state != self.state:
            self.state, self.changed_at = state, time.monotonic()
        return None

    def fit(self, links: Sequence[Link]) -> Iterator[Problem]:
        """Set what the links need for this daemon's routes to give way to backups. FRR's need nothing."""
        yield from ()
