"""Arguments, output and error handling that all commands share."""

import json
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from sidestep import Plan, SidestepError, Topology, load_plan, load_topology, make_plan
from sidestep.planfile import is_plan_file
from sidestep.processor import NumpyGuard
from sidestep.schemes import DEFAULT_SCHEME, SCHEMES

EXIT_LOSS = 1
EXIT_BAD_INPUT = 2

Network = Annotated[
    str, typer.Argument(help="A plan file, a topology file, an example's name, zoo:NAME or sndlib:NAME.")
]
SchemeName = Annotated[
    str | None, typer.Option("--scheme", help=f"{', '.join(SCHEMES)}.", show_default=DEFAULT_SCHEME)
]
CarrierName = Annotated[
    str | None, typer.Option("--carrier", help="auto, dscp or mpls.", show_default="auto")
]
Cost = Annotated[
    str | None,
    typer.Option("--cost", help="Take link costs from: hops, distance, inverse-capacity, or an attribute."),
]
Layers = Annotated[int | None, typer.Option("--layers", min=1, help="For rrl: build this many layers.")]
Ttl = Annotated[int, typer.Option("--ttl", min=1, max=255, help="The TTL that hosts send with.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def new_app(summary: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def new_program(summary: str) -> typer.Typer:
    """The app at the top of a command."""

    def print_version(context: typer.Context, asked: bool) -> None:
        if asked:
            from importlib.metadata import version

            print(context.info_name, version("sidestep"))
            raise typer.Exit

    flag = typer.Option("--version", callback=print_version, is_eager=True, help="Print the version.")
    app = new_app(summary)

    @app.callback()
    def options(version: Annotated[bool, flag] = False) -> None:
        pass

    return app


def note(message: str) -> None:
    """Tell the user something without spoiling standard output."""
    print(message, file=sys.stderr)


def open_topology(network: str, cost: str | None = None) -> Topology:
    topology = load_topology(network, cost=cost)
    if topology.notes:
        note(f"{network}: {'; '.join(topology.notes)}")
    return topology


def open_plan(
    network: str,
    scheme: str | None = None,
    carrier: str | None = None,
    cost: str | None = None,
    **options: Any,
) -> Plan:
    """Read a plan file, or plan a topology. `options` are those of `make_plan`."""
    if is_plan_file(Path(network)):
        plan = load_plan(network)
        same = scheme in (None, plan.scheme) and carrier in (None, "auto", plan.carrier.name)
        if not same or cost or any(options.values()):
            raise SidestepError(
                f"{network} is already planned, for {plan.scheme} over {plan.carrier.name}; "
                "give its topology to plan it another way"
            )
    else:
        plan = make_plan(open_topology(network, cost), scheme or DEFAULT_SCHEME, carrier or "auto", **options)
    for warning in plan.warnings:
        note(f"warning: {warning}")
    return plan


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, ensure_ascii=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are plain text, never markup, and are not cut to fit a pipe."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text("-" if cell is None else str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def run_app(app: typer.Typer, name: str) -> None:
    sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")  # type: ignore[union-attr]
    sys.meta_path.insert(0, NumpyGuard())
    try:
        app(prog_name=name)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit complains
    except (SidestepError, OSError) as error:
        note(f"{name}: {error}")
        sys.exit(EXIT_BAD_INPUT)
