"""Stock Debian kernels and systems for QEMU, built from the archive and cached outside the checkout.

Only the building reaches the network, with this machine's own settings for apt and pip.
"""

import fcntl
import hashlib
import os
import re
import shutil
import ssl
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

from tests.manual import ROOT, steps

SUITES = {"debian-12": "bookworm", "debian-13": "trixie"}
KERNEL_SERIES = {"debian-12": "6.1.", "debian-13": "6.12."}
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "sidestep"
CLONE = "/root/sidestep"
"""Where a system has its copy of the checkout."""

_KERNEL = "linux-image-amd64"
_BASE_SYSTEM = "systemd-sysv,udev,dbus,kmod,procps,sudo,ca-certificates,iputils-ping,ethtool,qemu-guest-agent"
_BASE_SYSTEM += ",frr,wireguard-tools"
_ALSO = {"debian-12": ",bird2", "debian-13": ",bird3,linux-sysctl-defaults"}
"""The last is what an ordinary install has and a minimal one lacks. It turns rp_filter on."""
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
_PIP_SETTINGS = ("index-url", "proxy", "trusted-host", "default-timeout")
_CERTIFICATES = "/root/builder.crt"
_ENTER = """
mount -t proc -o ro proc "$1/proc"
mount --bind -o ro /sys "$1/sys"
exec chroot "$1" sh -ec "cd $2; $3"
"""


def _run(*command, **options):
    done = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=1800,
        **options,
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-5000:]}"
    return done.stdout


def _bootstrap(release, folder, *options):
    access = re.findall(r"^Acquire::(?:Check-|https?::Proxy).*", _run("apt-config", "dump"), re.M)
    settings = (f"--aptopt={line}" for line in (*access, 'Acquire::Retries "3";'))
    _run("mmdebstrap", "--arch=amd64", f"--keyring={_KEYRING}", *settings, *options, SUITES[release], folder)


@contextmanager
def _cached(name, recipe, build):
    """The folder that `build` fills, held against other test runs. A new recipe replaces the old one's."""
    CACHE.mkdir(parents=True, exist_ok=True)
    folder, stamp = CACHE / name, CACHE / f"{name}.built"
    digest = hashlib.sha256(recipe.encode()).hexdigest()
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder.exists() and stamp.exists() and stamp.read_text() == digest):
            stamp.unlink(missing_ok=True)
            _run("rm", "-rf", "--one-file-system", folder)
            build(folder)
            stamp.write_text(digest)
        yield folder


def boot_file(tree, kind):
    """`kind` is vmlinuz or initrd.img."""
    (found,) = (tree / "boot").glob(f"{kind}-*")
    return found


def stock_kernel(release):
    """The kernel alone, which is all that a verifier needs."""

    def build(folder):
        only_boot = ("--dpkgopt=path-exclude=/*", "--dpkgopt=path-include=/boot*")
        _bootstrap(release, folder, "--variant=extract", f"--include={_KERNEL}", *only_boot)

    with _cached(f"{release}-kernel", _KERNEL, build) as folder:
        return boot_file(folder, "vmlinuz")


def _builder_environment():
    environment = {"PATH": "/usr/sbin:/usr/bin", "HOME": "/root", "DEBIAN_FRONTEND": "noninteractive"}
    environment |= {name: value for name, value in os.environ.items() if name.lower().endswith("_proxy")}
    for name, value in re.findall(r"\.([\w-]+)='(.*)'", _run(sys.executable, "-m", "pip", "config", "list")):
        if name in _PIP_SETTINGS:
            environment[f"PIP_{name.upper().replace('-', '_')}"] = value
    return environment | {"PIP_CERT": _CERTIFICATES}


def run_inside(tree, script):
    """Run a script in the system's clone with the system's own tools, but on this machine's kernel."""
    enter = ("unshare", "--mount", "--propagation=private", "sh", "-ec", _ENTER, "enter")
    return _run(*enter, tree, CLONE, script, env=_builder_environment())


def _install_sidestep(tree):
    clone = tree / CLONE.lstrip("/")
    shutil.rmtree(clone, ignore_errors=True)
    shutil.copytree(ROOT, clone, ignore=shutil.ignore_patterns(".*", "__pycache__", "results"))
    shutil.copy(os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile, f"{tree}{_CERTIFICATES}")
    shutil.copy("/etc/resolv.conf", tree / "etc/resolv.conf")
    run_inside(tree, steps("deployment.md")["install"])


@contextmanager
def system(release):
    """The tree of a minimal Debian on which the manual's install step has put this checkout."""

    def build(tree):
        _bootstrap(
            release, tree, "--variant=minbase", f"--include={_KERNEL},{packages}", "--skip=cleanup/apt/lists"
        )
        (tree / "etc/apt/apt.conf.d/90yes").write_text('APT::Get::Assume-Yes "true";\n')
        (tree / "etc/sudoers.d/builder").write_text("Defaults !env_reset, !fqdn, !use_pty\n")

    packages = _BASE_SYSTEM + _ALSO[release]
    with _cached(release, packages + steps("deployment.md")["install"], build) as tree:
        _install_sidestep(tree)
        yield tree


def write_disk(tree, disk):
    _run("mke2fs", "-q", "-t", "ext4", "-d", tree, disk, "6G")
