"""Sidestep beside FRR: what failures and the plans after them cost, and whether paths are FRR's."""

import random
import signal
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import median
from typing import Annotated, Any

import typer

from sidestep import Link, Plan, Router, Topology, load_topology, make_plan
from sidestep.console.app import new_app
from sidestep.console.options import AsJson, chosen
from sidestep.console.output import note, print_json, print_table
from sidestep.router.runtime.settings import Timers
from sidestep_lab.bench.failover import RATE, cores_awake
from sidestep_lab.lab import Lab
from sidestep_lab.peers import ROUTINGS
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.replanning import with_addresses
from sidestep_lab.scenario.actions import Links
from sidestep_lab.scenario.chaos import Monkey
from sidestep_lab.scenario.model import Chaos
from sidestep_lab.scenario.prediction import Prediction
from sidestep_lab.scenario.survey import survey
from sidestep_lab.traffic import Stream

Row = dict[str, Any]

_TIMERS = Timers(probe_interval=50, probe_multiplier=6, hold_down=100, hold_down_max=100)
_SETTLE_SECONDS = 180
_UNDISTURBED_SECONDS = 0.3
_WAYS = "ABCDEF"
_TITLES = {"ospf-carrier-tuned": "FRR alone", "sidestep": "a static plan", "follow-ospf": "following FRR"}


def _plan(links: list[Link], **options: Any) -> Plan:
    names = dict.fromkeys(end for link in links for end in (link.a, link.b))
    topology = Topology("following", tuple(map(Router, names)), tuple(links))
    return with_addresses(make_plan(topology, "recall", ecmp=True, **options))


def _lost(lab: Lab, action: Callable[[], object]) -> tuple[int, float]:
    """Until the routers have settled, which beside FRR includes the new plan; and how long that took."""
    with Stream(lab, "S", "T", rate=RATE, seconds=_SETTLE_SECONDS) as stream:
        with cores_awake():  # and no longer: it would halve the CPU that compiling gets
            time.sleep(0.1)
            started = time.monotonic()
            action()
            time.sleep(_UNDISTURBED_SECONDS)
        lab.settle(_SETTLE_SECONDS)
        seconds = time.monotonic() - started
    return stream.delivery.lost, seconds


def _spread(values: list[int]) -> str:
    return f"{median(values):g} ({min(values)}-{max(values)})"


def failures(name: str, rounds: int) -> list[Row]:
    """S reaches T by six ways. The five best fail one after another, and then return in turn."""
    ways = [link for cost, way in enumerate(_WAYS, 1) for link in (Link("S", way, cost), Link(way, "T"))]
    rows = []
    for routing, title in _TITLES.items():
        plan = _plan(ways, protect=[f"links={len(_WAYS) - 1}"])
        down, back = list[tuple[int, float]](), list[tuple[int, float]]()
        with Lab(name, ROUTINGS[routing]()).running(plan, _TIMERS) as lab:
            for turn in range(rounds):
                note(f"{title}: round {turn + 1} of {rounds}")
                links = [("S", way)[:: (-1) ** (turn + n)] for n, way in enumerate(_WAYS[:-1])]
                down += (_lost(lab, partial(Links(((a, b),), "carrier").apply, lab)) for a, b in links)
                back += (_lost(lab, partial(lab.restore_link, *link)) for link in reversed(links))
        lost = {"a failure": _spread([n for n, _ in down]), "a return": _spread([n for n, _ in back])}
        rows.append({"routing": title, **lost, "settled after, s": round(median(s for _, s in down), 1)})
    return rows


def _networks() -> dict[str, Plan]:
    chance = random.Random(0)
    abilene = [
        Link(link.a, link.b, chance.randint(1, 9), reverse_cost=chance.randint(1, 9))
        for link in load_topology("abilene").links
    ]
    fabric = [Link(f"leaf{leaf}", f"spine{spine}") for leaf in range(4) for spine in range(3)]
    return {"Abilene, unequal costs": _plan(abilene), "4 leaves, 3 spines": _plan(fabric)}


def next_hops(name: str) -> list[Row]:
    rows = []
    for (title, plan), protocol in product(_networks().items(), ("ospf", "isis")):
        note(f"{title}: {protocol}")
        routing = ROUTINGS[f"follow-{protocol}"]()
        assert isinstance(routing, FollowRouting)
        with Lab(name, routing).running(plan, _TIMERS) as lab:
            compared = [hops for router in plan.names for hops in routing.next_hops(lab, router).values()]
        different = sum(ours != theirs for ours, theirs in compared)
        rows.append({"network": title, "protocol": protocol, "routes": len(compared), "not FRR's": different})
    return rows


def chaos(name: str, seconds: float, seed: int) -> list[Row]:
    """Each step fails or restores something, or restarts FRR or an agent; then every pair sends a packet."""
    plan, routing, chance = _networks()["4 leaves, 3 spines"], FollowRouting("ospf"), random.Random(seed)
    monkey = Monkey(plan, Chaos(seed=seed, seconds=seconds), agents=True)
    totals = dict.fromkeys(
        ("steps", "restarts of FRR", "packets", "cut off", "lost, or arrived unexpectedly"), 0
    )
    with Lab(name, routing).running(plan, _TIMERS) as lab:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if restarts := chance.random() < 0.25:
                router = chance.choice(plan.names)
                note(f"restart FRR on {router}")
                routing.frr.stop_on(lab, router, chance.choice((signal.SIGTERM, signal.SIGKILL)))
                time.sleep(chance.uniform(0, 6))
                routing.frr.start_on(lab, router)
            else:
                note(str(action := next(monkey)))
                action.apply(lab)
            lab.settle(_SETTLE_SECONDS)
            prediction = Prediction(plan, lab.layout, lab.failures)
            found, surprises = survey(lab, prediction, chance.choice((4, 6)), has_model=False)
            for surprise in surprises:
                note(surprise)
            for key, more in zip(
                totals, (1, restarts, found.pairs, found.cut_off, found.unexpected), strict=True
            ):
                totals[key] += more
    return [totals]


app = new_app()


@app.command()
def following(
    parts: Annotated[list[str] | None, typer.Argument(help="Any of failures, next-hops, chaos.")] = None,
    rounds: Annotated[int, typer.Option(min=1, max=100, help="Of five failures and five returns.")] = 2,
    seconds: Annotated[float, typer.Option(min=1, max=86_400, help="Of chaos.")] = 600,
    seed: int = 0,
    name: Annotated[str, typer.Option(help="What to call the lab while it exists.")] = "bench-following",
    as_json: AsJson = False,
) -> None:
    """Measure Sidestep beside FRR. A full run takes about twenty minutes."""
    runs: dict[str, Callable[[], list[Row]]] = {
        "failures": partial(failures, name, rounds),
        "next-hops": partial(next_hops, name),
        "chaos": partial(chaos, name, seconds, seed),
    }
    results = {}
    for part in chosen("part", parts, [*runs]):
        results[part] = rows = runs[part]()
        if not as_json:
            print_table(list(rows[0]), [list(row.values()) for row in rows])
            print(flush=True)
    if as_json:
        print_json(results)
