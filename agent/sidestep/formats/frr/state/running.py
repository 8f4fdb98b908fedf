"""Asking the local FRR for its graphs and its neighbours."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from sidestep.errors import SidestepError, suggestion
from sidestep.formats.frr import vty
from sidestep.formats.frr.lsps import for_fabricd
from sidestep.formats.frr.state.isis_state import read_isis_state
from sidestep.formats.frr.state.ospf_state import read_ospf2_state, read_ospf3_state
from sidestep.formats.igp.asking import Ask, read_consistent
from sidestep.formats.igp.database import DatabaseError, IncompleteError
from sidestep.formats.igp.neighbours import merged
from sidestep.topology.linkstate import LinkState

_SECONDS = 3
_Reader = Callable[[Ask], LinkState]
_READERS: dict[str, dict[str, _Reader]] = {
    "ospf": {"ospfd": read_ospf2_state, "ospf6d": read_ospf3_state},
    "isis": {"isisd": read_isis_state},
    "openfabric": {"fabricd": lambda ask: read_isis_state(lambda command: ask(for_fabricd(command)))},
}


def find_link_state(protocol: str, folder: Path | None = None) -> LinkState | None:
    """Of the default VRF, or None if no daemon for the protocol is running. ospf is both its versions."""
    if protocol not in _READERS:
        near = suggestion(protocol, _READERS)
        raise SidestepError(f"cannot read {protocol!r}{near} from FRR; use ospf, isis or openfabric")
    folder, states = folder or vty.SOCKETS, []
    for daemon, reader in _READERS[protocol].items():
        try:
            if state := vty.consult(folder / f"{daemon}.vty", partial(read_consistent, reader), _SECONDS):
                states.append(state)
        except IncompleteError as error:
            cure = "if this lasts, check that FRR is 8.4 or later, and that no two routers have one id"
            raise SidestepError(f"cannot read the state of {daemon}: {error}; {cure}") from None
        except DatabaseError as error:
            raise SidestepError(f"cannot use the state of {daemon}: {error}") from None
    return merged(states) if states else None


def read_link_state(protocol: str, folder: Path | None = None) -> LinkState:
    if (state := find_link_state(protocol, folder)) is None:
        raise vty.not_running(list(_READERS[protocol]), folder or vty.SOCKETS)
    return state
