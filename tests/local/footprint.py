"""What an agent adds to a router: its processes, its pins, and whatever is in the kernel."""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path

from sidestep.router.local import tcx
from tests.lab.tools import run
from tests.local.tools import TIMERS, Agent

WITHOUT_TUN = ("unshare", "--mount", "sh", "-ec", 'mount -t tmpfs tmpfs /dev/net; exec "$@"', "-")
AS_A_SERVICE = ("setpriv", "--bounding-set=-all,+bpf,+perfmon,+net_admin,+net_raw,+sys_nice,+dac_override")
"""The capabilities of the systemd unit."""
_FOOTPRINT = """
{ ip -oneline route show table all; ip nexthop; } | grep -Ev 'proto (ospf|zebra|bird)' || true
ip -details link; ip address; ip rule; ip -6 rule; ip neighbour show nud permanent; tc qdisc; nft list ruleset
for link in $(ls /proc/sys/net/ipv4/conf | grep -vx -e all -e default); do
    tc filter show dev $link ingress; tc filter show dev $link egress; ethtool -k $link
done
cd /proc/sys/net; grep -rs . ipv4/conf ipv4/neigh ipv6/conf ipv6/neigh ipv4/nexthop_compat_mode || true
"""


class LaunchedAgent(Agent):
    """One whose command is run by a `launcher`, such as `env` or `unshare`."""

    def __init__(self, router, *flags, launcher=()):
        self.launcher = launcher
        super().__init__(router, *TIMERS, *flags)

    def start(self):
        router = self.router
        command = *self.launcher, sys.executable, "-m", "sidestep", "run", f"--run-dir={self.home.folder}"
        pins = f"--pins={router.network.folder}/bpf/{router.name}"
        self.process = router.spawn(
            *command, *router.follow_flags, pins, *self.flags, log=f"{router.name}.agent.log"
        )
        router.network.stack.callback(self._stop_if_running)


def mount_bpffs(network):
    """Where a `LaunchedAgent` has its pins."""
    (folder := network.folder / "bpf").mkdir()
    run("mount", "-t", "bpf", "bpf", folder)
    network.stack.callback(run, "umount", "--lazy", folder)
    return folder


def footprint(router):
    """All but the daemon's own routes, which may yet change."""
    with router.entered():
        hooks = [
            (name, tcx.programs_at(index, hook))
            for index, name in socket.if_nameindex()
            for hook in (tcx.INGRESS, tcx.EGRESS)
        ]
    return [*router.run("sh", "-ec", _FOOTPRINT).stdout.splitlines(), *map(str, hooks)]


def assert_is_as_before(router, before):
    now = footprint(router)
    assert sorted(now) == sorted(before), set(now) ^ set(before)
    return True


def children(agent):
    found = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent, *_ = stat.read_text().rpartition(")")[2].split()
            found += [int(stat.parent.name)] * (int(parent) == agent.process.pid and state != "Z")
    return found


def signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)
