"""A router beside a routing daemon as plain data, with the keys that a router with a plan has."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

from sidestep.router.bpf import definitions
from sidestep.router.commands.coverage import coverage
from sidestep.router.commands.crossing import seen_crossing
from sidestep.router.local import program
from sidestep.router.local.backups.route_messages import VERSIONS, Gateway, prefix_text
from sidestep.router.local.backups.route_socket import read_backups
from sidestep.router.local.devices import link_of_gateway
from sidestep.router.runtime.control import NoAgentError, ask, in_agents_namespace
from sidestep.router.runtime.events import Problem
from sidestep.router.runtime.home import Follower, Home, current_namespace

Row = dict[str, Any]
NO_AGENT = Problem("agent", "none runs or answers, so new failures are not repaired", "start it")
EARLIER_AGENT = Problem("agent", "it is of an earlier release", "restart it")
_CHECK_SECONDS = 8.5
"""The agent answers within eight, and monitoring systems usually wait for ten."""


class FollowerReport:
    def __init__(self, home: Home, afresh: bool) -> None:
        self._home, self._record = home, Follower.load(home.folder)
        self._agent: Row = {"pid": None, "ports": [], "faults": [NO_AGENT._asdict()], "counters": {}}
        with suppress(NoAgentError):
            self._agent = ask(home, "check", _CHECK_SECONDS) if afresh else ask(home, "status", timeout=2)

    def close(self) -> None:
        """It holds nothing open."""

    def summary(self) -> Row:
        agent, record = self._agent, self._record
        idle = {"protocol": record.protocol, "state": "standing-by", "cause": None, "database": None}
        return {
            "router": agent.get("router", record.router),
            "plan": "none",
            "scheme": "local",
            "carrier": "udp",
            "mode": agent.get("mode", "tc"),
            "agent_pid": agent["pid"],
            "pins": record.pins,
            "edges": [],
            "kernel_edges": agent.get("kernel_edges"),
            "problems": agent.get("problems"),
            "uplinks": agent.get("uplinks"),
            "change": None,
            "follow": agent.get("follow", idle),
            "backups": agent.get("backups"),
        }

    @property
    def _is_earlier(self) -> bool:
        return any("still_crossing" not in port for port in self.ports())

    @cached_property
    def _seen_crossing(self) -> list[Row]:
        return [problem._asdict() for problem in seen_crossing(self._home, self.ports())]

    def faults(self) -> list[Row]:
        return [*self._agent["faults"], *self._seen_crossing, *[EARLIER_AGENT._asdict()] * self._is_earlier]

    def coverage(self) -> Row | None:
        """None unless the agent tells."""
        if not self._agent["pid"] or self._is_earlier:
            return None
        return coverage(self.ports(), self._agent.get("census"))

    def ports(self) -> list[Row]:
        return list(self._agent["ports"])

    def _port_of(self, gateway: Gateway) -> Row | None:
        """A backup leads to our own device, or else out of the link itself."""
        for port in self.ports():
            if port["ifindex"] == gateway.ifindex and gateway.address.hex() in (*port["gateways"], ""):
                return port
        return next((port for port in self.ports() if port["port"] == link_of_gateway(gateway.address)), None)

    def _routes(self) -> Iterator[Row]:
        for family, version in VERSIONS.items():
            for prefix, route in read_backups(family):
                if isinstance(gateway := route.hops[0], Gateway) and (port := self._port_of(gateway)):
                    repairs = sorted(port["repairs"], key=lambda repair: repair["family"] != version)
                    next_hop = repairs[0]["next_hop"] if port["is_repairing"] else port["neighbour"]
                    text, table = prefix_text(prefix)
                    yield {
                        "prefix": text,
                        "table": table,
                        "destination": None,
                        "primary": port["neighbour"],
                        "next_hop": next_hop,
                        "mark": None,
                        "next_hops": [next_hop] * bool(next_hop),
                    }

    def routes(self) -> list[Row]:
        """Those that have a backup."""
        with in_agents_namespace(self._home):
            return list(self._routes()) if self._record.namespace == current_namespace() else []

    def tables(self) -> dict[str, list[Row]]:
        rows = [
            {"interface": port["interface"], "neighbour": port["neighbour"], **repair}
            for port in self.ports()
            for repair in port["repairs"]
        ]
        return {"repairs": rows}

    def reasons(self) -> dict[str, tuple[str, str]]:
        """Each counter's verdict and meaning. Those of the XDP program stay, at 0, for whoever reads them."""
        of_xdp = {reason.name: (reason.verdict, reason.meaning) for reason in definitions.reasons()}
        return of_xdp | {reason.name: (reason.verdict, reason.meaning) for reason in program.reasons()}

    def counters(self) -> dict[str, int]:
        return {name: self._agent["counters"].get(name, 0) for name in self.reasons()}
