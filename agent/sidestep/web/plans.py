"""One network under every scheme, each planned when it is first asked for."""

from functools import partial

from sidestep.plan import Plan
from sidestep.planner import make_plan
from sidestep.schemes import scheme_named
from sidestep.web.map import Map
from sidestep.web.worker import in_process


class Plans:
    def __init__(self, first: Plan, carrier: str | None = None) -> None:
        self.first, self._carrier, self._made = first, carrier or "auto", {first.scheme: first}
        self.map = Map(first.topology)

    def starting_from(self, plan: Plan) -> "Plans":
        """While the network is the same, a return to a scheme brings back its plan, with all its options."""
        if plan.topology != self.first.topology:
            return Plans(plan)
        self.first = self._made[plan.scheme] = plan
        return self

    async def under(self, scheme: str) -> Plan:
        """With the first plan's classes, and its ECMP where the scheme can have that."""
        if scheme not in self._made:
            first = self.first
            work = partial(
                make_plan,
                first.topology,
                scheme,
                self._carrier,
                ecmp=scheme_named(scheme).takes_ecmp and first.ecmp,
                kept_classes=first.carrier.kept_classes,
                repaired_classes=first.carrier.repaired_classes,
                jobs=None,
            )
            self._made[scheme] = await in_process(work)
        return self._made[scheme]
