"""What can be done to a lab that is up."""

import math
import subprocess
from os import PathLike
from typing import Any

from sidestep import Plan, SidestepError
from sidestep.plan import group_named
from sidestep_lab.api import commands
from sidestep_lab.api.capture import Capture
from sidestep_lab.api.commands import Word
from sidestep_lab.api.flow import Flow
from sidestep_lab.lab import Lab
from sidestep_lab.scenario.actions import Action, How, Links, RestoreAll, WholeRouter, WholeUplink
from sidestep_lab.traffic import Journey, Stream, observe_path

_LARGEST_PAYLOAD = 65_507


def _check_names(*names: object) -> None:
    for name in names:
        if not isinstance(name, str | None):
            cure = "give a link as two arguments" if isinstance(name, tuple | list) else "put it in quotes"
            raise SidestepError(f"a name is a string, not {name!r:.60}; {cure}")


def _action(
    plan: Plan,
    a: str | None,
    b: str | None,
    how: How | None,
    member: int | None,
    uplink: bool,
    group: str | None,
) -> Action:
    _check_names(a, b, group)
    if uplink or group is not None:
        alone = b is None and member is None
        if group is not None and a is None and alone and not uplink:
            return Links(group_named(plan, group), how, group=group)
        if group is None and a is not None and alone and how in (None, "carrier"):
            return WholeUplink(a, failed=how is not None)
        raise SidestepError("--group takes no router, and --uplink takes one router and only loses carrier")
    if a is None:
        if how or b is not None:
            raise SidestepError("name a router, the two routers of a link, or a --group")
        return RestoreAll()
    if b is not None:
        return Links(((a, b),), how, member)
    if how and (how == "one-way" or member is not None):
        raise SidestepError("--one-way and --member are for a link; name both its routers")
    return WholeRouter(a, how)


class RunningLab:
    """Get one from `up` or `attach`. Bad input raises `SidestepError`."""

    def __init__(self, lab: Lab) -> None:
        self._opened, self._plan_stamp = lab, self._stamp(lab)

    def __repr__(self) -> str:
        return f"<RunningLab {self.name}>"

    @staticmethod
    def _stamp(lab: Lab) -> tuple[int, int]:
        try:
            status = lab.plan_file.stat()
        except FileNotFoundError:
            raise SidestepError(f"lab {lab.name!r} is down") from None
        return status.st_ino, status.st_mtime_ns

    @property
    def _lab(self) -> Lab:
        """Another process may have reloaded it, or taken it down."""
        if (stamp := self._stamp(self._opened)) != self._plan_stamp:
            self._opened, self._plan_stamp = Lab(self.name, self._opened.routing), stamp
        return self._opened

    @property
    def name(self) -> str:
        """What the commands take as `--name`."""
        return self._opened.name

    @property
    def plan(self) -> Plan:
        return self._lab.plan

    @property
    def routers(self) -> list[str]:
        return list(self.plan.names)

    @property
    def links(self) -> list[tuple[str, str]]:
        """The pairs of neighbours, each once."""
        pairs = {frozenset((link.a, link.b)): (link.a, link.b) for link in self.plan.topology.links}
        return list(pairs.values())

    def address(self, router: str, *, ipv6: bool = False) -> str:
        """That of the host behind a router."""
        _check_names(router)
        family = 6 if ipv6 else 4
        if address := self._lab.site(router).host_address(family):
            return address
        raise SidestepError(
            f"the host behind {router!r} has no IPv{family} address; give the router a prefix"
        )

    def fail(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        silent: bool = False,
        one_way: bool = False,
        member: int | None = None,
        uplink: bool = False,
        group: str | None = None,
        wait: bool = True,
    ) -> None:
        """Fail the link between a and b, router a, its uplink, or a group. Wait until the routers know."""
        how: How = "one-way" if one_way else "silent" if silent else "carrier"
        self._apply(_action(self.plan, a, b, how, member, uplink, group), wait)

    def restore(
        self,
        a: str | None = None,
        b: str | None = None,
        *,
        member: int | None = None,
        uplink: bool = False,
        group: str | None = None,
        wait: bool = True,
    ) -> None:
        """Undo one failure, or with no arguments all. Wait until the routers use the links again."""
        self._apply(_action(self.plan, a, b, None, member, uplink, group), wait)

    def _apply(self, action: Action, wait: bool) -> None:
        action.apply(self._lab)
        if wait:
            self.settle()

    def settle(self) -> None:
        """Wait until the routers know of every failure and recovery so far."""
        self._lab.settle()

    def _family_and_class(self, destination: str, ipv6: bool, dscp: int | None) -> tuple[int, int]:
        if dscp is not None and not (isinstance(dscp, int) and 0 <= dscp < 64):
            raise SidestepError(f"a DSCP is from 0 to 63, not {dscp}")
        ipv6 = ipv6 or (destination not in self._lab.layout.sites and ":" in destination)
        return 6 if ipv6 else 4, self.plan.carrier.classes[0] if dscp is None else dscp

    def path(self, source: str, destination: str, *, ipv6: bool = False, dscp: int | None = None) -> Journey:
        """Send one packet to a host, a shared prefix or the upstream, and see which links it crosses."""
        _check_names(source, destination)
        return observe_path(self._lab, source, destination, *self._family_and_class(destination, ipv6, dscp))

    def flow(
        self,
        source: str,
        destination: str,
        *,
        rate: float = 1000,
        size: int = 18,
        ipv6: bool = False,
        dscp: int | None = None,
        seconds: float = 600,
    ) -> Flow:
        """For a `with` block: `rate` UDP packets a second of `size` data bytes, for `seconds` at most."""
        _check_names(source, destination)
        if not (0 < rate < math.inf and 0 < seconds < math.inf):
            raise SidestepError("a flow's rate and seconds are above 0")
        if not (isinstance(size, int) and 8 <= size <= _LARGEST_PAYLOAD):
            raise SidestepError(f"a flow's size is a whole number from 8 to {_LARGEST_PAYLOAD:,}")
        family, dscp = self._family_and_class(destination, ipv6, dscp)
        stream = Stream(
            self._lab, source, destination, rate=rate, family=family, size=size, seconds=seconds, dscp=dscp
        )
        return Flow(stream, rate)

    def capture(
        self,
        a: str,
        b: str,
        file: str | PathLike[str],
        *,
        probes: bool = False,
        member: int | None = None,
        count: int | None = None,
    ) -> Capture:
        """For a `with` block: write the frames that cross between a and b, either way, `count` at most."""
        _check_names(a, b)
        if count is not None and not (isinstance(count, int) and count >= 1):
            raise SidestepError(f"a capture's count is a whole number, 1 or more, not {count}")
        return Capture(self._lab, self._lab.ends_between(a, b, member), file, probes, count)

    def run(
        self, router: str, *command: Word, host: bool = False, check: bool = True, timeout: float | None = 60
    ) -> "subprocess.CompletedProcess[str]":
        """Run a command on a router or its host, with no shell. It raises what `subprocess.run` would."""
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self.spawn(router, *command, host=host, errors="replace", **pipes) as process:
            try:
                output, errors = process.communicate(timeout=timeout)
            except BaseException:
                process.kill()
                raise
        if check and process.returncode:
            failure = subprocess.CalledProcessError(process.returncode, command, output, errors)
            failure.add_note((errors or output).strip())
            raise failure
        return subprocess.CompletedProcess(command, process.returncode, output, errors)

    def spawn(
        self, router: str, *command: Word, host: bool = False, **options: Any
    ) -> "subprocess.Popen[Any]":
        """Start a command, which ends with the lab at the latest. `options` are those of `Popen`."""
        _check_names(router)
        if options.get("shell"):
            raise SidestepError('a command gets no shell; for one, run "sh", "-c", and the line')
        return commands.spawn(self._lab, router, command, host, **options)
