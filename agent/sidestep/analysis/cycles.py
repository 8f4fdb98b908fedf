"""Whether a `recall` plan could loop, judged from its tables alone."""

from graphlib import CycleError, TopologicalSorter

from sidestep.parallel import spread
from sidestep.plan import Plan
from sidestep.schemes.base import NO_MARK
from sidestep.schemes.ecmp import equal_ports
from sidestep.schemes.recall.tables import row

_WORTH_FORKING = 60


def rows_form_a_cycle(plan: Plan, jobs: int | None = 1) -> bool:
    """Every row leads to all its choices, whatever is up. So without a cycle nothing can make a loop."""

    def towards(destination: int) -> bool:
        graph = {
            (router, mark): [
                (far_ends[port], onward)
                for port, onward in (
                    *row(tables, destination, mark),
                    *((port, NO_MARK) for port in equal_ports(tables, destination) if mark == NO_MARK),
                )
            ]
            for router, (tables, far_ends) in enumerate(zip(plan.tables, plan.far_ends, strict=True))
            for mark in range(tables["routes"]["marks"][destination] + 1)
        }
        try:
            TopologicalSorter(graph).prepare()
        except CycleError:
            return True
        return False

    return any(spread(towards, range(plan.destinations), jobs if len(plan.names) > _WORTH_FORKING else 1))
