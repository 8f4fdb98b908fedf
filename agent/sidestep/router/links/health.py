"""When a link may be used: down at once, up only when both ends have trusted it for a while.

No I/O and no clock: callers pass the time, in milliseconds.
"""

from dataclasses import dataclass
from typing import NamedTuple

from sidestep.router.runtime.settings import Timers


class View(NamedTuple):
    """What one end thinks of the link. Probes carry it to the other."""

    ready: bool = False
    in_use: bool = False
    drained: bool = False


_NOT_READY = View()


@dataclass
class Health:
    timers: Timers
    carrier: bool = False
    answering: bool = False
    drained: bool = False
    miswired: bool = False
    """Another router answers than the plan expects."""
    peer: View = _NOT_READY
    peer_mac: bytes = bytes(6)
    peer_plan: str | None = None
    unanswered: int = 0
    """Probes that left since the last echo."""
    failures: int = 0
    hold: float = 0
    """How long it must be healthy before use. 0 until it first fails."""
    healthy_since: float | None = None
    view: View = _NOT_READY

    def set_carrier(self, carrier: bool) -> None:
        if carrier != self.carrier:
            self.carrier, self.answering, self.unanswered = carrier, False, 0

    def echoed(self) -> None:
        self.answering, self.unanswered = True, 0

    @property
    def in_doubt(self) -> bool:
        return self.answering and self.unanswered >= self.timers.probe_multiplier

    def judge_probes(self) -> None:
        """Call once the latest probe has had its time to return."""
        if self.in_doubt:
            self.answering = False

    def settle(self, now: float) -> bool:
        """Work out `view` afresh, and say whether it changed."""
        healthy = self.carrier and self.answering and not self.miswired
        if healthy and self.healthy_since is None:
            self.healthy_since = now
        elif not healthy and self.healthy_since is not None:
            was_stable = now - self.healthy_since >= self.hold + self.timers.hold_down_max
            doubled = 0 if was_stable else min(2 * self.hold, self.timers.hold_down_max)
            self.hold = max(self.timers.hold_down, doubled)
            self.healthy_since = None
            self.failures += 1
        ready = self.healthy_since is not None and now - self.healthy_since >= self.hold and not self.drained
        before, self.view = self.view, View(ready, ready and self.peer.ready, self.drained)
        return self.view != before

    @property
    def state(self) -> str:
        """`up`, or the first reason why not."""
        reasons = {
            "drained": self.drained,
            "no-carrier": not self.carrier,
            "miswired": self.miswired,
            "silent": not self.answering,
            "drained-by-neighbour": self.peer.drained,
            "hold-down": not self.view.ready,
            "held-by-neighbour": not self.view.in_use,
        }
        return next((reason for reason, holds in reasons.items() if holds), "up")
