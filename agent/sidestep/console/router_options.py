"""The options that name a running router, and those that set its timers."""

import math
from pathlib import Path
from typing import Annotated

import typer

from sidestep.console import names
from sidestep.errors import SidestepError
from sidestep.router.runtime.control import ask
from sidestep.router.runtime.home import RUN_ROOT, Home, Manifest, find_home, loaded_routers
from sidestep.router.runtime.settings import Timers
from sidestep.sources import load_topology


def _home(context: typer.Context) -> Home:
    folder = context.params.get("run_dir")
    return find_home(context.params.get("router"), folder and Path(folder))


@names.offer
def _running_routers(*_: object) -> list[str]:
    return sorted(manifest.router for manifest in loaded_routers().values())


@names.offer
def running_neighbours(context: typer.Context, _: str) -> list[str]:
    if (home := _home(context)).follows:
        return [port["neighbour"] for port in ask(home, "status", timeout=2)["ports"]]
    return Manifest.load(home.folder).neighbours


@names.offer
def running_link_ends(context: typer.Context, _: str) -> list[str]:
    return names.link_ends_in(load_topology(_home(context).plan), context)


@names.offer
def routers_of_running_plan(context: typer.Context, _: str) -> list[str]:
    return names.routers_in(load_topology(_home(context).plan))


WhichRouter = Annotated[
    str | None,
    typer.Option(
        "--router",
        help="The router meant.",
        show_default="the one in this namespace",
        autocompletion=_running_routers,
    ),
]
RunDir = Annotated[
    Path | None, typer.Option("--run-dir", help="The router's state folder.", show_default=f"{RUN_ROOT}/NAME")
]
ProbeInterval = Annotated[float, typer.Option(min=1, max=60_000, help="Milliseconds between probes.")]
ProbeMultiplier = Annotated[int, typer.Option(min=1, help="Unanswered probes that take a link down.")]
HoldDown = Annotated[
    float, typer.Option(min=0, help="Milliseconds that a link must be well after a failure.")
]
HoldDownMax = Annotated[
    float, typer.Option(min=0, help="The hold-down doubles up to this while a link flaps.")
]


def _a_number(seconds: float | None) -> float | None:
    if seconds is not None and math.isnan(seconds):
        raise typer.BadParameter("it must be a number")
    return seconds


Seconds = Annotated[float | None, typer.Option(min=0, callback=_a_number, help="Stop after this long.")]
WRITE_FRAMES = typer.Option(
    "--write",
    "-w",
    metavar="FILE",
    help="Write the frames here: as pcap if it ends in .pcap, else as pcapng. - is standard output.",
)


def timers_of(interval: float, multiplier: int, hold_down: float, hold_down_max: float) -> Timers:
    if not all(map(math.isfinite, (interval, hold_down, hold_down_max))):
        raise SidestepError("a timer must be a number of milliseconds")
    return Timers(interval, multiplier, hold_down, max(hold_down, hold_down_max))
