"""What forwarded packets must pass on any interface, and XDP would skip: netfilter, conntrack and IPsec."""

import re
import shutil
import subprocess
from collections.abc import Iterator

from sidestep.errors import SidestepError
from sidestep.router.host import netlink
from sidestep.router.host.netlink import attribute_list, attributes, text
from sidestep.router.host.policy import dump_if_built, forwarding_chains, has_ipsec, legacy_tables
from sidestep.router.runtime.events import Problem
from sidestep.wording import some_of

SUBJECT = "--xdp"
_GET_RULE = 10 << 8 | 7
_RULE_TABLE, _RULE_CHAIN, _RULE_EXPRESSIONS = 1, 2, 4
_EXPRESSION_NAME, _EXPRESSION_DATA, _EXTENSION_NAME = 1, 2, 1
_NFT_USES_CONNTRACK = {"ct", "nat", "masq", "redir", "connlimit", "synproxy", "flow_offload"}
_IPTABLES_USES_CONNTRACK = {
    *("conntrack", "state", "connmark", "connbytes", "connlabel", "connlimit", "helper", "cluster"),
    *("CONNMARK", "CONNSECMARK", "CT", "SYNPROXY", "DNAT", "SNAT", "MASQUERADE", "NETMAP", "REDIRECT"),
}
_LEGACY_FORWARDING = re.compile(r"(?:-A |:(?=\S+ DROP))(PREROUTING|FORWARD|POSTROUTING) ")
_LEGACY_EXTENSION = re.compile(r" -[mj] (\S+)")
_PATIENCE_SECONDS = 10

Chains = tuple[set[str], set[str]]
"""Those that act on forwarded packets, and those that have conntrack follow every packet."""


def _uses_conntrack(expression: bytes) -> bool:
    fields = attributes(expression)
    if (name := text(fields.get(_EXPRESSION_NAME))) in ("match", "target"):
        return text(attributes(fields[_EXPRESSION_DATA]).get(_EXTENSION_NAME)) in _IPTABLES_USES_CONNTRACK
    return name in _NFT_USES_CONNTRACK


def nftables_chains() -> Chains:
    """An empty chain that accepts, as in Debian's own rules, is not among them."""
    with_rules, tracking = set(), set()
    for message in dump_if_built(netlink.NETFILTER, _GET_RULE, bytes(4)):
        rule = attributes(message, 4)
        name = f"{text(rule[_RULE_TABLE])} {text(rule[_RULE_CHAIN])}"
        with_rules.add((message[0], name))
        if any(_uses_conntrack(each) for _, each in attribute_list(rule.get(_RULE_EXPRESSIONS, b""))):
            tracking.add(name)
    acting = {
        each.name for each in forwarding_chains() if each.drops or (each.family, each.name) in with_rules
    }
    return acting, tracking


def _legacy_rules(program: str) -> list[str] | None:
    if not (
        path := shutil.which(f"{program}-save") or shutil.which(f"{program}-save", path="/usr/sbin:/sbin")
    ):
        return None
    try:
        done = subprocess.run([path], capture_output=True, timeout=_PATIENCE_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return done.stdout.decode(errors="replace").splitlines()


def _legacy_chains() -> Chains:
    """A table stays once it has been listed, so its rules decide."""
    acting, tracking = set(), set()
    for family in filter(legacy_tables, ("ip", "ip6")):
        program, table = f"{family}tables-legacy", ""
        if (lines := _legacy_rules(program)) is None:
            acting.add(f"those that {program}-save cannot read")
        for line in lines or ():
            table = line[1:] if line.startswith("*") else table
            if found := _LEGACY_FORWARDING.match(line):
                acting.add(f"{program} {table} {found[1]}")
            if _IPTABLES_USES_CONNTRACK.intersection(_LEGACY_EXTENSION.findall(line)):
                tracking.add(f"{program} {table} {line.split()[1]}")
    return acting, tracking


def obstacles(nftables: Chains) -> Iterator[Problem]:
    acting, tracking = (sorted(new | old) for new, old in zip(nftables, _legacy_chains(), strict=True))
    if acting:
        problem = f"XDP would skip firewall rules that see forwarded packets ({some_of(acting)})"
        yield Problem(SUBJECT, problem, "remove them, or leave out --xdp")
    elif tracking:
        problem = f"XDP would skip conntrack, which firewall rules use ({some_of(tracking)})"
        yield Problem(SUBJECT, problem, "make them stateless, or leave out --xdp")
    if has_ipsec():
        yield Problem(SUBJECT, "XDP would skip this host's IPsec policy", "remove it, or leave out --xdp")


def refuse_obstacles() -> None:
    for obstacle in obstacles(nftables_chains()):
        raise SidestepError(f"{obstacle.problem}; {obstacle.cure}")
