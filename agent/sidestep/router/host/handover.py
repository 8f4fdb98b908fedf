"""Attaching two programs at once, behind the switch of bpf/handover.h."""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from sidestep.errors import SidestepError
from sidestep.files import read_bytes, write_atomically
from sidestep.router.bpf.dataplane import CORE_PROGRAM, EDGE_PROGRAM, SWITCH_PROGRAM, TRUNK_PROGRAM, Dataplane
from sidestep.router.bpf.definitions import constant
from sidestep.router.host.attacher import Attacher
from sidestep.router.host.bindings import Binding, Bindings
from sidestep.router.host.devices import Device
from sidestep.router.host.needs import Needs

_KINDS = (CORE_PROGRAM, EDGE_PROGRAM, TRUNK_PROGRAM)
_NO_SLOT = constant("handover.h", "NO_SLOT")


@dataclass(frozen=True)
class Terms:
    """What the agent must know of the two plans of a change. The installer works it out."""

    routers: int
    numbers: dict[str, int]
    """In the new plan, of those that are neighbours in either."""
    needs: Needs
    """While both run."""

    def save(self, folder: Path) -> None:
        write_atomically(folder / "terms.json", json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> "Terms":
        try:
            stored = json.loads(read_bytes(folder / "terms.json"))
            return cls(**stored | {"needs": Needs(**stored["needs"])})
        except (ValueError, KeyError, TypeError) as error:
            raise SidestepError(f"{folder / 'terms.json'} is damaged") from error


def empty_slots(dataplane: Dataplane) -> None:
    """They would keep the other plan's programs and maps in memory."""
    for slot in range(2 * len(_KINDS) * ("slots" in dataplane.maps)):
        with suppress(FileNotFoundError):
            del dataplane.maps["slots"][slot]


class Handover(Attacher):
    def __init__(self, old: Dataplane | None, new: Dataplane, entering: Dataplane) -> None:
        """Without `old`, untagged frames are the new plan's too."""
        super().__init__(new, None)
        self.dataplanes = [old, new] if old else [new]
        self._old, self._entering = old, entering
        self._attachers = {dataplane: Attacher(dataplane, None) for dataplane in self.dataplanes}
        self._turns: set[int] = set()

    def _having(self, name: str, first: Dataplane | None) -> Dataplane:
        return next(each for each in (first, *self.dataplanes) if each and name in each.manifest.interfaces)

    def _slot(self, dataplane: Dataplane, binding: Binding, is_trunk: bool) -> int:
        plain = CORE_PROGRAM if binding.core else EDGE_PROGRAM
        kind = TRUNK_PROGRAM if is_trunk and TRUNK_PROGRAM in dataplane.fds else plain
        return _KINDS.index(kind) + len(_KINDS) * (dataplane is self._dataplane)

    def attach(self, bindings: Bindings, vital: Collection[str]) -> list[str]:
        maps = self._dataplane.maps
        for first, dataplane in ((0, self._old), (len(_KINDS), self._dataplane)):
            for slot, kind in enumerate(_KINDS, first):
                if dataplane and kind in dataplane.fds:
                    maps["slots"][slot] = dataplane.fds[kind]
        self._turns = set()
        fresh = super().attach(bindings, vital)
        for key in set(maps["turns"].keys()) - self._turns:
            del maps["turns"][key]
        return fresh

    def _attach_device(
        self, device: Device, choices: tuple[str, ...], served: Mapping[str, Binding], *, is_staged: bool
    ) -> str:
        """An edge gets its program directly: one that is bound to a device cannot stand behind a switch."""
        new, is_trunk = self._dataplane, choices[-1] == TRUNK_PROGRAM
        if choices[-1] == EDGE_PROGRAM:
            attacher = self._attachers[self._having(next(iter(served)), self._entering)]
            return attacher._attach_device(device, choices, served, is_staged=is_staged)
        turns = new.maps["turns"]
        for name, binding in served.items():
            plain = self._having(name, self._old if binding.core else self._entering)
            takes_tags = binding.core and name in new.manifest.interfaces
            tagged = self._slot(new, binding, is_trunk) if takes_tags else _NO_SLOT
            turn = turns.value(self._slot(plain, binding, is_trunk), tagged)
            for key in (ifindex << 16 | binding.vlan for ifindex in binding.ways_in):
                turns[key] = turn
                self._turns.add(key)
        new.attach(device.name, device.ifindex, SWITCH_PROGRAM)
        return choices[-1]
