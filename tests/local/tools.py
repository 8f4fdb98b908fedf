"""Agents and traffic for the networks of tests.local.network."""

import json
import signal
import socket
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from threading import Event, Thread

from sidestep.router.local.backups.route_messages import BACKUP_METRIC
from sidestep.router.runtime.control import NoAgentError, ask
from sidestep.router.runtime.home import Home
from sidestep_lab.processes import stopped_process
from tests.local.network import eventually

TIMERS = ("--probe-interval=100", "--probe-multiplier=4", "--hold-down=200", "--hold-down-max=400")
"""Patient enough for a busy machine."""
PORT = 7000


class Agent:
    def __init__(self, router, *flags):
        self.router, self.flags = router, flags or TIMERS
        self.home = Home(router.network.folder / f"{router.name}.run")
        self.start()

    def start(self):
        router = self.router
        command = (
            sys.executable,
            "-m",
            "sidestep",
            "run",
            *router.follow_flags,
            f"--run-dir={self.home.folder}",
        )
        pins = f"--pins={router.network.folder}/no-bpffs"
        self.process = router.spawn(*command, pins, *self.flags, log=f"{router.name}.agent.log")
        router.network.stack.callback(self._stop_if_running)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def _stop_if_running(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGCONT)
            self.stop()
        if "Traceback" in self.log:
            raise RuntimeError(self.log)

    @property
    def log(self):
        return self.router.log("agent")

    def cli(self, *arguments, **options):
        command = sys.executable, "-m", "sidestep", *arguments, f"--run-dir={self.home.folder}"
        return self.router.run(*command, **options)

    def json(self, *arguments, **options):
        return json.loads(self.cli(*arguments, "--json", **options).stdout)

    def status(self, command="status"):
        try:
            return ask(self.home, command)
        except NoAgentError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def link(self, interface, neighbour=None):
        ports = self.status()["ports"]
        found = [
            row for row in ports if row["interface"] == interface and neighbour in (None, row["neighbour_id"])
        ]
        assert len(found) == 1, ports
        return found[0]

    def repairs(self, interface, neighbour=None):
        return {row["repair"] for row in self.link(interface, neighbour)["repairs"]}


def await_protection(agents):
    """Until `check` would pass on all, with each link that has the daemon's neighbours up."""

    def are_protected():
        for agent in agents:
            status = agent.status("check")
            assert not status["faults"], (agent.router.name, status["faults"])
            assert status["is_settled"] and all(port["up"] for port in status["ports"]), status["ports"]
        return True

    eventually(are_protected)


def protect(network, names=None, flags=()):
    """Start agents, by default on all routers, and wait for them. Returns them by name."""
    agents = {name: Agent(network[name], *flags) for name in names or network.routers}
    await_protection(agents.values())
    return agents


@contextmanager
def frozen_frr(network):
    """For the block no daemon runs, so whatever gets round a failure was repaired by Sidestep."""
    with ExitStack() as stack:
        for router in network:
            for process in router.daemons.values():
                stack.enter_context(stopped_process(process.pid))
        yield


def has_converged_without(port):
    assert not port.router.routes_loopbacks_over(port.interface)
    return True


@contextmanager
def unnoticed(network, *cuts):
    """For the block, daemons are frozen and links are cut. A cut is a link, how it fails, maybe where."""
    with ExitStack() as mending:
        with frozen_frr(network):
            for link, *how in cuts:
                mending.enter_context(failed(link, *how))
            yield
        # zebra would not put back the routes of a link whose carrier was back before it had converged.
        for link, how, *at in cuts:
            for port in ([link[at[0]]] if at else link) if how == "carrier" else ():
                eventually(partial(has_converged_without, port))


@contextmanager
def failed(link, how, at=None):
    link.cut(how, at)
    try:
        yield
    finally:
        link.mend()


def backups(router):
    """As `ip route` prints them."""
    lines = (router.run("ip", f"-{family}", "route", "show", "table", "all").stdout for family in (4, 6))
    return [line for text in lines for line in text.splitlines() if f"metric {BACKUP_METRIC}" in line]


def _family(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def udp_socket(node, address, *, bound=False, port=PORT):
    """One in the node, for the address's family."""
    with node.entered():
        made = socket.socket(_family(address), socket.SOCK_DGRAM)
    if bound:
        made.bind((address, port))
    return made


def arrives(source, target, address, *, size=32, port=PORT, tries=3):
    """Whether a datagram gets there, whatever becomes of the way back."""
    payload = bytes(number % 251 for number in range(size))
    with (
        udp_socket(target, address, bound=True, port=port) as receiver,
        udp_socket(source, address) as sender,
    ):
        receiver.settimeout(0.2)
        for _ in range(tries):
            with suppress(OSError):
                sender.sendto(payload, (address, port))
                return receiver.recv(1 << 16) == payload
    return False


class Flow:
    """For the block, a thousand numbered datagrams a second, and for a minute at most."""

    def __init__(self, source, target, address, port=PORT):
        self._sender = udp_socket(source, address)
        self._receiver = udp_socket(target, address, bound=True, port=port)
        self._receiver.setsockopt(socket.SOL_SOCKET, 33, 1 << 22)  # SO_RCVBUFFORCE
        self._receiver.setblocking(False)
        self._to, self._ended = (address, port), Event()
        self._thread = Thread(target=self._run)
        self.sent, self.received = 0, set()

    @property
    def lost(self):
        return self.sent - len(self.received)

    def _receive(self):
        with suppress(BlockingIOError):
            while True:
                self.received.add(int.from_bytes(self._receiver.recv(8)))

    def _run(self):
        while self.sent < 60_000 and not self._ended.wait(0.001):
            with suppress(OSError):  # it counts as lost
                self._sender.sendto(self.sent.to_bytes(8), self._to)
            self.sent += 1
            self._receive()

    def await_packets(self, count=200):
        """Until so many more have been sent."""
        enough = self.sent + count
        eventually(lambda: self.sent >= enough)

    def await_delivery(self, count=100):
        """Until so many more have arrived."""
        enough = len(self.received) + count
        eventually(lambda: len(self.received) >= enough, 20)

    def __enter__(self):
        self._thread.start()
        self.await_packets(50)
        return self

    def __exit__(self, *_):
        self._ended.set()
        self._thread.join()
        deadline = time.monotonic() + 0.5
        while self.lost and time.monotonic() < deadline:
            time.sleep(0.01)
            self._receive()
        self._sender.close()
        self._receiver.close()


def peer_by_ibgp(router, other, version, *prefixes):
    """Between their loopbacks. `router` announces the prefixes."""
    peer = other.loopback[version]
    router.configure(
        "bgpd",
        "router bgp 65000",
        f"bgp router-id {router.loopback[4]}",
        "no bgp default ipv4-unicast",
        f"neighbor {peer} remote-as 65000",
        f"neighbor {peer} update-source lo",
        f"neighbor {peer} timers connect 1",
        f"address-family ipv{version} unicast",
        f"neighbor {peer} activate",
        f"neighbor {peer} next-hop-self force",
        *(f"network {prefix}" for prefix in prefixes),
        "exit-address-family",
    )
