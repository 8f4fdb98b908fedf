"""`sidestep-lab demo --bgp`: a cut under traffic to BGP routes, with FRR alone and then with Sidestep."""

import os

from sidestep.console.output import note, print_json, print_table
from sidestep_lab.lab import Lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.scenario.bgp_cut import BORDER, SOURCE, cut_under_traffic, network_plan, seconds_of_loss

_RATE = 1000


def _cut(lab: Lab) -> dict[str, float]:
    note(f"Cutting {SOURCE} - {BORDER} under {_RATE:,} packets a second, spread over the prefixes...")
    run = cut_under_traffic(lab, _RATE)
    return {"sent": run.sent, "received": run.received, "lost": run.lost, "seconds": seconds_of_loss(run)}


def bgp_demo(routes: int, frr: str, as_json: bool) -> None:
    plan = network_plan("ring")
    routing = FollowRouting("ospf", FollowOptions(frr, routes, borders=[BORDER], without=plan.names))
    note(f"Starting a ring of five routers with {frr} FRR: OSPF, and {routes:,} BGP routes from {BORDER}...")
    with Lab(f"demo-{os.getpid()}", routing).running(plan) as lab:
        runs = {"FRR alone": _cut(lab)}
        note("Restoring the link, and starting Sidestep beside FRR on each router...")
        lab.restore_all()
        lab.agents.start(plan.names)
        lab.settle()
        runs["with Sidestep"] = _cut(lab)
    if as_json:
        print_json({"routes": routes, "frr": frr, "rate": _RATE, "runs": runs})
        return
    print("\nFrom just before the cut until FRR had moved every route:\n")
    rows = ((name, *row.values()) for name, row in runs.items())
    print_table(("", "sent", "received", "lost", "seconds from first loss to last"), rows)
