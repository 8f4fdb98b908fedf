"""Finding the routing daemon that runs a protocol on this machine, and reading its link state."""

from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.formats.bird import running as bird
from sidestep.formats.frr.state import running as frr
from sidestep.topology.linkstate import LinkState

FRR, BIRD = "FRR", "BIRD"
_CHOOSE = "--frr-sockets or --bird-socket"


def _find_ospf() -> tuple[str, LinkState]:
    """A daemon that has no area is not taken: it may only be installed, while the other restarts."""
    found = [(BIRD, f"BIRD at {path}", state) for path, state in bird.find_link_states().items()]
    try:
        if state := frr.find_link_state("ospf"):
            found.insert(0, (FRR, FRR, state))
    except SidestepError as error:
        found.insert(0, (FRR, FRR, error))
    routing = {
        title: (name, each) for name, title, each in found if isinstance(each, LinkState) and each.areas
    }
    if len(routing) > 1:
        raise SidestepError(f"{' and '.join(routing)} each run OSPF; choose one with {_CHOOSE}")
    if routing:
        return next(iter(routing.values()))
    for _, _, each in found:
        if isinstance(each, SidestepError):
            raise each
    if found:
        idle = " or ".join(title for _, title, _ in found)
        raise SidestepError(
            f"OSPF has no interface in {idle}; configure it in the default VRF, "
            f"or name another daemon with {_CHOOSE}"
        )
    raise SidestepError(
        "found neither FRR's ospfd or ospf6d nor BIRD running; "
        f"start one, or say where it listens with {_CHOOSE}"
    )


def read_link_state(
    protocol: str, frr_sockets: Path | None = None, bird_socket: Path | None = None
) -> tuple[str, LinkState]:
    """The daemon's name, and its state in the default VRF. `protocol` is ospf, isis or openfabric."""
    if frr_sockets and bird_socket:
        raise SidestepError(f"only one daemon can be read; give either {_CHOOSE}")
    if bird_socket:
        if protocol != "ospf":
            raise SidestepError(f"BIRD has no {protocol}; use ospf, or leave out --bird-socket")
        return BIRD, bird.read_link_state(bird_socket)
    if frr_sockets or protocol != "ospf":
        return FRR, frr.read_link_state(protocol, frr_sockets)
    return _find_ospf()
