"""A chain of namespaces joined directly by veths, and how fast it carries frames.

sender --- router --- ... --- router --- sink       frames come in on `in` and leave by `out`
"""

import os
import shutil
import subprocess
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sidestep import SidestepError
from sidestep.files import shipped
from sidestep.router.bpf import libbpf
from sidestep.router.bpf.loader import TAKES_FRAGMENTS, Module
from sidestep.router.bpf.refusals import attach_xdp
from sidestep.router.host.offloads import ETHTOOL_SET_GRO, ETHTOOL_SET_TX_CHECKSUM, ethtool
from sidestep_lab import cabling, namespaces
from sidestep_lab.standalone import Socket

_IN_MAC, _OUT_MAC = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
IN, OUT = Socket(2, _IN_MAC, _OUT_MAC), Socket(10, _OUT_MAC, _IN_MAC)
ARRIVING_MACS = _IN_MAC + _OUT_MAC
_GATEWAY = {4: "10.1.0.2", 6: "fe80::2"}
_WARM_UP_SECONDS = 0.1
_FEWEST_FRAMES, _STALL_SECONDS = 1000, 5
"""A busy machine may stall the sender for the whole of a short measurement."""


class Load(NamedTuple):
    blaster: Path
    heads: Path
    head_size: int
    length: int


def build_blaster(folder: Path) -> Path:
    if not shutil.which("cc"):
        raise SidestepError("the benchmark's sender is in C; run `apt-get install gcc libc6-dev`")
    subprocess.run(["cc", "-O2", "-o", folder / "blast", Path(__file__).with_name("blast.c")], check=True)
    return folder / "blast"


def build_rivals() -> Module:
    return Module(shipped("bpf") / "lab/rivals.c", {"ONWARD": OUT.ifindex}, flags=TAKES_FRAGMENTS)


def rivals(namespace: str) -> Module:
    module = build_rivals()
    with namespaces.entered(namespace), suppress(OSError):  # the sink has no way onward
        for device in (IN, OUT):
            module.maps["devices"][device.ifindex] = device.ifindex
    return module


class Chain:
    def __init__(self, hops: int, tag: str = "", routers: Sequence[str] = ()) -> None:
        """`tag` tells chains of one length apart. `routers` are namespaces that exist, to use as its own."""
        self.hops = hops
        self.namespaces = [f"bench-{os.getpid()}-{hops}{tag}.{n}" for n in range(hops + 2)]
        self.routers = self.namespaces[1:-1] = list(routers) or self.namespaces[1:-1]
        self._made = [name for name in self.namespaces if name not in routers]
        self._entry = f"{os.getpid() % 10**5}.{hops}"  # short and unique: it names the NAPI thread
        self._links: list[int] = []

    @contextmanager
    def cabled(self) -> Iterator["Chain"]:
        try:
            namespaces.create(self._made)
            self._cable()
            yield self
        finally:
            namespaces.remove(self._made)

    @contextmanager
    def built(self) -> Iterator["Chain"]:
        """With a sink that counts frames and drops them."""
        with self.cabled():
            self._sink = rivals(self.namespaces[-1])
            with namespaces.entered(self.namespaces[-1]):
                sink_link = attach_xdp(self._sink.load("sink"), IN.ifindex, "native", "the sink")
            yield self
            self.attach(())
            os.close(sink_link)
            self._sink.close()

    def _cable(self) -> None:
        for number, name in enumerate(self.namespaces):
            namespaces.set_sysctls(name, cabling.ROUTER_SYSCTLS)
            with namespaces.netlink_in(name) as netlink:
                if number:
                    cabling.bring_up(netlink, self._entry if number == 1 else "in")
                if name == self.namespaces[-1]:
                    break
                with namespaces.handle(self.namespaces[number + 1]) as following:
                    peer: dict[str, object] = {
                        "ifname": "in" if number else self._entry,
                        "address": _IN_MAC.hex(":"),
                    }
                    peer |= {"mtu": IN.mtu, "net_ns_fd": following}
                    ours = {
                        "ifname": "out",
                        "index": OUT.ifindex,
                        "address": _OUT_MAC.hex(":"),
                        "mtu": OUT.mtu,
                    }
                    netlink.link("add", kind="veth", peer=peer, **ours)
                cabling.bring_up(netlink, "out", ["10.1.0.1/24"])
                ethtool("out", ETHTOOL_SET_TX_CHECKSUM, 0)  # or a veth without XDP bypasses NAPI
            for gateway in _GATEWAY.values():
                self._ip(name, [f"neigh add {gateway} lladdr {_IN_MAC.hex(':')} dev out"])
        with namespaces.entered(self.routers[0]):
            ethtool(self._entry, ETHTOOL_SET_GRO, 1)  # gives Linux a NAPI to run on the second core

    def _ip(self, namespace: str, commands: Iterable[str]) -> None:
        with namespaces.entered(namespace):
            subprocess.run(
                [namespaces.ip_command(), "-batch", "-"],
                input="\n".join(commands) + "\n",
                text=True,
                check=True,
            )

    def add_kernel_routes(
        self, prefixes: Sequence[str], gateways: Mapping[str, dict[int, str]] | None = None
    ) -> None:
        """`gateways` replace the usual ones, by namespace and IP version."""
        for namespace in self.routers:
            via = (gateways or {}).get(namespace, _GATEWAY)
            self._ip(namespace, (f"route add {p} via {via[6 if ':' in p else 4]} dev out" for p in prefixes))

    def add_way_back(self, client: str, server: str) -> None:
        """Make hosts of the two ends, with these IPv4 addresses. The routers know the way to `server`."""
        for number, namespace in enumerate(self.namespaces[1:], 1):
            device = self._entry if number == 1 else "in"
            neighbour = f"neigh add 10.2.0.1 lladdr {_OUT_MAC.hex(':')} dev {device}"
            self._ip(
                namespace,
                [f"address add 10.2.0.2/24 dev {device}", neighbour, f"route add {client} via 10.2.0.1"],
            )
        self._ip(self.namespaces[0], [f"route add {server} via {_GATEWAY[4]}"])
        for namespace, address in ((self.namespaces[0], client), (self.namespaces[-1], server)):
            self._ip(namespace, ["link set lo up", f"address add {address} dev lo"])

    def add_idle_devices(self, ifindexes: Iterable[int]) -> None:
        """For ports that carry nothing."""
        commands = [
            f"link add idle{n} index {n} type veth peer name far{n} index {n + 1000}" for n in ifindexes
        ]
        for namespace in self.routers:
            self._ip(namespace, commands)

    def attach(self, programs: Sequence[int]) -> None:
        """One for each router, or none to leave forwarding to Linux."""
        if programs and self._links:
            for link, program in zip(self._links, programs, strict=True):
                libbpf.replace_program(link, program)
            return
        while self._links:
            os.close(self._links.pop())
        for namespace, program in zip(self.routers, programs, strict=False):
            with namespaces.entered(namespace):
                self._links.append(attach_xdp(program, IN.ifindex, "native", "the chain"))

    def _run_routers_on(self, cpu: int | None) -> None:
        """The first router's NAPI becomes a thread there, and the others' softirqs follow it."""
        switch = ["tee", f"/sys/class/net/{self._entry}/threaded"]
        command = [namespaces.ip_command(), "netns", "exec", self.routers[0], *switch]
        subprocess.run(
            command, input=str(int(cpu is not None)), text=True, check=True, stdout=subprocess.DEVNULL
        )
        for name in Path("/proc").glob("[0-9]*/comm") if cpu is not None else ():
            with suppress(OSError):
                if name.read_text().startswith(f"napi/{self._entry}-") and cpu is not None:
                    os.sched_setaffinity(int(name.parent.name), {cpu})

    def _arrived(self) -> tuple[int, float]:
        return sum(self._sink.maps["arrived"][0]), time.monotonic()

    def rate(self, load: Load, cores: int, seconds: float) -> float:
        """Packets a second that reach the sink."""
        cpus = sorted(os.sched_getaffinity(0))
        if len(cpus) < cores:
            raise SidestepError(f"this benchmark needs {cores} cores")
        self._run_routers_on(cpus[-1] if cores == 2 else None)
        arguments = (
            OUT.ifindex,
            seconds + 3 * _WARM_UP_SECONDS + _STALL_SECONDS,
            load.length,
            load.head_size,
        )
        with namespaces.entered(self.namespaces[0]), load.heads.open("rb") as heads:
            sender = subprocess.Popen([load.blaster, *map(str, arguments)], stdin=heads)
        with sender:
            os.sched_setaffinity(sender.pid, {cpus[0]})
            time.sleep(_WARM_UP_SECONDS)
            first, start = self._arrived()
            time.sleep(seconds)
            last, end = self._arrived()
            while last - first < _FEWEST_FRAMES and sender.poll() is None:
                time.sleep(seconds)
                last, end = self._arrived()
            sender.kill()
        if last - first < _FEWEST_FRAMES:
            raise SidestepError(f"only {last - first} frames crossed the chain of {self.hops}; it is broken")
        return (last - first) / (end - start)
