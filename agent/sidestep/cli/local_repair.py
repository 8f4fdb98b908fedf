"""What `verify` and `web` share when they model local repair and no plan."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sidestep.console import names
from sidestep.console.output import note
from sidestep.errors import SidestepError
from sidestep.schemes import DEFAULT_SCHEME, SCHEMES

if TYPE_CHECKING:
    from sidestep.analysis.local.routers import Routers

LOCAL = "local"

SchemeOrLocal = Annotated[
    str | None,
    typer.Option(
        "--scheme",
        help=f"{LOCAL}, the repair of `sidestep run --follow`; or a plan's: {', '.join(SCHEMES)}.",
        show_default=f"{LOCAL} for a running daemon; else {DEFAULT_SCHEME}, or recall if only that will do",
        autocompletion=names.one_of((LOCAL, *SCHEMES)),
    ),
]
Running = Annotated[
    list[str] | None,
    typer.Option(
        "--running",
        metavar="A,B",
        help="For local: only these routers run Sidestep; '' for none. Repeatable.",
        show_default="all",
        autocompletion=names.routers,
    ),
]
Without = Annotated[
    list[str] | None,
    typer.Option(
        "--without",
        metavar="A,B",
        help="For local: these routers do not run Sidestep. Repeatable.",
        autocompletion=names.routers,
    ),
]
Family = Annotated[
    int | None,
    typer.Option(
        "--family",
        metavar="4|6",
        help="For local: whose links and costs to take.",
        show_default="4, or else 6",
    ),
]


def is_local(
    network: str, scheme: str | None, of_local: dict[str, object], of_plans: dict[str, object]
) -> bool:
    """The two are the values of the options that only local repair has, and of those that only plans have."""
    for_local = [option for option, value in of_local.items() if value is not None]
    for_plans = [option for option, value in of_plans.items() if value]
    if for_local and (scheme not in (None, "", LOCAL) or for_plans):
        other = for_plans[0] if for_plans else f"--scheme {scheme}"
        raise SidestepError(f"{for_local[0]} is for local repair, and {other} for a plan; leave one out")
    if scheme == LOCAL and for_plans:
        raise SidestepError(f"{for_plans[0]} is for a plan, not for --scheme {LOCAL}; leave one out")
    is_running = network.lower().startswith(("frr:", "bird:")) and not os.path.lexists(network)
    if is_running and for_plans and not scheme:
        note(f"note: with {for_plans[0]} this is about a plan, not the repair that runs beside the daemon")
    return scheme == LOCAL or bool(for_local) or (is_running and not scheme and not for_plans)


def open_routers(
    source: str,
    running: list[str] | None,
    without: list[str] | None,
    family: int | None,
    cost: str | None,
    frr_sockets: Path | None,
    bird_socket: Path | None,
) -> "Routers":
    from sidestep.analysis.local.routers import deployed
    from sidestep.analysis.local.sources import load_network

    network = load_network(source, family, cost, frr_sockets, bird_socket)
    if network.topology.notes:
        note(f"{source}: {'; '.join(network.topology.notes)}")
    return deployed(network, running, without or ())
