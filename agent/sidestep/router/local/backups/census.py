"""Counting prefixes by where their best routes lead, each once. No I/O."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from sidestep.router.local.backups.next_hops import NextHops
from sidestep.router.local.backups.route_messages import Gateway
from sidestep.router.local.backups.route_table import Entry

_MOST_INTERFACES = 5


class Kind(NamedTuple):
    family: int
    links: tuple[int, ...]
    """Empty where the next hop labels or wraps its packets."""
    has_backup: bool
    """Or needs none."""


class Census(NamedTuple):
    kinds: tuple[tuple[Kind, int], ...] = ()
    others: int = 0
    """Those that lead over no link of the IGP."""
    other_ifindexes: tuple[int, ...] = ()
    """The few that have most of those."""


def take_census(
    entries: Iterable[Entry],
    next_hops: NextHops,
    links_to: Callable[[Gateway], Iterable[int]],
    needs_no_backup: Callable[[Entry], bool],
) -> Census:
    kinds, interfaces, others = Counter[Kind](), Counter[int](), 0
    for entry in entries:
        if not (paths := entry.known.paths):
            continue
        best = (path for path in paths if path.metric == paths[0].metric)
        gateways = [gateway for path in best for gateway in next_hops.gateways(path.hop)]
        links = sorted({link for gateway in gateways for link in links_to(gateway)})
        if links or not gateways:
            has_backup = entry.known.backup is not None or needs_no_backup(entry)
            kinds[Kind(paths[0].family, tuple(links), has_backup)] += entry.count
        else:
            others += entry.count
            interfaces.update({gateway.ifindex: entry.count for gateway in gateways})
    busiest = sorted(interfaces, key=lambda ifindex: (-interfaces[ifindex], ifindex))[:_MOST_INTERFACES]
    return Census(tuple(sorted(kinds.items())), others, tuple(busiest))
