"""The packets of every flow, sent in both labs by one process so that a stall delays both alike."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from typing import NamedTuple

from sidestep_lab.bench.following.chaos.judge import RATE, Arrival, Stage, Tally, tally
from sidestep_lab.bench.following.chaos.model import MOVABLE, Flow, Network, State
from sidestep_lab.cabling import HOST_INTERFACE
from sidestep_lab.lab import Lab
from sidestep_lab.prefixes import first_host
from sidestep_lab.traffic import ROUND_PACKET, Target, host_socket, listening_socket, sending_rounds
from sidestep_lab.upstream import UPSTREAM, Upstream

_ports = (10_000 + number % 20_000 for number in count())
"""A new one each time, so that no packet that waited for ARP is counted in a later step."""
Tallies = list[dict[Flow, Tally]]
"""By lab."""


def _targets(lab: Lab, network: Network, port: int, cleanup: ExitStack) -> Iterator[Target]:
    """The TTL is short, or the packets that loop would take the CPUs that both labs share."""
    addresses = {router: [site.lans[4].host] for router, site in lab.layout.sites.items()}
    addresses |= {prefix: [first_host(prefix)] for prefix in MOVABLE} | {UPSTREAM: Upstream(lab).addresses(4)}
    to = {name: [(address, port) for address in own] for name, own in addresses.items()}
    senders = {router: cleanup.enter_context(host_socket(lab, router, 4)) for router in network.routers}
    for sender in senders.values():
        sender.setsockopt(socket.SOL_IP, socket.IP_TTL, 4 * len(senders))
        # Else the host would answer for these prefixes itself.
        sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, HOST_INTERFACE.encode())
    return ((senders[flow.source], to[flow.destination]) for flow in network.flows)


class Flowing(NamedTuple):
    end_stage: Callable[[State], None]
    """Call it with the present state, just before that is changed."""
    tallies: Callable[[], Tallies]
    """Of the packets so far."""


@contextmanager
def flowing(labs: Sequence[Lab], network: Network, goal: State, seconds: float) -> Iterator[Flowing]:
    port, flows = next(_ports), network.flows
    stages = [
        [Stage(*places)]
        for places in zip(network.right_places(goal), network.allowed_places(goal), strict=True)
    ]
    with ExitStack() as cleanup:
        receivers = [
            (router, cleanup.enter_context(listening_socket(lab, router, port)))
            for lab in labs
            for router in network.routers
        ]
        targets = [target for lab in labs for target in _targets(lab, network, port, cleanup)]
        arrivals: list[list[Arrival]] = [[] for _ in targets]
        rounds = cleanup.enter_context(sending_rounds(targets, RATE, seconds))

        def end_stage(state: State) -> None:
            sent, places = rounds(), (network.right_places(state), network.allowed_places(state))
            for of_flow, right, allowed in zip(stages, *places, strict=True):
                of_flow.append(Stage(right, allowed, sent))

        def tallies() -> Tallies:
            sent = rounds()
            for router, receiver in receivers:
                with suppress(BlockingIOError):
                    while True:
                        index, number = ROUND_PACKET.unpack(receiver.recv(64, socket.MSG_DONTWAIT))
                        arrivals[index].append((number, router))
            return [
                {flow: tally(sent, arrivals[first + n], stages[n]) for n, flow in enumerate(flows)}
                for first in range(0, len(targets), len(flows))
            ]

        yield Flowing(end_stage, tallies)
