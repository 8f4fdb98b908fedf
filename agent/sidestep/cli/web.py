"""`sidestep web`."""

from typing import Annotated

from sidestep.carrier import HOST_TTL
from sidestep.cli.local_repair import Family, Running, SchemeOrLocal, Without, is_local, open_routers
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
    TakesLinks,
    Ttl,
    Via,
    links_named,
)
from sidestep.console.serving import Port, announcer, destination_option, source_option

app = new_app()


@app.command(cls=TakesLinks)
def web(
    network: Network,
    port: Port = 0,
    source: Annotated[str | None, source_option(names.routers)] = None,
    destination: Annotated[str | None, destination_option(names.routers)] = None,
    link_ends: LinkEnds = None,
    failed_routers: FailedRouters = None,
    failed_uplinks: FailedUplinks = None,
    failed_groups: FailedGroups = None,
    via: Via = None,
    scheme: SchemeOrLocal = None,
    running: Running = None,
    without: Without = None,
    family: Family = None,
    ttl: Ttl = HOST_TTL,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    as_json: AsJson = False,
) -> None:
    """Show the network in a browser: fail links and routers, and see where packets go.

    For a running daemon it shows local repair, and which links are unprotected.
    """
    # Not at the top: a running agent has no use for a web server.
    from sidestep.web.local_repair import LocalSite
    from sidestep.web.plans import Plans
    from sidestep.web.questions import Failed
    from sidestep.web.routes import Site
    from sidestep.web.server import listen, serve
    from sidestep.web.views import first_case

    site: Site | LocalSite
    failed = Failed(routers=failed_routers or [], uplinks=failed_uplinks or [])
    with listen(port) as listener:
        if is_local(
            network,
            scheme,
            {"--running": running, "--without": without, "--family": family},
            {"--fail-uplink": failed_uplinks, "--carrier": carrier, "--layers": layers, "--protect": protect},
        ):
            routers = open_routers(network, running, without, family, cost, frr_sockets, bird_socket)
            grouped = (link for group in failed_groups or () for link in routers.network.group(group))
            failed.links = [*links_named(link_ends), *grouped]
            site = LocalSite(routers, ttl, source, destination, failed, via or [])
        else:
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
            )
            failed.links = links_down(plan, link_ends, failed_groups)
            site = Site(Plans(plan, carrier), first_case(plan, source, destination, failed, via or []), ttl)
        serve(site, listener, announcer("Open this address in a browser. Ctrl-C stops serving it.", as_json))
