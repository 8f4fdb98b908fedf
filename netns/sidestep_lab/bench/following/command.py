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
from sidestep_lab.bench.following.contestants import CONTESTANTS, USUAL_CONTESTANTS
from sidestep_lab.bench.following.failures import failures
from sidestep_lab.bench.following.forwarding import forwarding
from sidestep_lab.bench.following.full_table import full_table
from sidestep_lab.peers.follow_options import MOST_PREFIXES
from sidestep_lab.scenario.actions import How
from sidestep_lab.scenario.bgp_cut import NETWORKS

app = new_app()
Row = dict[str, Any]
_TABLES = (1000, 100_000)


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


@app.command()
def following(
    parts: Annotated[
        list[str] | None, typer.Argument(help="Any of failures, forwarding, full-table.")
    ] = None,
    contestant: Annotated[
        list[str] | None,
        typer.Option(help=f"Any of {', '.join(CONTESTANTS)}.", show_default=", ".join(USUAL_CONTESTANTS)),
    ] = None,
    network: Annotated[list[str] | None, typer.Option(help="triangle or ring.", show_default="both")] = None,
    routes: Annotated[
        list[int] | None,
        typer.Option(min=1, max=MOST_PREFIXES, help="A size of table.", show_default="1000, 100000"),
    ] = None,
    rounds: Annotated[int, typer.Option(min=0, max=100, help="Carrier losses for each row.")] = 2,
    silent_rounds: Annotated[int, typer.Option(min=0, max=100, help="Silent failures for each row.")] = 1,
    forwarding_rounds: Annotated[int, typer.Option(min=1, max=100, help="Starts of the agents.")] = 2,
    full_ipv4: Annotated[int, typer.Option(min=1, max=MOST_PREFIXES, help="The full table.")] = 1_000_000,
    full_ipv6: Annotated[int, typer.Option(min=0, max=MOST_PREFIXES, help="The full table.")] = 200_000,
    seconds: Annotated[float, typer.Option(min=1, max=600, help="Of updates to the full table.")] = 10,
    name: Annotated[str, typer.Option(help="What to call the lab while it exists.")] = "bench-following",
    as_json: AsJson = False,
) -> None:
    """Measure Sidestep beside FRR with BGP routes, and FRR alone at its quickest."""
    rivals = [
        CONTESTANTS[key] for key in chosen("contestant", contestant or USUAL_CONTESTANTS, [*CONTESTANTS])
    ]
    cases = product(chosen("network", network, [*NETWORKS]), routes or _TABLES, rivals)
    kinds: dict[How, int] = {"carrier": rounds, "silent": silent_rounds}
    if not (cuts := {how: count for how, count in kinds.items() if count}):
        raise SidestepError(
            "--rounds and --silent-rounds are both 0; to leave failures out, name the other parts"
        )
    counts = {family: count for family, count in ((4, full_ipv4), (6, full_ipv6)) if count}
    with_full_table = rivals if contestant else [CONTESTANTS["sidestep"]]  # each takes minutes
    runs: dict[str, Callable[[], Iterable[Row]]] = {
        "failures": lambda: (row for case in cases for row in failures(name, *case, cuts)),
        "forwarding": lambda: forwarding(name, forwarding_rounds),
        "full-table": lambda: (full_table(name, counts, rival, seconds) for rival in with_full_table),
    }
    wanted, results = chosen("part", parts, [*runs]), {}
    require_root("the benchmark")
    for part in wanted:
        results[part] = list(runs[part]())
        if not as_json:
            _print(part, results[part])
    if as_json:
        print_json(results)
