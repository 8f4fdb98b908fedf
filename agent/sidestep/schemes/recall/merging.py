"""Few rows that can stand for all, and form no cycle.

A row *fits* in another if its choices are the first of the other's, and their rows fit likewise. A packet
loses nothing in the larger row. But a packet that gained choices at every hop could go on for ever, so a row
is finished only after all that it leads to.
"""

from collections.abc import Generator
from typing import NamedTuple

from sidestep.schemes.recall.paths import Path
from sidestep.schemes.recall.rows import Row, Rows

Choice = tuple[int, int]
"""A neighbour, and the mark that names one of its rows. That is 0 for the exit."""


class _Kept(NamedTuple):
    row: Row
    mark: int


class Merger:
    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._fitting: dict[tuple[Row, Row], bool] = {}
        self._kept: dict[Path, list[_Kept]] = {rows.end.path: [_Kept(rows.end, 0)]}
        self._largest: dict[Path, list[Row]] = {}
        """Those that have not been started yet."""
        self.marked: dict[int, list[list[Choice]]] = {router: [] for router in rows.first}
        """By router, and then by mark from 1."""
        self.unmarked = {
            router: [(row.choices[0].path.router, 0), *map(self._choice, row.choices[1:])]
            for router, row in rows.first.items()
            if row.choices
        }

    def _fits(self, small: Row, large: Row) -> bool:
        """Of two rows on one path. It loops along that, and calls itself only for further choices."""
        if (known := self._fitting.get(key := (small, large))) is not None:
            return known
        fits = True
        while fits and small is not large and small.size > small.hops + 1:
            fits = small.size < large.size and len(small.choices) <= len(large.choices)
            for ours, theirs in zip(small.choices[1:], large.choices[1:], strict=False):
                fits = fits and ours.path is theirs.path and self._fits(ours, theirs)
            small, large = small.choices[0], large.choices[0]
            if fits and (known := self._fitting.get((small, large))) is not None:
                fits = known
                break
        self._fitting[key] = fits
        return fits

    def _finished(self, row: Row) -> Choice | None:
        for kept in self._kept.get(row.path, ()):
            if self._fits(row, kept.row):
                return row.path.router, kept.mark
        return None

    def _enlarged(self, row: Row) -> Row:
        """A row that fits in no other is needed anyway."""
        if (largest := self._largest.get(row.path)) is None:
            largest = self._largest[row.path] = []
            for other in sorted(self._rows.on_path[row.path].values(), key=lambda other: -other.size):
                if not any(self._fits(other, larger) for larger in largest):
                    largest.append(other)
        for place, larger in enumerate(largest):
            if self._fits(row, larger):
                return largest.pop(place)
        return row

    def _keep(self, row: Row) -> Generator[Row, Choice, Choice]:
        """Yields each row that it leads to, and is sent the choice that stands for that."""
        choices = []
        for onward in row.choices:
            choices.append(self._finished(onward) or (yield onward))
        if meanwhile := self._finished(row):
            return meanwhile
        own = self.marked[row.path.router]
        own.append(choices)
        self._kept.setdefault(row.path, []).append(_Kept(row, len(own)))
        return row.path.router, len(own)

    def _choice(self, row: Row) -> Choice:
        """A depth-first search, too deep for Python's stack."""
        if found := self._finished(row):
            return found
        stack = [self._keep(self._enlarged(row))]
        while True:
            try:
                onward = stack[-1].send(found) if found else next(stack[-1])
            except StopIteration as done:
                stack.pop()
                choice: Choice = done.value
                if not stack:
                    return choice
                found = choice
            else:
                stack.append(self._keep(self._enlarged(onward)))
                found = None
