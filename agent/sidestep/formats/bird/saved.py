"""Reading what `birdc show ospf state` printed."""

from collections.abc import Iterator

from sidestep.formats.bird.ospf import both_families, read_state
from sidestep.formats.bird.output import SIGNATURE, Item, Node, State, split_states
from sidestep.formats.igp.database import Database, DatabaseError, IncompleteError, id_order, parsing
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


def _would_follow(last: Node, link: Item) -> bool:
    """Routers come in the order of their ids, and then segments."""
    if link.kind == "router":
        return last.is_router and id_order(link.target) > id_order(last.name)
    return "/" in link.target  # OSPFv2 gives only an address for a segment that has no LSA


def _check_whole(area: str, nodes: list[Node]) -> None:
    """The output has no mark of its end, but the nodes that BIRD reaches name others."""
    if not any(node.distance == 0 for node in nodes):
        raise IncompleteError(f"area {area} is cut short, as it lacks the router that was asked")
    names = {node.name for node in nodes}
    for node in (node for node in nodes if node.distance is not None):
        for link in node.all("router", "network"):
            if link.target not in names and _would_follow(nodes[-1], link):
                raise IncompleteError(f"area {area} seems cut short, as it lacks {link.target}")


def _read(text: str) -> Database:
    databases: dict[int, Database] = {}
    for known, state in (part for each in split_states(text) for part in _by_family(each)):
        for area, nodes in state.areas.items():
            _check_whole(area, nodes)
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
