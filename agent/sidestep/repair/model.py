"""The ways round a link."""

from typing import NamedTuple

MOST_LEGS = 8
"""As in bpf/local/header.h."""


class Leg(NamedTuple):
    """As in bpf/local/header.h."""

    via: str
    to: str = ""
    """Empty where the packet is unwrapped, and handed to that neighbour."""


class Repair(NamedTuple):
    family: int
    """Of its outer headers, and of the graph in which it was found."""
    first_link: int
    legs: tuple[Leg, ...]
    way_back: tuple[Leg, ...] = ()
    """For its test, from the last waypoint."""
    way_back_is_clear: bool = True
    """If not, the test cannot return while the link is dead."""

    @property
    def ends_at_neighbour(self) -> bool:
        """Only then is it right for routes that other routers do not share, such as static ones."""
        return bool(self.legs[-1].to)

    @property
    def waypoints(self) -> list[str]:
        return [leg.to for leg in self.legs if leg.to]

    def serves(self, family: int) -> bool:
        return self.ends_at_neighbour or family == self.family


class Ways(NamedTuple):
    """Round one link, in one family's graph."""

    repairs: tuple[Repair, ...] = ()
    """The best first."""
    is_only_link: bool = False
    """The network has no other way to the neighbour."""
    needs: tuple[str, ...] = ()
    """Where there is no repair: routers that would make one by running Sidestep."""
