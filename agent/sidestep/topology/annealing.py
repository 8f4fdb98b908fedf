"""The search for a good embedding of a block that has no planar one.

Least genus is NP-hard, so this is simulated annealing, seeded and with a fixed effort. Cycle following
goes wrong where failed links leave the boundary of a face in two pieces. One link does that if it has the
same face on both sides; two links do if they have the same two faces. The search therefore wants no link
of the first kind, and then low genus, few pairs of the second kind and short faces.
"""

import math
import random
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from sidestep.parallel import Progress
from sidestep.topology.faces import sides
from sidestep.topology.skeleton import Skeleton, Wheels

_SEED = 1
_EFFORT_PER_CHAIN = 75_000
"""In darts walked, which bounds the time whatever the length of the faces."""
_MOST_EFFORT = 40_000_000
_MOVE_EFFORT = 12
_RETRIES = 6
"""While a one-face chain is left, the search runs again."""

# Energies, and how the first two change from the start of the search to its end. Almost every way from
# one good embedding to another leads through one-face chains, so these must be cheap at first.
_TEMPERATURE = (0.65, 0.25)
_ONE_FACE_CHAIN = (0.2, 1.5)
_HANDLE = 2.0
_SAME_FACES_PAIR = 0.2
_FACE_LENGTH = 0.002


@dataclass(eq=False, slots=True)
class _Face:
    darts: list[int]
    one_face_chains: int = 0
    energy: float = 0
    """The part that does not depend on other faces."""


class _Score(NamedTuple):
    one_face_chains: int
    has_handles: bool
    energy: float


class _Search:
    """A rotation, with its faces and energy kept up to date."""

    def __init__(self, wheels: Wheels, length: Sequence[float]) -> None:
        count = len(length)
        self.length = length
        """By dart: that of its chain, against the mean."""
        self.after = [0] * count
        """By dart: the next one in the rotation."""
        for darts in wheels.values():
            for before, dart in sides(darts):
                self.after[before] = dart
        self.face_of = [_Face([])] * count
        self.effort = 0
        faces = self._walk(range(count))
        self.genus = (2 - len(wheels) + count // 2 - len(faces)) // 2
        self.one_face_chains = sum(face.one_face_chains for face in faces)
        self.energy = sum(face.energy for face in faces) + self._pair_energy(faces)

    def score(self) -> _Score:
        return _Score(self.one_face_chains, self.genus > 0, self.energy)

    def _walk(self, starts: Iterable[int]) -> list[_Face]:
        """Find the faces of these darts afresh."""
        after, face_of, length = self.after, self.face_of, self.length
        faces: dict[_Face, None] = {}
        for dart in starts:
            if face_of[dart] in faces:
                continue
            face = _Face([])
            darts, twice, total = face.darts, 0, 0.0
            while face_of[dart] is not face:
                face_of[dart] = face
                darts.append(dart)
                total += length[dart]
                twice += face_of[dart ^ 1] is face
                dart = after[dart ^ 1]
            face.one_face_chains = twice
            face.energy = _FACE_LENGTH * total * math.sqrt(total) - _HANDLE / 2  # a handle costs two faces
            self.effort += len(darts)
            faces[face] = None
        return list(faces)

    def _pair_energy(self, faces: list[_Face]) -> float:
        """Of the pairs of chains that lie between the same two faces, one of which is among these.

        One-face chains pair up too, or a single huge face would look best.
        """
        face_of, length = self.face_of, self.length
        pairs = 0.0
        done = set()
        for face in faces:
            border: dict[_Face, float] = {}
            for dart in face.darts:
                other = face_of[dart ^ 1]
                if other not in done and (other is not face or dart & 1):
                    so_far = border.get(other, 0.0)
                    pairs += so_far * length[dart]
                    border[other] = so_far + length[dart]
            done.add(face)
            self.effort += len(face.darts)
        return _SAME_FACES_PAIR * pairs

    def try_move(self, before: int, target: int, allowance: float, one_face_energy: float) -> bool:
        """Move the dart that follows `before` to follow `target`, unless that costs more than `allowance`."""
        after, face_of = self.after, self.face_of
        dart = after[before]
        corners = (before ^ 1, dart ^ 1, target ^ 1)
        old = list(dict.fromkeys(face_of[corner] for corner in corners))
        self.effort += _MOVE_EFFORT
        if len(old) == 3 and allowance < _HANDLE:
            return False  # three faces would become one
        change = -self._pair_energy(old)
        after[before], after[dart], after[target] = after[dart], after[target], dart
        new = self._walk(corners)
        one_face_change = 0
        for sign, faces in ((-1, old), (1, new)):
            for face in faces:
                change += sign * face.energy
                one_face_change += sign * face.one_face_chains
        allowance -= one_face_energy * one_face_change
        if change <= allowance:
            change += self._pair_energy(new)
        if change > allowance:
            after[target], after[dart], after[before] = after[dart], after[before], dart
            for face in old:
                for member in face.darts:
                    face_of[member] = face
            return False
        self.energy += change
        self.genus += (len(old) - len(new)) // 2
        self.one_face_chains += one_face_change
        return True


def improve(skeleton: Skeleton, wheels: Wheels, report: Progress | None = None) -> Wheels:
    """The best rotation found, starting from `wheels`. Pinned junctions keep theirs."""
    hops = [len(path) - 1 for path in skeleton.paths]
    mean = fmean(hops)
    budget = min(_EFFORT_PER_CHAIN * len(hops) // 2, _MOST_EFFORT)
    rng = random.Random(_SEED)
    lengths = [length / mean for length in hops]
    left, wheels = _anneal(wheels, skeleton.pinned, lengths, budget, rng, report)
    for _ in range(min(_RETRIES, _MOST_EFFORT // budget - 2)):
        if not left:
            break
        # Chains of no length have no pair or face energy, so one-face chains can wander until they vanish.
        still_left, attempt = _anneal(wheels, skeleton.pinned, [0] * len(hops), budget, rng, report)
        if still_left < left:
            left, wheels = _anneal(attempt, skeleton.pinned, lengths, budget, rng, report)
    return wheels


def _anneal(
    wheels: Wheels,
    pinned: Set[int],
    length: Sequence[float],
    budget: int,
    rng: random.Random,
    report: Progress | None,
) -> tuple[int, Wheels]:
    """The best rotation met in one cooling, after the number of its one-face chains."""
    search = _Search(wheels, length)
    moves = [(dart, darts) for router, darts in wheels.items() if router not in pinned for dart in darts]
    draw = rng.random  # the one method whose sequence Python keeps across versions
    best, best_after = search.score(), search.after[:]
    percent = 0
    while moves and search.genus and search.effort < budget:
        before, darts = moves[int(draw() * len(moves))]
        target = darts[int(draw() * len(darts))]
        if target in (before, search.after[before]):
            continue
        progress = search.effort / budget
        if report and 100 * progress >= percent + 1:
            report(percent := int(100 * progress), 100)
        allowance = -_between(*_TEMPERATURE, progress) * math.log(1 - draw())
        one_face_energy = _between(*_ONE_FACE_CHAIN, progress**3)
        if search.try_move(before, target, allowance, one_face_energy) and search.score() < best:
            best, best_after = search.score(), search.after[:]
    return best.one_face_chains, {router: _wheel(best_after, darts[0]) for router, darts in wheels.items()}


def _between(start: float, end: float, progress: float) -> float:
    return start + (end - start) * progress


def _wheel(after: list[int], first: int) -> list[int]:
    darts = [first]
    while after[darts[-1]] != first:
        darts.append(after[darts[-1]])
    return darts
