"""The schemes' promises, checked on every topology file in a folder. It needs no root and no kernel."""

import json
from collections import Counter
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import networkx as nx
import typer

from sidestep.analysis.baselines.base import Routes
from sidestep.analysis.cycles import rows_form_a_cycle
from sidestep.analysis.evaluate import evaluate
from sidestep.analysis.verify import verify
from sidestep.carrier import POOL_2
from sidestep.console.app import EXIT_LOSS, new_app, run_app
from sidestep.console.options import AsJson, Jobs, chosen
from sidestep.console.output import print_json, print_table
from sidestep.console.progress import progress_bar
from sidestep.errors import SidestepError
from sidestep.files import write_atomically
from sidestep.parallel import spread
from sidestep.plan import Plan, walk
from sidestep.planner import make_plan
from sidestep.sources import load_topology
from sidestep.topology.budget import Budget
from sidestep.topology.check import MAX_ROUTERS
from sidestep.topology.graph import Graph, pair

Row = dict[str, Any]
"""What one check found for one scheme on one network."""

SAMPLES = 2000
WORST_SHOWN = 8
_ALL_CORES_FROM = 300
"""A network of this many routers takes longer than hundreds of small ones, so it gets all cores."""


@dataclass(frozen=True)
class Check:
    schemes: tuple[str, ...]
    links: int = 0
    routers: int = 0
    flapping: bool = False
    planar: bool | None = None
    """Only planar networks, only the others, or all."""
    sampled_above: int | None = None
    """Networks with more routers are sampled."""
    samples: int = SAMPLES
    forbidden: tuple[str, ...] = ("dropped", "loops")
    """The counts that the schemes promise to keep at zero."""
    protect: tuple[str, ...] = ()
    most_routers: int | None = None
    """Larger networks are left out."""


_ANY_TWO = ("links=2", "links=1,routers=1", "routers=2")
_FOR_RECALL = Check(("recall",), forbidden=("lost",), most_routers=200)
CHECKS = {
    "link": Check(("detour", "rrl"), links=1, forbidden=("lost",)),
    "router": Check(("detour", "rrl"), routers=1, forbidden=("lost",)),
    "two-links": Check(("detour", "pr"), links=2, planar=True, sampled_above=60),
    "many-links": Check(("detour", "pr"), links=16, planar=True, sampled_above=0, samples=500),
    "flapping": Check(("ears",), links=2, flapping=True, planar=True, sampled_above=60),
    "non-planar": Check(("detour",), links=2, planar=False, sampled_above=200, forbidden=()),
    "non-planar-link": Check(("pr",), links=1, planar=False, sampled_above=200, forbidden=()),
    "any-two-links": replace(_FOR_RECALL, links=2),
    "any-router": replace(_FOR_RECALL, routers=1),
    "asked-two-links": replace(_FOR_RECALL, links=2, protect=_ANY_TWO, most_routers=60),
    "asked-link-and-router": replace(_FOR_RECALL, links=1, routers=1, protect=_ANY_TWO, most_routers=60),
    "asked-two-routers": replace(_FOR_RECALL, routers=2, protect=_ANY_TWO, most_routers=60),
    "stretch": Check(("detour", "rrl", "recall"), links=1),
}


def _losses(plan: Plan, check: Check, jobs: int | None) -> Row:
    sampled = check.sampled_above is not None and len(plan.graph) > check.sampled_above
    report = verify(
        plan,
        check.links,
        check.routers,
        flapping=check.flapping,
        exhaustive=not sampled,
        samples=check.samples if sampled else None,
        jobs=jobs,
    )
    totals = report.totals()
    return {
        "exhaustive": report.exhaustive,
        "totals": totals,
        "at_full_budget": report.totals(check.links + check.routers),
        "promise_broken": any(totals[count] for count in check.forbidden)
        or (plan.scheme == "recall" and rows_form_a_cycle(plan, jobs)),
        "counterexamples": list(map(asdict, report.counterexamples)),
    }


def _stretch(plan: Plan, check: Check, jobs: int | None) -> Row:
    [found] = evaluate([plan], Budget(check.links), baselines=(), samples=check.samples, jobs=jobs)["results"]
    row = {"packets": found["delivered"], "stretch": found["stretch_mean"]}
    if plan.scheme == "recall" and len(plan.graph) <= (_FOR_RECALL.most_routers or 0):
        row["promise_broken"] = any(spread(partial(_is_longer_than_fcp, plan), range(len(plan.graph)), jobs))
    return row


def _is_longer_than_fcp(plan: Plan, destination: int) -> bool:
    """Whether any repair of one link is longer than the shortest way from the router that meets it."""
    routes = Routes(plan.graph)
    for router, via in routes.usual(destination).next_hop.items():
        dead = frozenset([pair(router, via)])
        outcome, path, _ = walk(plan, router, destination, dead)
        shortest = routes.without(destination, dead).distance.get(router)
        taken = sum(plan.graph.weights[near][far] for near, far in pairwise(path))
        if shortest != (taken if outcome == "delivered" else None):
            return True
    return False


def check_network(
    path: Path, wanted: list[tuple[str, str]], keep: Path | None, jobs: int | None
) -> list[Row]:
    """Run each (check, scheme) that applies, or take its result from `keep`."""
    topology = load_topology(path)
    links = Graph.of(topology).links
    planar = nx.check_planarity(nx.Graph(links))[0]
    plan_for = cache(lambda scheme, protect: make_plan(topology, scheme, protect=protect, jobs=jobs))
    rows = []
    for name, scheme in wanted:
        check = CHECKS[name]
        if (
            not links
            or check.planar not in (None, planar)
            or len(topology.routers) > (check.most_routers or MAX_ROUTERS)
        ):
            continue
        kept = keep and keep / f"{scheme}.{name}.{path.name}.json"
        if kept and kept.exists():
            rows.append(_read_kept(kept))
            continue
        plan = plan_for(scheme, check.protect)
        row = {"check": name, "scheme": scheme, "network": path.stem, "routers": len(plan.graph)}
        row |= {"genus": plan.genus, "marks": len(plan.marks), "carrier": plan.carrier.name}
        rows.append(row | (_stretch if name == "stretch" else _losses)(plan, check, jobs))
        if kept:
            write_atomically(kept, json.dumps(rows[-1]))
    return rows


def _read_kept(path: Path) -> Row:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise SidestepError(f"{path} is not a result of this sweep; delete it") from error


def sweep(
    files: list[Path], wanted: list[tuple[str, str]], keep: Path | None = None, jobs: int | None = None
) -> list[Row]:
    sizes = {path: len(load_topology(path).routers) for path in files}
    small = [path for path in files if sizes[path] < _ALL_CORES_FROM]
    large = [path for path in files if path not in small]
    with progress_bar("small networks") as progress:
        found = spread(lambda path: check_network(path, wanted, keep, 1), small, jobs, progress)
    with progress_bar("large networks") as progress:
        found += spread(lambda path: check_network(path, wanted, keep, jobs), large, 1, progress)
    return [row for rows in found for row in rows]


def _delivered(counts: dict[str, int]) -> float:
    return 1 - counts["lost"] / counts["met_failure"] if counts["met_failure"] else 1


def _pool_losses(rows: list[Row]) -> Row:
    totals: Counter[str] = Counter()
    at_full_budget: Counter[str] = Counter()
    for row in rows:
        totals.update(row["totals"])
        at_full_budget.update(row["at_full_budget"])
    losing = [row for row in rows if row["totals"]["lost"]]
    return {
        "exhaustive": sum(row["exhaustive"] for row in rows),
        **totals,
        "delivered_pooled": _delivered(at_full_budget),
        "delivered_mean": fmean(_delivered(row["at_full_budget"]) for row in rows),
        "promise_broken": [row["network"] for row in rows if row["promise_broken"]],
        "losing": len(losing),
        "worst": sorted(losing, key=lambda row: _delivered(row["at_full_budget"]))[:WORST_SHOWN],
    }


def _pool_stretch(rows: list[Row]) -> Row:
    repaired = [row for row in rows if row["stretch"]]
    means, packets = [row["stretch"] for row in repaired], [row["packets"] for row in repaired]
    return {
        "promise_broken": [row["network"] for row in rows if row.get("promise_broken")],
        "with_a_cycle": len(repaired),
        "packets": sum(packets),
        "stretch_pooled": fmean(means, packets) if means else None,
        "stretch_mean": fmean(means) if means else None,
        "stretch_worst": max(means, default=None),
        "fit_pool_2": sum(row["marks"] <= len(POOL_2) for row in rows),
        "auto_dscp": sum(row["carrier"] == "dscp" for row in rows),
        "beyond_pool_2": {row["network"]: row["marks"] for row in rows if row["marks"] > len(POOL_2)},
    }


def summarise(rows: list[Row], wanted: list[tuple[str, str]]) -> list[Row]:
    groups = {key: [row for row in rows if (row["check"], row["scheme"]) == key] for key in wanted}
    return [
        {"check": name, "scheme": scheme, "networks": len(group)}
        | (_pool_stretch if name == "stretch" else _pool_losses)(group)
        for (name, scheme), group in groups.items()
        if group
    ]


def _cell(key: str, value: object) -> object:
    if isinstance(value, float):
        return f"{value:.4%}" if key.startswith("delivered") else f"{value:.3f}"
    return f"{value:,}" if isinstance(value, int) else value


def _print_rows(rows: list[Row], keys: str) -> None:
    if rows:
        print_table(keys.split(), ([_cell(key, row[key]) for key in keys.split()] for row in rows))
        print()


def _print(summary: list[Row]) -> None:
    losses = [line for line in summary if line["check"] != "stretch"]
    counts = "met_failure dropped loops outlived_ttl"
    _print_rows(
        losses, f"check scheme networks exhaustive losing cases {counts} delivered_pooled delivered_mean"
    )
    _print_rows(
        [line for line in summary if line["check"] == "stretch"],
        "scheme networks fit_pool_2 auto_dscp with_a_cycle packets stretch_pooled stretch_mean stretch_worst",
    )
    worst = [row for line in losses for row in line["worst"]]
    _print_rows(
        [row | row["at_full_budget"] | {"delivered": _delivered(row["at_full_budget"])} for row in worst],
        f"check scheme network routers genus carrier exhaustive {counts} delivered",
    )
    for line in summary:
        if line["promise_broken"]:
            print(
                f"{line['scheme']} breaks its promise in {line['check']}: {', '.join(line['promise_broken'])}"
            )


app = new_app()


@app.command()
def coverage(
    folder: Annotated[Path, typer.Argument(help="A folder that holds only topology files.")],
    checks: Annotated[list[str] | None, typer.Option("--check", help=f"Only: {', '.join(CHECKS)}.")] = None,
    schemes: Annotated[list[str] | None, typer.Option("--scheme", help="Only this scheme.")] = None,
    keep: Annotated[
        Path | None,
        typer.Option(help="Save each result in this folder and reuse those there, to resume a sweep."),
    ] = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Verify the schemes on every network in a folder. Exits with 1 if one loses what it promises."""
    if not folder.is_dir():
        raise SidestepError(f"{folder} is not a folder; name one that holds topology files")
    files = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if not files:
        raise SidestepError(f"{folder} holds no files; name a folder of topology files")
    pairs = [(name, scheme) for name in chosen("check", checks, [*CHECKS]) for scheme in CHECKS[name].schemes]
    schemes = chosen("scheme in these checks called", schemes, sorted({scheme for _, scheme in pairs}))
    wanted = [(name, scheme) for name, scheme in dict.fromkeys(pairs) if scheme in schemes]
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
    rows = sweep(files, wanted, keep, jobs)
    summary = summarise(rows, wanted)
    if as_json:
        print_json({"summary": summary, "networks": rows})
    else:
        _print(summary)
    if any(row.get("promise_broken") for row in rows):
        raise typer.Exit(EXIT_LOSS)


if __name__ == "__main__":
    run_app(app, "scripts/bench coverage")
