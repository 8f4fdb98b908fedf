"""`sidestep-lab demo`: two failures on Abilene, with repair and without. `--bgp` is in bgp_demo.py."""

import os
import time
from itertools import pairwise
from typing import Annotated

import typer

from sidestep import Plan, SidestepError
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.options import AsJson
from sidestep.console.output import note, print_json, print_table
from sidestep.console.serving import Port, announcer
from sidestep_lab.api.starting import lab_plan
from sidestep_lab.cli.options import FrrSetting
from sidestep_lab.lab import Lab
from sidestep_lab.traffic import Delivery, Journey, Stream, observe_path

app = new_app()
_SOURCE, _DESTINATION, _RATE = "Seattle", "New York", 10_000
_PHASE_SECONDS = 1
_BGP_ROUTES = 100_000


def _two_failures(plan: Plan) -> list[tuple[str, str]]:
    """A link in the middle of the primary path, then one that only the repair path uses."""
    primary = list(pairwise(plan.trace(_SOURCE, _DESTINATION).path))
    first = primary[len(primary) // 2]
    repair = pairwise(plan.trace(_SOURCE, _DESTINATION, [first]).path)
    fresh = (link for link in repair if link not in primary and link[::-1] not in primary)
    return [first, next(link for link in fresh if plan.trace(_SOURCE, _DESTINATION, [first, link]).delivered)]


def _run(lab: Lab, failures: list[tuple[str, str]]) -> tuple[Delivery, list[Journey]]:
    journeys = []
    with Stream(lab, _SOURCE, _DESTINATION, rate=_RATE) as stream:
        for link in (None, *failures):
            if link:
                lab.fail_link(*link)
            phase_ends = time.monotonic() + _PHASE_SECONDS
            time.sleep(_PHASE_SECONDS / 4)
            journeys.append(observe_path(lab, _SOURCE, _DESTINATION))
            time.sleep(max(0, phase_ends - time.monotonic()))
    return stream.delivery, journeys


def _in_browser(lab: Lab, plan: Plan, port: int, as_json: bool) -> None:
    from sidestep.web.server import listen, serve
    from sidestep_lab.web.routes import LabSite

    hint = "Open this address, and click a link on the packets' path, then another. Ctrl-C removes the lab."
    with listen(port) as listener, lab.running(plan):
        serve(LabSite(lab.name, _SOURCE, _DESTINATION), listener, announcer(hint, as_json))


@app.command()
def demo(
    web: Annotated[bool, typer.Option("--web", help="Fail the links yourself, in a browser.")] = False,
    port: Port = 0,
    bgp: Annotated[
        bool, typer.Option("--bgp", help="Instead cut a ring with BGP routes: FRR alone, then with Sidestep.")
    ] = False,
    routes: Annotated[int, typer.Option(min=1, help="How many routes --bgp has.")] = _BGP_ROUTES,
    frr: FrrSetting = "stock",
    as_json: AsJson = False,
) -> None:
    """Start Abilene, fail two links under a stream of packets, count the loss, and clean up."""
    if port and not web:
        raise SidestepError("--port is for the page; add --web")
    if bgp and web:
        raise SidestepError("--bgp has no page; leave out --web")
    if bgp:
        from sidestep_lab.cli.bgp_demo import bgp_demo

        bgp_demo(routes, frr, as_json)
        return
    if (routes, frr) != (_BGP_ROUTES, "stock"):
        raise SidestepError("--routes and --frr are for the demo with BGP; add --bgp")
    lab, plan = Lab(f"demo-{os.getpid()}"), lab_plan("abilene")
    failures = _two_failures(plan)
    note(f"Starting Abilene: {len(plan.names)} routers, each with an XDP program and an agent...")
    if web:
        _in_browser(lab, plan, port, as_json)
        return
    with lab.running(plan):
        note(f"Sending {_RATE:,} numbered packets a second from {_SOURCE} to {_DESTINATION}...")
        repaired, journeys = _run(lab, failures)
        lab.restore_all()
        lab.settle()
        note("And again with the agents killed, so that nothing repairs...")
        lab.agents.kill(plan.names)
        unrepaired, _ = _run(lab, failures)

    runs = {"Sidestep": repaired, "no repair": unrepaired}
    counts = {
        name: {"sent": run.sent, "received": run.received, "lost": run.lost} for name, run in runs.items()
    }
    if as_json:
        print_json({"failures": failures, "paths": [journey.path for journey in journeys], "runs": counts})
    else:
        moments = ["All links up", *(f"{a} - {b} fails" for a, b in failures)]
        print("\nThe path that packets really took (=MARK=> is a marked hop):")
        for moment, journey in zip(moments, journeys, strict=True):
            print(f"\n{moment}:\n  {journey}")
        print()
        print_table(("", "sent", "received", "lost"), ((name, *row.values()) for name, row in counts.items()))
    if not all(journey.delivered for journey in journeys):
        raise typer.Exit(EXIT_LOSS)
