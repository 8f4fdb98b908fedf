"""Packets lost to changes of plan: made together, and as the control by plain reloads.

A - B - C      Each plan has new costs and any of the chords B-E and A-D. It may have a router G
|   :   |      between C and F, and a further prefix. Its scheme and carrier are drawn too.
F - E - D
"""

import random
import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from itertools import combinations
from typing import Annotated

import networkx as nx
import typer

from sidestep import Link, Plan, Router, Topology, make_plan
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.options import AsJson
from sidestep.console.output import note, print_json, print_table
from sidestep.router.runtime.settings import Timers
from sidestep_lab.bench.failover import RATE
from sidestep_lab.lab import Lab
from sidestep_lab.replanning import Replanning, with_addresses
from sidestep_lab.traffic import Stream

_RING = ("AB", "BC", "CD", "DE", "EF", "FA")
_TIMERS = Timers(probe_interval=50, probe_multiplier=10, hold_down=50, hold_down_max=50)
_FLOWS = 4


def random_plan(chance: random.Random, earlier: Plan | None) -> Plan:
    links = [*_RING, *(chord for chord in ("BE", "AD") if chance.random() < 0.7)]
    links += ("CG", "GF") * (chance.random() < 0.4)
    names = sorted(set("".join(links)))
    owner = chance.choice([*"ABCDEF", None])
    routers = tuple(
        Router(name, (f"10.0.{number}.0/24", *["192.0.2.0/24"] * (name == owner)))
        for number, name in enumerate(names)
    )
    topology = Topology(
        "changes", routers, tuple(Link(a, b, chance.randint(1, 9)) for a, b in map(tuple, links))
    )
    scheme, carrier = chance.choice(("recall", "recall", "detour")), chance.choice(("dscp", "mpls"))
    return with_addresses(make_plan(topology, scheme, carrier), earlier.topology if earlier else None)


def _draw_failures(chance: random.Random, plans: tuple[Plan, Plan]) -> list[tuple[str, str]]:
    """Up to two links of the ring, such that each plan keeps every path and so owes every packet."""

    def is_survived(links: tuple[str, ...], plan: Plan) -> bool:
        dead = [(link[0], link[1]) for link in links]
        graph: nx.Graph[str] = nx.Graph((link.a, link.b) for link in plan.topology.links)
        graph.remove_edges_from(dead)
        pairs = ((a, b) for a in plan.names for b in plan.names if a != b)
        return nx.is_connected(graph) and all(plan.trace(*pair, dead).delivered for pair in pairs)

    for size in range(chance.randint(0, 2), 0, -1):
        if sets := [s for s in combinations(_RING, size) if all(is_survived(s, plan) for plan in plans)]:
            return [(link[0], link[1]) for link in chance.choice(sets)]
    return []


@dataclass
class Totals:
    changes: int = 0
    links_down: list[int] = field(default_factory=lambda: [0, 0, 0])
    """How many changes had none, one and two."""
    sent: int = 0
    lost: int = 0
    duplicated: int = 0
    changes_with_loss: int = 0


def _change(lab: Lab, chance: random.Random, totals: Totals, together: bool) -> None:
    plans = lab.plan, random_plan(chance, lab.plan)
    dead = _draw_failures(chance, plans)
    for link in dead:
        lab.fail_link(*link)
    lab.settle()
    with ExitStack() as flowing:
        streams = []
        for number in range(_FLOWS):
            a, b = chance.sample("ABCDEF", 2)
            # No TTL to spare, so that a loop shows as a loss. The control may mix its plans, and gets all.
            ttl = max(len(plan.trace(a, b, dead).path) for plan in plans) + 1
            stream = Stream(
                lab, a, b, rate=RATE / _FLOWS, family=(4, 6)[number % 2], ttl=ttl if together else 64
            )
            streams.append(flowing.enter_context(stream))
        change = Replanning(lab, plans[1], together=together)
        order = chance.sample(change.staying, len(change.staying))
        for first in range(0, len(order), 2):
            change.give(order[first : first + 2])
            time.sleep(chance.uniform(0, 0.2))
        change.finish()
    lab.restore_all()
    lost = sum(stream.delivery.lost for stream in streams)
    totals.changes += 1
    totals.links_down[len(dead)] += 1
    totals.sent += sum(stream.delivery.sent for stream in streams)
    totals.duplicated += sum(stream.delivery.duplicated for stream in streams)
    totals.lost += lost
    totals.changes_with_loss += lost > 0


def measure(name: str, count: int, seed: int, *, together: bool) -> Totals:
    chance, totals = random.Random(seed), Totals()
    with Lab(name).running(random_plan(chance, None), _TIMERS) as lab:
        for number in range(1, count + 1):
            _change(lab, chance, totals, together)
            note(f"{'together' if together else 'plain'}: {number} of {count}, {totals.lost} lost")
    return totals


app = new_app()


@app.command()
def changes(
    count: Annotated[int, typer.Option(min=1, max=1000, help="Changes made together.")] = 50,
    control: Annotated[int, typer.Option(min=0, max=1000, help="The first so many, by plain reloads.")] = 10,
    seed: int = 0,
    name: Annotated[str, typer.Option(help="What to call the lab while it exists.")] = "bench-changes",
    as_json: AsJson = False,
) -> None:
    """Count the packets lost to random changes of plan. A full run takes about ten minutes."""
    results = {"together": measure(name, count, seed, together=True)}
    if control:
        results["plain"] = measure(name, control, seed, together=False)
    if as_json:
        print_json({how: asdict(totals) for how, totals in results.items()})
    else:
        print_table(
            (
                "",
                "changes",
                "with 0, 1, 2 links down",
                "packets",
                "lost",
                "duplicated",
                "changes with a loss",
            ),
            (
                (
                    how,
                    t.changes,
                    ", ".join(map(str, t.links_down)),
                    t.sent,
                    t.lost,
                    t.duplicated,
                    t.changes_with_loss,
                )
                for how, t in results.items()
            ),
        )
    if results["together"].lost or results["together"].duplicated:
        raise typer.Exit(EXIT_LOSS)
