"""Sidestep beside FRR: what failures and the plans after them cost, and whether paths are FRR's."""

import math
import random
import signal
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from ipaddress import ip_network
from itertools import islice, permutations, product
from statistics import median
from typing import Annotated, Any, NamedTuple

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
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.replanning import with_addresses
from sidestep_lab.scenario.actions import Agent, Links
from sidestep_lab.scenario.chaos import Monkey
from sidestep_lab.scenario.model import Chaos
from sidestep_lab.scenario.prediction import Prediction
from sidestep_lab.scenario.survey import survey
from sidestep_lab.scenario.tally import Tally
from sidestep_lab.traffic import Stream, observe_paths

Row = dict[str, Any]

_TIMERS = Timers(probe_interval=50, probe_multiplier=6, hold_down=100, hold_down_max=100)
_SETTLE_SECONDS = 180
_UNDISTURBED_SECONDS = 0.3
_SETTLED_SECONDS = 1
_FLOWS = 4
_FLOWS_OF_A_PAIR = 48
"""So many that all of four equal ways are taken."""
_WAYS = "ABCDEF"
_HELD_SECONDS = 0.01


def _plan(links: list[Link], **options: Any) -> Plan:
    names = dict.fromkeys(end for link in links for end in (link.a, link.b))
    topology = Topology("following", tuple(map(Router, names)), tuple(links))
    return with_addresses(make_plan(topology, "recall", ecmp=True, **options))


class _Cost(NamedTuple):
    lost: int
    """Until the routers have settled, which beside FRR includes the new plan."""
    lost_later: int
    """Of those, the ones sent once the repair is long over: what the new plan costs."""
    seconds: float


def _cost(lab: Lab, action: Callable[[], object]) -> _Cost:
    with Stream(lab, "S", "T", rate=RATE, seconds=_SETTLE_SECONDS) as stream:
        with cores_awake():  # and no longer: it would halve the CPU that compiling gets
            time.sleep(0.1)
            started = time.monotonic()
            action()
            time.sleep(_UNDISTURBED_SECONDS)
        lab.settle(_SETTLE_SECONDS)
        seconds = time.monotonic() - started
    later = Tally(stream.delivery).between(started + _UNDISTURBED_SECONDS, math.inf)
    return _Cost(stream.delivery.lost, later.lost, seconds)


def _spread(costs: list[_Cost]) -> str:
    values = [cost.lost for cost in costs]
    return f"{median(values):g} ({min(values)}-{max(values)})"


def _cut(lab: Lab, first: str, second: str) -> None:
    Links(((first, second),), "carrier").apply(lab)


def _cut_while_frr_is_held(lab: Lab, first: str, second: str) -> None:
    """The control for the lab's shared CPUs, on which one router's daemons can delay another's kernel."""
    assert isinstance(lab.routing, FollowRouting)
    with lab.routing.frr.held_still(lab):
        time.sleep(_HELD_SECONDS)
        _cut(lab, first, second)
        time.sleep(_HELD_SECONDS)


_CONTESTANTS = {
    "FRR alone": ("ospf-carrier-tuned", _cut),
    "a static plan": ("sidestep", _cut),
    "following FRR": ("follow-ospf", _cut),
    "following FRR, held still for the cut": ("follow-ospf", _cut_while_frr_is_held),
}


def failures(name: str, rounds: int) -> list[Row]:
    """S reaches T by six ways. The five best fail one after another, and then return in turn."""
    ways = [link for cost, way in enumerate(_WAYS, 1) for link in (Link("S", way, cost), Link(way, "T"))]
    rows = []
    for title, (routing, cut) in _CONTESTANTS.items():
        plan = _plan(ways, protect=[f"links={len(_WAYS) - 1}"])
        down, back = list[_Cost](), list[_Cost]()
        with Lab(name, ROUTINGS[routing]()).running(plan, _TIMERS) as lab:
            for turn in range(rounds):
                note(f"{title}: round {turn + 1} of {rounds}")
                links = [("S", way)[:: (-1) ** n] for n, way in enumerate(_WAYS[:-1], len(down))]
                down += (_cost(lab, partial(cut, lab, *link)) for link in links)
                back += (_cost(lab, partial(lab.restore_link, *link)) for link in reversed(links))
        rows.append(
            {
                "routing": title,
                "a failure": _spread(down),
                "near end first": _spread(down[::2]),
                "far end first": _spread(down[1::2]),
                "later, in all": sum(cost.lost_later for cost in down),
                "a return": _spread(back),
                "settled after, s": round(median(cost.seconds for cost in down), 1),
            }
        )
    return rows


def _networks() -> dict[str, Plan]:
    chance = random.Random(0)
    abilene = [
        Link(link.a, link.b, chance.randint(1, 9), reverse_cost=chance.randint(1, 9))
        for link in load_topology("abilene").links
    ]
    fabric = [Link(f"leaf{leaf}", f"spine{spine}") for leaf in range(4) for spine in range(3)]
    return {"Abilene, unequal costs": _plan(abilene), "4 leaves, 3 spines": _plan(fabric)}


def _first_hops(lab: Lab, family: int) -> dict[tuple[str, str], set[str]]:
    """For each pair of hosts, the neighbours that real packets go to, and "" if one is lost."""
    seen: dict[tuple[str, str], set[str]] = {pair: set() for pair in permutations(lab.plan.names, 2)}
    for _ in range(_FLOWS_OF_A_PAIR):
        for pair, journey in observe_paths(lab, seen, family).items():
            seen[pair].add(journey.path[1] if journey.delivered else "")
    return seen


def next_hops(name: str) -> list[Row]:
    rows = []
    for (title, plan), protocol in product(_networks().items(), ("ospf", "isis")):
        note(f"{title}: {protocol}")
        routing = ROUTINGS[f"follow-{protocol}"]()
        assert isinstance(routing, FollowRouting)
        with Lab(name, routing).running(plan, _TIMERS) as lab:
            routes = {router: routing.next_hops(lab, router) for router in plan.names}
            taken = []
            for family in (4, 6):
                for (source, destination), hops in _first_hops(lab, family).items():
                    lan = lab.site(destination).lans[family]
                    _, theirs = routes[source][str(ip_network((lan.host, lan.length), strict=False))]
                    taken.append((hops, theirs))
        compared = [hops for table in routes.values() for hops in table.values()]
        rows.append(
            {
                "network": title,
                "protocol": protocol,
                "routes": len(compared),
                "not FRR's": sum(ours != theirs for ours, theirs in compared),
                "pairs by packet": len(taken),
                "pairs not FRR's": sum(ours != theirs for ours, theirs in taken),
            }
        )
    return rows


def _restart_frr(lab: Lab, frr: FrrRouting, chance: random.Random) -> None:
    router = chance.choice(lab.plan.names)
    note(f"restart FRR on {router}")
    frr.stop_on(lab, router, chance.choice((signal.SIGTERM, signal.SIGKILL)))
    time.sleep(chance.uniform(0, 6))
    frr.start_on(lab, router)


def _under_flows(lab: Lab, step: Callable[[], object], chance: random.Random) -> Counter[str]:
    """Flows between random connected hosts run from before the step until after the routers have settled."""

    def connected(pairs: Iterable[tuple[str, str]]) -> list[tuple[str, str]]:
        prediction = Prediction(lab.plan, lab.layout, lab.failures)
        return [pair for pair in pairs if prediction.connected(*pair)]

    candidates, counts = connected(permutations(lab.plan.names, 2)), Counter[str]()
    with ExitStack() as flowing:
        streams = {
            pair: flowing.enter_context(
                Stream(
                    lab, *pair, rate=RATE / _FLOWS, family=chance.choice((4, 6)), seconds=_SETTLE_SECONDS + 30
                )
            )
            for pair in chance.sample(candidates, min(_FLOWS, len(candidates)))
        }
        step()
        lab.settle(_SETTLE_SECONDS)
        settled = time.monotonic()
        time.sleep(_SETTLED_SECONDS)
    for pair in connected(streams):
        tally = Tally(streams[pair].delivery)
        whole, late = tally.between(0, math.inf), tally.between(settled, math.inf)
        if whole.lost:
            note(f"  {pair[0]} to {pair[1]}: {whole.lost} lost, {late.lost} of them once settled")
        counts.update({"flows sent": whole.sent, "flows lost": whole.lost})
        counts.update({"sent once settled": late.sent, "lost once settled": late.lost})
        counts["flows not back"] += tally.between(settled + _SETTLED_SECONDS / 2, math.inf).lost > 0
    return counts


def _chaos_steps(lab: Lab, frr: FrrRouting, seed: int) -> Iterator[Counter[str]]:
    """Each fails or restores something, or restarts FRR or an agent; then every pair sends a packet."""
    monkey, chance = Monkey(lab.plan, Chaos(seed=seed, seconds=1), agents=True), random.Random(seed)
    while True:
        step: Callable[[], object] = partial(_restart_frr, lab, frr, chance)
        if not (restarts := chance.random() < 0.25):
            note(str(action := next(monkey)))
            has_nothing_to_do = isinstance(action, Agent) and lab.routing is frr
            step = (lambda: None) if has_nothing_to_do else partial(action.apply, lab)
        counts = _under_flows(lab, step, chance)
        prediction = Prediction(lab.plan, lab.layout, lab.failures)
        found, surprises = survey(lab, prediction, chance.choice((4, 6)), has_model=False)
        for surprise in surprises:
            note(surprise)
        counts.update({"steps": 1, "restarts of FRR": int(restarts), "packets": found.pairs})
        counts.update({"cut off": found.cut_off, "lost, or arrived unexpectedly": found.unexpected})
        yield counts


def chaos(name: str, seconds: float, seed: int) -> list[Row]:
    """FRR alone then takes the same steps."""
    plan, following = _networks()["4 leaves, 3 spines"], FollowRouting("ospf")
    ours, alone = Counter[str](), Counter[str]()
    with Lab(name, following).running(plan, _TIMERS) as lab:
        deadline, steps = time.monotonic() + seconds, _chaos_steps(lab, following.frr, seed)
        while time.monotonic() < deadline:
            ours.update(next(steps))
    note("the same with FRR alone")
    frr = FrrRouting("ospf", tuned=True, bfd=False)
    with Lab(name, frr).running(plan, _TIMERS) as lab:
        for counts in islice(_chaos_steps(lab, frr, seed), ours["steps"]):
            alone.update(counts)
    rows = {"following FRR": ours, "FRR alone": alone}
    return [{"routing": title, **{key: counts[key] for key in ours}} for title, counts in rows.items()]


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
    """Measure Sidestep beside FRR. A full run takes about half an hour."""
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
