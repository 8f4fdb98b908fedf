"""What a scheme is: a table builder and a step function. Its C twin is bpf/schemes/<program>.h."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sidestep.parallel import Result, Stages, Task, spread_lazily
from sidestep.topology.blocks import Block
from sidestep.topology.budget import Budget
from sidestep.topology.destinations import Network
from sidestep.topology.graph import Graph
from sidestep.topology.model import Topology

if TYPE_CHECKING:
    from sidestep.topology.embedding import Embedding

NO_PORT = -1
"""As an in-port: the packet enters the network here. In a table: no entry."""
NO_MARK = 0

Table = dict[str, list[int]]
"""Columns of equal length. It becomes the BPF array of its name, whose value has a field for each column."""
Tables = dict[str, Table]
"""All that one router holds. Every scheme has `routes`, by destination, with the column `primary`."""

Hop = tuple[int, int]
"""The out-port and the mark to leave with."""
Live = Callable[[int], bool]
"""Is this port up? A step asks only about ports that matter, so that the verifier can branch on them."""
Step = Callable[[Tables, int, int, int, Live], Hop | None]
"""(tables, destination, in-port, mark, live) -> hop, or None to drop. Never called at the destination."""


@dataclass(frozen=True)
class Problem(Network):
    topology: Topology
    graph: Graph
    blocks: list[Block]
    embedding: "Embedding"
    layers: int | None = None
    """For `rrl`: build this many layers rather than the fewest."""
    budgets: Sequence[Budget] = ()
    """For `recall`: the failures to survive."""
    ecmp: bool = False
    jobs: int | None = 1
    stages: Stages | None = None

    def neighbours(self) -> list[list[int]]:
        return self.embedding.rotation

    def each(self, stage: str, work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        """`map`, on all the cores that planning may use."""
        return spread_lazily(work, tasks, self.jobs, self.stages(stage) if self.stages else None)


@dataclass(frozen=True)
class Solution:
    tables: list[Tables]
    marks: list[str]
    """What marks 1, 2, ... are called."""
    details: dict[str, Any] = field(default_factory=dict)
    """JSON data that routers do not need, such as the layers."""
    warnings: list[str] = field(default_factory=list)
    """Where the scheme's promise does not hold on this network."""
    extra_hops: int | None = None
    """One failure adds no more hops than this to a primary path. It spares the planner a search."""
    most_hops: int | None = None
    """No path is longer, under any failures that the scheme promises to repair."""


@dataclass(frozen=True)
class Scheme:
    build: Callable[[Problem], Solution]
    step: Step
    program: str
    port_columns: frozenset[str]
    """The columns, of any of its tables, that hold ports."""
    usual_column: str = "primary"
    """The column of `routes` that packets follow while nothing has failed."""
    takes_ecmp: bool = False
