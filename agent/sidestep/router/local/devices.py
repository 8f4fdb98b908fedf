"""Our three devices. They have no addresses, so no daemon has anything of theirs to announce."""

import errno
import fcntl
import os
import socket
import struct
from contextlib import suppress
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

from pyroute2.netlink.rtnl import RTM_DELLINK, RTM_GETLINK, RTM_NEWLINK, RTM_SETLINK

from sidestep.errors import SidestepError
from sidestep.router.bpf.definitions import constant
from sidestep.router.host import netlink
from sidestep.router.host.devices import IFF_UP, LINK, read_devices, sysctl_path
from sidestep.router.host.netlink import attribute
from sidestep.router.host.offloads import ETHTOOL_SET_TX_CHECKSUM, ethtool
from sidestep.router.runtime.home import BACKUP

BACKUP_PEER = "sidestep-lease"
"""Where a service may not make a tap, BACKUP is a veth, and this is its other end."""
DIVERT, WRAP = "sidestep-divert", "sidestep-wrap"
"""The veth pair of bpf/local/notes.h."""

_TUN = "/dev/net/tun"
_TUNSETIFF, _TUNSETPERSIST, _TAP_WITHOUT_HEADER = 0x400454CA, 0x400454CB, 0x1002
_SIOCGIFFLAGS, IFF_RUNNING = 0x8913, 0x40
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_MTU, _IFLA_LINKINFO, _IFLA_GSO_MAX_SEGS = 1, 3, 4, 18, 40
_IFLA_IFALIAS, _LONGEST_ALIAS = 20, 255
_INFO_KIND, _INFO_DATA, _VETH_PEER = 1, 2, 1
_CHANGE_LINK = struct.Struct("4xiII")  # ifinfomsg: index, flags, which flags to change
_LARGEST_MTU = 65535
_NO_ADDRESS = 1  # IN6_ADDR_GEN_MODE_NONE
_FIRST_GATEWAY = int(IPv4Address("169.254.84.0"))


class OwnDevices(NamedTuple):
    """Their ifindexes."""

    backup: int
    divert: int
    wrap: int
    is_tap: bool


def link_note(number: int) -> bytes:
    return struct.pack("!IH", constant("local/notes.h", "LINK_TAG"), number)


FROM_AGENT = link_note(constant("local/notes.h", "FROM_AGENT"))


def backup_gateway(family: int, link: int) -> bytes:
    """In IPv6 it lies in ::/96. BIRD passes over routes with such a gateway, even if told to `learn all`."""
    return (_FIRST_GATEWAY + link).to_bytes(4 if family == 4 else 16)


def link_of_gateway(gateway: bytes) -> int:
    return int.from_bytes(gateway) - _FIRST_GATEWAY


def interface_flags(ifindex: int) -> int:
    """0 if it is gone. Unlike netlink, this does not wait while the kernel flushes a routing table."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        request = struct.pack("16s24x", os.fsencode(socket.if_indextoname(ifindex)))
        return int(struct.unpack_from("16xH", fcntl.ioctl(handle, _SIOCGIFFLAGS, request))[0])
    return 0


def is_running(ifindex: int) -> bool:
    return bool(interface_flags(ifindex) & IFF_RUNNING)


def _name(name: str) -> bytes:
    return attribute(_IFLA_IFNAME, name.encode() + b"\0")


def set_up(name: str, up: bool = True, attributes: bytes = b"") -> None:
    netlink.change(netlink.ROUTE, RTM_SETLINK, _CHANGE_LINK.pack(0, up, IFF_UP) + _name(name) + attributes)


def set_backup_mtu(mtu: int) -> None:
    set_up(BACKUP, attributes=attribute(_IFLA_MTU, mtu))


def set_owner(folder: Path) -> None:
    """A run folder can be anywhere, so the device says which one its agent has."""
    set_up(BACKUP, attributes=attribute(_IFLA_IFALIAS, os.fsencode(folder)[:_LONGEST_ALIAS]))


def read_owner() -> Path | None:
    try:
        message = netlink.ask(netlink.ROUTE, RTM_GETLINK, bytes(LINK.size) + _name(BACKUP))
    except OSError:
        return None
    alias = netlink.text(netlink.attributes(message, LINK.size).get(_IFLA_IFALIAS))
    return Path(alias) if alias else None


def open_tap() -> int:
    """BACKUP has carrier for as long as the result is open."""
    fd = os.open(_TUN, os.O_RDWR)
    try:
        fcntl.ioctl(fd, _TUNSETIFF, struct.pack("16sH22x", BACKUP.encode(), _TAP_WITHOUT_HEADER))
    except OSError:
        os.close(fd)
        raise
    return fd


def _make_tap() -> bool:
    """It outlives its descriptor. Were it deleted, the kernel would announce each IPv6 backup at once."""
    try:
        fd = open_tap()
    except OSError:
        return False
    try:
        fcntl.ioctl(fd, _TUNSETPERSIST, 1)
    finally:
        os.close(fd)
    return True


def _make_veth(name: str, peer: str) -> None:
    data = attribute(_INFO_DATA, attribute(_VETH_PEER, bytes(LINK.size) + _name(peer)))
    kind = attribute(_IFLA_LINKINFO, attribute(_INFO_KIND, b"veth\0") + data)
    netlink.change(netlink.ROUTE, RTM_NEWLINK, bytes(LINK.size) + _name(name) + kind, creating=True)
    _set_sysctl(6, peer, "disable_ipv6", 1)


def _set_sysctl(family: int, interface: str, name: str, value: int) -> None:
    with suppress(FileNotFoundError):  # a kernel without IPv6
        sysctl_path(family, interface, name).write_text(str(value))


def make_devices() -> OwnDevices:
    """Unless they are there."""
    try:
        present = read_devices()
        if BACKUP not in present and not _make_tap():
            _make_veth(BACKUP, BACKUP_PEER)
        if DIVERT not in present:
            _make_veth(DIVERT, WRAP)
        _set_sysctl(6, DIVERT, "disable_ipv6", 1)
        _set_sysctl(6, BACKUP, "addr_gen_mode", _NO_ADDRESS)
        _set_sysctl(6, BACKUP, "disable_ipv6", 0)
        _set_sysctl(4, BACKUP, "ignore_routes_with_linkdown", 1)
        _set_sysctl(6, BACKUP, "ignore_routes_with_linkdown", 1)
        ethtool(DIVERT, ETHTOOL_SET_TX_CHECKSUM, 0)
        set_up(WRAP, attributes=attribute(_IFLA_MTU, _LARGEST_MTU))
        set_up(DIVERT, attributes=attribute(_IFLA_MTU, _LARGEST_MTU) + attribute(_IFLA_GSO_MAX_SEGS, 1))
        # With a MAC of our own udev sets none, which would flush the device's neighbours.
        set_up(BACKUP, attributes=attribute(_IFLA_ADDRESS, link_note(constant("local/tables.h", "NO_LINK"))))
    except OSError as error:
        raise SidestepError(
            f"cannot make the devices for repairs ({error.strerror}); "
            "the agent needs CAP_NET_ADMIN, a writable /proc/sys/net and a kernel with veth"
        ) from error
    made = read_devices()
    return OwnDevices(made[BACKUP].ifindex, made[DIVERT].ifindex, made[WRAP].ifindex, BACKUP_PEER not in made)


def remove_devices() -> None:
    for name in (BACKUP, DIVERT):
        try:
            netlink.change(netlink.ROUTE, RTM_DELLINK, bytes(LINK.size) + _name(name))
        except OSError as error:
            if error.errno != errno.ENODEV:
                raise
