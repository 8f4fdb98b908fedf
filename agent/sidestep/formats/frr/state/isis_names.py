"""Finding the system ids behind the hostnames that isisd prints, which need not be unique.

isisd has no way to print ids instead, but it can be asked about one id at a time.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from sidestep.formats.frr.lsps import SYSTEM_ID, Lsp, by_system, headers, hostnames
from sidestep.formats.frr.state.isis_circuits import Neighbour, instances, read_neighbours
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import IncompleteError

_SHOWN_LETTERS = 14
"""Of a hostname, in the heading of an LSP."""


class Names:
    def __init__(self, ask: Ask, table: str) -> None:
        """`table` is the answer to `show isis hostname`."""
        self._ask, self._names = ask, dict(sorted(hostnames(table).items()))

    def _has_lsp(self, identity: str, tag: str, level: int) -> bool:
        answer = instances(self._ask(f"show isis database {identity}.00-00")).get(tag, "")
        return any(at == level and not lsp.is_purged for at, lsp in headers(answer))

    def systems(self, lsps: list[Lsp], tag: str, level: int) -> dict[str, list[Lsp]]:
        """Each system's live LSPs, by its id. Those with the same heading stand in the order of their ids."""
        runs: dict[str, list[list[Lsp]]] = defaultdict(list)
        for run in by_system(lsps):
            runs[run[0].shown].append(run)
        systems = {shown: runs.pop(shown)[0] for shown in list(runs) if re.fullmatch(SYSTEM_ID, shown)}
        candidates = defaultdict(list)
        for identity, name in self._names.items():
            if identity not in systems:
                candidates[name[:_SHOWN_LETTERS]].append(identity)
        for shown, alike in runs.items():
            ids = candidates[shown]
            if len(ids) > len(alike):  # some are in another level, or gone
                ids = [identity for identity in ids if self._has_lsp(identity, tag, level)]
            if len(ids) != len(alike):
                raise IncompleteError(f"the system id of {shown!r} is missing")
            systems.update(zip(ids, alike, strict=True))
        return systems

    def neighbours(self, text: str, tag: str, likely: Collection[str]) -> Iterator[tuple[str, Neighbour]]:
        """Each with its id. The `likely` ids are asked about first."""
        alike: dict[str, list[Neighbour]] = defaultdict(list)
        for neighbour in read_neighbours(text):
            alike[neighbour.shown].append(neighbour)
        for shown, listed in alike.items():
            ids = [identity for identity, name in self._names.items() if name == shown]
            if re.fullmatch(SYSTEM_ID, shown):
                ids = [shown]
            if len(ids) == 1:
                yield from ((ids[0], neighbour) for neighbour in listed)
                continue
            found: list[tuple[str, Neighbour]] = []
            for identity in sorted(ids, key=lambda identity: identity not in likely):
                if len(found) < len(listed):
                    answer = instances(self._ask(f"show isis neighbor {identity}")).get(tag, "")
                    found += ((identity, neighbour) for neighbour in read_neighbours(answer))
            if len(found) < len(listed):
                raise IncompleteError(f"the system id of the neighbour {shown!r} is missing")
            yield from found
