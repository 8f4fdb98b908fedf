"""Making the upstream out of the hosts behind a lab's borders."""

import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from sidestep import SidestepError
from sidestep.topology.addressing import owned_prefixes
from sidestep_lab import namespaces, processes
from sidestep_lab.lab import Lab
from sidestep_lab.peers import speaker
from sidestep_lab.peers.kernel_routes import run_batch
from sidestep_lab.peers.linux import LINK_ADDRESSES
from sidestep_lab.upstream import Upstream, free_blocks

LAB_AS, UPSTREAM_AS = 65000, 65001
_IDENTIFIER = "198.19.255.254"


def create_upstream(lab: Lab, borders: Sequence[str], counts: Mapping[int, int]) -> None:
    """`counts` is of prefixes, by IP version. The hosts answer for them, but announce nothing yet."""
    in_use = [str(LINK_ADDRESSES), *(prefix for prefix, _ in owned_prefixes(lab.plan.topology))]
    blocks = {family: free_blocks(family, in_use) for family in counts}
    for site in map(lab.site, borders):
        for family in counts.keys() - site.lans.keys():
            raise SidestepError(f"the border {site.name!r} needs an IPv{family} prefix for its upstream")
        namespaces.set_sysctls(site.host_namespace, {"ipv6/ip_nonlocal_bind": 1})
        routes = (f"route add local {block} dev lo" for own in blocks.values() for block in own)
        run_batch(site.host_namespace, routes)
    Upstream(lab).create(borders, counts, blocks)


class Speaker:
    """That of one family, on the host behind one border."""

    def __init__(self, lab: Lab, border: str, family: int) -> None:
        self._lab, self._site, self._family = lab, lab.site(border), family
        self._name = f"{self._site.slug}.upstream{family}"
        self._orders: Path = Upstream(lab).folder / f"{self._name}.orders"

    def start(self, router: str, next_hop: str, own_as: int = UPSTREAM_AS) -> None:
        """`router` is the address of its peer."""
        os.mkfifo(self._orders)
        options = {
            "router": router,
            "next-hop": next_hop,
            "identifier": _IDENTIFIER,
            "own-as": own_as,
            "router-as": LAB_AS,
            "prefixes": Upstream(self._lab).prefix_file(self._family),
            "orders": self._orders,
        }
        command = [sys.executable, "-I", "-S", speaker.__file__, *(f"--{k}={v}" for k, v in options.items())]
        record, log = self._lab.process_record(self._name), self._lab.log(self._name)
        processes.start(command, self._site.host_namespace, record, log)

    def churn(self, rate: float, seconds: float) -> None:
        """Begin to send `rate` updates a second. Afterwards the table is as it was."""
        if not processes.running(self._lab.process_record(self._name)):
            raise SidestepError(
                f"the upstream of {self._site.name!r} has ended; see {self._lab.log(self._name)}"
            )
        self._orders.write_text(f"{rate} {seconds}\n")
