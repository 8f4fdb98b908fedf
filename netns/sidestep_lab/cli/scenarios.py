"""`run` and `schema`: the commands about scenarios."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.options import AlwaysJson, AsJson
from sidestep.console.output import check_output, note, print_json, print_table, write_picture
from sidestep_lab.cli.options import Birds, FrrSetting, RoutingName, Without
from sidestep_lab.peers import check_routing
from sidestep_lab.peers.bird import ALL
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.traffic import Journey

if TYPE_CHECKING:
    from sidestep_lab.scenario.results import Report

app = new_app()

_LONGEST_PATH_SHOWN = 16


def _path(journey: Journey | None) -> str | None:
    if journey is None:
        return None
    shown = journey.path if journey.delivered else journey.path[:_LONGEST_PATH_SHOWN]
    return " > ".join(shown) + " ..." * (shown != journey.path) + " (lost)" * (not journey.delivered)


def _rows(report: "Report") -> Iterator[list[object]]:
    for number, event in enumerate(report.events):
        for index, flow in enumerate(event.flows):
            step = ["", ""] if index else [number, event.event]
            verdict = "MISSED" if flow.missed or (event.missed and not index) else "ok"
            yield [*step, flow.flow, *vars(flow.counts).values(), verdict, _path(flow.journey)]


def _print(report: "Report") -> None:
    counts = ("sent", "lost", "duplicated", "reordered", "outage ms")
    print_table(("step", "event", "flow", *counts, "result", "path"), _rows(report))
    print()
    if surveys := [event.survey for event in report.events if event.survey]:
        total = {key: sum(vars(survey)[key] for survey in surveys) for key in vars(surveys[0])}
        print(
            "Between all pairs: {pairs:,} packets, {delivered:,} delivered, {cut_off:,} cut off, "
            "{predicted_losses:,} lost as the model predicts; {unexpected:,} unexpected".format(**total)
        )
    if report.agents:
        life = max(report.agents, key=lambda life: life.growth_kib)
        print(f"Agent memory grew by at most {life.growth_kib} KiB, from {life.first_kib:,} KiB")
    for miss in report.missed:
        print(f"MISSED {miss}")
    print(f"{report.scenario}, routed by {report.routing}: {'FAILED' if report.missed else 'passed'}")


@app.command()
def run(
    path: Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario file.")],
    name: Annotated[str, typer.Option("--name", help="What to call the lab while it exists.")] = "scenario",
    routing: RoutingName = "sidestep",
    frr: FrrSetting = "stock",
    without: Without = None,
    bird: Birds = None,
    plot: Annotated[Path | None, typer.Option("--plot", help="Draw the timeline, as .png or .svg.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only validate the file. Needs no root.")] = False,
    as_json: AsJson = False,
) -> None:
    """Build a lab, play a scenario in it, and remove it. Exits with 1 on a missed expectation."""
    from sidestep_lab.scenario.reader import load_scenario
    from sidestep_lab.scenario.runner import run_scenario

    options = FollowOptions(frr, without=without or (), bird=bird or ())
    check_routing(routing, options)
    if plot:
        check_output(plot)
    scenario = load_scenario(path, agents=routing == "sidestep")
    for router in (*options.without, *set(options.bird) - {ALL}):
        scenario.plan.topology.number(router)
    for warning in scenario.plan.warnings:
        note(f"warning: {warning}")
    if check:
        file = scenario.file
        if as_json:
            given = file.model_dump(by_alias=True, exclude_none=True, include={"flows", "events", "expect"})
            print_json({"scenario": scenario.name, "network": scenario.plan.topology.name, **given})
        else:
            print(f"{scenario.name} is valid: flows {len(file.flows)}, events {len(file.events)}")
        return
    report = run_scenario(scenario, name, routing, note if sys.stderr.isatty() else lambda _: None, options)
    print_json(report.as_json()) if as_json else _print(report)
    if plot:
        from sidestep_lab.scenario.plot import timeline

        write_picture(lambda: timeline(report), plot)
    if report.missed:
        raise typer.Exit(EXIT_LOSS)


@app.command()
def schema(
    as_json: AlwaysJson = False,
) -> None:
    """Print the JSON schema of the scenario format."""
    from sidestep_lab.scenario.model import json_schema

    print_json(json_schema())
