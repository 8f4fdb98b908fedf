"""Real packets between a lab's hosts: numbered streams, and tracers whose path the wires record."""

import multiprocessing
import os
import select
import signal
import socket
import struct
import time
from array import array
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Self

from sidestep import SidestepError
from sidestep.router.commands.monitor import describe_frame
from sidestep.router.runtime.children import die_with_parent
from sidestep_lab import namespaces
from sidestep_lab.lab import Lab
from sidestep_lab.processes import real_time
from sidestep_lab.wires import TRACER_MAGIC

_SO_RCVBUFFORCE = 33
_NUMBER = struct.Struct("Q")
_TRAILER = struct.Struct("QQ")
_SENDER_PRIORITY = 60
"""Above the agents. A sender that paused while they worked would hide the very loss that it measures."""
_QUIET_SECONDS = 0.2


def host_socket(lab: Lab, router: str, family: int, kind: int = socket.SOCK_DGRAM) -> socket.socket:
    """A socket of the host behind `router`, bound to a free port."""
    site = lab.site(router)
    if (address := site.host_address(family)) is None:
        raise SidestepError(
            f"the host behind {router!r} has no IPv{family} address; give the router a prefix"
        )
    with namespaces.entered(site.host_namespace):
        made = socket.socket(socket.AF_INET if family == 4 else socket.AF_INET6, kind)
    made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
    made.bind((address, 0))
    return made


@dataclass(frozen=True)
class Delivery:
    sent_at: "array[float]"
    """By packet number, on the monotonic clock."""
    arrivals: "array[int]"
    """Packet numbers, in the order received."""

    @property
    def sent(self) -> int:
        return len(self.sent_at)

    @property
    def received(self) -> int:
        return len(set(self.arrivals))

    @property
    def lost(self) -> int:
        return self.sent - self.received

    @property
    def duplicated(self) -> int:
        return len(self.arrivals) - self.received

    def lost_times(self) -> list[float]:
        """When each lost packet was sent."""
        arrived = set(self.arrivals)
        return [moment for number, moment in enumerate(self.sent_at) if number not in arrived]


@real_time(_SENDER_PRIORITY)
def _send(
    sender: socket.socket, to: Any, rate: float, size: int, seconds: float, stop: Any
) -> "array[float]":
    sent_at, padding, start = array("d"), bytes(max(0, size - _NUMBER.size)), time.monotonic()
    for number in range(round(rate * seconds)):
        if (early := start + number / rate - time.monotonic()) > 0:
            time.sleep(early)
        sent_at.append(time.monotonic())
        if stop.value or sent_at[-1] > start + seconds + 1:
            sent_at.pop()
            break
        with suppress(OSError):  # it counts as lost
            sender.sendto(_NUMBER.pack(number) + padding, to)
    return sent_at


def _receive(receiver: socket.socket, stop: Any) -> "array[int]":
    arrivals = array("Q")
    receiver.setblocking(False)
    while True:
        with suppress(BlockingIOError):
            while True:
                arrivals.frombytes(receiver.recv(_NUMBER.size))
        if stop.value and not select.select([receiver], [], [], _QUIET_SECONDS)[0]:
            return arrivals
        # The buffer is large, and reading it seldom keeps this process out of the routers' way.
        next_read = time.monotonic() + 0.5
        while not stop.value and time.monotonic() < next_read:
            time.sleep(0.02)


class _Child:
    def __init__(self, work: Callable[..., object], *arguments: object) -> None:
        context = multiprocessing.get_context("fork")
        self._results, theirs = context.Pipe(duplex=False)
        self._stop = context.RawValue("b", 0)
        self._process = context.Process(target=self._main, args=(theirs, work, arguments), daemon=True)
        self._process.start()
        theirs.close()

    def _main(self, results: Connection, work: Callable[..., object], arguments: tuple[object, ...]) -> None:
        die_with_parent()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        results.send(work(*arguments, self._stop))

    def finish(self) -> Any:
        self._stop.value = 1
        return self._results.recv()

    def kill(self) -> None:
        self._process.kill()
        self._process.join()
        self._results.close()


class Stream:
    """Numbered UDP packets at a steady rate, for the length of a `with` block and `seconds` at most."""

    delivery: Delivery
    """Set when the block ends."""

    def __init__(
        self,
        lab: Lab,
        source: str,
        destination: str,
        *,
        rate: float = 10_000,
        family: int = 4,
        size: int = 18,
        seconds: float = 120,
    ) -> None:
        self._lab, self._hosts, self._family = lab, (source, destination), family
        self._pace = (rate, size, seconds)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            sender, receiver = (
                stack.enter_context(host_socket(self._lab, r, self._family)) for r in self._hosts
            )
            sender.sendto(b"", receiver.getsockname())  # ARP or ND first; an empty packet is not counted
            select.select([receiver], [], [], 1)
            self._receiver = _Child(_receive, receiver)
            self._sender = _Child(_send, sender, receiver.getsockname(), *self._pace)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.delivery = Delivery(self._sender.finish(), self._receiver.finish())
        finally:
            self._sender.kill()
            self._receiver.kill()


@dataclass(frozen=True)
class Journey:
    delivered: bool
    path: list[str]
    marks: list[str]
    """The mark on each hop, named as in `Trace`."""

    def __str__(self) -> str:
        hops = (
            f" {'>' if m == 'none' else f'={m}=>'} {r}"
            for m, r in zip(self.marks, self.path[1:], strict=True)
        )
        return self.path[0] + "".join(hops) + ("" if self.delivered else " (lost)")


def observe_paths(
    lab: Lab, pairs: Iterable[tuple[str, str]], family: int = 4, patience: float = 0.5
) -> dict[tuple[str, str], Journey]:
    """Send one packet for each (source, destination), and see which wires it really crosses."""
    pairs = list(pairs)
    journeys: dict[tuple[str, str], Journey] = {}
    with ExitStack() as stack:
        hosts = {
            r: stack.enter_context(host_socket(lab, r, family)) for r in {r for pair in pairs for r in pair}
        }
        # Few enough at once that those which circle until their TTL ends overflow no ring or queue.
        for start in range(0, len(pairs), 100):
            batch = dict(enumerate(pairs[start : start + 100], int.from_bytes(os.urandom(6))))
            lab.wires.sightings()
            for number, (source, destination) in batch.items():
                hosts[source].sendto(
                    bytes(16) + _TRAILER.pack(TRACER_MAGIC, number), hosts[destination].getsockname()
                )
            missing, receivers = set(batch), [hosts[destination] for _, destination in set(batch.values())]
            while missing and (ready := select.select(set(receivers), [], [], patience)[0]):
                missing -= {_TRAILER.unpack(receiver.recv(64)[16:])[1] for receiver in ready}
            found = {
                number: Journey(number not in missing, [source], []) for number, (source, _) in batch.items()
            }
            for sighting in lab.wires.sightings():
                end, facts = (
                    lab.layout.end_at(sighting.ifindex),
                    describe_frame(bytes(sighting.frame), lab.plan),
                )
                # An ICMP error that quotes the tracer ends in the same bytes.
                if (
                    sighting.number in batch
                    and facts["destination"] == hosts[batch[sighting.number][1]].getsockname()[0]
                ):
                    found[sighting.number].path.append(end.neighbour)
                    found[sighting.number].marks.append(facts["mark"] or "none")
            journeys |= {batch[number]: journey for number, journey in found.items()}
    return journeys


def observe_path(lab: Lab, source: str, destination: str, family: int = 4) -> Journey:
    return observe_paths(lab, [(source, destination)], family)[source, destination]
