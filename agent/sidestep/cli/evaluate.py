"""`sidestep evaluate` and `sidestep reproduce`."""

import csv
import io
import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sidestep.analysis import api
from sidestep.console import names
from sidestep.console.app import new_app
from sidestep.console.networks import open_plan, open_topology, plan_with_progress
from sidestep.console.options import (
    AsJson,
    BirdSocket,
    CarrierName,
    Cost,
    FrrSockets,
    Jobs,
    Layers,
    Network,
    Protect,
    Seed,
)
from sidestep.console.output import check_output, note, print_json, print_table, write_picture
from sidestep.console.progress import progress_bar
from sidestep.errors import SidestepError
from sidestep.files import write_atomically
from sidestep.plan import Plan
from sidestep.planfile import is_plan_file
from sidestep.schemes import SCHEMES
from sidestep.topology.model import Topology

if TYPE_CHECKING:
    from sidestep.analysis.papers import Finding

app = new_app()

Samples = Annotated[
    int,
    typer.Option(min=1, max=10**7, metavar="N", help="The most pairs of failure set and destination to try."),
]

_COLUMNS = {
    "name": ("", "{}"),
    "coverage": ("coverage", "{:.2%}"),
    "outlived_ttl": ("outlived TTL", "{:,}"),
    "stretch_mean": ("stretch: mean", "{:.2f}"),
    "stretch_p95": ("95%", "{:.2f}"),
    "stretch_p99": ("99%", "{:.2f}"),
    "stretch_max": ("max", "{:.2f}"),
    "header_bits": ("header bits", "{}"),
    "entries_mean": ("entries", "{:,.0f}"),
}
_YARDSTICKS = {"reconverged": "the reconverged path", "original": "the path before the failure"}


class Against(StrEnum):
    RECONVERGED = "reconverged"
    ORIGINAL = "original"


def _plans(
    network: str,
    schemes: list[str],
    carrier: str | None,
    cost: str | None,
    frr_sockets: Path | None,
    bird_socket: Path | None,
    layers: int | None,
    protect: list[str] | None,
    jobs: int | None,
) -> tuple[list[Plan], dict[str, str]]:
    """The plans to compare, and why any scheme was left out. A plan file stands for itself."""
    if frr_sockets is None and bird_socket is None and is_plan_file(Path(network)):
        wanted: list[str | None] = [*dict.fromkeys(schemes)] or [None]
        return [
            open_plan(network, scheme, carrier, cost, layers=layers, protect=protect) for scheme in wanted
        ], {}
    if layers and "rrl" not in (schemes or SCHEMES):
        raise SidestepError("--layers is for rrl; add --scheme rrl, or leave it out")
    if protect and "recall" not in (schemes or SCHEMES):
        raise SidestepError("--protect is for recall; add --scheme recall, or leave it out")
    topology = open_topology(network, cost, frr_sockets, bird_socket)
    own: dict[str, dict[str, Any]] = {"rrl": {"layers": layers}, "recall": {"protect": protect}}
    return api.plans_that_fit(
        schemes or [*SCHEMES],
        [*schemes, *(scheme for scheme, options in own.items() if any(options.values()))],
        lambda scheme: plan_with_progress(topology, scheme, carrier, jobs, **own.get(scheme, {})),
    )


@app.command()
def evaluate(
    network: Network,
    links: Annotated[
        int | None,
        typer.Option(min=0, metavar="K", help="Exactly K links fail.", show_default="1, or 0 with --routers"),
    ] = None,
    routers: Annotated[int, typer.Option(min=0, metavar="K", help="Exactly K routers fail.")] = 0,
    schemes: Annotated[
        list[str] | None,
        typer.Option(
            "--scheme",
            help=f"{', '.join(SCHEMES)}, or a baseline such as fcp. Repeatable.",
            show_default="all that fit",
            autocompletion=names.schemes_and_baselines,
        ),
    ] = None,
    against: Annotated[
        Against, typer.Option(help="The shortest path that stretch is measured against.")
    ] = Against.RECONVERGED,
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Also write a .csv, .json, .png or .svg file. Repeatable."),
    ] = None,
    samples: Samples = api.EVALUATED_SAMPLES,
    seed: Seed = 0,
    jobs: Jobs = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compare the schemes with each other and with models of reconvergence, FCP, LFA, TI-LFA and others."""
    from sidestep.analysis.baselines import schemes_and_baselines
    from sidestep.topology.budget import Budget

    failures = Budget(int(not routers) if links is None else links, routers)
    if failures == Budget():
        raise SidestepError("nothing fails; give --links or --routers a number above 0")
    if as_csv and as_json:
        raise SidestepError("--csv and --json exclude each other; write one of them to a file with -o")
    for path in outputs or ():
        check_output(path, network, (".csv", ".json", ".png", ".svg"))
    schemes, baselines = schemes_and_baselines(schemes or [])
    if schemes == [] and (carrier or layers or protect):
        raise SidestepError("--carrier, --layers and --protect are not for baselines; add a --scheme to plan")
    plans, refused = (
        ([], {})
        if schemes == []
        else _plans(network, schemes or [], carrier, cost, frr_sockets, bird_socket, layers, protect, jobs)
    )
    compared = plans or open_topology(network, cost, frr_sockets, bird_socket)
    with progress_bar("evaluating") as progress:
        result = api.evaluate(
            compared,
            links=links,
            routers=routers,
            schemes=baselines,
            against=against,
            samples=samples,
            seed=seed,
            jobs=jobs,
            progress=progress,
        ).as_json() | {"refused": refused}
    for path in outputs or ():
        _write(path, result, f"{failures} down")
    if as_json:
        print_json(result)
    elif as_csv:
        print(_csv(result), end="")
    else:
        _print_comparison(result, f"{failures} down")


def _csv(result: dict[str, Any]) -> str:
    text = io.StringIO()
    fields = [field for field in result["results"][0] if field != "ccdf"]
    writer = csv.DictWriter(text, fields, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(result["results"])
    return text.getvalue()


def _write(path: Path, result: dict[str, Any], failures: str) -> None:
    if path.suffix.lower() == ".csv":
        write_atomically(path, _csv(result))
    elif path.suffix.lower() == ".json":
        write_atomically(path, json.dumps(result, indent=2) + "\n")
    else:
        _write_chart(path, {f"{result['name']}, {failures}": result}, result["against"], rows=1)


def _write_chart(path: Path, results: dict[str, dict[str, Any]], against: str, rows: int) -> None:
    from sidestep.drawing.charts import stretch_chart

    panels = {title: {row["name"]: row["ccdf"] for row in each["results"]} for title, each in results.items()}
    write_picture(lambda: stretch_chart(panels, _YARDSTICKS[against], rows), path)


def _cells(row: dict[str, Any]) -> list[str | None]:
    row = row | {"name": row["name"] + " *" * row["model_only"]}
    return [None if row[key] is None else form.format(row[key]) for key, (_, form) in _COLUMNS.items()]


def _print_comparison(result: dict[str, Any], failures: str) -> None:
    sample = f"a sample of {result['samples']} failure sets, seed {result['seed']}"
    print(
        f"{result['name']}, {failures}: {result['packets']:,} packets lose their shortest path and have "
        f"another ({'every failure set' if result['exhaustive'] else sample}).\n"
    )
    print_table([title for title, _ in _COLUMNS.values()], map(_cells, result["results"]))
    print(f"\nStretch is that of delivered packets, against {_YARDSTICKS[result['against']]}.")
    print("* A baseline. It exists in the model only: Sidestep cannot run it.")
    for scheme, reason in result["refused"].items():
        print(f"Left out {scheme}: {reason}")


@app.command()
def reproduce(
    teleglobe: Annotated[
        str | None, typer.Option(metavar="FILE", help="Rocketfuel's edges.wt of AS 6453, for its panels.")
    ] = None,
    rocketfuel: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="A Rocketfuel network to count the layers of. Repeatable."),
    ] = None,
    outputs: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help="Draw the stretch curves in a .png or .svg file. Repeatable."),
    ] = None,
    graphs: Annotated[int, typer.Option(min=1, max=10_000, help="Random graphs of each kind.")] = 100,
    samples: Samples = 5000,
    seed: Seed = 0,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Repeat the experiments of the papers on Packet Re-cycling and on Resilient Routing Layers."""
    from sidestep.analysis import papers

    for path in outputs or ():
        check_output(path)
    networks = {
        "Abilene": open_topology("abilene"),
        "Geant2009": open_topology("zoo:Geant2009"),
    }
    real: list[Topology] = [open_topology(file) for file in rocketfuel or ()]
    if teleglobe is not None:
        networks["Teleglobe"] = open_topology(teleglobe)
        real.insert(0, networks["Teleglobe"])
    else:
        note("Teleglobe is left out; name its Rocketfuel file with --teleglobe")
    with progress_bar("Packet Re-cycling") as progress:
        panels = papers.recycling(networks, samples, seed, jobs, progress)
    with progress_bar("Resilient Routing Layers") as progress:
        findings = papers.routing_layers(graphs, real, seed, jobs, progress)
    cycles = papers.protection_cycles(graphs, seed)
    for path in outputs or ():
        _write_chart(path, panels, Against.ORIGINAL, rows=2)
    if as_json:
        layers = [finding._asdict() for finding in findings]
        print_json(
            {
                "seed": seed,
                "graphs": graphs,
                "recycling": panels,
                "routing_layers": layers,
                "p_cycles": cycles,
            }
        )
    else:
        _print_papers(panels, findings)
        print("\nIts Table 1: p-cycles on the Waxman graphs of 16 routers, with a link down.\n")
        print_table(
            [key.replace("_", " ") for key in cycles[0]],
            ([f"{cell:.2f}" if isinstance(cell, float) else cell for cell in row.values()] for row in cycles),
        )


def _print_papers(panels: dict[str, dict[str, Any]], findings: "list[Finding]") -> None:
    print("Packet Re-cycling, Figure 2. Stretch is against the path before the failure.\n")
    print_table(
        ["panel", "packets", *(title for title, _ in _COLUMNS.values())],
        (
            [title, f"{panel['packets']:,}", *_cells(row)]
            for title, panel in panels.items()
            for row in panel["results"]
        ),
    )
    print("\n* A baseline. It exists in the model only.")
    print("\nResilient Routing Layers, section 4: as published, by its algorithm here, and by `rrl`.\n")
    print_table(
        ["networks", "graphs", "measure", "published", "algorithm", "rrl"],
        ([f"{cell:.2f}" if isinstance(cell, float) else cell for cell in finding] for finding in findings),
    )
