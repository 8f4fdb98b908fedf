"""A whole system in QEMU. Its only network is the taps that it is given, so it has no way out."""

import base64
import fcntl
import json
import os
import random
import socket
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from sidestep_lab import namespaces
from tests.machine import eventually
from tests.machines import images
from tests.machines.verifier import QEMU

RELEASES = {"oslo": "debian-12", "lund": "debian-13"}
PATIENCE = 600
"""Seconds. Under emulation, on a busy core, one Python command can take a minute."""
_BOOT_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 quiet net.ifnames=0 systemd.default_timeout_start_sec=600 "
    # With these QEMU keeps its translations of code from one system call, and one process, to the next.
    "mitigations=off norandmaps"
)
_TUNSETIFF = 0x400454CA
_TAP_WITH_OFFLOADS = 0x0002 | 0x1000 | 0x4000  # IFF_TAP, IFF_NO_PI, IFF_VNET_HDR


def at_once(work, items):
    items = list(items)
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(work, items))


def open_tap(machine, name):
    """A cable from the interface `name` of a namespace. It lasts while the descriptor is open."""
    with namespaces.entered(machine.namespace):
        tap = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITH_OFFLOADS))
    return tap


class _Channel:
    """JSON a line, as both QEMU's monitor and its guest agent speak it."""

    def __init__(self):
        self._socket, self.theirs = socket.socketpair()
        self._received = b""

    def send(self, command, **arguments):
        self._socket.sendall(json.dumps({"execute": command, "arguments": arguments}).encode() + b"\n")

    def answer(self, seconds=PATIENCE):
        self._socket.settimeout(seconds)
        while True:
            while b"\n" not in self._received:
                more = self._socket.recv(1 << 16)
                assert more, "QEMU has ended"
                self._received += more
            line, self._received = self._received.split(b"\n", 1)
            message = json.loads(line)
            assert "error" not in message, message
            if "return" in message:
                return message["return"]

    def ask(self, command, **arguments):
        self.send(command, **arguments)
        return self.answer()

    def close(self):
        self._socket.close()


class Guest:
    def __init__(self, stack, folder, cables, cpu, **variables):
        """`folder` holds its disk, kernel and initrd. `cables` are taps, by the name of the NIC inside."""
        self.console = folder / "console"
        self._variables = variables
        self._monitor, self._agent = _Channel(), _Channel()
        inherited = [self._monitor.theirs.fileno(), self._agent.theirs.fileno(), *cables.values()]
        command = [
            *(*QEMU, "-cpu", cpu, "-m", "3G", "-serial", f"file:{self.console}"),
            *("-kernel", folder / "vmlinuz", "-initrd", folder / "initrd.img"),
            *(
                "-append",
                _BOOT_OPTIONS,
            ),
            *("-drive", f"file={folder / 'disk'},format=raw,if=virtio,cache=unsafe", "-device", "virtio-rng"),
            *("-chardev", f"socket,id=monitor,fd={inherited[0]}", "-mon", "monitor,mode=control"),
            *("-chardev", f"socket,id=agent,fd={inherited[1]}", "-device", "virtio-serial"),
            *("-device", "virtserialport,chardev=agent,name=org.qemu.guest_agent.0"),
        ]
        for number, (name, tap) in enumerate(cables.items()):
            mac = f"52:54:00:00:{int(variables['N']):02x}:{number:02x}"
            command += ["-netdev", f"tap,id=to-{name},fd={tap}"]
            command += ["-device", f"virtio-net-pci,id={name},netdev=to-{name},mac={mac},romfile="]
        qemu = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=inherited))
        stack.callback(qemu.kill)
        for channel in (self._monitor, self._agent):
            channel.theirs.close()
            stack.callback(channel.close)
        for tap in cables.values():
            os.close(tap)
        self._monitor.ask("qmp_capabilities")

    def _answers(self):
        token = random.getrandbits(31)
        self._agent.send("guest-sync", id=token)
        with suppress(TimeoutError, ValueError, AssertionError):  # a reboot can cut a message in two
            while self._agent.answer(5) != token:
                pass
            return True
        return False

    def wait_for_boot(self):
        eventually(self._answers, PATIENCE)
        self.sh("systemctl is-system-running --wait", status=None)

    def reboot(self):
        boots = self.console.read_text(errors="replace").count("Restarting system")
        self._agent.send("guest-shutdown", mode="reboot")
        eventually(
            lambda: self.console.read_text(errors="replace").count("Restarting system") > boots, PATIENCE
        )
        self.wait_for_boot()

    def plug(self, nic, plugged):
        self._monitor.ask("set_link", name=nic, up=plugged)

    def sh(self, script, status=0, given=b""):
        """As root, in the clone."""
        environment = {"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "HOME": "/root"} | self._variables
        request = {
            "path": "/bin/sh",
            "arg": ["-ec", f"cd {images.CLONE}\n{script}"],
            "env": [f"{name}={value}" for name, value in environment.items()],
            "capture-output": True,
        } | ({"input-data": base64.b64encode(given).decode()} if given else {})
        pid, deadline = self._agent.ask("guest-exec", **request)["pid"], time.monotonic() + PATIENCE
        pause = 0.1
        while not (result := self._agent.ask("guest-exec-status", pid=pid))["exited"]:
            assert time.monotonic() < deadline, script
            time.sleep(pause := min(2, pause * 1.3))  # each question costs the guest too
        out, err = (base64.b64decode(result.get(f"{s}-data", "")).decode() for s in ("out", "err"))
        if status not in (None, result.get("exitcode")):
            journal = self.sh("journalctl -n 30 -u 'sidestep*'", None).stdout
            raise AssertionError(f"{script}\nended with {result.get('exitcode')}:\n{out}{err}\n{journal}")
        assert "Traceback" not in err
        return subprocess.CompletedProcess(script, result.get("exitcode"), out, err)

    def write(self, path, text):
        self.sh(f"cat > {path}", given=text.encode())
