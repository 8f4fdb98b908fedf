"""Sidestep as it usually runs, and FRR alone at its quickest. All run OSPF."""

from dataclasses import dataclass, replace

from sidestep.router.runtime.settings import Timers
from sidestep_lab.lab import LAB_TIMERS
from sidestep_lab.peers.frr import FrrRouting

_BFD_TIMERS = replace(LAB_TIMERS, probe_interval=10, probe_multiplier=3)


@dataclass(frozen=True)
class Contestant:
    title: str
    has_agents: bool = False
    is_tuned: bool = True
    next_hop_objects: bool = False
    """Stock FRR has them anyway."""

    def uses_bfd(self, how: str) -> bool:
        """Only for the failures that need it: it slows FRR's repair of a carrier loss."""
        return how != "carrier" and not self.has_agents

    def frr(self, bfd: bool) -> FrrRouting:
        return FrrRouting(
            "ospf",
            tuned=self.is_tuned,
            bfd=bfd,
            real_time=False,
            full=True,
            next_hop_objects=self.next_hop_objects,
        )

    @property
    def timers(self) -> Timers:
        return LAB_TIMERS if self.has_agents else _BFD_TIMERS


CONTESTANTS = {
    "frr": Contestant("FRR tuned"),
    "frr-objects": Contestant("FRR tuned, next-hop objects", next_hop_objects=True),
    "sidestep": Contestant("Sidestep beside stock FRR", has_agents=True, is_tuned=False),
}
USUAL_CONTESTANTS = ("frr", "sidestep")
