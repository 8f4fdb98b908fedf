"""Reading and writing a namespace's routes through `ip`, which is quick enough for a full table."""

import re
import subprocess
from collections.abc import Iterable
from functools import cache

from sidestep import SidestepError
from sidestep_lab import namespaces

_PROTOCOLS = {"bird": 12, "bgp": 186, "isis": 187, "ospf": 188, "openfabric": 197}


def _ip(namespace: str, *arguments: str, lines: str = "") -> str:
    with namespaces.entered(namespace):
        command = [namespaces.ip_command(), "-oneline", *arguments]
        done = subprocess.run(command, input=lines, text=True, capture_output=True)
    if done.returncode:
        raise SidestepError(f"`ip` failed in {namespace}: {done.stderr.partition(chr(10))[0]}")
    return done.stdout


def run_batch(namespace: str, commands: Iterable[str]) -> None:
    _ip(namespace, "-batch", "-", lines="".join(f"{command}\n" for command in commands))


def interfaces_by_prefix(namespace: str, family: int, protocol: str) -> dict[str, frozenset[str]]:
    """Where the routes of one of the kernel's protocols leave. A host route has no length in its name."""

    @cache
    def objects() -> dict[str, str]:
        return {line.split()[1]: line for line in _ip(namespace, "nexthop").splitlines()}

    @cache
    def interfaces(text: str) -> frozenset[str]:
        """Without `nexthop_compat_mode`, a route names only its next-hop object."""
        if named := re.findall(r"\bdev (\S+)", text):
            return frozenset(named)
        found = re.search(r"\b(?:nhid|group) (\S+)", text)
        members = (member.partition(",")[0] for member in (found[1].split("/") if found else ()))
        return frozenset().union(*(interfaces(objects().get(member, "")) for member in members))

    listing = _ip(namespace, f"-{family}", "route", "show", "protocol", str(_PROTOCOLS[protocol]))
    routes = (line.partition(" ") for line in listing.splitlines())
    return {prefix: interfaces(rest) for prefix, _, rest in routes}
