"""Real packets between a lab's hosts: numbered streams, and tracers whose path the wires record."""

import heapq
import multiprocessing
import os
import select
import signal
import socket
import struct
import time
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from multiprocessing.connection import Connection
from typing import Any, Self

from sidestep import SidestepError
from sidestep.carrier import HOST_TTL
from sidestep.router.runtime.children import die_with_parent
from sidestep_lab import namespaces
from sidestep_lab.cabling import HOST_INTERFACE
from sidestep_lab.frames import FrameReader
from sidestep_lab.lab import Lab
from sidestep_lab.layout import Site
from sidestep_lab.processes import real_time
from sidestep_lab.upstream import UPSTREAM, Upstream
from sidestep_lab.wires import TRACER_MAGIC

_SO_RCVBUFFORCE, _IP_FREEBIND = 33, 15
_TTL_OPTIONS = {4: (socket.SOL_IP, socket.IP_TTL), 6: (socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS)}
_NUMBER = struct.Struct("Q")
_TRAILER = struct.Struct("QQ")
_SENDER_PRIORITY = 60
"""Above the agents. A sender that paused while they worked would hide the very loss that it measures."""
_QUIET_SECONDS = 0.2
_outside_ports = (10_000 + (os.getpid() * 101 + number) % 20_000 for number in count())
"""No port can be asked for that is free on several hosts, so take those below the ephemeral ones in turn."""


def _socket_at(site: Site, address: str, port: int, kind: int) -> socket.socket:
    with namespaces.entered(site.host_namespace):
        made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
    made.setsockopt(socket.SOL_IP, _IP_FREEBIND, 1)  # its edge may be a failed uplink
    made.bind((address, port))
    return made


def host_socket(lab: Lab, router: str, family: int, kind: int = socket.SOCK_DGRAM) -> socket.socket:
    """A socket of the host behind `router`, bound to a free port."""
    site = lab.site(router)
    if (address := site.host_address(family)) is None:
        raise SidestepError(
            f"the host behind {router!r} has no IPv{family} address; give the router a prefix"
        )
    return _socket_at(site, address, 0, kind)


def _is_upstream(lab: Lab, destination: str) -> bool:
    return destination == UPSTREAM and destination not in lab.layout.sites


def _target(lab: Lab, destination: str, family: int, receiver: socket.socket) -> tuple[str, int]:
    """Where to send, for one of the destination's `receiving_sockets` to get it."""
    address, port, *_ = receiver.getsockname()
    return Upstream(lab).address(family) if _is_upstream(lab, destination) else address, port


def receiving_sockets(lab: Lab, destination: str, family: int, cleanup: ExitStack) -> list[socket.socket]:
    """That of a router's host, or one behind each exit or border, all with the same port."""
    if _is_upstream(lab, destination):
        borders, port = map(lab.site, Upstream(lab).borders(family)), next(_outside_ports)
        anywhere = "0.0.0.0" if family == 4 else "::"
        return [
            cleanup.enter_context(_socket_at(site, anywhere, port, socket.SOCK_DGRAM)) for site in borders
        ]
    if "/" not in destination or destination in lab.layout.sites:
        return [cleanup.enter_context(host_socket(lab, destination, family))]
    address, sites = lab.layout.hosts_at(destination, family)
    if address is None:
        known = ", ".join(p for p in lab.layout.outside if (":" in p) == (family == 6)) or "none"
        raise SidestepError(
            f"no host answers for {destination} in IPv{family}; the shared prefixes are: {known}"
        )
    port = next(_outside_ports)
    return [cleanup.enter_context(_socket_at(site, address, port, socket.SOCK_DGRAM)) for site in sites]


def sending_socket(lab: Lab, router: str, family: int, dscp: int, to: Iterable[str]) -> socket.socket:
    made = host_socket(lab, router, family)
    if lab.site(router).outside.keys() & to:  # else this host would answer for the prefix itself
        made.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, HOST_INTERFACE.encode())
    option = (socket.SOL_IP, socket.IP_TOS) if family == 4 else (socket.IPPROTO_IPV6, socket.IPV6_TCLASS)
    made.setsockopt(*option, dscp << 2)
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
    sender: socket.socket, to: list[tuple[str, int]], rate: float, size: int, seconds: float, stop: Any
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
            sender.sendto(_NUMBER.pack(number) + padding, to[number % len(to)])
    return sent_at


def _receive(receivers: list[socket.socket], stop: Any) -> "array[int]":
    """Packets that leave by different exits have no order, and are put in that of their numbers."""
    arrivals = {receiver: array("Q") for receiver in receivers}
    while True:
        for receiver, own in arrivals.items():
            with suppress(BlockingIOError):
                while True:
                    own.frombytes(receiver.recv(_NUMBER.size, socket.MSG_DONTWAIT))
        if stop.value and not select.select(receivers, [], [], _QUIET_SECONDS)[0]:
            return array("Q", heapq.merge(*arrivals.values()))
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
    """Numbered UDP packets at a steady rate, for the length of a `with` block and `seconds` at most.

    Those for the upstream go to each of its prefixes in turn.
    """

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
        dscp: int = 0,
        ttl: int = HOST_TTL,
    ) -> None:
        self._lab, self._hosts, self._family = lab, (source, destination), family
        self._pace, self._dscp, self._ttl = (rate, size, seconds), dscp, ttl

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            sender = stack.enter_context(
                sending_socket(self._lab, self._hosts[0], self._family, self._dscp, self._hosts[1:])
            )
            sender.setsockopt(*_TTL_OPTIONS[self._family], self._ttl)
            receivers = receiving_sockets(self._lab, self._hosts[1], self._family, stack)
            to = [_target(self._lab, self._hosts[1], self._family, receivers[0])]
            if _is_upstream(self._lab, self._hosts[1]):
                to = [(address, to[0][1]) for address in Upstream(self._lab).addresses(self._family)]
            with suppress(OSError):
                sender.sendto(b"", to[0])  # ARP or ND first; it is not counted
            select.select(receivers, [], [], 1)
            self._receiver = _Child(_receive, receivers)
            self._sender = _Child(_send, sender, to, *self._pace)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            if failure is None:
                self.delivery = Delivery(self._sender.finish(), self._receiver.finish())
        finally:
            self._sender.kill()
            self._receiver.kill()


def listening_socket(lab: Lab, router: str, port: int) -> socket.socket:
    """It gets IPv4 packets to any address for which the host behind `router` answers."""
    return _socket_at(lab.site(router), "0.0.0.0", port, socket.SOCK_DGRAM)


Target = tuple[socket.socket, Sequence[tuple[str, int]]]
"""A sender, and the addresses to which it sends in turn."""
ROUND_PACKET = struct.Struct("II")
"""The target's index, and the round's number."""


@real_time(_SENDER_PRIORITY)
def _send_rounds(targets: Sequence[Target], rate: float, seconds: float, done: Any, stop: Any) -> None:
    start = time.monotonic()
    while not stop.value and time.monotonic() < start + seconds:
        began, number = time.monotonic(), done.value
        for index, (sender, to) in enumerate(targets):
            with suppress(OSError):  # it counts as lost
                sender.sendto(ROUND_PACKET.pack(index, number), socket.MSG_DONTWAIT, to[number % len(to)])
        time.sleep(max(0.5 / rate, began + 1 / rate - time.monotonic()))  # never take a whole CPU
        done.value += 1


@contextmanager
def sending_rounds(targets: Sequence[Target], rate: float, seconds: float) -> Iterator[Callable[[], int]]:
    """One process sends each target a packet in every round, for the block and `seconds` at most.

    It yields a function that counts the rounds whose packets have had time to arrive.
    """
    done = multiprocessing.get_context("fork").RawValue("q", 0)
    sender = _Child(_send_rounds, targets, rate, seconds, done)
    try:
        yield lambda: max(0, int(done.value) - 1)
    finally:
        sender.kill()


@dataclass(frozen=True)
class Journey:
    delivered: bool
    path: list[str]
    marks: list[str]
    """The mark on each hop, named as in `Trace`. Beside FRR it is "repair" where the packet was wrapped."""

    def __str__(self) -> str:
        hops = (
            f" {'>' if m == 'none' else f'={m}=>'} {r}"
            for m, r in zip(self.marks, self.path[1:], strict=True)
        )
        return self.path[0] + "".join(hops) + ("" if self.delivered else " (lost)")


def observe_paths(
    lab: Lab, pairs: Iterable[tuple[str, str]], family: int = 4, patience: float = 0.5, dscp: int = 0
) -> dict[tuple[str, str], Journey]:
    """Send one packet for each (source, destination), and see which wires it really crosses."""
    pairs = list(pairs)
    destinations = {destination for _, destination in pairs}
    journeys: dict[tuple[str, str], Journey] = {}
    with ExitStack() as stack:
        senders = {
            r: stack.enter_context(sending_socket(lab, r, family, dscp, destinations))
            for r in {pair[0] for pair in pairs}
        }
        hosts = {name: receiving_sockets(lab, name, family, stack) for name in destinations}
        targets = {name: _target(lab, name, family, receivers[0]) for name, receivers in hosts.items()}
        read = FrameReader(lab)
        # Few enough at once that those which circle until their TTL ends overflow no ring or queue.
        for start in range(0, len(pairs), 100):
            batch = dict(enumerate(pairs[start : start + 100], int.from_bytes(os.urandom(6))))
            lab.wires.sightings()
            for number, (source, destination) in batch.items():
                with suppress(OSError):  # the host's own edge is down
                    tracer = bytes(16) + _TRAILER.pack(TRACER_MAGIC, number)
                    senders[source].sendto(tracer, targets[destination])
            missing, receivers = set(batch), [one for _, name in batch.values() for one in hosts[name]]
            while missing and (ready := select.select(set(receivers), [], [], patience)[0]):
                missing -= {_TRAILER.unpack(receiver.recv(64)[16:])[1] for receiver in ready}
            found = {
                number: Journey(number not in missing, [source], []) for number, (source, _) in batch.items()
            }
            for sighting in lab.wires.sightings():
                contents = read(bytes(sighting.frame))
                # An ICMP error that quotes the tracer ends in the same bytes.
                if sighting.number in batch and contents.destination == targets[batch[sighting.number][1]][0]:
                    found[sighting.number].path.append(lab.layout.end_at(sighting.ifindex).neighbour)
                    found[sighting.number].marks.append(contents.mark or "none")
            journeys |= {batch[number]: journey for number, journey in found.items()}
    return journeys


def observe_path(lab: Lab, source: str, destination: str, family: int = 4, dscp: int = 0) -> Journey:
    return observe_paths(lab, [(source, destination)], family, dscp=dscp)[source, destination]
