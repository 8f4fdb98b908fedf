r"""One cut under a flow to a BGP upstream, for the demo and the benchmarks.

A --- B - upstream      A --- B - upstream      The flow starts behind A, and A - B is cut. In the
 \   /                  |     |                 triangle C is a loop-free alternate. In the ring A has
   C                    E     C                 none: E's way to B leads back through A.
                         \   /
                           D
"""

import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, nullcontext

from sidestep import Link, Plan, Router, Topology, make_plan
from sidestep_lab.lab import Lab
from sidestep_lab.scenario.actions import How, Links
from sidestep_lab.traffic import Delivery, Stream
from sidestep_lab.upstream import UPSTREAM

SOURCE, BORDER = "A", "B"
NETWORKS = {"triangle": "ABC", "ring": "ABCDE"}
_UNDISTURBED_SECONDS = 0.5
"""Asking the routers whether they have settled would delay the repair that is being measured."""


def network_plan(name: str, families: Collection[int] = (4,)) -> Plan:
    names = NETWORKS[name]
    lans = {4: "10.0.{}.0/24", 6: "fd00:0:0:{}::/64"}
    routers = (Router(r, tuple(lans[family].format(n) for family in families)) for n, r in enumerate(names))
    links = (Link(a, b) for a, b in zip(names, names[1:] + names[0], strict=True))
    return make_plan(Topology(name, tuple(routers), tuple(links)))


def cut_under_traffic(
    lab: Lab,
    rate: float,
    how: How = "carrier",
    *,
    far_end_first: bool = False,
    lead: float = 0.2,
    around_the_cut: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> Delivery:
    """The flow runs from `lead` seconds before the cut until FRR has moved every route. The link stays cut.

    Its TTL is enough to go round the network twice. While FRR converges packets loop, and with the usual
    TTL they would take the CPUs that all the routers share, so that FRR would seem far slower than it is.
    """
    link = (BORDER, SOURCE) if far_end_first else (SOURCE, BORDER)
    ttl, seconds = 2 * len(lab.layout.sites), lab.routing.patience(lab) + 10
    with Stream(lab, SOURCE, UPSTREAM, rate=rate, seconds=seconds, ttl=ttl) as stream:
        with around_the_cut():
            time.sleep(lead)
            Links((link,), how).apply(lab)
            time.sleep(_UNDISTURBED_SECONDS)
        lab.settle()
    return stream.delivery


def seconds_of_loss(delivery: Delivery) -> float:
    """From the first lost packet to the last."""
    times = delivery.lost_times()
    return round(times[-1] - times[0], 4) if times else 0
