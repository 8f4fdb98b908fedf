"""The process that lets XDP forward for as long as that skips nothing.

Each announced change of policy stops the program at once, in the kernel. This process then reads the host,
and lets it go on if it may. It also reads the host each second, for what is never announced.
"""

import select
import socket
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from pyroute2.netlink import rtnl

from sidestep.router.agent.shortcut import Shortcut
from sidestep.router.bpf.dataplane import CHANGES_PROGRAM
from sidestep.router.host import netlink
from sidestep.router.host.devices import Device, read_devices
from sidestep.router.host.policy import NFTABLES_GROUP, XFRM_POLICY_GROUP
from sidestep.router.host.watch import NETCONF_GROUPS, run_in_kernel
from sidestep.router.local import neighbours
from sidestep.router.local.children import Channel
from sidestep.router.local.program import POLICY_PROGRAM, XdpPrograms
from sidestep.router.local.xdp.attachments import Attachments
from sidestep.router.local.xdp.interfaces import Interfaces, left_to_linux
from sidestep.router.local.xdp.obstacles import SUBJECT, Chains, nftables_chains, obstacles
from sidestep.router.runtime.events import Problem

_PERIOD_SECONDS = 1
_REST_FACTOR = 4
"""After a reading it rests for so many times its CPU time, however often the host changes."""
_POLICY_GROUPS = {
    netlink.ROUTE: NETCONF_GROUPS | rtnl.RTMGRP_TC,
    netlink.NETFILTER: NFTABLES_GROUP,
    netlink.XFRM: XFRM_POLICY_GROUP,
}
_DEVICE_GROUPS = rtnl.RTMGRP_LINK | rtnl.RTMGRP_IPV4_IFADDR
"""These do not stop the program, or each link's failure would send all traffic through Linux."""


class XdpState(NamedTuple):
    state: str = "starting"
    """Or forwarding, or stepped-back."""
    interfaces: tuple[str, ...] = ()
    """Those whose packets XDP takes."""
    problems: tuple[Problem, ...] = ()
    caches_routes: bool = False


def _hear_of_policy(program: int) -> Iterator[socket.socket]:
    for protocol, groups in _POLICY_GROUPS.items():
        try:
            subscription = netlink.subscribe(protocol, groups)
        except OSError:  # a kernel without it
            continue
        run_in_kernel(subscription, program)
        yield subscription


class Forwarder:
    def __init__(self, programs: XdpPrograms, own_programs: Collection[int]) -> None:
        """`own_programs` are the ids of local repair's."""
        module, self._own_programs = programs.module, own_programs
        self._changes, self._checked = module.maps["policy_changes"], module.maps["policy_checked"]
        self._host_changes = module.maps["host_changes"]
        self._checked[0], self._changes[0] = 0, self._changes[0].value + 1
        self._news = [
            *_hear_of_policy(module.load(POLICY_PROGRAM, "SOCKET_FILTER")),
            netlink.subscribe(netlink.ROUTE, _DEVICE_GROUPS),
        ]
        self._cache = Shortcut(module.maps, module.load(CHANGES_PROGRAM, "SOCKET_FILTER"))
        self._attachments = Attachments(programs)
        self._nftables: tuple[int, Chains] | None = None
        self._routing_changes = 0
        self._sending: list[Device] = []

    def _obstacles(self, changes: int) -> list[Problem]:
        if not self._nftables or self._nftables[0] != changes:
            self._nftables = changes, nftables_chains()
        return [
            each._replace(problem=f"it has stepped back, as {each.problem}")
            for each in obstacles(self._nftables[1])
        ]

    def _serve(self, devices: Sequence[Device]) -> XdpState:
        attachments, interfaces = self._attachments, Interfaces(devices, self._own_programs)
        attachments.forget_all_but({device.ifindex for device in devices})
        wanted = list(interfaces.to_attach())
        refusals = [left_to_linux(device, why) for device in wanted if (why := attachments.attach(device))]
        taken, self._sending = [], []
        for device in filter(attachments.__contains__, devices):
            role = interfaces.role_of(device, attachments.sees_tags(device)) if device in wanted else None
            attachments.set_role(device, role)
            if role and (role.forwards_ipv4 or role.forwards_ipv6):
                taken.append(device.name)
            if role and role.sends and device.carrier:
                self._sending.append(device)
        return XdpState("forwarding", tuple(sorted(taken)), (*refusals, *interfaces.problems))

    def _read_host(self) -> XdpState:
        changes = self._changes[0].value  # first, so that one during the reading still stops the program
        try:
            if not (found := self._obstacles(changes)):
                state = self._serve(list(read_devices().values()))
                self._checked[0] = changes
                return state
        except OSError as error:
            problem = f"it has stepped back, as the host cannot be read ({error.strerror})"
            found = [Problem(SUBJECT, problem, "the agent tries again")]
        self._checked[0], self._sending = 0, []
        return XdpState("stepped-back", (), tuple(found))

    def _confirm_neighbours(self) -> None:
        """XDP reads the kernel's neighbours but never wakes one, so a new MAC would go unnoticed."""
        for device in self._sending:
            for address, entry in neighbours.read_neighbours(device.ifindex).items():
                if entry.is_stale:
                    neighbours.resolve(device.ifindex, address)

    def _renew_cache(self) -> None:
        """Only once the routes have been quiet for a period, as this reads them all."""
        before, self._routing_changes = self._routing_changes, self._host_changes[0].routing
        if self._sending and before == self._routing_changes:
            with self._cache.vouching():
                read_devices()

    def run(self, agent: Channel) -> None:
        due_at = 0.0
        while True:
            started = time.process_time()
            agent.receive()
            for subscription in self._news:
                list(netlink.receive_all(subscription))
            state = self._read_host()
            rest = _REST_FACTOR * (time.process_time() - started)
            if time.monotonic() >= due_at:
                due_at = time.monotonic() + _PERIOD_SECONDS
                with suppress(OSError):  # a device has just gone
                    self._confirm_neighbours()
                    self._renew_cache()
            agent.send(state._replace(caches_routes=self._cache.covers_gateways))
            time.sleep(rest)
            select.select((agent.socket, *self._news), (), (), max(0.0, due_at - time.monotonic()))
