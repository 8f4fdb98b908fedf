"""Turning a NETWORK argument into what the agents see of it."""

import os
from dataclasses import replace
from pathlib import Path

from sidestep.analysis.local.network import Network, of_link_state, of_topology
from sidestep.errors import SidestepError
from sidestep.formats.bird import running as running_bird
from sidestep.formats.bird import saved as saved_bird
from sidestep.formats.frr import output as saved_frr
from sidestep.formats.frr.state import running as running_frr
from sidestep.formats.igp.areas import area_of
from sidestep.formats.igp.database import Database
from sidestep.formats.text import read_text
from sidestep.sources import load_topology
from sidestep.topology.linkstate import LinkState

_PROTOCOLS = ("ospf", "isis", "openfabric")


def _running_state(source: str, frr_sockets: Path | None, bird_socket: Path | None) -> LinkState | None:
    """None unless the arguments name one daemon that runs."""
    daemon, _, protocol = source.lower().partition(":")
    if daemon == "frr" and protocol in _PROTOCOLS and not bird_socket:
        return running_frr.read_link_state(protocol, frr_sockets)
    if (daemon, protocol) != ("bird", "ospf") or frr_sockets:
        return None
    if bird_socket:
        return running_bird.read_link_state(bird_socket)
    found = running_bird.find_link_states().values()
    states = [state for state in found if isinstance(state, LinkState) and state.areas]
    return states[0] if len(states) == 1 else None


def _saved_database(path: Path) -> Database | None:
    file = read_text(path)
    if saved_frr.protocols_in(file.text):
        return saved_frr.read_saved(file)
    return saved_bird.read_saved(file) if saved_bird.is_of_bird(file.text) else None


def _saved_state(database: Database) -> LinkState:
    """It has one area, in which a family is routed if it has a prefix."""
    areas = []
    for family, part in ((4, database), (6, database.ipv6 or database)):
        prefixes = (each.prefix for speaker in part.routers.values() for each in speaker.prefixes)
        if any((":" in prefix) == (family == 6) for prefix in prefixes):
            areas.append(area_of(part, family, "", part.local or _best_linked(part)))
    return LinkState(areas, [])


def _best_linked(database: Database) -> str:
    return max(database.routers, key=lambda router: len(database.routers[router].adjacencies))


def load_network(
    source: str,
    family: int | None = None,
    cost: str | None = None,
    frr_sockets: Path | None = None,
    bird_socket: Path | None = None,
) -> Network:
    """With another `cost`, a database is only a list of links, like any topology."""
    if family not in (None, 4, 6):
        raise SidestepError(f"--family is 4 or 6, not {family}")
    if (
        not cost
        and not os.path.lexists(source)
        and (state := _running_state(source, frr_sockets, bird_socket))
    ):
        return of_link_state(source.lower().partition(":")[2], state, family)
    topology = load_topology(source, cost=cost, frr_sockets=frr_sockets, bird_socket=bird_socket)
    may_be_saved = not cost and topology.name in _PROTOCOLS and Path(source).is_file()
    if may_be_saved and (database := _saved_database(Path(source))):
        network = of_link_state(topology.name, _saved_state(database), family)
        notes = (*database.unsupported, *network.topology.notes)
        return replace(network, topology=replace(network.topology, notes=notes))
    return of_topology(topology, family or 4)
