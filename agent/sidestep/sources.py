"""Turning a NETWORK argument into a topology. Readers are imported late: a running agent needs none."""

import os
from os import PathLike
from pathlib import Path

from sidestep.errors import SidestepError, suggestion
from sidestep.files import shipped
from sidestep.planfile import is_plan_file, load_plan
from sidestep.topology.model import Topology


def examples() -> dict[str, Path]:
    """The networks that ship with Sidestep, by name."""
    return {path.stem: path for path in sorted(shipped("topologies").glob("*.yaml"))}


def _locate(source: str) -> Path:
    """A file wins over an example of the same name; a folder does not."""
    path, known = Path(source), examples()
    if os.path.lexists(source) and not path.is_dir():
        return path
    if source.casefold() in known:
        return known[source.casefold()]
    if source and os.path.lexists(source):
        raise SidestepError(f"{source} is a folder; name a topology file in it")
    try:
        beside = [str(other) for other in path.parent.iterdir()]
    except PermissionError as error:
        raise SidestepError(f"cannot read {source}: {error.strerror}") from error
    except (OSError, ValueError):
        beside = []
    near = suggestion(source, [*known, *beside])
    raise SidestepError(f"{source!r} is neither a file nor an example{near}; `sidestep list` shows the names")


def load_topology(
    source: str | PathLike[str],
    *,
    cost: str | None = None,
    file_format: str | None = None,
    encoding: str | None = None,
    frr_sockets: str | PathLike[str] | None = None,
    bird_socket: str | PathLike[str] | None = None,
) -> Topology:
    """Read a topology file, the topology in a plan file, an example by name, `zoo:NAME` or `sndlib:NAME`.

    `frr:ospf`, `frr:isis`, `frr:openfabric` and `bird:ospf` are the database of the daemon that runs here, or
    that listens at `frr_sockets` or `bird_socket`.
    `cost` is hops, distance, inverse-capacity or a link attribute's name. Format and encoding are detected
    unless given. The result's `notes` say what was renamed, merged or dropped.
    """
    from sidestep.formats.bird import running as bird
    from sidestep.formats.detect import read_topology
    from sidestep.formats.finish import finish
    from sidestep.formats.foreign.hub import COLLECTIONS, read_hub
    from sidestep.formats.frr import vty as frr
    from sidestep.formats.igp.network import topology_of
    from sidestep.formats.native import with_costs
    from sidestep.formats.text import TextFile, read_text

    source = os.fspath(source)
    collection, colon, name = source.partition(":")
    collection = collection.lower() if colon and not os.path.lexists(source) else ""
    if frr_sockets is not None and collection != "frr":
        raise SidestepError(
            f"--frr-sockets is for frr:ospf, frr:isis and frr:openfabric, not {source}; leave it out"
        )
    if bird_socket is not None and collection != "bird":
        raise SidestepError(f"--bird-socket is for bird:ospf, not {source}; leave it out")
    if collection in ("frr", "bird"):
        daemon, place = (frr, frr_sockets) if collection == "frr" else (bird, bird_socket)
        database = daemon.read_running(name.lower(), None if place is None else Path(place))
        return with_costs(topology_of(database, source), cost, TextFile(Path(source), ""))
    if collection in COLLECTIONS:
        return finish(read_hub(collection, name), cost)
    path = _locate(source)
    if is_plan_file(path):
        return with_costs(load_plan(path).topology, cost, TextFile(path, ""))
    return read_topology(read_text(path, encoding), cost, file_format)
