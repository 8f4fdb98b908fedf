"""The veth pair through which the router's own traffic enters XDP, to be protected like any other.

The plan's addresses hang on that pair, and go with it.
"""

from collections.abc import Collection, Iterator, Mapping
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.host.devices import IFF_NOARP, IFF_UP, Device, read_addresses, read_devices
from sidestep.router.host.offloads import ETHTOOL_GET_TX_CHECKSUM, ETHTOOL_SET_TX_CHECKSUM, ethtool
from sidestep.router.runtime.home import STACK_IN, STACK_OUT

PAIR = (STACK_IN, STACK_OUT)
_ALIAS = "sidestep: the router's own traffic"
_FLAGS = IFF_UP | IFF_NOARP
_IFA_F_NODAD = 0x02
_IPV6_MINIMUM_MTU = 1280


def _ours(devices: Mapping[str, Device]) -> Device | None:
    """Even if someone has renamed it."""
    return next((device for device in devices.values() if device.alias == _ALIAS), None)


def check_names_are_free(devices: Mapping[str, Device]) -> None:
    for name in PAIR:
        if name in devices and not _ours(devices):
            raise SidestepError(
                f"the agent needs the name {name} for a device of its own; rename that interface"
            )


def ensure_pair(changer: Any, devices: Mapping[str, Device]) -> Iterator[str]:
    """Like all that is called `ensure`, it yields a few words on each change that it makes."""
    check_names_are_free(devices)
    if not all(name in devices for name in PAIR):
        remove(changer)
        changer.link("add", ifname=STACK_OUT, kind="veth", peer=STACK_IN)
        changer.link("set", index=changer.link_lookup(ifname=STACK_OUT)[0], ifalias=_ALIAS)
        devices = read_devices()
        yield f"made {STACK_OUT}"
    if ethtool(STACK_OUT, ETHTOOL_GET_TX_CHECKSUM):  # nothing after XDP would fill it in
        ethtool(STACK_OUT, ETHTOOL_SET_TX_CHECKSUM, 0)
        yield f"turned checksum offload off on {STACK_OUT}"
    if devices[STACK_IN].mac != devices[STACK_OUT].mac:  # or what XDP hands back is for another host
        changer.link("set", index=devices[STACK_IN].ifindex, address=devices[STACK_OUT].mac.hex(":"))
    for name in PAIR:
        if devices[name].flags & _FLAGS != _FLAGS:
            changer.link("set", index=devices[name].ifindex, flags=_FLAGS, change=_FLAGS)
            yield f"brought {name} up"


def ensure_mtu(changer: Any, devices: Mapping[str, Device], mtu: int) -> None:
    mtu = max(mtu, _IPV6_MINIMUM_MTU)  # any lower, and the kernel drops its IPv6 routes
    for name in PAIR:
        if devices[name].mtu != mtu:
            changer.link("set", index=devices[name].ifindex, mtu=mtu)


def ensure_addresses(
    changer: Any, ifindex: int, held: set[IPv4Address | IPv6Address], addresses: Collection[str]
) -> Iterator[str]:
    wanted = set(map(ip_address, addresses))
    for verb, done, wrong in (("add", "added", wanted - held), ("del", "removed", held - wanted)):
        for address in sorted(wrong, key=lambda address: address.version):
            changer.addr(
                verb, index=ifindex, address=str(address), prefixlen=address.max_prefixlen, flags=_IFA_F_NODAD
            )
            yield f"{done} the address {address}"


def host_addresses(devices: Mapping[str, Device]) -> list[str]:
    """The host's routable addresses, less those that the agent itself put on."""
    held, ours = read_addresses(), _ours(devices)
    held.pop(ours.ifindex if ours else 0, None)
    return sorted({str(address) for addresses in held.values() for address in addresses})


def remove(changer: Any) -> None:
    if ours := _ours(read_devices()):
        changer.link("del", index=ours.ifindex)
