"""`scripts/bench following`."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Annotated, Any

import typer

from sidestep import SidestepError
from sidestep.console.app import new_app
from sidestep.console.options import AsJson, chosen
from sidestep.console.output import print_json, print_table
from sidestep.router.runtime.home import require_root
from sidestep_lab.bench.following.chaos.run import Run, chaos, print_report
from sidestep_lab.bench.following.contestants import CONTESTANTS, USUAL_CONTESTANTS
from sidestep_lab.bench.following.convergence import EVENTS, convergence
from sidestep_lab.bench.following.failures import failures
from sidestep_lab.bench.following.forwarding import forwarding
from sidestep_lab.bench.following.full_table import full_table
from sidestep_lab.peers.follow_options import FRR_SETTINGS, MOST_PREFIXES
from sidestep_lab.scenario import bgp_cut
from sidestep_lab.scenario.actions import How
from sidestep_lab.scenario.networks import NETWORKS

app = new_app()
Row = dict[str, Any]
_TABLES = (1000, 100_000)
_CHAOS_NETWORK, _CHAOS_ROUTES, _CHAOS_MINUTES = "two-rings", 1000, 5
_CONVERGING = ("ring", "ring8", "abilene")


def _cell(value: object) -> object:
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _print(part: str, rows: list[Row]) -> None:
    keys = list(dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row))
    titles = [key.replace("_", " ") for key in keys]
    lines = [[_cell(row.get(key)) for key in keys] for row in rows]
    if part == "full-table":  # it has few rows and many columns
        print_table(["", *(row["routing"] for row in rows)], list(zip(titles, *lines, strict=True))[1:])
    else:
        print_table(titles, lines)
    print(flush=True)


def _networks(named: list[str] | None, parts: list[str] | None) -> dict[str, list[str]]:
    """By part, those of the named networks that it has. A part that was asked for must have one."""
    known = {"failures": [*bgp_cut.NETWORKS], "convergence": [*NETWORKS]}
    if not named:
        return known | {"convergence": [*_CONVERGING]}
    named = chosen("network", named, [*{**bgp_cut.NETWORKS, **NETWORKS}])
    found = {part: [name for name in named if name in own] for part, own in known.items()}
    for part in parts or ():
        if found.get(part) == []:
            raise SidestepError(f"`{part}` does not run on {named[0]}; use {', '.join(known[part])}")
    return found


@app.command()
def following(
    parts: Annotated[
        list[str] | None,
        typer.Argument(help="Any of failures, convergence, forwarding, full-table; or chaos alone."),
    ] = None,
    contestant: Annotated[
        list[str] | None,
        typer.Option(help=f"Any of {', '.join(CONTESTANTS)}.", show_default=", ".join(USUAL_CONTESTANTS)),
    ] = None,
    network: Annotated[
        list[str] | None,
        typer.Option(
            help=f"For failures, triangle or ring. For convergence and chaos, any of {', '.join(NETWORKS)}.",
            show_default=f"both; {', '.join(_CONVERGING)}; {_CHAOS_NETWORK}",
        ),
    ] = None,
    event: Annotated[
        list[str] | None,
        typer.Option(help=f"For convergence, any of {', '.join(EVENTS)}.", show_default="all"),
    ] = None,
    routes: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            max=MOST_PREFIXES,
            help="A size of table.",
            show_default="1000, 100000; for convergence, 100000; for chaos, 1000",
        ),
    ] = None,
    rounds: Annotated[int, typer.Option(min=0, max=100, help="Carrier losses, or events, for each row.")] = 2,
    silent_rounds: Annotated[int, typer.Option(min=0, max=100, help="Silent failures for each row.")] = 1,
    forwarding_rounds: Annotated[int, typer.Option(min=1, max=100, help="Starts of the agents.")] = 2,
    full_ipv4: Annotated[int, typer.Option(min=1, max=MOST_PREFIXES, help="The full table.")] = 1_000_000,
    full_ipv6: Annotated[int, typer.Option(min=0, max=MOST_PREFIXES, help="The full table.")] = 200_000,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="Of updates to the full table.")] = 10,
    seed: Annotated[int, typer.Option(min=0, help="It decides the steps of chaos.")] = 1,
    minutes: Annotated[
        float | None,
        typer.Option(
            min=0.01, max=1440, help="Of chaos.", show_default=f"{_CHAOS_MINUTES}, unless --steps is given"
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(min=1, max=100_000, help="Of chaos.")] = None,
    first_step: Annotated[
        int, typer.Option(min=1, max=100_000, help="Where chaos begins, to replay a step.")
    ] = 1,
    frr: Annotated[str, typer.Option(help="FRR's timers in both labs of chaos: tuned or stock.")] = "tuned",
    name: Annotated[str, typer.Option(help="What to call the lab while it exists.")] = "bench-following",
    as_json: AsJson = False,
) -> None:
    """Measure Sidestep beside FRR with BGP routes, and FRR alone at its quickest."""
    if parts and "chaos" in parts:
        if len(parts) > 1 or len(network or ()) > 1 or len(routes or ()) > 1:
            raise SidestepError(
                "`chaos` runs alone, with one --network and one --routes; leave the others out"
            )
        (place,) = chosen("network", network or [_CHAOS_NETWORK], [*NETWORKS])
        (timers,) = chosen("FRR setting", [frr], FRR_SETTINGS)
        run = Run(seed, place, routes[0] if routes else _CHAOS_ROUTES, timers)
        require_root("the benchmark")
        report = chaos(name, run, first_step, steps, minutes or (None if steps else _CHAOS_MINUTES))
        (print_json if as_json else print_report)(report)
        raise typer.Exit(1 if report["worse"] else 0)
    rivals = [
        CONTESTANTS[key] for key in chosen("contestant", contestant or USUAL_CONTESTANTS, [*CONTESTANTS])
    ]
    networks, events = _networks(network, parts), chosen("event", event, EVENTS)
    if not rounds and "convergence" in (parts or ()):
        raise SidestepError("--rounds is 0, so `convergence` has nothing to measure; give 1 or more")
    cases = product(networks["failures"], routes or _TABLES, rivals)
    changes = product(networks["convergence"] if rounds else (), routes or _TABLES[-1:], rivals)
    kinds: dict[How, int] = {"carrier": rounds, "silent": silent_rounds}
    if not (cuts := {how: count for how, count in kinds.items() if count}):
        raise SidestepError(
            "--rounds and --silent-rounds are both 0; to leave failures out, name the other parts"
        )
    counts = {family: count for family, count in ((4, full_ipv4), (6, full_ipv6)) if count}
    with_full_table = rivals if contestant else [CONTESTANTS["sidestep"]]  # each takes minutes
    runs: dict[str, Callable[[], Iterable[Row]]] = {
        "failures": lambda: (row for case in cases for row in failures(name, *case, cuts)),
        "convergence": lambda: (
            row
            for key, size, rival in changes
            for row in convergence(name, NETWORKS[key](), size, rival, events, rounds)
        ),
        "forwarding": lambda: forwarding(name, forwarding_rounds),
        "full-table": lambda: (full_table(name, counts, rival, seconds) for rival in with_full_table),
    }
    wanted, results = [part for part in chosen("part", parts, [*runs, "chaos"]) if part in runs], {}
    require_root("the benchmark")
    for part in wanted:
        results[part] = list(runs[part]())
        if results[part] and not as_json:
            _print(part, results[part])
    if as_json:
        print_json(results)
