"""The configuration of each FRR daemon. docs/failover.md gives the reason for every tuned line."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import Literal

from sidestep import SidestepError, Topology
from sidestep.router.runtime.settings import Timers
from sidestep_lab.layout import Layout

Protocol = Literal["isis", "openfabric", "ospf"]
_LARGEST_METRICS = {"isis": 0xFFFFFE, "openfabric": 0xFFFFFE, "ospf": 0xFFFE}
_INSTABILITY_MS = 100
"""isisd waits so long after a carrier loss, but not after BFD's word. A quicker BFD had better tell it."""
_BFD_INTERVALS, _BFD_MULTIPLIERS = range(10, 60_001), range(2, 256)


def end_metrics(topology: Topology, protocol: Protocol = "isis") -> list[int]:
    """Metrics are whole numbers from 1 up, so other costs are scaled to fill the range."""
    costs = [link.cost_from(router) for link in topology.links for router in (link.a, link.b)]
    largest = _LARGEST_METRICS[protocol]
    if all(cost == int(cost) and 1 <= cost <= largest for cost in costs):
        return [int(cost) for cost in costs]
    scale = largest // len(topology.routers) / (max(costs) or 1)
    return [max(1, round(cost * scale)) for cost in costs]


def plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name):
        raise SidestepError(
            f"a daemon's file cannot hold the interface name {name!r}; use letters, digits, _, . and -"
        )
    return name


def _interface(name: str) -> str:
    return f"interface {plain_name(name)}"


def _zebra(
    layout: Layout, router: str, timers: Timers, protocol: Protocol, next_hop_objects: bool
) -> Iterator[str]:
    yield "zebra work-queue 0"
    if not next_hop_objects:
        yield "no zebra nexthop kernel enable"
    if protocol == "isis" and timers.probe_interval * timers.probe_multiplier < _INSTABILITY_MS:
        for end in layout.ends_of(router):
            yield from (_interface(end.interface), " no link-detect", "exit")


def _bfdd(timers: Timers) -> Iterator[str]:
    if timers.probe_interval not in _BFD_INTERVALS or timers.probe_multiplier not in _BFD_MULTIPLIERS:
        raise SidestepError(
            f"FRR's BFD cannot probe at {timers.probe_interval:g} ms x {timers.probe_multiplier}; "
            "give whole milliseconds from 10 up, and a multiplier from 2 to 255"
        )
    yield from ("bfd", " profile lab", f"  detect-multiplier {timers.probe_multiplier}")
    # By control packets alone, a one-way failure takes two detection times to reach the end that sends.
    yield "  echo-mode"
    yield from (f"  echo {way}-interval {timers.probe_interval:g}" for way in ("receive", "transmit"))
    yield from (" exit", "exit")


def _isisd(
    topology: Topology, layout: Layout, router: str, passive: list[str], tuned: bool, protocol: Protocol
) -> Iterator[str]:
    """Or fabricd, which has only level 2 and point-to-point links, and no LFAs."""
    number, is_isis = topology.number(router) + 1, protocol == "isis"
    yield from (f"router {protocol} lab", *[" is-type level-2-only"] * is_isis)
    if tuned:  # before the NET, with which the first LSP and its timer are made
        yield " lsp-gen-interval 1"
        yield " spf-delay-ietf init-delay 0 short-delay 0 long-delay 0 holddown 0 time-to-learn 0"
    yield from (f" net 49.0001.0000.{number >> 16:04x}.{number & 0xFFFF:04x}.00", " log-adjacency-changes")
    yield "exit"
    # In its file, fabricd refuses the first such line of an interface.
    both_families = [f" ip router {protocol} lab"] * (1 if is_isis else 2) + [f" ipv6 router {protocol} lab"]
    for name in passive:
        yield from (_interface(name), *both_families, f" {protocol} passive", "exit")
    metrics = end_metrics(topology)
    for end in layout.ends_of(router):
        yield from (_interface(end.interface), *both_families, *[" isis network point-to-point"] * is_isis)
        yield f" {protocol} metric {metrics[end.number]}"
        if tuned:
            yield f" {protocol} hello-interval 1"
        if tuned and is_isis:
            yield from (" isis fast-reroute lfa", " isis bfd", " isis bfd profile lab")
        yield "exit"


def _ospfd(
    topology: Topology, layout: Layout, router: str, passive: list[str], tuned: bool, bfd: bool, version: int
) -> Iterator[str]:
    """ospfd routes IPv4, and ospf6d IPv6. They differ in little but spelling."""
    name, on = ("ospf", " ip ospf") if version == 4 else ("ospf6", " ipv6 ospf6")
    yield from (f"router {name}", f" {name} router-id {IPv4Address(topology.number(router) + 1)}")
    if tuned:
        yield from (" timers throttle spf 0 0 0", " timers lsa min-arrival 0")
        if version == 4:
            yield " timers throttle lsa all 0"
    yield "exit"
    area = f"{on} area 0.0.0.0"
    for interface in passive:
        yield from (_interface(interface), area, f"{on} passive", "exit")
    metrics = end_metrics(topology, "ospf")
    for end in layout.ends_of(router):
        yield from (_interface(end.interface), f"{on} network point-to-point", area)
        yield f"{on} cost {metrics[end.number]}"
        if tuned:
            yield from (f"{on} hello-interval 1", f"{on} dead-interval 4", f"{on} retransmit-interval 1")
        if bfd:
            yield from (f"{on} bfd", f"{on} bfd profile lab")
        yield "exit"


def configurations(
    topology: Topology,
    layout: Layout,
    router: str,
    timers: Timers,
    protocol: Protocol = "isis",
    *,
    tuned: bool,
    bfd: bool = True,
    loopback: bool = False,
    next_hop_objects: bool = False,
) -> dict[str, str]:
    """By daemon, in the order in which they start. Untuned, zebra always has next-hop objects."""
    passive = [layout.sites[router].edges[0], *["lo"] * loopback]
    daemons = {"zebra": _zebra(layout, router, timers, protocol, next_hop_objects) if tuned else iter(())}
    if bfd := tuned and (bfd or protocol == "isis"):  # isisd is quick only through BFD
        daemons["bfdd"] = _bfdd(timers)
    if protocol != "ospf":
        program = "isisd" if protocol == "isis" else "fabricd"
        daemons[program] = _isisd(topology, layout, router, passive, tuned, protocol)
    else:
        for version in sorted({version for site in layout.sites.values() for version in site.lans}):
            daemons["ospfd" if version == 4 else "ospf6d"] = _ospfd(
                topology, layout, router, passive, tuned, bfd, version
            )
    common = (f"hostname r{topology.number(router)}", "log timestamp precision 6")
    return {daemon: "\n".join((*common, *lines, "")) for daemon, lines in daemons.items()}
