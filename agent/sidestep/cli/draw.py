"""`sidestep draw`."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sidestep.carrier import HOST_TTL
from sidestep.console import names
from sidestep.console.app import new_app
from sidestep.console.networks import links_down, open_plan
from sidestep.console.options import (
    AsJson,
    BirdSocket,
    CarrierName,
    Cost,
    Ecmp,
    FailedGroups,
    FailedRouters,
    FailedUplinks,
    FrrSockets,
    Layers,
    LinkEnds,
    Network,
    Protect,
    SchemeName,
    TakesLinks,
    Ttl,
    Via,
)
from sidestep.console.output import check_output, note, print_json, write_picture
from sidestep.errors import SidestepError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

app = new_app()


class View(StrEnum):
    NETWORK = "network"
    FACES = "faces"
    LAYERS = "layers"
    EARS = "ears"
    PATH = "path"


_SCHEME_FOR = {View.LAYERS: "rrl", View.EARS: "ears"}


def _check_options(view: View, source: str | None, destination: str | None, failures: bool) -> None:
    if view == View.PATH and (source is None or destination is None):
        raise SidestepError("a path needs both --from and --to; for a destination's ears, add --show ears")
    if view == View.EARS and destination is None:
        raise SidestepError("each destination has its own ears; name one with --to")
    if view != View.PATH and (source is not None or (destination is not None and view != View.EARS)):
        raise SidestepError(f"--show {view} draws no packet; leave out --show to draw a path")
    if failures and view not in (View.PATH, View.NETWORK):
        raise SidestepError(f"failures do not change the {view}; leave out --fail and --fail-router")


@app.command(cls=TakesLinks)
def draw(
    network: Network,
    output: Annotated[Path, typer.Option("--output", "-o", help="The .svg or .png file to write.")],
    show: Annotated[
        View | None, typer.Option(help="What to draw.", show_default="network, or path with --from and --to")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="R", help="Where the packet enters.", autocompletion=names.routers),
    ] = None,
    destination: Annotated[
        str | None,
        typer.Option(
            "--to",
            metavar="R",
            help="The packet's router, address or prefix; or the ears' router.",
            autocompletion=names.routers,
        ),
    ] = None,
    link_ends: LinkEnds = None,
    failed_routers: FailedRouters = None,
    failed_uplinks: FailedUplinks = None,
    failed_groups: FailedGroups = None,
    via: Via = None,
    ttl: Ttl = HOST_TTL,
    positions: Annotated[bool, typer.Option(help="Put routers where the topology says, if it does.")] = True,
    scheme: SchemeName = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    as_json: AsJson = False,
) -> None:
    """Draw the network, its faces, layers or ears, or a packet's path round failures."""
    from sidestep.drawing import views

    view = show or (View.NETWORK if source is None and destination is None else View.PATH)
    _check_options(view, source, destination, any((link_ends, failed_routers, failed_uplinks, failed_groups)))
    check_output(output, network)
    plan = open_plan(
        network,
        scheme or _SCHEME_FOR.get(view),
        carrier,
        cost,
        frr_sockets=frr_sockets,
        bird_socket=bird_socket,
        layers=layers,
        protect=protect,
        ecmp=ecmp,
    )
    down = views.Down(links_down(plan, link_ends, failed_groups), failed_routers or (), failed_uplinks or ())
    if not positions:
        unplaced = tuple(replace(router, position=None) for router in plan.topology.routers)
        plan = replace(plan, topology=replace(plan.topology, routers=unplaced))
    pictures: dict[View, Callable[[], Figure]] = {
        View.NETWORK: lambda: views.network(plan, down),
        View.FACES: lambda: views.faces(plan),
        View.LAYERS: lambda: views.layers(plan),
        View.EARS: lambda: views.ears(plan, destination or ""),
        View.PATH: lambda: views.path(plan, source or "", destination or "", down, ttl, via or ()),
    }
    write_picture(pictures[view], output)
    if as_json:
        print_json({"output": str(output), "show": view, "scheme": plan.scheme})
    else:
        note(f"wrote {output}")
