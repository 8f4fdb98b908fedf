"""Every state that a packet can be in within the budgets, as a row of choices. Equal rows are one object."""

import random

from sidestep.schemes.recall.memory import Memory, Reasoner
from sidestep.schemes.recall.paths import Path


class Row:
    """Each choice is the row that the packet is in at the next router. The exit's row has none."""

    __slots__ = ("choices", "hops", "path", "size")

    def __init__(self, path: Path, choices: tuple["Row", ...]) -> None:
        self.path, self.choices = path, choices
        self.hops: int = 0
        """The most that a packet takes from here."""
        self.size: int = 1
        """Larger than that of any row that fits in this one."""
        for choice in choices:
            self.hops = max(self.hops, choice.hops + 1)
            self.size += choice.size


class Rows:
    def __init__(self, reasoner: Reasoner) -> None:
        self._after = reasoner.after
        paths = reasoner.paths
        self.end = Row(paths.primary[paths.exit], ())
        self.on_path: dict[Path, dict[tuple[Row, ...], Row]] = {}
        """By the path that their first choices make."""
        self._plain = {self.end.path: self.end}
        self.first = {paths.exit: self.end}
        """By router: the row of a packet that has met nothing."""
        for router, via in paths.tree.next_hop.items():
            self.first[router] = self._row(paths.primary[router], reasoner.blank, self.first[via])

    def _unique(self, path: Path, choices: tuple[Row, ...]) -> Row:
        alike = self.on_path.setdefault(path, {})
        if (row := alike.get(choices)) is None:
            row = alike[choices] = Row(path, choices)
        return row

    def _row(self, path: Path, memory: Memory, onward: Row) -> Row:
        """`onward` is the row of the same memory at the path's next router."""
        choices, blocked = [onward], path
        while blocked.arc & memory.fallible and (repair := self._after(memory, blocked)):
            memory, blocked = repair
            choices.append(self._along(blocked.rest, memory))
        return self._unique(path, tuple(choices))

    def _along(self, path: Path, memory: Memory) -> Row:
        ahead = []
        while path.arcs & memory.fallible or path not in self._plain:
            ahead.append(path)
            path = path.rest
        row = self._plain[path]
        for path in reversed(ahead):
            if path.arcs & memory.fallible:
                row = self._row(path, memory, row)
            else:
                row = self._plain[path] = self._unique(path, (row,))
        return row


def estimate_states(reasoner: Reasoner, rng: random.Random) -> int:
    """How many states `Rows` would search from, going by one random descent (Knuth, 1975)."""
    paths, memory = reasoner.paths, reasoner.blank
    options = [paths.primary[router] for router in paths.tree.next_hop]
    total, width = 0, 1
    while options:
        width *= len(options)
        total += width
        if not (repair := reasoner.after(memory, options[int(rng.random() * len(options))])):
            break
        (memory, path), options = repair, []
        while path.arcs & memory.fallible:
            options += [path] if path.arc & memory.fallible else []
            path = path.rest
    return total
