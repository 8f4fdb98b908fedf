"""BIRD's instances of OSPF, with their interfaces, neighbours and lists of LSAs."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from ipaddress import IPv4Address, ip_address, ip_network
from typing import NamedTuple

from sidestep.formats.bird.output import State, split_states
from sidestep.formats.igp.asking import Ask
from sidestep.formats.igp.database import IncompleteError
from sidestep.formats.igp.ospf import MAX_AGE

_PROTOCOL = re.compile(r"^([\w.:-]+) +OSPF +\S+ +(\w+)", re.MULTILINE | re.ASCII)
_INTERFACE = re.compile(r"^(?:Interface (\S+) \((.*)\)|Virtual link (\S+) to \S+)$", re.MULTILINE)
_SCOPE = re.compile(r"^(?:Area (\S+)|Link (\S+)|Global)$", re.MULTILINE)
_LSA = re.compile(r"^ *[0-9a-f]{4} +([\d.]+) +([\d.]+) +[0-9a-f]{8} +(\d+) ", re.MULTILINE)
_ROUTE_FROM_BEYOND = re.compile(r"\n\t\t(?:external|nssa-ext|xnetwork) .*")
_NO_ROUTER = "0.0.0.0"


@dataclass(frozen=True)
class Port:
    """An interface, or in OSPFv2 one subnet of it."""

    interface: str
    subnet: str | None
    """Or the peer's address. OSPFv3 has none."""
    area: str
    cost: int
    dead_seconds: int
    designated: tuple[str, str] | None
    """That router's id and address."""

    def covers(self, address: str) -> bool:
        return self.subnet is not None and ip_address(address) in ip_network(self.subnet)


class Heard(NamedTuple):
    """A neighbour."""

    router: str
    state: str
    interface: str
    address: str


class Header(NamedTuple):
    """Of an LSA."""

    scope: str
    """An area or an interface."""
    identity: str
    router: str
    age: int


def _value(title: str, text: str) -> str | None:
    found = re.search(rf"^\s*{re.escape(title)}:? +(\S+)", text, re.MULTILINE)
    return found[1] if found else None


def _needed(title: str, text: str) -> str:
    if (value := _value(title, text)) is None:
        raise IncompleteError(f"an entry lacks {title!r}")
    return value


def _port(interface: str, detail: str, lines: str) -> Port:
    router = _value("Designated router (ID)", lines) or _NO_ROUTER
    return Port(
        interface,
        None if detail.startswith("IID") else detail.removeprefix("peer "),
        str(IPv4Address(_needed("Area", lines))),
        int(_needed("Cost", lines)),
        int(_needed("Dead timer", lines)),
        None if router == _NO_ROUTER else (router, _needed("Designated router (IP)", lines)),
    )


class Instance:
    """A `protocol ospf` that is up."""

    def __init__(self, ask: Ask, name: str, family: int, local: str) -> None:
        self._ask, self.name, self.family, self.local = ask, name, family, local
        self.ports: list[Port] = []
        self._virtual_links: set[str] = set()
        _, *parts = _INTERFACE.split(self._show("interface"))
        for interface, detail, virtual, lines in zip(*(parts[n::4] for n in range(4)), strict=True):
            if virtual:
                self._virtual_links.add(virtual)
            else:
                self.ports.append(_port(interface, detail, lines))
        self.version = 3 if family == 6 or any(port.subnet is None for port in self.ports) else 2

    def _show(self, what: str) -> str:
        answer = self._ask(f"show ospf {what} '{self.name}'")
        if answer.startswith(f"{self.name}: is not up"):
            raise IncompleteError(f"the protocol {self.name} is not up")
        return answer

    def is_stub_router(self) -> bool:
        return _needed("Stub router", self._show("")) == "Yes"

    def state(self, *, routes: bool = True) -> State:
        """With the unreachable nodes, as those include what is newer than the last SPF run.

        `routes` are those from beyond each area, which can be most of the text.
        """
        text = self._show("state all")
        state, *others = split_states(text if routes else _ROUTE_FROM_BEYOND.sub("", text)) or [State()]
        if others:
            raise IncompleteError(f"the areas of {self.name} are out of order")
        return state

    def neighbours(self) -> Iterator[Heard]:
        """Without those of virtual links, and those that are only configured."""
        _name, _titles, *rows = filter(None, map(str.split, self._show("neighbors").split("\n")))
        for router, _priority, state_and_role, _time, interface, address in rows:
            state = state_and_role.partition("/")[0]
            if interface not in self._virtual_links and state not in ("Down", "Attempt"):
                yield Heard(str(IPv4Address(router)), state, interface, str(ip_address(address)))

    def headers(self, lsa_type: int) -> list[Header]:
        """Of the live LSAs of one type."""
        _, *parts = _SCOPE.split(self._show(f"lsadb type {lsa_type}"))
        return [
            Header(area or link, str(IPv4Address(identity)), router, int(age))
            for area, link, lines in zip(*(parts[n::3] for n in range(3)), strict=True)
            for identity, router, age in _LSA.findall(lines)
            if int(age) < MAX_AGE
        ]


def read_instances(ask: Ask) -> list[Instance]:
    """Those of the default VRF, by name."""
    instances = []
    for name in sorted(name for name, state in _PROTOCOL.findall(ask("show protocols")) if state == "up"):
        details = ask(f"show protocols all '{name}'")
        family = {"ipv4": 4, "ipv6": 6}[_needed("Channel", details)]
        if _value("VRF", details) in (None, "default"):
            local = _value("Router ID", details) or _needed("Router ID is", ask("show status"))
            instances.append(Instance(ask, name, family, str(IPv4Address(local))))
    return instances
