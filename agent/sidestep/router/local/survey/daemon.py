"""The routing daemon beside which the agent runs."""

import time
from collections.abc import Iterator, Sequence

from sidestep.errors import SidestepError
from sidestep.formats.daemons import BIRD, FRR, read_link_state
from sidestep.router.local.model import Link
from sidestep.router.local.sysctls import Sysctls
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Home
from sidestep.router.runtime.settings import Following
from sidestep.topology.linkstate import LinkState


class Daemon:
    def __init__(self, following: Following, home: Home) -> None:
        self._following, self._sysctls = following, Sysctls(home)
        may_be_either = following.protocol == "ospf" and not following.sockets
        self.name = BIRD if following.bird_socket else "the routing daemon" if may_be_either else FRR
        self.state: LinkState | None = None
        self.changed_at = 0.0

    def read(self) -> Problem | None:
        """If it does not answer, its last answer stands."""
        following = self._following
        try:
            self.name, state = read_link_state(following.protocol, following.sockets, following.bird_socket)
        except SidestepError as error:
            problem, _, cure = str(error).partition("; ")
            return Problem(self.name, problem, cure or "see that it runs")
        if state != self.state:
            self.state, self.changed_at = state, time.monotonic()
        return None

    def fit(self, links: Sequence[Link]) -> Iterator[Problem]:
        """Set what the links need for packets to be caught after a loss of carrier."""
        interfaces = {link.ifindex: link.interface for link in links if any(link.neighbour_mac)}
        self._sysctls.restore(but=interfaces)
        for ifindex, interface in interfaces.items():
            try:
                self._sysctls.keep_neighbours(ifindex)
            except OSError as error:
                problem = f"its neighbours cannot be kept after a loss of carrier ({error.strerror})"
                yield Problem(interface, problem, "let the agent write to /proc/sys/net")
