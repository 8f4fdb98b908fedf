"""One of a chaos run's two labs: bringing it to a state, and reading its routers."""

import json
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sidestep import SidestepError, make_plan
from sidestep.router.runtime.settings import Timers
from sidestep_lab.bench.following.chaos.configuration import (
    BGP_ROUTES,
    KERNEL,
    Setting,
    bgpd_configuration,
    settings,
)
from sidestep_lab.bench.following.chaos.model import MOVABLE, Change, Network, State, changed
from sidestep_lab.cabling import HOST_INTERFACE
from sidestep_lab.lab import Lab
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.following import FollowRouting
from sidestep_lab.peers.frr import FrrRouting
from sidestep_lab.peers.frr_daemons import Daemon, sockets_of
from sidestep_lab.peers.kernel_routes import interfaces_by_prefix, run_batch
from sidestep_lab.peers.linux import loopbacks
from sidestep_lab.peers.upstream_hosts import Speaker, create_upstream
from sidestep_lab.prefixes import first_host
from sidestep_lab.scenario.actions import How, Links, WholeRouter
from sidestep_lab.waiting import wait_for

_SIGNALS = {"stopped": signal.SIGTERM, "killed": signal.SIGKILL}
_FAILURES: dict[str | None, How | None] = {"carrier": "carrier", "silent": "silent", None: None}
_CHURNED = [f"100.66.{number}.0/24" for number in range(5)]
"""They carry no traffic."""


class Side:
    def __init__(self, lab: Lab, network: Network, has_agents: bool) -> None:
        self.lab, self._network, self._has_agents = lab, network, has_agents
        self.state: State = {}
        self._in_force: dict[str, list[Setting]] = {router: [] for router in network.routers}
        self._texts = {
            (router, program): (sockets_of(lab, router) / f"{program}.conf").read_text()
            for router in network.routers
            for program in ("zebra", "ospfd")
        }
        self._has_churned = False

    def start_bgp(self, routes: int) -> None:
        lab, network = self.lab, self._network
        create_upstream(lab, network.borders, {4: routes})
        for router, site in lab.layout.sites.items():
            run_batch(site.host_namespace, (f"route add local {first_host(p)} dev lo" for p in MOVABLE))
            self._texts[router, "bgpd"] = bgpd_configuration(network, lab.layout, router)
            self._start_daemon(router, "bgpd")
        for border in network.borders:
            lan = lab.site(border).lans[4]
            Speaker(lab, border, 4).start(lan.gateway, lan.host)
        self._configure()

    def _start_daemon(self, router: str, program: str) -> None:
        own = (each for each in self._in_force[router] if each.program == program)
        lines = (
            f"{line}\n" for each in own for line in (*each.commands(True), *["exit"] * len(each.context))
        )
        daemon = Daemon(self.lab, router, program)
        daemon.start(self._texts[router, program] + "".join(lines))
        wait_for(daemon.is_ready, f"{program} of {router!r}")

    def _tell(self, router: str, setting: Setting, is_on: bool) -> None:
        commands = setting.commands(is_on)
        if setting.program == KERNEL:
            run_batch(self.lab.site(router).namespace, commands)
        elif (
            refusal := Daemon(self.lab, router, setting.program).ask("configure terminal", *commands).strip()
        ):
            raise SidestepError(f"{setting.program} of {router!r} refused `{commands[-1]}`: {refusal}")

    def _configure(self) -> None:
        for router, before in self._in_force.items():
            wanted = list(settings(self._network, self.lab.layout, self.state, router))
            for setting in before:
                if setting not in wanted and "cost" not in setting.line:  # a new cost replaces the old
                    self._tell(router, setting, False)
            for setting in wanted:
                if setting not in before:
                    self._tell(router, setting, True)
            self._in_force[router] = wanted

    def _set_link(self, a: str, b: str, how: str | None) -> None:
        if how in ("one-way", "other-way"):
            self.lab.fail_link(*((a, b) if how == "one-way" else (b, a)), one_way=True)
        else:
            Links(((a, b),), _FAILURES[how]).apply(self.lab)

    def _set_agent(self, router: str, was: str | None, now: str | None) -> None:
        agents = self.lab.agents
        if now in _SIGNALS:
            agents.kill([router], _SIGNALS[now])
        elif was in _SIGNALS:
            agents.start([router])
        else:
            for pid in filter(None, [agents.pid(router)] if now == "hung" else agents.all_pids(router)):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGSTOP if now else signal.SIGCONT)

    def _plug_upstream(self, border: str, is_plugged: bool) -> None:
        site = self.lab.site(border)
        commands = f"link set {HOST_INTERFACE} up", f"route replace default via {site.lans[4].gateway}"
        run_batch(site.host_namespace, commands if is_plugged else [f"link set {HOST_INTERFACE} down"])

    def apply(self, change: Change) -> None:
        kind, subject, value, _ = change
        was = self.state.get((kind, subject))
        if was and value and kind in ("link", "router", "upstream", "agent"):
            self.apply(change._replace(value=None))
            was = None
        self.state = changed(self.state, [change])
        if kind == "link":
            self._set_link(subject[0], subject[1], value)
        elif kind == "router":
            WholeRouter(subject[0], _FAILURES[value]).apply(self.lab)
        elif kind == "daemon" and value:
            Daemon(self.lab, subject[0], subject[1]).stop(_SIGNALS[value])
        elif kind == "daemon":
            self._start_daemon(subject[0], subject[1])
        elif kind == "agent":
            if self._has_agents:
                self._set_agent(subject[0], was, value)
        else:
            self._configure()
            if kind == "upstream" and "carrier" in (was, value):
                self._plug_upstream(subject[0], value is None)

    def churn(self) -> None:
        """While that condition stands, each call announces a few prefixes or withdraws them again."""
        border = self._network.borders[0]
        if ("churn", (border,)) in self.state and ("daemon", (border, "bgpd")) not in self.state:
            self._has_churned = not self._has_churned
            lines = (f"{'' if self._has_churned else 'no '}network {prefix}" for prefix in _CHURNED)
            Daemon(self.lab, border, "bgpd").ask("configure terminal", *BGP_ROUTES, *lines)

    def running_agents(self) -> list[str]:
        """The routers whose agents should answer."""
        routers = self._network.routers if self._has_agents else []
        return [router for router in routers if ("agent", (router,)) not in self.state]

    def _waits(self) -> Iterator[str]:
        lab, network = self.lab, self._network
        graph, addresses = network.graph(self.state), loopbacks(network.topology)
        for router in network.routers:
            answer = json.loads(Daemon(lab, router, "ospfd").ask("show ip ospf neighbor json"))
            neighbours = [each for own in answer.get("neighbors", {}).values() for each in own]
            if sum(each["converged"] == "Full" for each in neighbours) != len(graph[router]):
                yield f"the adjacencies of {router!r} are not those of its working links"
            if any(
                each.get("retransmitCounter") or each.get("linkStateRetransmissionListCounter")
                for each in neighbours
                if each["converged"] == "Full"
            ):
                yield f"{router!r} is still flooding"
        for router, part in network.parts(self.state).items():
            summary = Daemon(lab, router, "bgpd").ask("show bgp ipv4 unicast summary json")
            peers = json.loads(summary).get("peers", {})
            due = [addresses[other][4] for other in part - {router}]
            due += [lab.site(router).lans[4].host] * (router in network.working_borders(self.state))
            if any(peers.get(address, {}).get("state") != "Established" for address in due):
                yield f"a BGP session of {router!r} is down"
        for router in self.running_agents():
            if not lab.agents.pid(router):
                yield f"the agent of {router!r} has ended"

    def trouble(self) -> str | None:
        """What the daemons have yet to do, if anything. It does not wait for the agents."""
        try:
            return next(self._waits(), None)
        except SidestepError as error:  # a daemon has ended
            return str(error)

    def routes(self) -> dict[tuple[str, str], str]:
        return {
            (router, prefix): " ".join(sorted(interfaces))
            for router, site in self.lab.layout.sites.items()
            for protocol in ("ospf", "bgp")
            for prefix, interfaces in interfaces_by_prefix(site.namespace, 4, protocol).items()
            if prefix not in _CHURNED
        }


@contextmanager
def running_side(
    name: str, network: Network, routes: int, *, has_agents: bool, is_tuned: bool
) -> Iterator[Side]:
    """The agents have their default timers. zebra has next-hop objects, as it has by default."""
    frr = FrrRouting("ospf", tuned=is_tuned, bfd=False, real_time=False, full=True, next_hop_objects=True)
    routing = FollowRouting("ospf", FollowOptions(without=() if has_agents else network.routers), frr)
    with Lab(name, routing).running(make_plan(network.topology), Timers()) as lab:
        side = Side(lab, network, has_agents)
        side.start_bgp(routes)
        yield side
