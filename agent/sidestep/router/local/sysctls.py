"""Having the kernel keep a link's neighbours when it loses its carrier, and undoing that.

A route without a next-hop object, as all of BIRD's are, stays in use after a loss of carrier. Were its
gateway forgotten, its packets would wait for ARP and never reach our program. `ignore_routes_with_linkdown`
would help too, but would send packets by a shorter prefix whenever there is no backup.
"""

import json
import socket
from collections.abc import Collection
from contextlib import suppress

from sidestep.files import write_atomically
from sidestep.router.host.devices import sysctl, sysctl_path
from sidestep.router.runtime.home import Home

_EVICTION = {4: "arp_evict_nocarrier", 6: "ndisc_evict_nocarrier"}


class Sysctls:
    """The run folder records each that is switched off, before it is."""

    FILE = "sysctls.json"

    def __init__(self, home: Home) -> None:
        self._path = home.folder / self.FILE
        self._changed: set[tuple[int, int]] = set()
        """Each is an ifindex and a family."""
        with suppress(OSError, ValueError, TypeError, RecursionError):
            self._changed = {
                (ifindex, family)
                for ifindex, family in json.loads(self._path.read_bytes())
                if isinstance(ifindex, int) and 0 < ifindex < 1 << 31 and family in _EVICTION
            }

    def _save(self) -> None:
        write_atomically(self._path, json.dumps(sorted(self._changed)))

    def keep_neighbours(self, ifindex: int) -> None:
        """It does nothing if the device has gone, or the kernel is older than 5.16."""
        try:
            interface = socket.if_indextoname(ifindex)
        except OSError:
            return
        for family, name in _EVICTION.items():
            if sysctl(family, interface, name):
                if (ifindex, family) not in self._changed:
                    self._changed.add((ifindex, family))
                    self._save()
                with suppress(FileNotFoundError):
                    sysctl_path(family, interface, name).write_text("0")

    def restore(self, but: Collection[int] = ()) -> None:
        restored = {(ifindex, family) for ifindex, family in self._changed if ifindex not in but}
        for ifindex, family in restored:
            with suppress(OSError):  # the device has gone
                sysctl_path(family, socket.if_indextoname(ifindex), _EVICTION[family]).write_text("1")
        self._changed -= restored
        if not self._changed:
            self._path.unlink(missing_ok=True)
        elif restored:
            self._save()
