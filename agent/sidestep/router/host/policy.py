"""What the host asks of forwarded packets, and XDP would skip: rules, IPsec, netfilter and qdiscs."""

import errno
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pyroute2.netlink.rtnl import RTM_GETQDISC

from sidestep.router.host import netlink
from sidestep.router.host.netlink import attributes, text
from sidestep.router.host.routes import Rule, read_rules

XFRM_POLICY_GROUP, NFTABLES_GROUP = 1 << 3, 1 << 6
_XFRM_GET_POLICY, _XFRM_GET_DEFAULT = 0x15, 0x28
_XFRM_DIRECTION_AT, _XFRM_SOCKET_DIRECTIONS, _XFRM_BLOCK = 160, 3, 1
_NFT_GET_CHAIN = 10 << 8 | 4
_CHAIN_TABLE, _CHAIN_NAME, _CHAIN_HOOK, _HOOK_NUMBER = 1, 3, 4, 1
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


def _dump_if_built(protocol: int, kind: int, body: bytes) -> list[bytes]:
    try:
        return netlink.dump(protocol, kind, body)
    except OSError as error:
        if error.errno in _NOT_IN_THIS_KERNEL:
            return []
        raise


def _has_ipsec() -> bool:
    policies = _dump_if_built(netlink.XFRM, _XFRM_GET_POLICY, b"")
    if any(policy[_XFRM_DIRECTION_AT] < _XFRM_SOCKET_DIRECTIONS for policy in policies):
        return True
    with suppress(OSError):
        return _XFRM_BLOCK in netlink.ask(netlink.XFRM, _XFRM_GET_DEFAULT, bytes(4))[:3]
    return False


def _chains() -> list[str]:
    found = []
    for message in _dump_if_built(netlink.NETFILTER, _NFT_GET_CHAIN, bytes(4)):
        family, chain = message[0], attributes(message, 4)
        if _CHAIN_HOOK in chain:
            hook = int.from_bytes(attributes(chain[_CHAIN_HOOK])[_HOOK_NUMBER])
            if family == _NETDEV_FAMILY or (family in _IP_FAMILIES and hook not in _HOOKS_OF_OWN_TRAFFIC):
                found.append(f"{text(chain[_CHAIN_TABLE])} {text(chain[_CHAIN_NAME])}")
    for legacy in ("ip_tables_names", "ip6_tables_names"):
        with suppress(OSError):
            found += (
                f"iptables {name}" for name in Path("/proc/thread-self/net", legacy).read_text().split()
            )
    return sorted(set(found))


def _qdiscs() -> dict[int, str]:
    kinds = (
        (_QDISC.unpack_from(message)[0], text(attributes(message, _QDISC.size).get(_QDISC_KIND)))
        for message in _dump_if_built(netlink.ROUTE, RTM_GETQDISC, bytes(_QDISC.size))
    )
    return {ifindex: kind for ifindex, kind in kinds if kind not in _QDISCS_THAT_ASK_NOTHING}


def read_policy() -> Policy:
    return Policy(read_rules(), _has_ipsec(), _chains(), _qdiscs())
