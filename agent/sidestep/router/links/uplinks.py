"""The ports to shared prefixes. One is up while an edge of its own has carrier, and is past its hold-down."""

from collections.abc import Mapping, Sequence

from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.bpf.legend import readable
from sidestep.router.host.bindings import Binding
from sidestep.router.links.health import Health, View
from sidestep.router.runtime.events import Events
from sidestep.router.runtime.home import STACK_IN
from sidestep.router.runtime.settings import Timers


class Uplinks:
    def __init__(
        self, dataplanes: Sequence[Dataplane], timers: Timers, events: Events, earlier: "Uplinks | None"
    ) -> None:
        self._dataplanes, self._events = dataplanes, events
        inherited = earlier._health if earlier else {}
        self._health: dict[str, Health] = {
            edge: inherited.get(edge) or Health(timers, peer=View(ready=True))
            for dataplane in dataplanes
            for edges in dataplane.manifest.uplinks
            for edge in edges
        }
        self._told: dict[str, str] = earlier.states() if earlier else {}

    def __contains__(self, edge: object) -> bool:
        return edge in self._health

    def states(self) -> dict[str, str]:
        return {edge: health.state for edge, health in self._health.items()}

    def set_carrier(self, edge: str, carrier: bool) -> None:
        self._health[edge].set_carrier(carrier)
        self._health[edge].echoed()  # nothing out there answers probes

    def rebind(self, bindings: Mapping[str, Binding], now: float) -> None:
        for edge in self._health:
            self.set_carrier(edge, edge in bindings and bindings[edge].device.carrier)
        self.settle(now, always_write=True)

    def settle(self, now: float, *, always_write: bool = False) -> None:
        changed = [health.settle(now) for health in self._health.values()]
        if always_write or any(changed):
            for dataplane in self._dataplanes:
                self._write(dataplane)

    def _write(self, dataplane: Dataplane) -> None:
        manifest, ports = dataplane.manifest, dataplane.maps["ports"]
        room = ports.value.neighbour.size - 1
        for port, edges in enumerate(manifest.uplinks, len(manifest.neighbours)):
            # Without an edge the prefix is on the router itself.
            live = [edge for edge in edges if self._health[edge].view.in_use] if edges else [STACK_IN]
            ports[port] = ports.value(
                up=bool(live),
                interface=manifest.interfaces.index((live or edges)[0]),
                neighbour=readable(" ".join(("uplink", *edges)))[:room],
            )

    def announce(self) -> None:
        for edge, health in self._health.items():
            if self._told.get(edge) != (state := health.state):
                self._told[edge] = state
                self._events.add("uplink", f"uplink {edge}: {state}", interface=edge, state=state)
