"""Writing what is known of each link and interface to the maps `ports`, `interfaces` and `devices`."""

from collections.abc import Mapping

from sidestep.router.bpf.dataplane import Dataplane
from sidestep.router.bpf.legend import readable
from sidestep.router.bpf.maps import byte_array
from sidestep.router.host.devices import Device
from sidestep.router.links.health import Health, View
from sidestep.schemes.base import NO_PORT


class PortTable:
    def __init__(self, dataplane: Dataplane) -> None:
        self._maps, self._manifest = dataplane.maps, dataplane.manifest
        self._index = {name: index for index, name in enumerate(self._manifest.interfaces)}
        self._port = {member.interface: member.port for member in self._manifest.members}
        self._bundles = [
            [name for name, port in self._port.items() if port == number]
            for number in range(len(self._manifest.neighbours))
        ]
        room = self._maps["ports"].value.neighbour.size - 1
        self._labels = [readable(name)[:room] for name in self._manifest.neighbours]

    def write_port(self, member: str, health: Mapping[str, Health]) -> None:
        """Write the port to which the interface `member` belongs."""
        table, port = self._maps["ports"], self._port[member]
        live = [name for name in self._bundles[port] if health[name].view.in_use]
        table[port] = table.value(
            up=bool(live),
            interface=self._index[(live or self._bundles[port])[0]],
            neighbour=self._labels[port],
        )

    def write_interface(self, name: str, device: Device | None, health: Health | None) -> None:
        table = self._maps["interfaces"]
        label = readable(name)[: table.value.name.size - 1]
        entry = table.value(index=self._index[name], port=NO_PORT, name=label)
        if device:
            entry.ifindex, entry.mac = device.ifindex, byte_array(device.mac)
            entry.mtu = min(device.mtu, 0xFFFF)
        if health:
            entry.port, entry.neighbour_mac = self._port[name], byte_array(health.peer_mac)
            entry.ready, entry.in_use, entry.drained = health.view.ready, health.view.in_use, health.drained
        table[self._index[name]] = entry

    def write_device(self, name: str, device: Device) -> None:
        self._maps["devices"][self._index[name]] = device.ifindex

    def recall(self, name: str, device: Device | None, health: Health) -> None:
        """Take up where the last agent stopped, so that a restart takes no link down."""
        stored = self._maps["interfaces"][self._index[name]]
        health.drained = bool(stored.drained)
        if device and device.ifindex == stored.ifindex:
            health.carrier = health.answering = bool(stored.ready)
            health.peer, health.peer_mac = View(ready=bool(stored.in_use)), bytes(stored.neighbour_mac)
