"""Network namespaces: hosts, and what routers have whichever daemon they run."""

import shutil
import subprocess
import time
from contextlib import ExitStack

from sidestep_lab import namespaces
from tests.lab.tools import run

DEAD_SECONDS = 40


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
    """A subclass runs the daemon, as the `USER` that it names."""

    def __init__(self, network, name, *, area=0, hostname=None, families=None):
        """`area` is that of its loopback and LAN in OSPF."""
        super().__init__(network, name)
        self.number, self.area = len(network.routers) + 1, area
        self.hostname, self.families = hostname or name, families or network.families
        self.id = f"10.255.0.{self.number}" if network.protocol == "ospf" else f"0000.0000.{self.number:04}"
        loopbacks = {4: f"10.255.0.{self.number}", 6: f"fd00:ff::{self.number}"}
        self.loopback = {family: loopbacks[family] for family in self.families}
        self.sockets = network.folder / name
        self.sockets.mkdir()
        shutil.chown(self.sockets, self.USER, self.USER)
        self.ports = []
        self.daemons = {}
        """The processes, by name."""
        self.sysctl({"ipv4/ip_forward": 1, "ipv6/conf/all/forwarding": 1})
        self.ip(*(f"address add {address} dev lo" for address in self.loopback.values()))

    def log(self, daemon):
        return (self.network.folder / f"{self.name}.{daemon}.log").read_text()

    def _launch(self, daemon, mounts, *command):
        """`mounts` is a script that puts the router's folder, its $0, where the daemon looks."""
        confined = "unshare", "--mount", "sh", "-ec", f'{mounts}\nexec "$@"', self.sockets
        self.daemons[daemon] = self.spawn(*confined, *command, log=f"{self.name}.{daemon}.log")

    def _await(self, daemon):
        def has_socket():
            if self.daemons[daemon].poll() is not None:
                raise RuntimeError(f"{daemon} of {self.name} has ended: {self.log(daemon)}")
            return self.socket_of(daemon).exists()

        eventually(has_socket)

    def stop(self, daemon):
        """Kill it, so that it withdraws nothing."""
        process = self.daemons.pop(daemon)
        process.kill()
        process.wait()
        self.socket_of(daemon).unlink()
