"""Who forwards along a chain, and the frames that they are given."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from sidestep import Link, Plan, Router, SidestepError, Topology, make_plan
from sidestep.plan import walk
from sidestep.router.bpf.prefixes import PrefixTrie
from sidestep.topology.addressing import owned_prefixes
from sidestep.topology.graph import pair
from sidestep_lab import namespaces
from sidestep_lab.bench import tables
from sidestep_lab.bench.chain import ARRIVING_MACS, IN, OUT, Chain, Load, rivals
from sidestep_lab.standalone import Standalone

LINUX, FIB, BARE, SIDESTEP = "Linux", "bpf_fib_lookup", "bare redirect", "Sidestep"
_NEAR, _FAR = 0, 1


@dataclass(frozen=True)
class Case:
    who: str
    family: int = 4
    full_size: bool = False
    cores: int = 2
    scheme: str = "detour"
    carrier: str = "dscp"
    repair: bool = False
    half_table: bool = False
    """Only destinations that one path can serve, for comparing the normal path with the repair path."""


class Field:
    r"""One chain and all that can run on it. For Sidestep the chain is part of a ring:

    sender - r1 - ... - rN - near        Half of the prefixes are near's, and half far's. Normal
         \                   /           traffic is for near. Repaired traffic is for far, and comes
          far ------------- (dear)       from the sender as if its link to far had failed.
    """

    def __init__(
        self, chain: Chain, prefixes: int, families: set[int], folder: Path, cleanup: ExitStack
    ) -> None:
        self.chain, self._count, self._folder, self._cleanup = chain, prefixes, folder, cleanup
        self._halves: tuple[list[str], list[str]] = ([], [])
        for family in sorted(families):
            for prefix in tables.table(family, prefixes):
                self._halves[tables.half_of(family, prefix[0])].append(tables.as_text(family, prefix))
        chain.add_kernel_routes([*self._halves[_NEAR], *self._halves[_FAR]])
        self._rivals = [cleanup.enter_context(closing(rivals(namespace))) for namespace in chain.routers]
        self._programs: dict[object, list[int]] = {}

    def _rings(self, case: Case) -> Iterator[Topology]:
        """The same ring with its routers numbered each way, since that decides which way an ear runs."""
        line = ["sender", *(f"r{n}" for n in range(self.chain.hops)), "near"]
        links = (*(Link(a, b) for a, b in pairwise(line)), Link("near", "far", 1000), Link("far", "sender"))
        near, far = map(tuple, self._halves)
        ends = (
            (Router("near", near), Router("far", far))
            if case.half_table
            else (Router("near", near + far), Router("far"))
        )
        routers = (*map(Router, line[:-1]), *ends)
        return (Topology("ring", order, links) for order in (routers, routers[::-1]))

    def _plan(self, case: Case) -> tuple[Plan, int]:
        """A plan whose model sends this case down the chain, and the mark that it arrives with."""
        for topology in self._rings(case):
            plan = make_plan(
                topology,
                case.scheme,
                case.carrier,
                code_points=range(1, 64, 4) if case.carrier == "dscp" else (),
            )
            sender, first, far, near = map(topology.number, ("sender", "r0", "far", "near"))
            _, path, marks = walk(
                plan, sender, far if case.repair else near, {pair(sender, far)} if case.repair else ()
            )
            if path[1] == first and path[self.chain.hops + 1] == near:
                return plan, marks[0]
        raise SidestepError(f"{case.scheme} does not send this traffic along the chain")

    def _routers(self, plan: Plan) -> list[int]:
        trie, programs = PrefixTrie(owned_prefixes(plan.topology)), []
        for place, namespace in enumerate(self.chain.routers):
            number = plan.topology.number(f"r{place}")
            before = f"r{place - 1}" if place else "sender"
            ports = [IN if plan.names[far] == before else OUT for far in plan.rotation[number]]
            with namespaces.entered(namespace):
                router = self._cleanup.enter_context(closing(Standalone(plan, number, ports, (), trie=trie)))
            programs.append(router.core)
        return programs

    def prepare(self, case: Case) -> Callable[[float], float]:
        """Compile and build now; what is returned measures packets a second, for so many seconds."""
        plan, mark = None, 0
        if case.who == SIDESTEP:
            plan, mark = self._plan(case)
            key = (case.scheme, case.carrier, case.half_table, plan.names[0])
            programs = self._programs[key] = self._programs.get(key) or self._routers(plan)
        elif case.who == LINUX:
            programs = []
        else:
            programs = [
                module.load("fib_forwarder" if case.who == FIB else "bare_redirect")
                for module in self._rivals
            ]

        prefixes = tables.table(case.family, self._count)
        if case.half_table:
            prefixes = [
                p for p in prefixes if tables.half_of(case.family, p[0]) == (_FAR if case.repair else _NEAR)
            ]
        size = tables.FULL_FRAME if case.full_size else tables.SMALL_FRAME[case.family]
        heads, length = tables.frame_heads(ARRIVING_MACS, case.family, prefixes, size, plan, mark)
        load = Load(self._folder / f"{self.chain.hops}-{hash(case)}", len(heads[0]), length)
        load.heads.write_bytes(b"".join(heads))

        def measure(seconds: float) -> float:
            self.chain.attach(programs)
            return self.chain.rate(load, case.cores, seconds)

        return measure
