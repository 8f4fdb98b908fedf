"""BIRD's configuration: that which Debian ships, with OSPF."""

from collections.abc import Iterator
from ipaddress import IPv4Address

from sidestep import Topology
from sidestep_lab.layout import Layout
from sidestep_lab.peers.frr_config import end_metrics, plain_name
from sidestep_lab.peers.linux import loopbacks

_TUNED = "hello 1; dead 4; retransmit 2; "
"""The timers of tuned FRR, but that BIRD takes no quicker retransmission."""


def _ospf(topology: Topology, layout: Layout, router: str, family: int, tuned: bool) -> Iterator[str]:
    yield from (f"protocol ospf v{2 if family == 4 else 3} ospf{family} {{", "  area 0 {")
    if family == 4:
        yield '    interface "lo" { stub; };'
    else:  # OSPFv3 takes no interface without a link-local address
        yield f"    stubnet {loopbacks(topology)[router][6]}/128 {{ cost 0; }};"
    yield f'    interface "{plain_name(layout.sites[router].edges[0])}" {{ stub; }};'
    metrics = end_metrics(topology, "ospf")
    for end in layout.ends_of(router):
        settings = f"type ptp; cost {metrics[end.number]}; {_TUNED * tuned}"
        yield f'    interface "{plain_name(end.interface)}" {{ {settings}}};'
    yield from ("  };", "}")


def configuration(topology: Topology, layout: Layout, router: str, *, tuned: bool) -> str:
    lines = [
        "log stderr all;",
        f"router id {IPv4Address(topology.number(router) + 1)};",
        "protocol device {}",
    ]
    for family in sorted({version for site in layout.sites.values() for version in site.lans}):
        lines.append(f"protocol kernel kernel{family} {{ ipv{family} {{ export all; }}; }}")
        lines += _ospf(topology, layout, router, family, tuned)
    return "\n".join((*lines, ""))
