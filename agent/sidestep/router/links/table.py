"""The maps about links and interfaces: `ports`, `interfaces`, `devices` and those beside them."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress

from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.bpf.definitions import constant
from sidestep.router.bpf.legend import readable
from sidestep.router.bpf.maps import byte_array
from sidestep.router.host.bindings import Binding
from sidestep.router.host.devices import Device
from sidestep.router.links.agreement import Way
from sidestep.router.links.health import Health, Request, View
from sidestep.schemes.base import NO_PORT

_TRAFFIC_SLOTS = constant("probe.h", "TRAFFIC_SLOTS")


class PortTable:
    """It also drives the program of an earlier release, which lacks some of the maps and fields."""

    def __init__(self, dataplane: Dataplane) -> None:
        self.dataplane, self._maps, self._manifest = dataplane, dataplane.maps, dataplane.manifest
        self._index = {name: index for index, name in enumerate(self._manifest.interfaces)}
        self._port = {member.interface: member.port for member in self._manifest.members}
        self._bundles = [
            [name for name, port in self._port.items() if port == number]
            for number in range(len(self._manifest.neighbours))
        ]
        room = self._maps["ports"].value.neighbour.size - 1
        self._labels = [readable(name)[:room] for name in self._manifest.neighbours]
        self._slots: dict[str, int] = {}
        stored = self._maps["interfaces"]
        self.ways = {name: Way(getattr(stored[self._index[name]], "way", Way.PLAIN)) for name in self._port}
        """By link."""

    def __contains__(self, interface: object) -> bool:
        return interface in self._index

    def write_port(self, member: str, health: Mapping[str, Health]) -> None:
        """Write the port to which the interface `member` belongs."""
        table, port = self._maps["ports"], self._port[member]
        live = [
            name for name in self._bundles[port] if health[name].view.in_use and self.ways[name] != Way.CLOSED
        ]
        chosen = self._index[(live or self._bundles[port])[0]]
        table[port] = table.value(up=bool(live), interface=chosen, neighbour=self._labels[port])

    def write_interface(self, name: str, binding: Binding | None, health: Health | None) -> None:
        table = self._maps["interfaces"]
        label = readable(name)[: table.value.name.size - 1]
        entry = table.value(index=self._index[name], port=NO_PORT, name=label)
        if binding:
            device = binding.device
            entry.ifindex, entry.mac = device.ifindex, byte_array(device.mac)
            entry.mtu = entry.own_mtu = min(device.mtu, 0xFFFF)
            entry.vlan, entry.by_kernel = binding.vlan, binding.by_kernel
        if health:
            entry.mtu = health.common_mtu(entry.mtu)
            entry.port, entry.neighbour_mac = self._port[name], byte_array(health.peer_mac)
            entry.ready, entry.in_use, entry.drained = health.view.ready, health.view.in_use, health.drained
            entry.way = self.ways[name]
        table[self._index[name]] = entry

    def write_devices(self, bindings: Mapping[str, Binding]) -> None:
        """Write where each interface's frames leave, and where they come in."""
        bindings = {name: binding for name, binding in bindings.items() if name in self}
        for name, binding in bindings.items():
            with suppress(OSError):  # gone again already, which the next pass will say
                if not binding.by_kernel:
                    self._maps["devices"][self._index[name]] = binding.trunk.ifindex
        if table := self._maps.get("trunk_members"):
            wanted = {
                ifindex << 16 | binding.vlan: self._index[name]
                for name, binding in bindings.items()
                for ifindex in (binding.ways_in if binding.attached else ())
            }
            for key, index in wanted.items():
                table[key] = index
            for key in set(table.keys()) - wanted.keys():
                del table[key]
        slots = {name: b.device.ifindex % _TRAFFIC_SLOTS for name, b in bindings.items() if b.core}
        sharing = Counter(slots.values())
        self._slots = {name: slot for name, slot in slots.items() if sharing[slot] == 1}

    def take_traffic(self) -> list[str]:
        """The links on which traffic has come in since the last call."""
        if not (table := self._maps.get("traffic")):
            return []
        seen = table[0].seen
        if busy := [name for name, slot in self._slots.items() if seen[slot]]:
            table[0] = table.value()
        return busy

    def last_request(self, name: str) -> Request:
        if not (table := self._maps.get("requests")):
            return Request()
        stored = table[self._index[name]]
        return Request(stored.time / 1e6, stored.patience, stored.hears)

    def recall(self, name: str, device: Device | None, health: Health) -> None:
        """Take up where the last agent stopped, so that a restart takes no link down."""
        stored = self._maps["interfaces"][self._index[name]]
        health.drained = bool(stored.drained)
        if device and device.ifindex == stored.ifindex:
            health.carrier = health.answering = bool(stored.ready)
            health.peer, health.peer_mac = View(ready=bool(stored.in_use)), bytes(stored.neighbour_mac)
            health.peer_mtu = stored.mtu if stored.mtu < getattr(stored, "own_mtu", 0) else 0
