"""What a hop costs while nothing has failed, with the agents running and without, on the same routers.

As in the forwarding benchmark, it is the slope between a short chain and a long one. Here the routers are a
lab's. The chain joins them directly, as links of OSPF, and the lab's own links beside it are their repairs.

With --xdp the agents cannot be held still, as their lease would end. So the bpf_fib_lookup forwarder has
chains of its own, and takes turns with it while the same agents share the cores.
"""

import os
import signal
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from itertools import pairwise
from pathlib import Path
from statistics import quantiles
from typing import Any

from sidestep import Link, Router, Topology, make_plan
from sidestep.console.output import note
from sidestep_lab import namespaces, prefixes, spawner
from sidestep_lab.bench import tables
from sidestep_lab.bench.chain import ARRIVING_MACS, Chain, Load, build_blaster, rivals
from sidestep_lab.lab import Lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.peers.frr_daemons import Daemon
from sidestep_lab.peers.kernel_routes import run_batch
from sidestep_lab.processes import stopped_process
from sidestep_lab.waiting import wait_for

_HOPS = (2, 8)
_PREFIXES, _FAMILIES = 1000, (4, 6)
_MEASUREMENTS_A_ROUND = 3
_LONGER_FOR_XDP = 3
"""The route cache starts empty each second, so a short measurement would see little but its filling."""
_NEXT_LINK_LOCAL = "fe80::ff:fe00:1"
"""From the MAC of every `in`."""
_LINUX, _SIDESTEP, _PROGRAMS = "Linux", "Sidestep", "Sidestep, agents held still"
_XDP, _FIB_LOOKUP = "Sidestep --xdp", "bpf_fib_lookup"


def _topology(lines: Sequence[Sequence[str]]) -> Topology:
    """Its prefixes keep clear of the chain's addresses and the frames' sources."""
    names = [name for line in lines for name in line]
    routers = (Router(name, (f"10.64.{n}.0/24", f"fd00:64:{n}::/64")) for n, name in enumerate(names))
    return Topology("chains", tuple(routers), tuple(Link(*ends) for line in lines for ends in pairwise(line)))


def _join_ospf(lab: Lab, router: str, interface: str, address: str) -> None:
    commands = [f"address flush dev {interface} scope global", f"address add {address}/31 dev {interface}"]
    run_batch(lab.site(router).namespace, commands)
    settings = ("network point-to-point", "hello-interval 1", "cost 10", "area 0.0.0.0")
    for program, on in (("ospfd", "ip ospf"), ("ospf6d", "ipv6 ospf6")):
        lines = (f"{on} {setting}" for setting in settings)
        Daemon(lab, router, program).ask("configure terminal", f"interface {interface}", *lines)


def _route_along(lab: Lab, chain: Chain, line: Sequence[str], table: Sequence[str]) -> None:
    gateways = {}
    for place, (near, far) in enumerate(pairwise(line)):
        ours, theirs = (f"198.19.{chain.hops}.{2 * place + end}" for end in (0, 1))
        _join_ospf(lab, near, "out", ours)
        _join_ospf(lab, far, "in", theirs)
        gateways[lab.site(near).namespace] = {4: theirs, 6: _NEXT_LINK_LOCAL}
    chain.add_kernel_routes(table, gateways)


def _load(blaster: Path, family: int) -> Load:
    table, size = prefixes.table(family, _PREFIXES), tables.SMALL_FRAME[family]
    heads, length = tables.frame_heads(ARRIVING_MACS, family, table, size)
    load = Load(blaster, blaster.with_name(f"ipv{family}"), len(heads[0]), length)
    load.heads.write_bytes(b"".join(heads))
    return load


def _is_protected(lab: Lab, router: str) -> bool:
    """Otherwise an agent that had done nothing would be measured."""
    status = lab.agents.status(router) or {}
    return bool(
        status.get("is_settled")
        and status["follow"]["state"] == "current"
        and status["links"].get("out", {}).get("state") == "up"
        and status["backups"]["routes"] >= _PREFIXES * len(_FAMILIES)
    )


def _forwards_in_xdp(lab: Lab, router: str) -> bool:
    xdp = (lab.agents.status(router) or {})["follow"]["xdp"]
    return bool(xdp["interfaces"] and xdp["caches_routes"])


def _start_agents(lab: Lab, lines: Sequence[Sequence[str]], *, xdp: bool) -> None:
    lab.agents.start(lab.layout.sites, *["--xdp"] * xdp)
    repairing = [router for line in lines for router in line[:-1]]
    wait_for(lambda: all(_is_protected(lab, r) for r in repairing), "the chains to be protected", 120, 0.2)
    if xdp:
        wait_for(lambda: all(_forwards_in_xdp(lab, r) for r in lab.layout.sites), "XDP to forward", 120, 0.2)


def _rival_chain(hops: int, table: Sequence[str], cleanup: ExitStack) -> Chain:
    chain = cleanup.enter_context(Chain(hops, "f").built())
    chain.add_kernel_routes(table)
    modules = [cleanup.enter_context(closing(rivals(router))) for router in chain.routers]
    chain.attach([module.load("fib_forwarder") for module in modules])
    return chain


def _remove_agents(lab: Lab) -> None:
    lab.agents.kill(lab.layout.sites, signal.SIGTERM)
    for router, site in lab.layout.sites.items():
        command = [*spawner.COMMAND, "unload", f"--run-dir={lab.agents.home(router).folder}"]
        with namespaces.entered(site.namespace):
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


@contextmanager
def _agents_held_still(lab: Lab) -> Iterator[None]:
    """A packet takes the same way through the programs, but ten routers' agents no longer share its core."""
    with ExitStack() as stack:
        for router in lab.layout.sites:
            # Not the watchdog, which the kernel would then kill.
            for pid in lab.agents.all_pids(router):
                if os.getsid(pid) == lab.agents.pid(router):
                    stack.enter_context(stopped_process(pid))
        yield


def _hop_ns(chains: Sequence[Chain], load: Load, seconds: float) -> float:
    short, long = (1e9 / chain.rate(load, 2, seconds) for chain in chains)
    return (long - short) / (chains[1].hops - chains[0].hops)


def _rows(costs: dict[tuple[str, int], list[float]]) -> Iterator[dict[str, Any]]:
    for family in _FAMILIES:
        spread = {
            who: quantiles(costs[who, family], n=4, method="inclusive")
            for who in (_LINUX, _SIDESTEP, _PROGRAMS, _FIB_LOOKUP, _XDP)
        }
        for who, (low, middle, high) in spread.items():
            yield {
                "forwarder": who,
                "family": family,
                "hop_ns": round(middle),
                "quartiles": [round(low), round(high)],
                "of_linux": round(middle / spread[_LINUX][1], 2),
            }


def forwarding(name: str, rounds: int, seconds: float = 0.3) -> list[dict[str, Any]]:
    """Each round measures with the agents, and Linux alone is measured before, between and after them."""
    lines = [[f"r{hops}-{place}" for place in range(hops)] for hops in _HOPS]
    plan = make_plan(_topology(lines))
    table = [prefixes.as_text(f, prefix) for f in _FAMILIES for prefix in prefixes.table(f, _PREFIXES)]
    routing = FollowRouting("ospf", FollowOptions("tuned", without=plan.names))
    costs: dict[tuple[str, int], list[float]] = defaultdict(list)
    with ExitStack() as cleanup:
        blaster = build_blaster(Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="sidestep-"))))
        loads = {family: _load(blaster, family) for family in _FAMILIES}
        lab, chains = cleanup.enter_context(Lab(name, routing).running(plan)), []
        for line in lines:
            chain = Chain(len(line), routers=[lab.site(router).namespace for router in line])
            chains.append(cleanup.enter_context(chain.built()))
            _route_along(lab, chain, line, table)
        rival = [_rival_chain(hops, table, cleanup) for hops in _HOPS]
        for turn, who in enumerate([_LINUX, *[_SIDESTEP, _PROGRAMS, _XDP, _LINUX] * rounds]):
            note(f"forwarding: {who}")
            if turn and who in (_XDP, _LINUX):
                _remove_agents(lab)
            if who in (_SIDESTEP, _XDP):
                _start_agents(lab, lines, xdp=who == _XDP)
            with _agents_held_still(lab) if who == _PROGRAMS else nullcontext():
                for family in _FAMILIES * _MEASUREMENTS_A_ROUND:
                    span = seconds * _LONGER_FOR_XDP if who == _XDP else seconds
                    costs[who, family].append(_hop_ns(chains, loads[family], span))
                    if who == _XDP:
                        costs[_FIB_LOOKUP, family].append(_hop_ns(rival, loads[family], span))
    return list(_rows(costs))
