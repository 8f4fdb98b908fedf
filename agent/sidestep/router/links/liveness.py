"""Deciding which links are in use, from what netlink and the probes say."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

from sidestep.errors import SidestepError, suggestion
from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.host.bindings import Binding
from sidestep.router.links import probes
from sidestep.router.links.agreement import Advert, Way, may_join, way
from sidestep.router.links.health import Health, Request
from sidestep.router.links.probes import Heard, Prober, name_digest, write_identity
from sidestep.router.links.table import PortTable
from sidestep.router.links.uplinks import Uplinks
from sidestep.router.runtime.events import Events, Problem
from sidestep.router.runtime.settings import Timers

_FULL_SIZE_EVERY_MS = 1000
_AGENT_PATIENCE_MS = 2000


def _now() -> float:
    return time.monotonic() * 1000


class Liveness:
    """The live state of a program, and of any that is held beside it.

    A plain reload makes another, which inherits each link's health.
    """

    def __init__(
        self,
        dataplanes: Sequence[Dataplane],
        advert: Advert,
        timers: Timers,
        prober: Prober,
        events: Events,
        on_new_mtu: Callable[[], None],
        earlier: "Liveness | None" = None,
        *,
        adopted: bool = False,
    ) -> None:
        self._prober, self._events, self._on_new_mtu, self._adopted = prober, events, on_new_mtu, adopted
        self._timers = timers
        self._tables: list[PortTable] = []
        self.neighbours: dict[str, str] = {}
        """By link."""
        self.advert = advert
        self._bindings: Mapping[str, Binding] | None = None
        self._names: dict[int, str] = {}
        self._active = False
        self.health: dict[str, Health] = {}
        self.uplinks: Uplinks = earlier.uplinks if earlier else Uplinks((), timers, events, None)
        self.successor: Liveness | None = None
        """That of a program being swapped in, whose ports must follow ours meanwhile."""
        self._told: dict[str, str] = {}
        self._last_heard: dict[str, Heard] = {}
        self._other_plan: set[str] = set()
        self._unannounced: set[str] = set()
        self._full_size_due = 0.0
        self.serve(dataplanes)
        if earlier:
            earlier.successor = self
            for name in self.health.keys() & earlier.health.keys():
                if earlier.neighbours[name] == self.neighbours[name]:
                    self.health[name] = earlier.health[name]
                    self._told[name] = self.health[name].state
                    self._other_plan |= earlier._other_plan & {name}
                    self._choose_ways(name)

    def serve(self, dataplanes: Sequence[Dataplane]) -> None:
        """The running program, then any that is held. Links that are new to us wait for `rebind`."""
        self._served_at = _now()
        kept = {table.dataplane: table for table in self._tables}
        self._tables = [kept.get(dataplane) or PortTable(dataplane) for dataplane in dataplanes]
        self.dataplanes, self.dataplane, self.manifest = dataplanes, dataplanes[0], dataplanes[0].manifest
        manifests = [dataplane.manifest for dataplane in dataplanes]
        self.neighbours = {k.interface: m.neighbours[k.port] for m in manifests for k in m.members}
        self._digests = {name: name_digest(far) for name, far in self.neighbours.items()}
        self.health = {name: self.health.get(name) or Health(self._timers) for name in self.neighbours}
        self._unannounced &= self.health.keys()
        self.uplinks = Uplinks(dataplanes, self._timers, self._events, self.uplinks)
        self.advertise(self.advert)

    def advertise(self, advert: Advert) -> None:
        """The maps come first, as a neighbour may act on it at once."""
        before, self.advert = self.advert, advert
        if self.is_bound:
            for name in self.health:
                self._choose_ways(name)
        for dataplane in self.dataplanes:
            write_identity(dataplane.maps["identity"], self.manifest.router, advert)
        if self._active:
            self._prober.introduce(self.dataplane.maps["identity"])
            if advert != before:
                self._unannounced |= self.health.keys()
                self.announce()

    def _choose_ways(self, name: str) -> None:
        """Until the neighbour has been heard, what an earlier agent chose stands."""
        health = self.health[name]
        if theirs := health.peer_advert:
            health.shut_out = not (health.view.in_use or may_join(self.advert, theirs))
            for table in self._tables_with(name):
                chosen = way(table.dataplane.manifest.plan_id, self.advert, theirs)
                if chosen != table.ways[name]:
                    table.ways[name] = chosen
                    table.write_interface(name, self._binding(name), health)
                    table.write_port(name, self.health)

    def _tables_with(self, name: str) -> list[PortTable]:
        return [table for table in self._tables if name in table]

    def has_agent(self, name: str) -> bool:
        """Whether the neighbour's agent probes. Its program answers ours even if not."""
        request, health = self._latest_request(name), self.health[name]
        # A new program has seen no request yet, nor has a link that has just come up.
        since = max(request.time, self._served_at, health.healthy_since or 0)
        return _now() - since < max(_AGENT_PATIENCE_MS, 2 * request.patience)

    @property
    def is_bound(self) -> bool:
        return self._bindings is not None

    def _binding(self, name: str) -> Binding | None:
        return (self._bindings or {}).get(name)

    @property
    def smallest_mtu(self) -> int | None:
        bound = ((health, self._binding(name)) for name, health in self.health.items())
        return min(
            (health.common_mtu(binding.device.mtu) for health, binding in bound if binding), default=None
        )

    def activate(self) -> None:
        """Its program is the running one from now on."""
        self._active = True
        self._prober.introduce(self.dataplane.maps["identity"])
        if self._bindings is not None:
            self.uplinks.settle(_now(), always_write=True)
            self._unannounced |= self.health.keys()
            self._write_all(self._bindings)

    def rebind(self, bindings: Mapping[str, Binding]) -> None:
        """The interfaces are now these. One that is left out is gone, or cannot be used."""
        for name, health in self.health.items():
            before, now = self._binding(name), bindings.get(name)
            if self._adopted and self._bindings is None:
                self._tables_with(name)[0].recall(name, now.device if now else None, health)
            elif before and now and before.device.ifindex != now.device.ifindex:
                self.lose_carrier(before.device.ifindex)
            health.set_carrier(bool(now and now.device.carrier))
            if health.settle(_now()) or before != now:
                self._unannounced.add(name)  # the notice also carries a new MAC or MTU
        self.uplinks.rebind(bindings, _now())
        for table in self._tables:
            table.write_devices(bindings)
        self._bindings = dict(bindings)
        self._names = {binding.device.ifindex: name for name, binding in bindings.items()}
        self._write_all(bindings)

    def _write_all(self, bindings: Mapping[str, Binding]) -> None:
        """Changed or not: watch.h may have acted on a message that we lost."""
        for name in {name for dataplane in self.dataplanes for name in dataplane.manifest.interfaces}:
            self._write_interface(name)
        for name in self.health:
            self._write_port(name)
        if self._active:
            self._prober.listen(
                {name: binding.device for name, binding in bindings.items() if name in self.health}
            )
            self.announce()

    def _write_interface(self, name: str) -> None:
        for table in self._tables_with(name):
            table.write_interface(name, self._binding(name), self.health.get(name))

    def _write_port(self, name: str) -> None:
        for table in self._tables_with(name):
            table.write_port(name, self.health)

    def _settle(self, name: str) -> None:
        """The port comes first, since packets are being lost until it is written."""
        if self.health[name].settle(_now()):
            self._write_port(name)
            self._unannounced.add(name)
            if self.successor and self.successor.is_bound and name in self.successor.health:
                self.successor._write_port(name)

    def announce(self) -> None:
        """Tell the neighbours and the log of what has changed."""
        if not self.is_bound:
            return
        while self._unannounced:
            name = self._unannounced.pop()
            self._write_interface(name)
            if binding := self._binding(name):
                tags = self._tables_with(name)[0].ways[name] == Way.TAGGED
                self._prober.send(binding.device, probes.NOTICE, self.health[name].view, tags=tags)
        for name, health in self.health.items():
            if self._told.get(name) != (state := health.state):
                self._told[name] = state
                far = self.neighbours[name]
                wait = f" for {health.hold:g} ms" if state == "hold-down" else ""
                text = f"link to {far} ({name}): {state}{wait}"
                self._events.add("link", text, neighbour=far, interface=name, state=state)
        self.uplinks.announce()

    def lose_carrier(self, ifindex: int) -> None:
        if (name := self._names.get(ifindex)) in self.health:
            self.health[name].set_carrier(False)
            self._settle(name)
        elif name and name in self.uplinks:
            self.uplinks.set_carrier(name, False)
            self.uplinks.settle(_now())
            if self.successor and self.successor.is_bound:
                self.successor.uplinks.settle(_now(), always_write=True)

    def hear_probes(self, name: str, frames: Iterable[Heard]) -> None:
        if name not in self.health:  # it was of a plan that has just gone
            return
        health, news = self.health[name], False
        for heard in frames:
            if heard.is_full_size:
                health.full_size_unanswered = 0
                continue
            if heard.is_echo and health.view.in_use and heard == self._last_heard.get(name):
                health.echoed()
                continue
            news, self._last_heard[name] = True, heard
            health.miswired = heard.router != self._digests[name]
            health.peer, health.peer_advert, health.peer_tags = heard.view, heard.advert, heard.tags
            self._choose_ways(name)
            if heard.is_echo:
                health.echoed()
            elif not health.answering:
                self._probe(name)  # it has just come to life: no need to wait for the next round
            if heard.mac != health.peer_mac or heard.mtu not in (0, health.peer_mtu):
                mtu_before = self.smallest_mtu
                health.peer_mac, health.peer_mtu = heard.mac, heard.mtu or health.peer_mtu
                self._write_interface(name)
                if self.smallest_mtu != mtu_before:
                    self._on_new_mtu()
            self._settle(name)
            self._compare_plans(name, heard.advert)
        if news:
            self.announce()

    def _compare_plans(self, name: str, theirs: Advert) -> None:
        far, differs = self.neighbours[name], not self.advert.plans & theirs.plans
        if differs and name not in self._other_plan:
            self._other_plan.add(name)
            result = "the link stays out of use" if self.health[name].shut_out else "repairs may fail"
            text = (
                f"{far} runs plan {theirs.plan} and this router {self.advert.plan}: {result} until they agree"
            )
            self._events.add("warning", text, neighbour=far, interface=name)
        elif not differs and name in self._other_plan:
            self._other_plan.remove(name)
            self._events.add("plan", f"{far} runs the same plan again", neighbour=far, interface=name)

    def _probe(self, name: str, size: int = 0) -> bool:
        health, binding = self.health[name], self._binding(name)
        if not (binding and health.carrier):
            return False
        return self._prober.send(binding.device, probes.REQUEST, health.view, health.hears, size)

    def _last_request(self, name: str) -> Request:
        return self._latest_request(name) if self.health[name].unanswered else Request()

    def _latest_request(self, name: str) -> Request:
        return max(table.last_request(name) for table in self._tables_with(name))

    def probe_round(self) -> bool:
        """Returns whether a link will be down unless this round's probe returns."""
        if not self.is_bound:
            return False
        now, busy = _now(), [name for table in self._tables for name in table.take_traffic()]
        for name, health in self.health.items():
            health.end_round(now, name in busy, self._last_request(name))
        self.judge_probes()  # which also ends hold-downs
        self.uplinks.settle(now)
        self.uplinks.announce()
        for name, health in self.health.items():
            if self._probe(name):
                health.probed(now)
        if now >= self._full_size_due:
            self._full_size_due = now + _FULL_SIZE_EVERY_MS
            self._probe_full_size()
        return any(health.in_doubt for health in self.health.values())

    def _probe_full_size(self) -> None:
        """A switch, or a neighbour that does not tell its MTU, may take less than we think."""
        for name, health in self.health.items():
            if health.view.in_use and (binding := self._binding(name)):
                health.full_size_unanswered += self._probe(name, health.common_mtu(binding.device.mtu))
        self._events.set_problems("links", list(self._problems()))

    def _problems(self) -> Iterator[Problem]:
        for name, health in self.health.items():
            if health.state == "other-plan":
                far, plan = self.neighbours[name], self.advert.entering
                cure = f"give {far} plan {plan} with `sidestep reload --together`, or this router its plan"
                yield Problem(name, f"is out of use, as {far} lacks this router's plan", cure)
            if health.view.in_use and (binding := self._binding(name)):
                far, own = self.neighbours[name], binding.device.mtu
                mtu = health.common_mtu(own)
                if health.peer_mtu not in (0, own):
                    problem = f"has MTU {own} and {far}'s end {health.peer_mtu}, so the link takes {mtu}"
                    yield Problem(name, problem, "make them equal")
                if health.eats_full_size:
                    problem = f"loses packets of {mtu} bytes to or from {far}, while small ones pass"
                    yield Problem(name, problem, "lower its MTU to what the far end and all between take")

    def judge_probes(self) -> None:
        for name, health in self.health.items():
            if health.in_doubt or not health.view.in_use:
                health.judge_probes(_now(), self._last_request(name))
                self._settle(name)
                self.announce()

    def drain(self, target: str, drained: bool) -> list[str]:
        """`target` is a neighbour, for its whole bundle, or one interface."""
        if not self.is_bound:
            raise SidestepError("the agent is still reading the host; try again in a moment")
        names = [name for name, far in self.neighbours.items() if far == target]
        if not names and target not in self.neighbours:
            known = [*self.neighbours.values(), *self.neighbours]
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
                "neighbour_plan": health.peer_advert and health.peer_advert.entering,
                "plan_differs": name in self._other_plan,
                "neighbour_sends": health.answering and health.peer.in_use,
            }
            for name, health in self.health.items()
            if self.is_bound
        }
