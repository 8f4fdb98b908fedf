"""Other ways to route a lab, to compare Sidestep with on the same wires, flows and failures."""

from collections.abc import Callable
from functools import partial

from sidestep import SidestepError
from sidestep.console.options import chosen
from sidestep_lab.lab import Lab, Routing, SidestepRouting
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_config import Protocol
from sidestep_lab.peers.static import StaticRouting

_FOLLOWED: dict[str, Protocol] = {
    "follow-ospf": "ospf",
    "follow-isis": "isis",
    "follow-openfabric": "openfabric",
}
ROUTINGS: dict[str, Callable[[], Routing]] = {
    "sidestep": SidestepRouting,
    "static": lambda: StaticRouting(backups=False),
    "backup": lambda: StaticRouting(backups=True),
    "frr": lambda: FrrRouting(tuned=False),
    "frr-tuned": lambda: FrrRouting(tuned=True),
    "ospf": lambda: FrrRouting("ospf", tuned=False),
    "ospf-tuned": lambda: FrrRouting("ospf", tuned=True),
    "ospf-carrier-tuned": lambda: FrrRouting("ospf", tuned=True, bfd=False),
    **{name: partial(FollowRouting, protocol) for name, protocol in _FOLLOWED.items()},
}


def check_routing(name: str, options: FollowOptions | None = None) -> None:
    """It needs neither root nor FRR."""
    chosen("routing", [name], [*ROUTINGS])
    if options and options.bird and name != "follow-ospf":
        raise SidestepError("BIRD is followed only in OSPF; give --routing follow-ospf with --bird")
    if name not in _FOLLOWED and options not in (None, FollowOptions()):
        raise SidestepError(
            "--frr, --bgp, --border and --without are for agents that follow a routing daemon; "
            "add --routing follow-ospf, follow-isis or follow-openfabric"
        )


def new_routing(name: str, options: FollowOptions | None = None) -> Routing:
    check_routing(name, options)
    return FollowRouting(_FOLLOWED[name], options) if name in _FOLLOWED else ROUTINGS[name]()


def open_lab(name: str) -> Lab:
    """With the routing that it was brought up with."""
    lab = Lab.open(name)
    if lab.routing_file.exists():
        lab.routing = new_routing(lab.routing_file.read_text(), FollowOptions.load(lab))
    return lab
