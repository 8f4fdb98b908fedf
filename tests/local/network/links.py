"""Links that a test can cut."""

import fcntl
import itertools
import os
import select
import struct
from contextlib import suppress
from threading import Thread

from tests.local.network.bird import BirdRouter

_TUNSETIFF, _TUNSETCARRIER, _TUN_WITHOUT_HEADER = 0x400454CA, 0x400454E2, 0x1001


class Port:
    """A router's end of a link."""

    def __init__(self, link, router, unnumbered):
        self.link, self.router = link, router
        name = "to-" + "".join(each.name for each in link.routers if each is not router)[:9]
        taken = {port.interface for port in router.ports}
        router.ports.append(self)
        self.interface = next(
            each for n in itertools.count(1) if (each := name + f"-{n}" * (n > 1)) not in taken
        )
        """As to-b, and to-b-2 for a parallel link."""
        self.wire = f"l{link.number}r{router.number}"
        """The other end of its veth, in the namespace `Network.wires`."""
        self.address = {
            4: router.loopback.get(4) if unnumbered else f"10.0.{link.number}.{router.number}",
            6: f"fe80::{link.number}:{router.number}",
        }
        """The gateway of its neighbours' routes."""

    @property
    def unnumbered_address(self):
        """BIRD takes an address without a peer for a stub."""
        if not isinstance(self.router, BirdRouter):
            return f"{self.address[4]}/32"
        (other,) = (port for port in self.link if port is not self)
        return f"{self.address[4]} peer {other.address[4]}"

    def add_subnet(self, number):
        """The link's first is number 0."""
        link, router = self.link.number, self.router.number
        addresses = {
            4: f"10.{number and 100 + number}.{link}.{router}/24",
            6: f"fd00:0:{link}:{number}::{router}/64",
        }
        families = set(self.link.families) & set(self.router.families)
        self.router.ip(*(f"address add {addresses[family]} dev {self.interface}" for family in families))


class Link:
    """Veths to a bridge in a namespace of its own, so that it is cut without touching a router."""

    def __init__(
        self,
        network,
        routers,
        *,
        type=None,
        cost=10,
        area=0,
        level=None,
        subnets=1,
        unnumbered=False,
        families=None,
        mtu=1500,
    ):
        """`type` is FRR's word: by default point-to-point for two routers, and broadcast for more.

        `cost` may be a dict by router. Unless `level` is given, it is in all levels that its routers share.
        """
        self.network, self.routers, self.number = network, routers, len(network.links) + 1
        self.type = type or ("broadcast" if routers[2:] else "point-to-point")
        self.families = families or network.families
        self._ports = {router.name: Port(self, router, unnumbered) for router in routers}
        self._connect(mtu)
        for port in self:
            router, interface = port.router, port.interface
            router.ip(
                f"link set {interface} mtu {mtu} up", f"address add {port.address[6]}/64 dev {interface}"
            )
            if unnumbered and port.address[4]:
                router.ip(f"address add {port.unnumbered_address} dev {interface}")
            for number in range(0 if unnumbered else subnets):
                port.add_subnet(number)
            router.join(port, cost[router.name] if isinstance(cost, dict) else cost, area, level)

    def __getitem__(self, router):
        return self._ports[router]

    def __iter__(self):
        return iter(self._ports.values())

    def _connect(self, mtu):
        wires, bridge = self.network.wires, f"l{self.number}"
        wires.ip(f"link add {bridge} up type bridge mcast_snooping 0")
        for port in self:
            peer = f"peer name {port.interface} netns {port.router.namespace}"
            wires.ip(f"link add {port.wire} mtu {mtu} master {bridge} up type veth {peer}")

    def cut(self, how="carrier", at=None):
        """`how` is carrier, silent or one-way. `at` names the one router whose port fails.

        Without `at`, all lose their carrier or hear nothing. After a one-way cut, `at` or else the link's
        last router hears nothing, but is still heard.
        """
        ports = [self[at]] if at else list(self)
        self._cut({"carrier": ports, "silent": ports, "one-way": ports[-1:]}[how], how)

    def _cut(self, ports, how):
        wires = self.network.wires
        if how == "one-way":
            wires.run("tc", "qdisc", "replace", "dev", ports[0].wire, "root", "pfifo", "limit", 0)
        else:
            wires.ip(
                *(f"link set {port.wire} {'down' if how == 'carrier' else 'nomaster'}" for port in ports)
            )

    def mend(self):
        wires = self.network.wires
        for port in self:
            wires.run("tc", "qdisc", "delete", "dev", port.wire, "root", status=None)
        wires.ip(*(f"link set {port.wire} master l{self.number} up" for port in self))


class Tunnel(Link):
    """Two tun devices, between which a thread carries the packets. IS-IS cannot run on them."""

    def _connect(self, mtu):
        self._deaf, self._files = set(), {}
        stack = self.network.stack
        for port in self:
            with port.router.entered():
                self._files[port] = os.open("/dev/net/tun", os.O_RDWR)
            stack.callback(os.close, self._files[port])
            request = struct.pack("16sH22x", port.interface.encode(), _TUN_WITHOUT_HEADER)
            fcntl.ioctl(self._files[port], _TUNSETIFF, request)
        stopped, stop = os.pipe()
        relay = Thread(target=self._relay, args=(stopped,))
        relay.start()
        stack.callback(os.close, stopped)
        stack.callback(relay.join)
        stack.callback(os.close, stop)

    def _relay(self, stopped):
        one, other = self._files.values()
        while stopped not in (ready := select.select([one, other, stopped], [], [])[0]):
            for source in ready:
                with suppress(OSError):  # the far device is down
                    packet, target = os.read(source, 1 << 16), other if source == one else one
                    if target not in self._deaf:
                        os.write(target, packet)

    def _cut(self, ports, how):
        self._deaf |= {self._files[port] for port in (ports if how == "one-way" else self)}
        for port in ports if how == "carrier" else ():
            fcntl.ioctl(self._files[port], _TUNSETCARRIER, struct.pack("i", 0))

    def mend(self):
        self._deaf = set()
        for file in self._files.values():
            fcntl.ioctl(file, _TUNSETCARRIER, struct.pack("i", 1))
