"""The local router's adjacencies, with the interfaces that the database does not name."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from sidestep.errors import SidestepError
from sidestep.formats.frr.vty import converse

_ISIS_NEIGHBOUR = re.compile(r"^ (\S+)\s*\n\s+Interface: ([^,]+), Level: \d, State: Up", re.MULTILINE)
_ISIS_METRIC = re.compile(r"Interface: ([^,]+), State(?:(?!Interface: ).)*?Metric: (\d+)", re.DOTALL)


class Neighbour(NamedTuple):
    router: str
    """Its id, or in IS-IS its hostname if it has one."""
    cost: int
    interface: str


def _of_ospf2(neighbours: str, interfaces: str) -> Iterator[Neighbour]:
    known = json.loads(interfaces).get("interfaces", {})
    for router, entries in json.loads(neighbours).get("neighbors", {}).items():
        for entry in entries:
            if entry["nbrState"].startswith("Full"):
                name = entry["ifaceName"].partition(":")[0]
                yield Neighbour(router, known[name]["cost"], name)


def _of_ospf3(neighbours: str, interfaces: str) -> Iterator[Neighbour]:
    known = json.loads(interfaces)
    for entry in json.loads(neighbours).get("neighbors", ()):
        if entry["state"] == "Full":
            yield Neighbour(
                entry["neighborId"], known[entry["interfaceName"]]["cost"], entry["interfaceName"]
            )


def _of_isis(neighbours: str, interfaces: str) -> Iterator[Neighbour]:
    metrics = dict(_ISIS_METRIC.findall(interfaces))
    for router, name in _ISIS_NEIGHBOUR.findall(neighbours):
        yield Neighbour(router, int(metrics[name]), name)


_DAEMONS: dict[str, tuple[Callable[[str, str], Iterator[Neighbour]], str, str]] = {
    "ospfd": (_of_ospf2, "show ip ospf neighbor json", "show ip ospf interface json"),
    "ospf6d": (_of_ospf3, "show ipv6 ospf6 neighbor json", "show ipv6 ospf6 interface json"),
    "isisd": (_of_isis, "show isis neighbor detail", "show isis interface detail"),
}


def read_answers(daemon: str, neighbours: str, interfaces: str) -> list[Neighbour]:
    """Those to one router stand cheapest first."""
    return sorted(set(_DAEMONS[daemon][0](neighbours, interfaces)))


def read_neighbours(daemon: str, folder: Path) -> list[Neighbour]:
    try:
        return read_answers(daemon, *converse(folder / f"{daemon}.vty", _DAEMONS[daemon][1:]))
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise SidestepError(
            f"cannot read the neighbours of {daemon} ({error!r:.80}); check that it runs"
        ) from None
