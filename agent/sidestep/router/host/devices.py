"""Network devices and addresses as the kernel reports them."""

import ctypes
import errno
import fcntl
import socket
import struct
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any

from pyroute2 import GenericNetlinkSocket, NetlinkError
from pyroute2.netlink import NLM_F_REQUEST, genlmsg

from sidestep.router.runtime.home import STACK_OUT

IFF_UP = 0x1
IFF_LOWER_UP = 0x10000
ETHTOOL_SET_TX_CHECKSUM = 0x17
ETHTOOL_GET_FLAGS = 0x25
ETHTOOL_SET_GRO = 0x2C
_SIOCETHTOOL = 0x8946
_ARPHRD_ETHER = 1
_NETDEV_CMD_DEV_GET = 1
_NETDEV_XDP_ACT_REDIRECT = 2


def has_carrier(flags: int) -> bool:
    return bool(flags & IFF_UP and flags & IFF_LOWER_UP)


@dataclass(frozen=True)
class Device:
    name: str
    ifindex: int
    mac: bytes
    mtu: int
    carrier: bool
    ethernet: bool
    enslaved: bool
    vlan_parent: int | None
    xdp_program: int | None

    @classmethod
    def of(cls, message: Any) -> "Device":
        ethernet = message["ifi_type"] == _ARPHRD_ETHER
        is_vlan = message.get(("linkinfo", "kind")) == "vlan" and message.get("link_netnsid") is None
        return cls(
            message.get("ifname"),
            message["index"],
            bytes.fromhex(message.get("address").replace(":", "")) if ethernet else bytes(6),
            message.get("mtu"),
            has_carrier(message["flags"]),
            ethernet,
            bool(message.get("master")),
            message.get("link") if is_vlan else None,
            xdp.get_attr("IFLA_XDP_PROG_ID") if (xdp := message.get_attr("IFLA_XDP")) else None,
        )


def read_devices(netlink: Any) -> dict[str, Device]:
    return {device.name: device for device in map(Device.of, netlink.get_links())}


def read_host_addresses(netlink: Any) -> list[str]:
    """The host's routable addresses, less those that the agent itself put on."""
    ours = netlink.link_lookup(ifname=STACK_OUT)
    found = (
        ip_address(m.get("local") or m.get("address")) for m in netlink.get_addr() if m["index"] not in ours
    )
    return sorted({str(address) for address in found if not (address.is_link_local or address.is_loopback)})


def ethtool(name: str, command: int, value: int = 0) -> int:
    """One of ethtool's single-value requests."""
    request = (ctypes.c_uint32 * 2)(command, value)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, _SIOCETHTOOL, struct.pack("16sP16x", name.encode(), ctypes.addressof(request)))
    return int(request[1])


class _NetdevMessage(genlmsg):  # type: ignore[misc]
    nla_map = (
        ("NETDEV_A_UNSPEC", "none"),
        ("NETDEV_A_IFINDEX", "uint32"),
        ("NETDEV_A_PAD", "none"),
        ("NETDEV_A_XDP_FEATURES", "uint64"),
    )


def lacks_native_xdp(device: Device) -> bool:
    """Kernels before 6.3 cannot say; there the attempt to attach finds out."""
    request = _NetdevMessage()
    request["cmd"], request["version"] = _NETDEV_CMD_DEV_GET, 1
    request["attrs"] = [("NETDEV_A_IFINDEX", device.ifindex)]
    with GenericNetlinkSocket() as netlink:
        netlink.module_err_level = "debug"
        try:
            netlink.bind("netdev", _NetdevMessage)
            (answer,) = netlink.nlm_request(request, msg_type=netlink.prid, msg_flags=NLM_F_REQUEST)
        except NetlinkError as error:
            if error.code == errno.ENOENT:
                return False
            raise
    return not answer.get_attr("NETDEV_A_XDP_FEATURES") & _NETDEV_XDP_ACT_REDIRECT
