"""What the host asks of forwarded packets, and XDP would skip: rules, IPsec, netfilter and qdiscs."""

import errno
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_GETQDISC

from sidestep.router.host import netlink
from sidestep.router.host.netlink import attributes, text
from sidestep.router.host.routes import Rule, read_rules

XFRM_POLICY_GROUP, NFTABLES_GROUP = 1 << 3, 1 << 6
_XFRM_GET_POLICY, _XFRM_GET_DEFAULT = 0x15, 0x28
_XFRM_DIRECTION_AT, _XFRM_SOCKET_DIRECTIONS, _XFRM_BLOCK = 160, 3, 1
_NFT_GET_CHAIN = 10 << 8 | 4
_CHAIN_TABLE, _CHAIN_NAME, _CHAIN_HOOK, _CHAIN_POLICY, _HOOK_NUMBER = 1, 3, 4, 5, 1
_DROP = bytes(4)
_IP_FAMILIES, _NETDEV_FAMILY = (1, 2, 10), 5
_HOOKS_OF_OWN_TRAFFIC = (1, 3)  # input and output
_QDISC = struct.Struct("4xi12x")  # tcmsg: index
_QDISC_KIND = 1
_QDISCS_THAT_ASK_NOTHING = {"noop", "noqueue", "mq", "pfifo", "pfifo_fast", "fq", "fq_codel"}
_NOT_IN_THIS_KERNEL = (errno.EPROTONOSUPPORT, errno.EOPNOTSUPP, errno.EINVAL)


@dataclass(frozen=True)
class Policy:
    rules: list[Rule]
    ipsec: bool
    chains: list[str]
    """netfilter's, that forwarded packets pass."""
    qdiscs: dict[int, str]
    """By ifindex, one that shapes or filters."""

    @property
    def routes_by_rule(self) -> bool:
        return any(rule.is_operators for rule in self.rules)

    @property
    def routes_by_mark(self) -> bool:
        return any(rule.on_mark for rule in self.rules)


def dump_if_built(protocol: int, kind: int, body: bytes) -> list[bytes]:
    try:
        return netlink.dump(protocol, kind, body)
    except OSError as error:
        if error.errno in _NOT_IN_THIS_KERNEL:
            return []
        raise


def has_ipsec() -> bool:
    policies = dump_if_built(netlink.XFRM, _XFRM_GET_POLICY, b"")
    if any(policy[_XFRM_DIRECTION_AT] < _XFRM_SOCKET_DIRECTIONS for policy in policies):
        return True
    with suppress(OSError):
        return _XFRM_BLOCK in netlink.ask(netlink.XFRM, _XFRM_GET_DEFAULT, bytes(4))[:3]
    return False


class Chain(NamedTuple):
    family: int
    name: str
    """With its table's."""
    drops: bool
    """By its policy."""


def forwarding_chains() -> Iterator[Chain]:
    """Those of nftables that forwarded packets pass."""
    for message in dump_if_built(netlink.NETFILTER, _NFT_GET_CHAIN, bytes(4)):
        family, chain = message[0], attributes(message, 4)
        if _CHAIN_HOOK in chain:
            hook = int.from_bytes(attributes(chain[_CHAIN_HOOK])[_HOOK_NUMBER])
            if family == _NETDEV_FAMILY or (family in _IP_FAMILIES and hook not in _HOOKS_OF_OWN_TRAFFIC):
                name = f"{text(chain[_CHAIN_TABLE])} {text(chain[_CHAIN_NAME])}"
                yield Chain(family, name, chain.get(_CHAIN_POLICY) == _DROP)


def legacy_tables(family: str) -> list[str]:
    """`family` is ip or ip6."""
    with suppress(OSError):
        return Path(f"/proc/thread-self/net/{family}_tables_names").read_text().split()
    return []


def read_qdiscs() -> dict[int, list[str]]:
    """By ifindex, the kinds of those that shape or filter."""
    found: dict[int, list[str]] = {}
    for message in dump_if_built(netlink.ROUTE, RTM_GETQDISC, bytes(_QDISC.size)):
        if (kind := text(attributes(message, _QDISC.size).get(_QDISC_KIND))) not in _QDISCS_THAT_ASK_NOTHING:
            found.setdefault(_QDISC.unpack_from(message)[0], []).append(kind)
    return found


def read_policy() -> Policy:
    chains = {chain.name for chain in forwarding_chains()}
    chains.update(f"iptables {name}" for family in ("ip", "ip6") for name in legacy_tables(family))
    qdiscs = {ifindex: kinds[-1] for ifindex, kinds in read_qdiscs().items()}
    return Policy(read_rules(), has_ipsec(), sorted(chains), qdiscs)
