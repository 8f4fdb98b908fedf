"""How a mark travels in a packet, and what that does to its TTL."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from sidestep.errors import SidestepError, suggestion

CARRIERS = ("auto", "dscp", "mpls")
POOL_2 = tuple(range(3, 64, 4))
"""xxxx11: the code points that RFC 2474 leaves to local use."""
_HIGHEST_DSCP = 63
HOST_TTL = 64
LABEL_TTL = 255
LABEL_SIZE = 4
LABEL_BASE = 1000
"""Mark m travels as label 1000 + m."""
MOST_HOPS = HOST_TTL - 2
"""A path has one more router than hops. Each spends one of the TTL, and one must be left."""


@dataclass(frozen=True)
class Carrier:
    name: str
    kept_classes: tuple[int, ...] = ()
    """DSCP values that a repaired packet gets back."""
    code_points: tuple[int, ...] = ()
    """One for each mark of the first of `classes`, then the same for each further one."""
    repaired_classes: tuple[int, ...] = field(default=(), metadata={"since": 2})
    """Only packets of these DSCP values are repaired, and they get them back. Empty for all packets."""

    @property
    def classes(self) -> tuple[int, ...]:
        """Those that a marked packet can be of."""
        return self.repaired_classes or (0, *self.kept_classes)

    def repairs(self, dscp: int) -> bool:
        """For a packet that enters the network with this DSCP."""
        return not self.repaired_classes or (0 if dscp in self.code_points else dscp) in self.repaired_classes


class TooFewCodePoints(SidestepError):
    def __init__(self, shortfall: str) -> None:
        super().__init__(shortfall)
        self.shortfall = shortfall

    def __str__(self) -> str:
        return f"{self.shortfall}; use --carrier mpls, or grant more with --code-point"


def check_options(
    carrier: str, kept_classes: Sequence[int], granted: Sequence[int], repaired: Sequence[int] = ()
) -> None:
    if carrier not in CARRIERS:
        near = suggestion(str(carrier), CARRIERS)
        raise SidestepError(f"no carrier {carrier!r}{near}; choose from {', '.join(CARRIERS)}")
    for option, values, lowest in (
        ("--keep-class", kept_classes, 0),
        ("--code-point", granted, 1),
        ("--repair-class", repaired, 0),
    ):
        if not isinstance(values, Collection):
            raise SidestepError(f"{option} takes a list of DSCP values, not {values!r}")
        for value in values:
            if type(value) is not int or not lowest <= value <= _HIGHEST_DSCP:
                raise SidestepError(f"{option} takes a DSCP from {lowest} to {_HIGHEST_DSCP}, not {value!r}")
    if both := {*kept_classes, *repaired} & set(granted):
        raise SidestepError(f"DSCP {min(both)} cannot be both a kept class and a code point; choose one")
    if repaired and (idle := set(kept_classes) - {0, *repaired}):
        raise SidestepError(f"DSCP {min(idle)} is kept but not repaired; give it with --repair-class alone")
    if granted and carrier == "mpls":
        raise SidestepError("the mpls carrier uses no code points; leave out --code-point")


def dscp_carrier(
    marks: int, kept_classes: Sequence[int] = (), granted: Sequence[int] = (), repaired: Sequence[int] = ()
) -> Carrier:
    """Hand out code points from pool 2, then from those `granted`; refuse if there are too few."""
    kept = tuple(sorted({*kept_classes, *repaired} - {0}))
    carrier = Carrier("dscp", kept, (), tuple(sorted(set(repaired))))
    pool = [point for point in dict.fromkeys((*POOL_2, *granted)) if point and point not in kept]
    needed = marks * len(carrier.classes)
    if needed > len(pool):
        classes = f" for each of {len(carrier.classes)} classes" if needed > marks else ""
        raise TooFewCodePoints(
            f"the dscp carrier needs {needed} code points ({marks} marks{classes}) and has {len(pool)}"
        )
    return replace(carrier, code_points=tuple(pool[:needed]))


def outlives_ttl(carrier: str, marks: Sequence[int], ttl: int = HOST_TTL) -> int | None:
    """Given the mark on each hop of a path, the index of the router at which its TTL ends, if any.

    A label has its own TTL: routers between the one that pushes it and the one that pops it leave the
    IP header alone (the pipe model of RFC 3443). The last router hands the packet to a host.
    """
    label_ttl = 0
    for index, (arriving, leaving) in enumerate(zip((0, *marks), (*marks, 0), strict=True)):
        if carrier == "mpls" and arriving and leaving:
            label_ttl -= 1
        else:
            ttl, label_ttl = ttl - 1, LABEL_TTL
        if ttl <= 0 or label_ttl <= 0:
            return index
    return None
