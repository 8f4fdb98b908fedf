"""A stream of numbered packets whose loss and path can be read while it runs."""

import json
import os
import select
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from itertools import pairwise
from typing import Any

from sidestep import SidestepError
from sidestep_lab.frames import FrameReader
from sidestep_lab.lab import Lab
from sidestep_lab.processes import real_time
from sidestep_lab.traffic import Journey, receiving_sockets, sending_socket
from sidestep_lab.web import pump
from sidestep_lab.wires import TRACER_MAGIC

_MOST_SECONDS = 600
_BINS_SHOWN = 30 * pump.BINS_A_SECOND
_EVENTS_SHOWN = 8
_TRACER_SECONDS = 0.15
_PRIORITY = 60
"""Above the agents. A sender that paused while they worked would hide the very loss that it measures."""


def _family(lab: Lab, source: str, destination: str) -> int:
    """IPv4, where both ends have it."""
    return 4 if lab.site(source).host_address(4) and lab.layout.hosts_at(destination, 4)[0] else 6


def _as_trace(journey: Journey) -> dict[str, Any]:
    """A packet that circled until its TTL ended is shown for one lap, as the model shows it."""
    path, marks = journey.path, journey.marks
    hops = list(zip(path, path[1:], marks, strict=False))
    again = next((index for index, hop in enumerate(hops) if hop in hops[:index]), None)
    if journey.delivered or again is None:
        return {"outcome": "delivered" if journey.delivered else "lost", "path": path, "marks": marks}
    return {"outcome": "loop", "path": path[: again + 2], "marks": marks[: again + 1]}


class Flow:
    def __init__(self, lab: Lab, source: str, destination: str, rate: int) -> None:
        """Returns once packets leave, so that the loss from any later failure is counted."""
        self.source, self.destination, self.rate = source, destination, rate
        self._lost: list[int] = []
        """By bin."""
        self._events: list[tuple[int, str]] = []
        self._journey: Journey | None = None
        self._tracer, self._tracer_arrived = 0, threading.Event()
        family, dscp = _family(lab, source, destination), lab.plan.carrier.classes[0]
        with ExitStack() as stack:
            receivers = receiving_sockets(lab, destination, family, stack)
            self._sender = stack.enter_context(sending_socket(lab, source, family, dscp, [destination]))
            self._to = receivers[0].getsockname()
            with suppress(OSError):
                self._sender.sendto(b"", self._to)  # ARP or ND first; it is not counted
            select.select(receivers, [], [], 0.3)
            descriptors = [each.fileno() for each in (self._sender, *receivers)]
            numbers = (rate, _MOST_SECONDS * pump.BINS_A_SECOND, *descriptors)
            with real_time(_PRIORITY):  # which it inherits
                self._pump = subprocess.Popen(
                    [sys.executable, "-I", "-S", pump.__file__, *map(str, numbers)],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    pass_fds=descriptors,
                    start_new_session=True,
                )
            assert self._pump.stdout
            if not (first := self._pump.stdout.readline()):
                raise SidestepError(f"the sender ended with status {self._pump.wait()}; see the terminal")
            self._started: float = json.loads(first)["started"]
            self._sockets = stack.pop_all()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._pump.stdout
        with self._pump.stdout as lines:
            for said in map(json.loads, lines):
                if "lost" in said:
                    self._lost.append(said["lost"])
                elif said["tracer"] == self._tracer:
                    self._tracer_arrived.set()

    def stop(self) -> None:
        self._pump.kill()
        self._pump.wait()
        self._sockets.close()

    @property
    def is_running(self) -> bool:
        return self._pump.poll() is None

    @property
    def is_losing(self) -> bool:
        return any(self._lost[-1:])

    def note(self, text: str, moment: float) -> None:
        """Loss from this moment, on the wall clock, is put down to this event."""
        if self.is_running:
            self._events.append((max(0, int((moment - self._started) * pump.BINS_A_SECOND)), text))

    def follow(self, lab: Lab) -> bool:
        """Send a tracer from the flow's socket, so that ECMP hashes it alike. False if it is in doubt."""
        self._tracer = int.from_bytes(os.urandom(6))
        self._tracer_arrived.clear()
        with suppress(OSError):  # the host's own edge is down
            self._sender.sendto(pump.TRACER.pack(TRACER_MAGIC, self._tracer), self._to)
        journey = Journey(self._tracer_arrived.wait(_TRACER_SECONDS), [self.source], [])
        read = FrameReader(lab)
        for sighting in lab.wires.sightings():
            end, contents = lab.layout.end_at(sighting.ifindex), read(bytes(sighting.frame))
            if sighting.number == self._tracer and contents.destination == self._to[0]:
                if end.router != journey.path[-1]:
                    return False  # another reader took some of the sightings
                journey.path.append(end.neighbour)
                journey.marks.append(contents.mark or "none")
        exits = lab.plan.exits_of(lab.plan.destination(self.destination))
        if journey.delivered and lab.plan.topology.number(journey.path[-1]) not in exits:
            return False
        self._journey = journey
        return journey.delivered != self.is_losing

    def view(self) -> dict[str, Any]:
        lost, events = self._lost.copy(), self._events[-_EVENTS_SHOWN:]
        spans = pairwise([*(at for at, _ in events), len(lost)])
        return {
            "source": self.source,
            "destination": self.destination,
            "rate": self.rate,
            "running": self.is_running,
            "sent": len(lost) * self.rate // pump.BINS_A_SECOND,
            "lost": sum(lost),
            "bins_a_second": pump.BINS_A_SECOND,
            "bins": len(lost),
            "recent": lost[-_BINS_SHOWN:],
            "events": [
                {"bin": at, "text": text, "lost": sum(lost[at:until]) if at < len(lost) else None}
                for (at, until), (_, text) in zip(spans, events, strict=True)
            ],
            "journey": self._journey and _as_trace(self._journey),
        }
