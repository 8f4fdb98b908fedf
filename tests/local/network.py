"""Routers that run stock FRR, each in a network namespace, with links that a test can cut.

    with Network("isis") as network:
        ab = network.link("a", "b", cost=5)
        network.link("a", "b", "c", type="broadcast")
        host = network.host("a")
        network.start()
        ab.cut("silent")
        assert host.reaches(network["b"].loopback[4])

Routers and links are numbered from 1, as they are first named. Router N has the loopbacks 10.255.0.N and
fd00:ff::N, and its host is 10.N.0.2 and fd00:N::2. On link L it is 10.0.L.N, fd00:0:L::N and fe80::L:N, and
on the link's further subnets 10.101.L.N and so on. Hellos come each second, but FRR takes its usual 40 s to
notice a silent failure.
"""

import fcntl
import itertools
import os
import re
import select
import shutil
import struct
import subprocess
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from threading import Thread

from sidestep.formats.frr.vty import converse
from sidestep_lab import namespaces
from sidestep_lab.peers.frr_daemons import PROGRAMS
from tests.lab.tools import run

DEAD_SECONDS = 40
_OSPF = {4: ("ospfd", "ip ospf"), 6: ("ospf6d", "ipv6 ospf6")}
_LEVELS = {1: "level-1", 2: "level-2-only", (1, 2): "level-1-2"}
_CONFINED = """
mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /var/tmp; mount -t tmpfs tmpfs /var/lib
mkdir -m 777 /run/frr /var/lib/frr; mount --bind "$0" /run/frr; mount --bind "$0" /etc/frr
exec "$@"
"""
"""FRR writes to these folders whatever it is told."""
_TUNSETIFF, _TUNSETCARRIER, _TUN_WITHOUT_HEADER = 0x400454CA, 0x400454E2, 0x1001
_networks = itertools.count(1)


def eventually(condition, seconds=60):
    """What the condition gives, once it is true and none of its own assertions fails."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            result = condition()
            assert result, f"waited {seconds} s for {condition}"
            return result
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.1)


class Node:
    """A network namespace."""

    def __init__(self, network, name):
        self.network, self.name = network, name
        self.namespace = f"{network.name}-{name}"
        network.stack.callback(namespaces.remove, [self.namespace])
        namespaces.create([self.namespace])
        self.sysctl({"ipv6/conf/default/accept_dad": 0, "ipv6/conf/default/addr_gen_mode": 1})
        self.sysctl({f"ipv4/conf/{which}/rp_filter": 0 for which in ("all", "default")})
        self.ip("link set lo up")

    def entered(self):
        """Sockets that this thread makes within the block belong to the node."""
        return namespaces.entered(self.namespace)

    def sysctl(self, settings):
        """Keys are paths under /proc/sys/net."""
        namespaces.set_sysctls(self.namespace, settings)

    def run(self, *command, **options):
        with self.entered():
            return run(*command, **options)

    def ip(self, *commands):
        return self.run(namespaces.ip_command(), "-batch", "-", input="\n".join(commands)).stdout

    def spawn(self, *command, log=None, **options):
        """A process that is killed with the network. `log` names a file in the network's folder."""
        with ExitStack() as stack, self.entered():
            if log:
                file = stack.enter_context((self.network.folder / log).open("a"))
                options |= {"stdout": file, "stderr": file}
            process = subprocess.Popen(list(map(str, command)), **options)
        self.network.stack.callback(self.network.stack.enter_context(process).kill)
        return process

    def reaches(self, address, *options):
        """Whether one ping is answered."""
        return not self.run("ping", "-n", "-c1", "-W1", *options, address, status=None).returncode


class Host(Node):
    """Its eth0 is on the router's lan0."""

    def __init__(self, router):
        super().__init__(router.network, f"{router.name}.host")
        lans = {4: (f"10.{router.number}.0.", 24), 6: (f"fd00:{router.number}::", 64)}
        self.address = {family: f"{lans[family][0]}2" for family in router.families}
        router.ip(f"link add lan0 up type veth peer name eth0 netns {self.namespace}")
        self.ip("link set eth0 up", "address add fe80::2/64 dev eth0")
        router.ip("address add fe80::1/64 dev lan0")
        for lan, length in map(lans.get, router.families):
            router.ip(f"address add {lan}1/{length} dev lan0")
            self.ip(f"address add {lan}2/{length} dev eth0", f"route add default via {lan}1")
        router.announce("lan0")


class Router(Node):
    def __init__(self, network, name, *, area=0, level=2, hostname=None, families=None):
        """`area` is that of its loopback and LAN in OSPF. `level` is 1, 2 or (1, 2), in IS-IS."""
        super().__init__(network, name)
        self.number, self.area = len(network.routers) + 1, area
        self.hostname, self.families = hostname or name, families or network.families
        self.id = f"0000.0000.{self.number:04}" if network.protocol == "isis" else f"10.255.0.{self.number}"
        loopbacks = {4: f"10.255.0.{self.number}", 6: f"fd00:ff::{self.number}"}
        self.loopback = {family: loopbacks[family] for family in self.families}
        self.sockets = network.folder / name
        self.sockets.mkdir()
        shutil.chown(self.sockets, "frr", "frr")
        self.ports = []
        self.daemons = {}
        """The processes, by name."""
        self._lines = defaultdict(list, zebra=[])
        self.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        self.ip(*(f"address add {address} dev lo" for address in self.loopback.values()))
        if network.protocol == "isis":
            net = f"net 49.0001.{self.id}.00"
            self.configure_igp(f"is-type {_LEVELS[level]}", "lsp-gen-interval 1", "spf-interval 1", net)
        else:
            for family in self.families:
                self.configure_igp(f"{_OSPF[family][1].split()[1]} router-id {self.id}", family=family)
            # By default, an LSA that changes twice in a second is sent again only after five.
            self.configure_igp("timers lsa min-arrival 0")
            self.configure_igp("timers throttle lsa all 0", family=4)
        self.announce("lo")

    def configure(self, daemon, *lines):
        """Lines as in its file, before or after the start. Naming a daemon before the start has it run."""
        self._lines[daemon] += lines
        if lines and lines[0].startswith("router "):  # there FRR 8.4 has another `interface` command
            self._lines[daemon].append("exit")
        if daemon in self.daemons:
            answer = self.ask(daemon, "configure terminal", *lines, "end")
            assert "%" not in answer, answer

    def configure_igp(self, *lines, family=None):
        """Lines under `router isis`, or under `router ospf` and `router ospf6`, or that of one family."""
        if self.network.protocol == "isis":
            self.configure("isisd", "router isis test", *lines)
            return
        for each in self.families:
            if family in (None, each):
                self.configure(_OSPF[each][0], f"router {_OSPF[each][1].split()[1]}", *lines)

    def configure_interface(self, interface, *settings, families=(4, 6)):
        """Each setting follows `isis`, or `ip ospf` and `ipv6 ospf6`."""
        if self.network.protocol == "isis":
            self.configure("isisd", f"interface {interface}", *(f"isis {each}" for each in settings))
            return
        for daemon, start in (_OSPF[family] for family in self.families if family in families):
            self.configure(daemon, f"interface {interface}", *(f"{start} {each}" for each in settings))

    def enable(self, interface, *settings, area, families=(4, 6)):
        """Run the IGP on an interface."""
        if self.network.protocol == "isis":
            starts = ({4: "ip", 6: "ipv6"}[family] for family in self.families if family in families)
            self.configure("isisd", f"interface {interface}", *(f"{ip} router isis test" for ip in starts))
            self.configure_interface(interface, *settings)
        else:
            self.configure_interface(interface, *settings, f"area 0.0.0.{area}", families=families)

    def announce(self, interface):
        self.enable(interface, "passive", area=self.area)

    def ask(self, daemon, *commands):
        """All that the daemon answers."""
        return "".join(converse(self.sockets / f"{daemon}.vty", ("enable", *commands)))

    def log(self, daemon):
        return (self.network.folder / f"{self.name}.{daemon}.log").read_text()

    def start(self, *daemons):
        """By default all that are configured."""
        # From FRR 9 on, mgmtd reads the files of zebra and staticd.
        daemons = daemons or (*self._lines, *["mgmtd"] * (PROGRAMS / "mgmtd").exists())
        for daemon in daemons:
            file = self.sockets / f"{daemon}.conf"
            file.write_text("\n".join((f"hostname {self.hostname}", *self._lines.get(daemon, ()), "")))
            file.chmod(0o644)
        for daemon in daemons:
            options = ["--vty_port=0", "--log=stdout", *["-s", "90000000"] * (daemon == "zebra")]
            command = ["unshare", "--mount", "sh", "-ec", _CONFINED, self.sockets, PROGRAMS / daemon]
            self.daemons[daemon] = self.spawn(*command, *options, log=f"{self.name}.{daemon}.log")
            if daemon == "zebra":  # a daemon that finds no zebra waits before it tries again
                self._await(daemon)
        for daemon in daemons:
            self._await(daemon)
        for port in self.ports:
            port.hasten_election()

    def _await(self, daemon):
        def has_socket():
            if self.daemons[daemon].poll() is not None:
                raise RuntimeError(f"{daemon} of {self.name} has ended: {self.log(daemon)}")
            return (self.sockets / f"{daemon}.vty").exists()

        eventually(has_socket)

    def stop(self, daemon):
        """Kill it, so that it withdraws nothing."""
        process = self.daemons.pop(daemon)
        process.kill()
        process.wait()
        (self.sockets / f"{daemon}.vty").unlink()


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

    def hasten_election(self):
        """OSPF first waits a dead interval, so a segment begins with a short one, to start that timer."""
        router, link = self.router, self.link
        if router.network.protocol != "ospf" or link.type != "broadcast":
            return
        for family in set(link.families) & set(router.families):
            daemon, start = _OSPF[family]
            if daemon in router.daemons:
                show = partial(router.ask, daemon, f"show {start} interface {self.interface}")
                if "LOWER_UP" in router.ip(f"link show {self.interface}"):
                    eventually(lambda show=show: re.search("State (?!Down)", show()))
                lines = f"interface {self.interface}", f"{start} dead-interval {DEAD_SECONDS}"
                router.ask(daemon, "configure terminal", *lines)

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
                router.ip(f"address add {port.address[4]}/32 dev {interface}")
            for number in range(0 if unnumbered else subnets):
                port.add_subnet(number)
            settings = self._settings(cost[router.name] if isinstance(cost, dict) else cost, level)
            router.enable(interface, *settings, area=area, families=self.families)
            port.hasten_election()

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

    def _settings(self, cost, level):
        yield "hello-interval 1"
        if self.network.protocol == "isis":
            yield from (f"metric {cost}", f"hello-multiplier {DEAD_SECONDS}")
            yield from [f"circuit-type {_LEVELS[level]}"] if level else []
            yield from [f"network {self.type}"] if self.type != "broadcast" else []
        else:
            yield from (f"cost {cost}", f"network {self.type}")
            yield f"dead-interval {2 if self.type == 'broadcast' else DEAD_SECONDS}"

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


class Network:
    """All that it made is removed at the end of its `with` block."""

    def __init__(self, protocol="ospf", families=(4, 6)):
        self.protocol, self.families = protocol, families
        self.name = f"test-local-{os.getpid()}-{next(_networks)}"
        self.routers, self.links = {}, []

    def __enter__(self):
        with ExitStack() as self.stack:
            # Not pytest's, whose path can be too long for a socket.
            self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory(prefix="sidestep-")))
            self.wires = Node(self, "wires")
            self.stack = self.stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stack.close()

    def __getitem__(self, name):
        return self.routers[name]

    def __iter__(self):
        return iter(self.routers.values())

    def router(self, name, **options):
        """Needed only for options, as a link makes the routers that it names."""
        assert name not in self.routers
        self.routers[name] = Router(self, name, **options)
        return self[name]

    def link(self, *names, tun=False, **options):
        routers = [self.routers.get(name) or self.router(name) for name in names]
        self.links.append((Tunnel if tun else Link)(self, routers, **options))
        return self.links[-1]

    def host(self, router):
        return Host(self[router])

    def start(self):
        """Start FRR everywhere. It has no routes yet."""
        for router in self:
            router.start()

    def await_routes(self):
        """Until each router has a route to the loopbacks of all others."""

        def have_routes():
            for router in self:
                routes = router.ip("route show table all").replace("local ", "").splitlines()
                wanted = {other.loopback.get(family) for other in self for family in router.families}
                missing = wanted - {None, *(route.split()[0] for route in routes)}
                assert not missing, f"{router.name} has no route to {missing}"
            return True

        eventually(have_routes)
