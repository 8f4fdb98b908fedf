"""A router that runs stock BIRD, set up as Debian does it. The first `bird` on the PATH runs."""

import re

from tests.local.network.nodes import DEAD_SECONDS, Router

_MOUNTS = 'mount -t tmpfs tmpfs /run; mkdir /run/bird; mount --bind "$0" /run/bird'
_TYPES = {"point-to-point": "ptp", "broadcast": "broadcast", "point-to-multipoint": "ptmp"}


class BirdRouter(Router):
    """Its protocols are kernel4, kernel6, ospf4 and ospf6."""

    USER = "bird"

    def __init__(self, network, name, **options):
        assert network.protocol == "ospf"
        super().__init__(network, name, **options)
        self.socket = self.sockets / "bird.ctl"
        self.follow_flags = "--follow=ospf", f"--bird-socket={self.socket}"
        self._sections = {"top": "", "kernel": "", "ospf": "", "export": "none"}
        self._interfaces = {}
        """By name: its area, its families, and its options by keyword."""
        self.announce("lo")

    def socket_of(self, daemon):
        return self.socket

    def configure(self, **sections):
        """Before or after the start, replace the text of some sections.

        `top` is at the top level, `kernel` and `ospf` are in those protocols, and `export` is OSPF's filter.
        """
        assert sections.keys() <= self._sections.keys()
        self._sections |= sections
        if self.daemons:
            self._write()
            assert "Reconfigur" in (answer := self.ask("configure")), answer

    def _area(self, area, family):
        yield f"area 0.0.0.{area} {{"
        for name, (its_area, families, options) in self._interfaces.items():
            if its_area != area or family not in families:
                continue
            if (name, family) == ("lo", 6):  # OSPFv3 takes no interface without a link-local address
                yield f"stubnet {self.loopback[6]}/128 {{ cost 1; }};"
            else:
                settings = "".join(f"{key} {value}; " for key, value in options.items())
                yield f'interface "{name}" {{ {settings}}};'
        yield "};"

    def _lines(self):
        top, kernel, ospf, export = self._sections.values()
        yield from ("log stderr all;", f"router id {self.id};", "protocol device {}", top)
        for family in self.families:
            yield f"protocol kernel kernel{family} {{ ipv{family} {{ export all; }}; {kernel} }}"
            yield f"protocol ospf v{2 if family == 4 else 3} ospf{family} {{"
            yield f"ipv{family} {{ export {export}; }}; {ospf}"
            for area in sorted({area for area, *_ in self._interfaces.values()}):
                yield from self._area(area, family)
            yield "}"

    def _write(self):
        (file := self.sockets / "bird.conf").write_text("\n".join((*self._lines(), "")))
        file.chmod(0o644)

    def announce(self, interface):
        self._interfaces[interface] = self.area, self.families, {"stub": "yes"}
        self.configure()

    def join(self, port, cost, area, level):
        """Run OSPF on its end of a link."""
        link = port.link
        options = {"type": _TYPES[link.type], "cost": cost, "hello": 1, "dead": DEAD_SECONDS}
        self._interfaces[port.interface] = area, link.families, options | {"wait": 2, "retransmit": 2}
        self.configure()

    def set_cost(self, interface, cost):
        self._interfaces[interface][2]["cost"] = cost
        self.configure()

    def ask(self, command):
        return self.run("birdc", "-s", self.socket, command).stdout

    def start(self):
        self._write()
        options = "-c", "/run/bird/bird.conf", "-s", "/run/bird/bird.ctl", "-u", self.USER, "-g", self.USER
        self._launch("bird", _MOUNTS, "bird", "-f", *options)
        self._await("bird")

    def routes_loopbacks_over(self, interface):
        """In the daemon's own table."""
        routes = re.split(r"\n(?=\S)", self.ask("show route primary"))
        return [
            each for each in routes if re.match(rf"(?s)\S+/(32|128) .*\tvia \S+ on {interface}(\s|$)", each)
        ]
