"""Options that several of the lab's commands take."""

from typing import Annotated

import typer

from sidestep.console.names import one_of
from sidestep_lab.cli import names
from sidestep_lab.peers import ROUTINGS
from sidestep_lab.peers.follow_options import FRR_SETTINGS

LabName = Annotated[
    str, typer.Option("--name", envvar="SIDESTEP_LAB", help="Which lab.", autocompletion=names.labs)
]
RoutingName = Annotated[
    str, typer.Option("--routing", help=f"{', '.join(ROUTINGS)}.", autocompletion=one_of(ROUTINGS))
]
FrrSetting = Annotated[
    str,
    typer.Option(
        "--frr",
        help="Beside a daemon: its timers and settings, stock or tuned.",
        autocompletion=one_of(FRR_SETTINGS),
    ),
]
Without = Annotated[
    list[str] | None,
    typer.Option(
        "--without", metavar="ROUTER", help="Beside a daemon: a router with no Sidestep. Repeatable."
    ),
]
Birds = Annotated[
    list[str] | None,
    typer.Option(
        "--bird", metavar="ROUTER|all", help="With follow-ospf: a router that runs BIRD. Repeatable."
    ),
]
Member = Annotated[int | None, typer.Option(help="Only this one of several parallel links, counting from 1.")]
RouterName = Annotated[str, typer.Argument(help="A router.", autocompletion=names.routers)]
Uplink = Annotated[bool, typer.Option("--uplink", help="Only the router's edges to its shared prefixes.")]
GroupName = Annotated[
    str | None,
    typer.Option("--group", help="One of the topology's shared-risk groups.", autocompletion=names.groups),
]
