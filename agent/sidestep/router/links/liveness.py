"""Deciding which links are in use, from what netlink and the probes say."""

import time
from collections.abc import Mapping
from typing import Any

from sidestep.errors import SidestepError, suggestion
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.host.devices import Device
from sidestep.router.links import probes
from sidestep.router.links.health import Health
from sidestep.router.links.probes import Prober, name_digest
from sidestep.router.links.table import PortTable
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.settings import Timers


def _now() -> float:
    return time.monotonic() * 1000


class Liveness:
    """The live state of one program. A reload makes another, which inherits each link's health."""

    def __init__(
        self,
        dataplane: Dataplane,
        devices: Mapping[str, Device],
        timers: Timers,
        prober: Prober,
        events: Events,
        earlier: "Liveness | None" = None,
    ) -> None:
        self.dataplane, self.manifest = dataplane, dataplane.manifest
        self._prober, self._events = prober, events
        self._table = PortTable(dataplane)
        self._members = {member.interface: member for member in self.manifest.members}
        self._digests = {name: name_digest(self.neighbour(name)) for name in self._members}
        self.devices = {name: devices[name] for name in self.manifest.interfaces if name in devices}
        self._names = {device.ifindex: name for name, device in self.devices.items()}
        self.health = {name: Health(timers) for name in self._members}
        self._told: dict[str, str] = {}
        self._last_heard: dict[str, probes.Heard] = {}
        self._other_plan: set[str] = set()
        self._unannounced: set[str] = set()
        for name in self.health:
            if earlier and name in earlier.health and earlier.neighbour(name) == self.neighbour(name):
                self.health[name] = earlier.health[name]
                self._told[name] = self.health[name].state
                self._other_plan |= earlier._other_plan & {name}

    def neighbour(self, interface: str) -> str:
        return self.manifest.neighbours[self._members[interface].port]

    def name_of(self, ifindex: int) -> str | None:
        return self._names.get(ifindex)

    def recall(self) -> None:
        for name, health in self.health.items():
            self._table.recall(name, self.devices.get(name), health)

    def write_all(self) -> None:
        for name, health in self.health.items():
            health.set_carrier(name in self.devices and self.devices[name].carrier)
            health.settle(_now())
        for name in self.manifest.interfaces:
            self._write_interface(name)
            if name in self.devices:
                self._table.write_device(name, self.devices[name])
        for name in self.health:
            self._table.write_port(name, self.health)

    def _write_interface(self, name: str) -> None:
        self._table.write_interface(name, self.devices.get(name), self.health.get(name))

    def _settle(self, name: str) -> None:
        """The port comes first, since packets are being lost until it is written."""
        if self.health[name].settle(_now()):
            self._table.write_port(name, self.health)
            self._unannounced.add(name)

    def announce(self) -> None:
        """Tell the neighbours and the log of what has changed."""
        while self._unannounced:
            name = self._unannounced.pop()
            self._write_interface(name)
            if name in self.devices:
                self._prober.send(self.devices[name], probes.NOTICE, self.health[name].view)
        for name, health in self.health.items():
            if self._told.get(name) != (state := health.state):
                self._told[name] = state
                far = self.neighbour(name)
                wait = f" for {health.hold:g} ms" if state == "hold-down" else ""
                text = f"link to {far} ({name}): {state}{wait}"
                self._events.add("link", text, neighbour=far, interface=name, state=state)

    def lose_carrier(self, ifindex: int) -> None:
        if (name := self._names.get(ifindex)) in self.health:
            self.health[name].set_carrier(False)
            self._settle(name)

    def update_device(self, name: str, device: Device | None) -> None:
        """The device changed, appeared (with the program attached by now) or went."""
        before = self.devices.pop(name, None)
        if before and not (device and device.ifindex == before.ifindex):
            self.lose_carrier(before.ifindex)
            del self._names[before.ifindex]
        if device:
            self.devices[name], self._names[device.ifindex] = device, name
            if not before or before.ifindex != device.ifindex:
                self._table.write_device(name, device)
        self._write_interface(name)
        if name in self.health:
            self.health[name].set_carrier(bool(device and device.carrier))
            self._settle(name)
            self._table.write_port(name, self.health)  # watch.h may have acted on a message that we lost
            self._unannounced.add(name)  # the notice also carries a new MAC

    def hear_probes(self) -> None:
        news = False
        for heard in self._prober.hear():
            name = heard.interface
            if (health := self.health.get(name)) is None:
                continue
            if heard.is_echo and health.view.in_use and heard == self._last_heard.get(name):
                health.echoed()
                continue
            news, self._last_heard[name] = True, heard
            health.miswired = heard.router != self._digests[name]
            health.peer, health.peer_plan = heard.view, heard.plan
            if heard.is_echo:
                health.echoed()
            elif not health.answering:
                self._probe(name)  # it has just come to life: no need to wait for the next round
            if heard.mac != health.peer_mac:
                health.peer_mac = heard.mac
                self._write_interface(name)
            self._settle(name)
            self._compare_plans(name, heard.plan)
        if news:
            self.announce()

    def _compare_plans(self, name: str, theirs: str) -> None:
        ours, far = self.manifest.plan_id, self.neighbour(name)
        if theirs != ours and name not in self._other_plan:
            self._other_plan.add(name)
            text = f"{far} runs plan {theirs} and this router {ours}: repairs may fail until they agree"
            self._events.add("warning", text, neighbour=far, interface=name)
        elif theirs == ours and name in self._other_plan:
            self._other_plan.remove(name)
            self._events.add("plan", f"{far} runs the same plan again", neighbour=far, interface=name)

    def _probe(self, name: str) -> bool:
        health = self.health[name]
        return health.carrier and self._prober.send(self.devices[name], probes.REQUEST, health.view)

    def probe_round(self) -> bool:
        """Returns whether a link will be down unless this round's probe returns."""
        self.judge_probes()  # which also ends hold-downs
        for name, health in self.health.items():
            health.unanswered += self._probe(name)
        return any(health.in_doubt for health in self.health.values())

    def judge_probes(self) -> None:
        for name, health in self.health.items():
            if health.in_doubt or not health.view.in_use:
                health.judge_probes()
                self._settle(name)
                self.announce()

    def drain(self, target: str, drained: bool) -> list[str]:
        """`target` is a neighbour, for its whole bundle, or one interface."""
        names = [name for name in self._members if self.neighbour(name) == target]
        if not names and target not in self._members:
            known = [*self.manifest.neighbours, *self._members]
            raise SidestepError(f"{target!r} is no neighbour or core interface{suggestion(target, known)}")
        for name in names or [target]:
            self.health[name].drained = drained
            self._settle(name)
        self.announce()
        return names or [target]

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            name: {
                "state": health.state,
                "failures": health.failures,
                "hold_down_ms": health.hold,
                "neighbour_plan": health.peer_plan,
                "neighbour_sends": health.answering and health.peer.in_use,
            }
            for name, health in self.health.items()
        }
