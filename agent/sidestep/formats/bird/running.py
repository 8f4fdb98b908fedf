"""Asking the local BIRD for its database, or for its graphs and its neighbours."""

from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.formats.bird import control
from sidestep.formats.bird.instances import read_instances
from sidestep.formats.bird.ospf import both_families, read_state
from sidestep.formats.bird.state import read_bird_state
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import Database
from sidestep.topology.linkstate import LinkState

_STATE_SECONDS, _DATABASE_SECONDS = 3, 30


def read_link_state(path: Path) -> LinkState:
    """Of OSPF in the default VRF. Equal states compare equal."""
    if (state := control.consult(path, read_bird_state, _STATE_SECONDS)) is None:
        raise control.not_running(path)
    return state


def find_link_states() -> dict[Path, LinkState | SidestepError]:
    """Of each BIRD that runs with a usual socket."""
    found: dict[Path, LinkState | SidestepError] = {}
    for path in control.usual_sockets():
        try:
            if state := control.consult(path, read_bird_state, _STATE_SECONDS):
                found[path] = state
        except SidestepError as error:
            found[path] = error
    return found


def _size(database: Database) -> tuple[int, int]:
    return len(database.routers), sum(len(speaker.prefixes) for speaker in database.routers.values())


def _database(ask: Ask) -> Database:
    """Of each family's instances, the largest."""
    read: dict[int, dict[str, Database]] = {}
    for instance in read_instances(ask):
        if (database := read_state(instance.state(), instance.version)).routers:
            database.local = instance.local
            read.setdefault(instance.family, {})[instance.name] = database
    chosen = {}
    for family, by_name in read.items():
        name, *others = sorted(by_name, key=lambda name: _size(by_name[name]), reverse=True)
        chosen[family] = by_name[name]
        if others:
            chosen[family].unsupported.append(f"read only the protocol {name}, not {', '.join(others)}")
    return both_families(chosen) if chosen else Database("ospf")


def read_running(protocol: str, path: Path | None = None) -> Database:
    """Of the default VRF."""
    if protocol != "ospf":
        raise SidestepError(f"cannot read {protocol!r} from BIRD; use bird:ospf")
    paths = [path] if path else control.usual_sockets()
    running = {
        each: found for each in paths if (found := control.consult(each, _database, _DATABASE_SECONDS))
    }
    if not running:
        raise control.not_running(path)
    routing = {each: database for each, database in running.items() if database.routers}
    if not routing:
        raise SidestepError(
            "BIRD's OSPF database is empty; configure a `protocol ospf` in the default VRF, "
            "and wait for its neighbours"
        )
    if len(routing) > 1:
        listed = " and ".join(map(str, routing))
        raise SidestepError(f"several BIRDs run OSPF, at {listed}; choose one with --bird-socket")
    (database,) = routing.values()
    return database
