"""`sidestep plan`, `trace` and `lsps`."""

import json
import shlex
from dataclasses import asdict
from itertools import count, product
from pathlib import Path
from typing import Annotated

import typer

from sidestep.carrier import HOST_TTL
from sidestep.console import names
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.networks import links_down, open_plan
from sidestep.console.options import (
    AlwaysJson,
    AsJson,
    BirdSocket,
    CarrierName,
    Cost,
    Dscp,
    Ecmp,
    FailedGroups,
    FailedRouters,
    FailedUplinks,
    FrrSockets,
    Jobs,
    Layers,
    LinkEnds,
    Network,
    Protect,
    RepairedClasses,
    SchemeName,
    TakesLinks,
    Ttl,
    Via,
)
from sidestep.console.output import note, print_json, print_table
from sidestep.errors import SidestepError
from sidestep.plan import Plan, Trace
from sidestep.planfile import save_plan
from sidestep.queries.lsps import lsps_between
from sidestep.topology.budget import Budget
from sidestep.wording import network_size, some_of

app = new_app()


DROP_REASONS = {
    "no_path": "it has no live port towards the destination",
    "ttl": "the TTL ended",
    "router_down": "the source is down",
    "unprotected": "its next link is down, and its class is not repaired",
}


def _describe(plan: Plan) -> str:
    summary = plan.summary()
    shape = "planar" if plan.planar else "not planar"
    walks_faces = plan.scheme != "recall"
    if plan.genus and walks_faces:
        shape += f", embedded with genus {plan.genus}"
    lines = {
        "network": f"{summary['name']}: {network_size(summary['routers'], summary['links'])}, {shape}",
        "scheme": plan.scheme,
        "marks": summary["marks"],
        "carrier": plan.carrier.name,
    }
    if "carrier_reason" in plan.details:
        lines["carrier"] += f", because {plan.details['carrier_reason']}"
    if "protects" in summary:
        lines["survives"] = "any " + ", or ".join(str(Budget(**budget)) for budget in summary["protects"])
    if plan.ecmp:
        lines["scheme"] += ", with ECMP"
    if "repaired_classes" in summary:
        lines["repairs only"] = f"DSCP {', '.join(map(str, summary['repaired_classes']))}"
    if plan.one_face_links and walks_faces:
        lines["links with one face"] = some_of([" - ".join(ends) for ends in summary["one_face_links"]])
    width = max(map(len, lines))
    return "\n".join(f"{title:{width}}  {text}" for title, text in lines.items())


@app.command("plan")
def plan_command(
    network: Network,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the plan file here.")] = None,
    scheme: SchemeName = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    repaired_classes: RepairedClasses = None,
    kept_classes: Annotated[
        list[int] | None,
        typer.Option("--keep-class", metavar="DSCP", help="A class that repaired packets keep. Repeatable."),
    ] = None,
    code_points: Annotated[
        list[int] | None,
        typer.Option("--code-point", metavar="DSCP", help="One more code point for marks. Repeatable."),
    ] = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Compute every router's tables."""
    if output and output.is_file() and Path(network).is_file() and output.samefile(network):
        raise SidestepError(f"the plan would overwrite its source {network}; give -o another name")
    plan = open_plan(
        network,
        scheme,
        carrier,
        cost,
        frr_sockets=frr_sockets,
        bird_socket=bird_socket,
        layers=layers,
        protect=protect,
        ecmp=ecmp,
        repaired_classes=repaired_classes,
        jobs=jobs,
        kept_classes=kept_classes or (),
        code_points=code_points or (),
    )
    if output:
        save_plan(plan, output)
    if as_json:
        print_json(plan.summary() | {"carrier_reason": plan.details.get("carrier_reason")})
    else:
        print(_describe(plan))
    if output and not as_json:
        note(f"wrote {shlex.quote(str(output))}")


@app.command("trace", cls=TakesLinks)
def trace_command(
    network: Network,
    source: Annotated[
        str, typer.Argument(help="The router where the packet enters.", autocompletion=names.routers)
    ],
    destination: Annotated[
        str,
        typer.Argument(
            help="The router where it should leave, or an address or prefix.", autocompletion=names.routers
        ),
    ],
    link_ends: LinkEnds = None,
    failed_routers: FailedRouters = None,
    failed_uplinks: FailedUplinks = None,
    failed_groups: FailedGroups = None,
    via: Via = None,
    dscp: Dscp = None,
    ttl: Ttl = HOST_TTL,
    scheme: SchemeName = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    repaired_classes: RepairedClasses = None,
    as_json: AsJson = False,
) -> None:
    """Walk one packet through a plan. Exits 1 unless it is delivered."""
    plan = open_plan(
        network,
        scheme,
        carrier,
        cost,
        frr_sockets=frr_sockets,
        bird_socket=bird_socket,
        layers=layers,
        protect=protect,
        ecmp=ecmp,
        repaired_classes=repaired_classes,
    )
    links = links_down(plan, link_ends, failed_groups)
    result = plan.trace(
        source,
        destination,
        links,
        failed_routers or (),
        ttl=ttl,
        failed_uplinks=failed_uplinks or (),
        via=via or (),
        dscp=dscp,
    )
    if as_json:
        print_json(asdict(result))
    else:
        if result.marks:
            hops = zip(count(1), result.path, result.path[1:], result.marks)
            print_table(("hop", "from", "to", "mark"), hops)
        print(_verdict(result))
    if not result.delivered:
        raise typer.Exit(EXIT_LOSS)


def _verdict(result: Trace) -> str:
    if result.delivered:
        return f"delivered: {' > '.join(result.path)}"
    if result.reason:
        return f"dropped at {result.path[-1]}: {DROP_REASONS[result.reason]}"
    return f"loop: the packet is back at {result.path[-1]} as before, and circles until its TTL ends"


@app.command("lsps")
def lsps_command(
    network: Network,
    ingress: Annotated[
        str | None,
        typer.Option("--from", metavar="R", help="Only this ingress.", autocompletion=names.routers),
    ] = None,
    egress: Annotated[
        str | None, typer.Option("--to", metavar="R", help="Only this egress.", autocompletion=names.routers)
    ] = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    as_json: AlwaysJson = False,
) -> None:
    """Print the primary, global backup and local backup LSPs of an rrl plan, as JSON."""
    plan = open_plan(
        network, "rrl", None, cost, frr_sockets=frr_sockets, bird_socket=bird_socket, layers=layers
    )
    ingresses, egresses = (
        range(len(plan.names)) if name is None else [plan.topology.number(name)] for name in (ingress, egress)
    )
    # One pair a line, as it is found: all pairs of a large network would not fit in memory.
    print(f'{{"network": {_as_json(plan.topology.name)}, "layers": {len(plan.marks)}, "lsps": [', end="")
    found = filter(None, (lsps_between(plan, *ends) for ends in product(ingresses, egresses)))
    for index, lsps in enumerate(found):
        print("," if index else "", _as_json(lsps), sep="\n  ", end="")
    print("\n]}")


def _as_json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
