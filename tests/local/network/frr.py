"""A router that runs stock FRR."""

import re
from collections import defaultdict
from functools import partial

from sidestep.formats.frr.vty import converse
from sidestep_lab.peers.frr_daemons import PROGRAMS
from tests.local.network.nodes import DEAD_SECONDS, Router, eventually

_OSPF = {4: ("ospfd", "ip ospf"), 6: ("ospf6d", "ipv6 ospf6")}
_ISIS = {"isis": "isisd", "openfabric": "fabricd"}
_LEVELS = {1: "level-1", 2: "level-2-only", (1, 2): "level-1-2"}
_MOUNTS = """
mount -t tmpfs tmpfs /run; mount -t tmpfs tmpfs /var/tmp; mount -t tmpfs tmpfs /var/lib
mkdir -m 777 /run/frr /var/lib/frr; mount --bind "$0" /run/frr; mount --bind "$0" /etc/frr
"""
"""FRR writes to these folders whatever it is told."""


class FrrRouter(Router):
    USER = "frr"

    def __init__(self, network, name, *, level=2, **options):
        """`level` is 1, 2 or (1, 2), in IS-IS."""
        super().__init__(network, name, **options)
        self.follow_flags = f"--follow={network.protocol}", f"--frr-sockets={self.sockets}"
        self._lines, self._isis = defaultdict(list, zebra=[]), _ISIS.get(network.protocol)
        if self._isis:
            levels = [f"is-type {_LEVELS[level]}"] if network.protocol == "isis" else []
            self.configure_igp(*levels, "lsp-gen-interval 1", "spf-interval 1", f"net 49.0001.{self.id}.00")
        else:
            for family in self.families:
                self.configure_igp(f"{_OSPF[family][1].split()[1]} router-id {self.id}", family=family)
            # By default, an LSA that changes twice in a second is sent again only after five.
            self.configure_igp("timers lsa min-arrival 0")
            self.configure_igp("timers throttle lsa all 0", family=4)
        self.announce("lo")

    def socket_of(self, daemon):
        return self.sockets / f"{daemon}.vty"

    def configure(self, daemon, *lines):
        """Lines as in its file, before or after the start. Naming a daemon before the start has it run."""
        self._lines[daemon] += lines
        if lines and lines[0].startswith("router "):  # there FRR 8.4 has another `interface` command
            self._lines[daemon].append("exit")
        if daemon in self.daemons:
            answer = self.ask(daemon, "configure terminal", *lines, "end")
            assert "%" not in answer, answer

    def configure_igp(self, *lines, family=None):
        """Lines under the IGP's `router`. In OSPF they are for both families, or for one."""
        if self._isis:
            self.configure(self._isis, f"router {self.network.protocol} test", *lines)
            return
        for each in self.families:
            if family in (None, each):
                self.configure(_OSPF[each][0], f"router {_OSPF[each][1].split()[1]}", *lines)

    def configure_interface(self, interface, *settings, families=(4, 6)):
        """Each setting follows `isis` or `openfabric`, or `ip ospf` and `ipv6 ospf6`."""
        if self._isis:
            lines = (f"{self.network.protocol} {each}" for each in settings)
            self.configure(self._isis, f"interface {interface}", *lines)
            return
        for daemon, start in (_OSPF[family] for family in self.families if family in families):
            self.configure(daemon, f"interface {interface}", *(f"{start} {each}" for each in settings))

    def enable(self, interface, *settings, area, families=(4, 6)):
        """Run the IGP on an interface."""
        if self._isis:
            starts = ({4: "ip", 6: "ipv6"}[family] for family in self.families if family in families)
            lines = [f"{ip} router {self.network.protocol} test" for ip in starts]
            lines *= 1 + (self._isis == "fabricd")  # in its file, it refuses an interface's first such line
            self.configure(self._isis, f"interface {interface}", *lines)
            self.configure_interface(interface, *settings)
        else:
            self.configure_interface(interface, *settings, f"area 0.0.0.{area}", families=families)

    def announce(self, interface):
        self.enable(interface, "passive", area=self.area)

    def ask(self, daemon, *commands):
        """All that the daemon answers."""
        return "".join(converse(self.socket_of(daemon), ("enable", *commands)))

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
            self._launch(daemon, _MOUNTS, PROGRAMS / daemon, *options)
            if daemon == "zebra":  # a daemon that finds no zebra waits before it tries again
                self._await(daemon)
        for daemon in daemons:
            self._await(daemon)
        for port in self.ports:
            self._hasten_election(port)

    def join(self, port, cost, area, level):
        """Run the IGP on its end of a link."""
        link, settings = port.link, ["hello-interval 1"]
        if self._isis:
            settings += f"metric {cost}", f"hello-multiplier {DEAD_SECONDS}"
            settings += [f"circuit-type {_LEVELS[level]}"] if level else []
            settings += [f"network {link.type}"] if self._isis == "isisd" and link.type != "broadcast" else []
        else:
            settings += f"cost {cost}", f"network {link.type}"
            settings += [f"dead-interval {2 if link.type == 'broadcast' else DEAD_SECONDS}"]
        self.enable(port.interface, *settings, area=area, families=link.families)
        self._hasten_election(port)

    def set_cost(self, interface, cost):
        self.configure_interface(interface, f"{'metric' if self._isis else 'cost'} {cost}")

    def _hasten_election(self, port):
        """OSPF first waits a dead interval, so a segment begins with a short one, to start that timer."""
        if self._isis or port.link.type != "broadcast":
            return
        for family in set(port.link.families) & set(self.families):
            daemon, start = _OSPF[family]
            if daemon in self.daemons:
                show = partial(self.ask, daemon, f"show {start} interface {port.interface}")
                if "LOWER_UP" in self.ip(f"link show {port.interface}"):
                    eventually(lambda show=show: re.search("State (?!Down)", show()))
                lines = f"interface {port.interface}", f"{start} dead-interval {DEAD_SECONDS}"
                self.ask(daemon, "configure terminal", *lines)

    def routes_loopbacks_over(self, interface):
        """In the daemon's own table. Only loopbacks count: ospf6d may keep a stale route to a subnet."""
        routes = self.ask("zebra", "show ip route", "show ipv6 route")
        return re.findall(rf"^[OIf].*/(?:32|128) .* via \S+, {interface}[, ].*", routes, re.MULTILINE)
