"""A chaos run from its first step to its report."""

import shlex
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice
from typing import Any, NamedTuple

from sidestep.console.output import note
from sidestep_lab.bench.following.chaos.judge import MEASURES, recurring
from sidestep_lab.bench.following.chaos.model import Network, changes_between
from sidestep_lab.bench.following.chaos.pair import Attempt, Pair, Rig
from sidestep_lab.bench.following.chaos.steps import Step, steps, with_random_costs
from sidestep_lab.scenario.networks import NETWORKS

Row = dict[str, Any]
_MOST_LINES = 12


class Run(NamedTuple):
    """All that decides the steps and the labs."""

    seed: int
    network: str
    routes: int
    frr: str

    def rig(self, name: str) -> Rig:
        network = Network(with_random_costs(NETWORKS[self.network](), self.seed))
        return Rig(name, network, self.routes, self.frr == "tuned")

    def replay(self, step: Step) -> str:
        options = (f"--{name}={value}" for name, value in self._asdict().items())
        return shlex.join(
            ("scripts/bench", "following", "chaos", *options, f"--first-step={step.number}", "--steps=1")
        )


def _totals(attempt: Attempt) -> Row:
    outcomes = {"sidestep": attempt.sidestep, "alone": attempt.alone}
    return {measure: {who: each.total(measure) for who, each in outcomes.items()} for measure in MEASURES}


def _flows(attempt: Attempt) -> Row:
    """Those to which anything happened."""
    return {
        str(flow): {"sidestep": ours._asdict(), "alone": theirs._asdict()}
        for flow, ours in attempt.sidestep.flows.items()
        for theirs in [attempt.alone.flows[flow]]
        if any(getattr(each, measure) for each in (ours, theirs) for measure in MEASURES)
    }


def _row(run: Run, step: Step, attempts: Sequence[Attempt]) -> Row:
    first, worse = attempts[0], recurring([each.findings for each in attempts])
    row = {
        "step": step.number,
        "changes": str(step),
        "verdict": "worse" if worse else "not repeated" if first.findings else "fine",
        **_totals(first),
        "flows": _flows(first),
        "unsettled_alone": first.alone.trouble,
    }
    if first.findings:
        row |= {
            "standing": list(map(str, changes_between({}, step.before))),
            "findings": list(map(str, worse or first.findings)),
            "findings_by_attempt": [len(each.findings) for each in attempts],
            "events": first.events,
            "counters": first.counters,
            "replay": run.replay(step),
        }
    return row


def _lines(row: Row) -> Iterator[str]:
    figures = (f"{m} {row[m]['sidestep']} / {row[m]['alone']}" for m in MEASURES if any(row[m].values()))
    yield f"step {row['step']}, {row['verdict']}: {row['changes']} ({', '.join(figures) or 'no loss'})"
    if row["unsettled_alone"]:
        yield f"  FRR alone did not settle: {row['unsettled_alone']}"
    if "findings" in row:
        yield f"  standing: {'; '.join(row['standing']) or 'nothing'}"
        yield f"  findings in each attempt: {', '.join(map(str, row['findings_by_attempt']))}"
        yield from (f"  {line}" for line in row["findings"][:_MOST_LINES])
        yield from (f"  at {line:.160}" for line in row["events"][:_MOST_LINES])
        for router, own in row["counters"].items():
            yield f"  counters of {router}: {', '.join(f'{name} {rise}' for name, rise in own.items())}"
        yield f"  replay: {row['replay']}"


def chaos(name: str, run: Run, first: int, count: int | None, minutes: float | None) -> Row:
    """It ends after `count` steps, or with the step that is under way after `minutes`."""
    rig, rows, start = run.rig(name), [], time.monotonic()
    costs = (f"{link.a} - {link.b} {link.cost}" for link in rig.network.topology.links)
    note(f"costs: {', '.join(costs)}; borders: {', '.join(rig.network.borders)}")
    note(f"{len(rig.network.flows)} flows; figures are packets with Sidestep / with FRR alone")
    with closing(Pair(rig)) as pair:
        for step in islice(steps(rig.network, run.seed), first - 1, count and first - 1 + count):
            rows.append(_row(run, step, pair.take(step)))
            note(f"{time.monotonic() - start:.0f} s, " + "\n".join(_lines(rows[-1])))
            if minutes and time.monotonic() - start > 60 * minutes:
                break
    return {
        **run._asdict(),
        "seconds": round(time.monotonic() - start),
        "worse": [row["step"] for row in rows if row["verdict"] == "worse"],
        "not_repeated": [row["step"] for row in rows if row["verdict"] == "not repeated"],
        **{m: {who: sum(row[m][who] for row in rows) for who in ("sidestep", "alone")} for m in MEASURES},
        "steps": rows,
    }


def print_report(report: Row) -> None:
    for row in report["steps"]:
        if row["verdict"] == "worse":
            print("\n".join(_lines(row)))
    for measure in MEASURES:
        print(f"{measure}: {report[measure]['sidestep']:,} with Sidestep, {report[measure]['alone']:,} alone")
    print(
        f"Steps: {len(report['steps'])} in {report['seconds']} s. "
        f"Worse with Sidestep: {len(report['worse'])}. "
        f"Looked worse, but not when repeated: {len(report['not_repeated'])}."
    )
