"""Commands that build, change, show and remove a lab."""

import shlex
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from sidestep import Plan
from sidestep.console.app import new_app
from sidestep.console.options import (
    AsJson,
    CarrierName,
    Cost,
    Ecmp,
    Layers,
    Network,
    Protect,
    RepairedClasses,
    SchemeName,
)
from sidestep.console.output import note, print_json, print_table
from sidestep.console.router_options import (
    HoldDown,
    HoldDownMax,
    ProbeMultiplier,
    timers_of,
)
from sidestep.files import write_atomically
from sidestep.wording import network_size
from sidestep_lab import replanning
from sidestep_lab.api.starting import first_plan, lab_plan
from sidestep_lab.cli.options import Birds, FrrSetting, LabName, RoutingName, Without
from sidestep_lab.lab import DEFAULT_NAME, LAB_TIMERS, Lab, timers_for
from sidestep_lab.layout import USUAL_MTU
from sidestep_lab.peers import new_routing, open_lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.upstream import Upstream

app = new_app()


def _summary(plan: Plan, started: float, routing: str = "sidestep") -> str:
    way = f"{plan.scheme} over {plan.carrier.name}" if routing == "sidestep" else f"routed by {routing}"
    size = network_size(len(plan.names), len(plan.topology.links))
    return f"after {time.monotonic() - started:.1f} s: {size}, {way}"


def _status(lab: Lab) -> dict[str, Any]:
    failures = lab.failures
    routers = {
        name: {
            "namespace": site.namespace,
            "host_namespace": site.host_namespace,
            "host_ipv4": site.host_address(4),
            "host_ipv6": site.host_address(6),
            "agent_pid": lab.agents.pid(name),
            "pins": str(lab.agents.pins(name)),
            "run_dir": str(lab.agents.home(name).folder),
            "log": str(lab.agents.log(name)),
            "failed": name in failures.routers | failures.silent_routers,
            "uplink": ("cut" if name in failures.uplinks else "up") if site.uplinks else None,
        }
        for name, site in lab.layout.sites.items()
    }
    links = [
        {
            "a": end.router,
            "b": end.neighbour,
            "a_interface": end.interface,
            "b_interface": lab.layout.far_end(end).interface,
            "state": "cut"
            if failures.is_unplugged(end)
            else "silent"
            if failures.is_down(lab.layout, end)
            else "up",
        }
        for end in lab.layout.ends[::2]
    ]
    facts = {"name": lab.name, "network": lab.plan.topology.name, "plan": str(lab.plan_file)}
    return facts | {
        "scheme": lab.plan.scheme,
        "carrier": lab.plan.carrier.name,
        "routers": routers,
        "links": links,
        "outside": lab.layout.outside,
        "routing": lab.routing_file.read_text() if lab.routing_file.exists() else "sidestep",
        "upstream": Upstream(lab).summary(),
    }


@app.command()
def up(
    network: Network,
    name: LabName = DEFAULT_NAME,
    scheme: SchemeName = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    repaired_classes: RepairedClasses = None,
    routing: RoutingName = "sidestep",
    frr: FrrSetting = "stock",
    bgp: Annotated[
        int, typer.Option(metavar="N", help="Beside a daemon: add BGP, and an upstream of N IPv4 prefixes.")
    ] = 0,
    bgp6: Annotated[int, typer.Option(metavar="N", help="The same for IPv6.")] = 0,
    border: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROUTER", help="A router that has the upstream. Repeatable.", show_default="the last"
        ),
    ] = None,
    without: Without = None,
    bird: Birds = None,
    mtu: Annotated[int, typer.Option(help="The hosts' MTU. Links get 4 more, for a label.")] = USUAL_MTU,
    probe_interval: Annotated[
        float | None,
        typer.Option(
            min=1, max=60_000, help="Milliseconds between probes.", show_default="50, or 2.5 a router"
        ),
    ] = None,
    probe_multiplier: ProbeMultiplier = LAB_TIMERS.probe_multiplier,
    hold_down: HoldDown = LAB_TIMERS.hold_down,
    hold_down_max: HoldDownMax = LAB_TIMERS.hold_down_max,
    as_json: AsJson = False,
) -> None:
    """Start a router for each in the network, with a host behind it."""
    options = FollowOptions(frr, bgp, bgp6, border or (), without or (), bird or ())
    started, lab = time.monotonic(), Lab(name, new_routing(routing, options))
    plan = first_plan(
        network,
        routing,
        scheme,
        carrier,
        cost,
        layers=layers,
        protect=protect,
        ecmp=ecmp,
        repaired_classes=repaired_classes,
    )
    interval = probe_interval or timers_for(plan).probe_interval
    timers = timers_of(interval, probe_multiplier, hold_down, hold_down_max)
    if "carrier_reason" in plan.details:
        note(f"the carrier is {plan.carrier.name}, because {plan.details['carrier_reason']}")
    lab.up(plan, timers, mtu)
    write_atomically(lab.routing_file, routing)
    print_json(_status(lab)) if as_json else print(f"lab {name} is up {_summary(plan, started, routing)}")


@app.command()
def reload(
    network: Network,
    name: LabName = DEFAULT_NAME,
    scheme: SchemeName = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    repaired_classes: RepairedClasses = None,
    plain: Annotated[
        bool, typer.Option("--plain", help="Have each router swap by itself, which may lose packets.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Change to another plan with no loss. Links and routers are added and removed as it says."""
    started, lab = time.monotonic(), open_lab(name)
    options: dict[str, Any] = {
        "layers": layers,
        "protect": protect,
        "ecmp": ecmp,
        "repaired_classes": repaired_classes,
    }
    plan = lab_plan(network, scheme, carrier, cost, lab.plan.topology, **options)
    replanning.reload(lab, plan, together=not plain)
    print_json(_status(lab)) if as_json else print(f"lab {name} has changed plan {_summary(plan, started)}")


@app.command()
def down(name: LabName = DEFAULT_NAME) -> None:
    """Remove a lab, or what is left of it, and end what `exec` started."""
    print(f"lab {name} is down" if Lab(name).down() else f"lab {name} was not up")


@app.command()
def status(name: LabName = DEFAULT_NAME, as_json: AsJson = False) -> None:
    """List the routers, their hosts, and what has been failed."""
    facts = _status(open_lab(name))
    if as_json:
        print_json(facts)
        return
    has_plan = facts["routing"] == "sidestep"
    way = "{scheme} over {carrier}" if has_plan else "routed by {routing}"
    print(f"lab {name}: {facts['network']}, {way.format(**facts)}\n")
    columns = ("namespace", "host_ipv4", "host_ipv6", "agent_pid", "pins")
    rows = ([router, *(row[column] for column in columns)] for router, row in facts["routers"].items())
    print_table(("router", "namespace", "host IPv4", "host IPv6", "agent", "pins"), rows)
    broken = ["{a} - {b} ({state})".format(**link) for link in facts["links"] if link["state"] != "up"]
    broken += (
        f"the uplink of {router}" for router, row in facts["routers"].items() if row["uplink"] == "cut"
    )
    if facts["outside"]:
        print("\nShared prefixes answer at:", ", ".join(f"{a} ({p})" for p, a in facts["outside"].items()))
    if upstream := facts["upstream"]:
        print(f"\nThe upstream is behind {', '.join(upstream['borders'])}.")
        for family in (4, 6):
            if table := upstream.get(f"ipv{family}"):
                print(f"IPv{family} prefixes: {table['prefixes']:,}. One answers at {table['address']}.")
    print(f"\nFailed links: {', '.join(broken) or 'none'}")
    if not has_plan:
        return
    router, first = next(iter(facts["routers"].items()))
    print(f"To dump the maps of {router} (its pins folder lists them all):")
    for table in ("ports", "cycles", "choices", "routes", "routers"):
        if Path(first["pins"], table).exists():
            print("  " + shlex.join(["sudo", "bpftool", "map", "dump", "pinned", f"{first['pins']}/{table}"]))
