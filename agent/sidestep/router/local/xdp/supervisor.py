"""The agent's side of --xdp: it loads the program, keeps a forwarder running, and tells the operator."""

from typing import Any

from sidestep.router.bpf import libbpf
from sidestep.router.bpf.loader import Module
from sidestep.router.bpf.maps import field_names
from sidestep.router.local import program
from sidestep.router.local.children import Channel, Child, Supervised
from sidestep.router.local.xdp.forwarder import Forwarder, XdpState
from sidestep.router.runtime.events import Events, Problem
from sidestep.router.runtime.loop import Loop
from sidestep.wording import some_of

_PATIENCE_SECONDS = 60
"""A driver may take seconds over each NIC, and each new process would reset them all again."""


class Xdp:
    def __init__(self, loaded: tuple[Module, program.Programs], loop: Loop, events: Events) -> None:
        repair, tc_programs = loaded
        programs, own = program.load_xdp(repair), [libbpf.object_id(fd) for fd in tc_programs]
        self._module, self._events, self._state = programs.module, events, XdpState()

        def forward(agent: Channel) -> None:
            Forwarder(programs, own).run(agent)

        def start() -> Child:
            self._state = XdpState()
            return Child(forward, programs.module.descriptors)

        self._process = Supervised("XDP", start, loop, events, self._hear, _PATIENCE_SECONDS)

    def _hear(self, state: XdpState) -> None:
        self._events.set_problems("xdp", list(state.problems))
        if state.interfaces and state.interfaces != self._state.interfaces:
            self._events.add("host", f"XDP forwards what arrives on {some_of(state.interfaces)}")
        self._state = state

    def tick(self) -> None:
        self._process.tell(None)

    def stop(self) -> None:
        self._process.stop(kill=True)
        self._module.close()

    @property
    def problems(self) -> tuple[Problem, ...]:
        return self._state.problems

    @property
    def is_forwarding(self) -> bool:
        return bool(self._state.interfaces)

    def summary(self) -> dict[str, Any]:
        state = self._state
        return {"state": state.state, "interfaces": state.interfaces, "caches_routes": state.caches_routes}

    def counters(self) -> dict[str, int]:
        """Those that are not 0, so that none hides one of local repair's."""
        table = self._module.maps["counters"]
        rows = table[0]
        totals = {name: sum(getattr(row, name) for row in rows) for name in field_names(table.value)}
        return {name: total for name, total in totals.items() if total}
