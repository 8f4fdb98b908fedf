"""A "machine" for the manual's commands: a process that holds a network namespace and its own /run."""

import json
import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

from sidestep_lab.layout import Lan, Site
from tests.lab.tools import run
from tests.manual import ROOT, steps

STEPS = steps("deployment.md")
UNIT = (ROOT / "deploy/sidestep@.service").read_text()
CAPABILITIES = [
    name.lower() for name in re.findall(r"CAP_(\w+)", re.search("CapabilityBoundingSet=.*", UNIT)[0])
]


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def as_lab(site):
    """As much of a lab as its streams need."""

    def site_of(name):
        n = list(site.hosts).index(name) + 1
        lans = {4: Lan(f"10.{n}.0.1", f"10.{n}.0.2", 24), 6: Lan(f"fd00:{n}::1", f"fd00:{n}::2", 64)}
        return Site(name, name, "", site.hosts[name].namespace, (), lans, {}, ())

    return SimpleNamespace(site=site_of)


class Machine:
    def __init__(self, stack, folder, **variables):
        boot = "mount -t tmpfs run /run && mount -t sysfs sys /sys && echo up && exec cat"
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = stack.enter_context(
            subprocess.Popen(["unshare", "--net", "--mount", "sh", "-c", boot], **pipes)
        )
        assert holder.stdout.readline() == b"up\n"
        self.pid = holder.pid
        self.namespace = f"/proc/{self.pid}/ns/net"
        self._enter = ["nsenter", f"--target={self.pid}", "--net", "--mount", f"--wd={folder}"]
        self._environment = (
            os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"} | variables
        )

    def sh(self, script, status=0):
        return run(*self._enter, "sh", "-ec", script, status=status, env=self._environment)

    @contextmanager
    def agent(self, flags="", variables=None, stderr=None):
        """With no more capabilities than the systemd unit grants."""
        limit = [
            "setpriv",
            "--no-new-privs",
            f"--bounding-set=-all,+{',+'.join(CAPABILITIES)}",
            "--inh-caps=-all",
        ]
        command = [*self._enter, *limit, "sh", "-c", f"exec {STEPS['run'].strip()} {flags}"]
        with subprocess.Popen(command, env=self._environment | (variables or {}), stderr=stderr) as agent:
            try:
                yield agent
            finally:
                agent.kill()

    def states(self):
        shown = self.sh("sidestep show ports --json", None).stdout
        return [port["state"] for port in json.loads(shown)["ports"]] if shown else []

    def configuration(self):
        script = """ip -d link; ip -br address; ip route show table all; ip rule; ip -6 rule
            ethtool -k eth1; sysctl net.ipv4.conf; find /run /sys/fs/bpf"""
        return self.sh(script).stdout
