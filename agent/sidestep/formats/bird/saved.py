"""Reading what `birdc show ospf state` printed."""

from collections.abc import Iterator

from sidestep.formats.bird.ospf import both_families, read_area, read_state
from sidestep.formats.bird.output import SIGNATURE, Node, State, split_states
from sidestep.formats.igp.database import Database, DatabaseError, IncompleteError, parsing
from sidestep.formats.igp.links import find_wiring
from sidestep.formats.text import TextFile, without_terminal_codes

_CURE = "save all that `birdc show ospf state all NAME` prints, where NAME is the OSPF protocol's"


def is_of_bird(text: str) -> bool:
    return bool(SIGNATURE.search(without_terminal_codes(text)))


def _families(nodes: list[Node]) -> set[int]:
    names = (name for node in nodes for name in (node.name, *(item.target for item in node.items)))
    return {6 if ":" in name else 4 for name in names if "/" in name and not name.startswith("network")}


def _by_family(state: State) -> Iterator[tuple[int | None, State]]:
    """Without a prompt between them, two answers look like one if the second begins with a higher area."""
    family, part = None, State()
    for area, nodes in state.areas.items():
        if len(families := _families(nodes)) > 1:
            raise IncompleteError(f"area {area} has prefixes of both IPv4 and IPv6")
        if family and families - {family}:
            yield family, part
            part = State()
        family, part.areas[area] = min(families, default=family), nodes
    part.other_asbrs = state.other_asbrs
    yield family, part


def _version(family: int, state: State) -> int:
    """IPv4 by OSPFv3 shows only in how it names segments."""
    names = (node.name for nodes in state.areas.values() for node in nodes)
    return 3 if family == 6 or any(name.startswith("network") for name in names) else 2


def _check_whole(state: State) -> None:
    """The output has no mark of its end, but BIRD tells which routers it reaches."""
    for area, nodes in state.areas.items():
        database = read_area(nodes, 2)
        reached = [node.name for node in nodes if node.is_router and node.distance is not None]
        if not database.routers or (reached and database.local is None):
            raise IncompleteError(f"area {area} is cut short, as it lacks the router that was asked")
        if lost := set(reached).difference(find_wiring(database).routers):
            raise IncompleteError(
                f"area {area} is cut short or was changing, as no link leads to {min(lost)}"
            )


def _read(text: str) -> Database:
    databases: dict[int, Database] = {}
    for known, state in (part for each in split_states(text) for part in _by_family(each)):
        _check_whole(state)
        if (family := known or (6 if 4 in databases else 4)) in databases:
            raise DatabaseError(
                f"there are several databases for IPv{family}; keep that of one router and one protocol"
            )
        databases[family] = read_state(state, _version(family, state))
    if not databases:
        raise IncompleteError("found no OSPF database of BIRD")
    return both_families(databases)


def read_saved(file: TextFile) -> Database:
    """The file may have one answer for each family."""
    try:
        with parsing():
            return _read(without_terminal_codes(file.text))
    except IncompleteError as error:
        raise file.fault(0, f"{error}; {_CURE}") from None
    except DatabaseError as error:
        raise file.fault(0, str(error)) from None
