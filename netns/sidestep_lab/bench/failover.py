"""Packets lost to a failure: Sidestep, Linux and FRR on one network, one flow and the same failures.

  +-- A --+      The flow goes from S to T through A. B is the next best way and C the last,
S +-- B --+ T    and both are loop-free alternates of S, so there every contestant has a repair
  +-- C --+      at hand. A has none: its only other neighbour is S.
"""

import math
import multiprocessing
import os
import random
import signal
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

import typer

from sidestep import Link, Router, SidestepError, Topology, make_plan
from sidestep.console.app import new_app, run_app
from sidestep.console.options import AsJson, chosen
from sidestep.console.output import check_output, note, print_json, print_table, write_picture
from sidestep.router.runtime.children import die_with_parent
from sidestep.router.runtime.settings import Timers
from sidestep_lab.lab import LAB_TIMERS, Lab
from sidestep_lab.peers import ROUTINGS
from sidestep_lab.scenario.actions import How, Links
from sidestep_lab.scenario.runner import SETTLE_SECONDS
from sidestep_lab.scenario.tally import Tally
from sidestep_lab.traffic import Stream, observe_paths
from sidestep_lab.waiting import wait_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RATE = 10_000
_SECOND_FAILURE_AFTER = 0.5
_UNDISTURBED_SECONDS = 0.15
"""Nothing but the flow runs for so long after a failure."""


def _ends(letters: str, copy: int) -> tuple[str, str]:
    return f"{letters[0]}{copy}", f"{letters[1]}{copy}"


def network(copies: int = 1) -> Topology:
    """Routers S0, A0, ... T0, then S1 and so on. No link joins two copies.

    The flow is IPv4, so there is no IPv6 for FRR to spend time on.
    """
    routers = tuple(
        Router(f"{name}{copy}", (f"10.{copy % 256}.{copy // 256 * 5 + place}.0/24",))
        for copy in range(copies)
        for place, name in enumerate("SABCT")
    )
    costs = {"SA": 1, "AT": 1, "SB": 2, "BT": 1, "SC": 3, "CT": 1}
    links = (Link(*_ends(link, copy), cost) for copy in range(copies) for link, cost in costs.items())
    return Topology("failover", routers, tuple(links))


@dataclass(frozen=True)
class Case:
    title: str
    links: tuple[str, ...] = ()
    """They fail one after the other, and only what is lost to the last counts."""
    how: How = "carrier"
    alternating: bool = False
    """Every other trial cuts the far end first."""

    def on_trial(self, number: int) -> "Case":
        turned = self.alternating and number % 2
        return replace(self, links=tuple(link[::-1] for link in self.links)) if turned else self


CASES = {
    "none": Case("no failure"),
    "carrier": Case("near end first", ("SA",)),
    "far-end": Case("far end first", ("AS",)),
    "second": Case("second failure", ("SA", "SB"), alternating=True),
    "no-alternate": Case("no loop-free neighbour", ("AT",), alternating=True),
    "silent": Case("silent", ("SA",), "silent"),
    "one-way": Case("one-way", ("SA",), "one-way"),
}
_POOLED = "carrier loss"
_FOUND_BY_PROBES = {key for key, case in CASES.items() if case.how != "carrier"}


@dataclass(frozen=True)
class Contestant:
    title: str
    routing: str
    trials: int
    probes: tuple[float, int] = (LAB_TIMERS.probe_interval, LAB_TIMERS.probe_multiplier)
    rest: float = 0
    """Seconds of calm before a trial, so that no timer still runs from the last."""
    patience: float = 3
    """Seconds after which a failure counts as not repaired."""
    cases: Collection[str] = tuple(CASES)
    fresh_copies: bool = False
    """Each trial gets its own copy of the network, where restoring and resting would take a minute."""


CONTESTANTS = {
    "frr": Contestant("IS-IS, default timers", "frr", 2, rest=31, patience=45, fresh_copies=True),
    "frr-300ms": Contestant("IS-IS tuned, 300 ms x 3", "frr-tuned", 2, (300, 3), rest=1.1),
    "frr-tuned": Contestant("IS-IS tuned, 10 ms x 3", "frr-tuned", 4, (10, 3), rest=1.1),
    "frr-fastest": Contestant("IS-IS tuned, 10 ms x 2", "frr-tuned", 4, (10, 2), rest=1.1),
    "ospf": Contestant("OSPF, default timers", "ospf", 2, rest=11, patience=45, fresh_copies=True),
    "ospf-tuned": Contestant(
        "OSPF tuned, 10 ms x 3", "ospf-tuned", 10, (10, 3), rest=0.2, cases=_FOUND_BY_PROBES
    ),
    "ospf-fastest": Contestant("OSPF tuned, 10 ms x 2", "ospf-tuned", 6, (10, 2), rest=0.2),
    "ospf-carrier": Contestant(
        "OSPF tuned, no BFD", "ospf-carrier-tuned", 20, rest=0.2, cases=CASES.keys() - _FOUND_BY_PROBES
    ),
    "static": Contestant("Linux, static routes", "static", 2, patience=0.5),
    "backup": Contestant("Linux, backup routes", "backup", 10, patience=0.5),
    "sidestep-10ms": Contestant("Sidestep, 10 ms x 3", "sidestep", 10, (10, 3), cases=_FOUND_BY_PROBES),
    "sidestep": Contestant("Sidestep, 5 ms x 3", "sidestep", 20, (5, 3)),
}


@dataclass(frozen=True)
class Trial:
    lost: int
    outage_ms: float
    repaired: bool


Results = dict[str, dict[str, list[Trial]]]
"""By contestant and case."""


def _spin(core: int) -> None:
    die_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.sched_setaffinity(0, {core})
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    while True:
        pass


@contextmanager
def cores_awake() -> Iterator[None]:
    """Keep each core busy at idle priority. A virtual core that halts can take 10 ms and more to wake."""
    context = multiprocessing.get_context("fork")
    spinners = [context.Process(target=_spin, args=(core,), daemon=True) for core in os.sched_getaffinity(0)]
    for spinner in spinners:
        spinner.start()
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.join()


def _way(lab: Lab, copy: int) -> str:
    """The routers that a packet of the flow passes, or nothing if it is lost."""
    (journey,) = observe_paths(lab, [_ends("ST", copy)], patience=0.1).values()
    return "".join(router[0] for router in journey.path) if journey.delivered else ""


def _is_at_rest(lab: Lab, contestant: Contestant) -> bool:
    """False if a false alarm has moved the flow off the link that is about to fail."""
    lab.restore_all()
    lab.settle(SETTLE_SECONDS)
    time.sleep(contestant.rest)
    return not lab.routing.unsettled(lab) and _way(lab, 0) == "SAT"


def run_trial(lab: Lab, copy: int, case: Case, lead: float, patience: float) -> Trial:
    """The flow runs for `lead` seconds before the failure, and until it is repaired."""
    with Stream(lab, *_ends("ST", copy), rate=RATE, seconds=patience + 5) as stream:
        start = time.monotonic()
        for link, delay in zip(case.links, (lead, _SECOND_FAILURE_AFTER), strict=False):
            time.sleep(delay)
            start = time.monotonic()
            Links((_ends(link, copy),), case.how).apply(lab)
        time.sleep(_UNDISTURBED_SECONDS)
        while not (repaired := bool(_way(lab, copy))) and time.monotonic() < start + patience:
            pass
    counts = Tally(stream.delivery).between(start, math.inf)
    return Trial(counts.lost, counts.outage_ms, repaired)


def measure(contestant: Contestant, cases: Sequence[str], name: str) -> dict[str, list[Trial]]:
    """The cases take turns, and each failure falls at a random point between two probes."""
    chance, timers = random.Random(0), Timers(*contestant.probes, hold_down=20, hold_down_max=20)
    cases = [case for case in cases if case in contestant.cases]
    turns = cases * contestant.trials
    plan = make_plan(network(len(turns) if contestant.fresh_copies else 1))
    trials: dict[str, list[Trial]] = {case: [] for case in cases}
    with Lab(name, ROUTINGS[contestant.routing]()).running(plan, timers) as lab:
        for turn, case in enumerate(turns):
            copy = turn if contestant.fresh_copies else 0
            if copy == 0:
                wait_for(lambda: _is_at_rest(lab, contestant), f"{contestant.title} to come to rest", 60)
            lead, failure = chance.uniform(0.05, 0.1), CASES[case].on_trial(len(trials[case]))
            trials[case].append(run_trial(lab, copy, failure, lead, contestant.patience))
    return trials


def median_loss(trials: list[Trial]) -> float:
    """Infinite where most failures were never repaired."""
    return median(trial.lost if trial.repaired else math.inf for trial in trials)


def carrier_losses(row: dict[str, list[Trial]]) -> list[Trial]:
    """Both orders of cutting the link's ends, or nothing. Either alone would depend on the lab."""
    return [*row["carrier"], *row["far-end"]] if {"carrier", "far-end"} <= row.keys() else []


def _cell(trials: list[Trial] | None) -> str | None:
    if not trials:
        return None
    lost = [trial.lost for trial in trials if trial.repaired]
    if not lost:
        return "no repair"
    unrepaired = f", {len(trials) - len(lost)} not repaired" if len(lost) < len(trials) else ""
    return f"{median_loss(trials):,g} ({min(lost):,}-{max(lost):,}){unrepaired}"


@dataclass(frozen=True)
class Target:
    claim: str
    measured: str
    met: bool


def targets(results: Results) -> list[Target]:
    """Those that this run has the figures for. Tuned FRR is whichever tuning lost least."""
    found, ours = [], results.get("sidestep", {})
    for title, trials in ((_POOLED, carrier_losses(ours)), (CASES["second"].title, ours.get("second"))):
        if trials:
            lost = median_loss(trials)
            found.append(Target(f"{title}: at most 3 packets", f"{lost:g}", lost <= 3))
    tuned = {key: row for key, row in results.items() if CONTESTANTS[key].routing.endswith("-tuned")}
    if carrier_losses(ours) and (peers := list(filter(None, map(carrier_losses, tuned.values())))):
        lost, theirs = median_loss(carrier_losses(ours)), min(map(median_loss, peers))
        claim = "carrier loss: 200 times fewer than tuned FRR"
        found.append(Target(claim, f"{lost:g} against {theirs:g}", 200 * lost <= theirs))
    for case in ("silent", "one-way"):
        if case in ours:
            slowest = max(trial.outage_ms for trial in ours[case])
            found.append(Target(f"{case}: always repaired within 25 ms", f"{slowest:g} ms", slowest <= 25))
        peers = [
            row[case] for key, row in tuned.items() if case in row and CONTESTANTS[key].probes == (10, 3)
        ]
        if peers and case in results.get("sidestep-10ms", {}):
            lost, theirs = median_loss(results["sidestep-10ms"][case]), min(map(median_loss, peers))
            claim = f"{case}: fewer than FRR, both at 10 ms x 3"
            found.append(Target(claim, f"{lost:g} against {theirs:g}", lost < theirs))
    return found


def chart(results: Results) -> "Figure":
    from matplotlib.figure import Figure

    from sidestep.drawing.files import colour

    cases = [case for case in CASES if any(case in row for row in results.values())]
    cases = [case for case in cases if case != "none"] or cases
    figure = Figure(figsize=(2 + 2.3 * len(cases), 1.4 + 0.35 * len(results)), layout="constrained")
    panels = figure.subplots(1, len(cases), sharex=True, sharey=True, squeeze=False)[0]
    for axes, case in zip(panels, cases, strict=True):
        for place, (key, row) in enumerate(results.items()):
            lost = [trial.lost for trial in row.get(case, ()) if trial.repaired]
            if lost:
                shade = colour(0 if CONTESTANTS[key].routing == "sidestep" else 1)
                axes.plot(lost, [place] * len(lost), "o", color=shade, alpha=0.4, markersize=5)
                axes.plot(median(lost), place, "|", color="black", markersize=12)
            elif case in row:
                axes.text(0, place, "no repair", va="center", color="0.4", fontsize=9)
        axes.set_xscale("symlog", linthresh=1)
        axes.set_xticks([0, 10, 1000, 100_000], ["0", "10", "1,000", "100,000"])
        axes.set(xlim=(-0.5, 1e6), ylim=(len(results) - 0.5, -0.5))
        axes.set_title(CASES[case].title, fontsize=10)
        axes.grid(color="0.92")
    panels[0].set_yticks(range(len(results)), [CONTESTANTS[key].title for key in results])
    figure.supxlabel(f"packets lost at {RATE:,} a second: each trial, and the median", fontsize=10)
    return figure


def _print(results: Results, cases: list[str]) -> None:
    print(f"Packets lost at {RATE:,} a second: median (least-most)\n")
    rows = (
        [
            CONTESTANTS[key].title,
            max(map(len, row.values())),
            _cell(carrier_losses(row)),
            *(_cell(row.get(case)) for case in cases),
        ]
        for key, row in results.items()
    )
    print_table(("", "trials", _POOLED, *(CASES[case].title for case in cases)), rows)
    if judged := targets(results):
        print()
        lines = ((target.claim, target.measured, "met" if target.met else "MISSED") for target in judged)
        print_table(("target for Sidestep", "measured", ""), lines)


app = new_app()


@app.command()
def failover(
    only: Annotated[list[str] | None, typer.Option(help=f"Only: {', '.join(CONTESTANTS)}.")] = None,
    case: Annotated[list[str] | None, typer.Option(help=f"Only: {', '.join(CASES)}.")] = None,
    trials: Annotated[
        int | None, typer.Option(min=1, max=1000, help="Of each case.", show_default="2 to 20, by contestant")
    ] = None,
    name: Annotated[str, typer.Option(help="What to call the lab while it exists.")] = "bench-failover",
    plot: Annotated[Path | None, typer.Option(help="Draw the results, as .png or .svg.")] = None,
    as_json: AsJson = False,
) -> None:
    """Measure the packets lost to a failure. A full run takes about twenty minutes."""
    cases, keys = chosen("case", case, [*CASES]), chosen("contestant", only, [*CONTESTANTS])
    keys = [key for key in keys if not set(cases).isdisjoint(CONTESTANTS[key].cases)]
    if not keys:
        raise SidestepError("that contestant runs none of those cases; give other ones with --case")
    if plot:
        check_output(plot)
    for key in keys:
        ROUTINGS[CONTESTANTS[key].routing]()  # a missing FRR shows now, not minutes from now
    results: Results = {}
    with cores_awake():
        for key in keys:
            contestant = CONTESTANTS[key]
            note(f"measuring {contestant.title}")
            results[key] = measure(replace(contestant, trials=trials or contestant.trials), cases, name)
    if as_json:
        rows = {key: {c: list(map(asdict, done)) for c, done in row.items()} for key, row in results.items()}
        print_json({"rate": RATE, "trials": rows, "targets": list(map(asdict, targets(results)))})
    else:
        _print(results, cases)
    if plot:
        write_picture(lambda: chart(results), plot)


def main(argv: Sequence[str] | None = None) -> None:
    """Ends the process, as a command does."""
    if argv is not None:
        sys.argv[1:] = argv
    run_app(app, "scripts/bench failover")


if __name__ == "__main__":
    main()
