r"""The network of docs/deployment.md, on stock systems.

host - oslo ----- lund - host        oslo is Debian 12 and lund Debian 13, both with virtio NICs.
           \     /                   turku and the hosts are namespaces, at the other ends of taps.
            turku - host
"""

import platform
import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from tests.machine import STEPS, Machine
from tests.machines import images
from tests.machines.guest import RELEASES, Guest, at_once, open_tap
from tests.machines.tools import TIMERS, everywhere

CPUS = {"oslo": "Nehalem", "lund": "qemu64"}
"""lund has QEMU's default, on which numpy cannot run. A router must not need it."""
_NAME_THE_EDGE = "[Match]\nOriginalName=eth0\n[Link]\nName=lan0\n"


@pytest.fixture(autouse=True, scope="session")
def _guests_match_this_machine():
    if platform.machine() != "x86_64":
        pytest.skip("the guests are x86-64, and are built with this machine's own tools")


def _prepare(release, folder):
    folder.mkdir()
    with images.system(release) as tree:
        (tree / "etc/systemd/network/10-lan0.link").write_text(_NAME_THE_EDGE)
        images.run_inside(tree, "systemctl disable frr bird")
        for kind in ("vmlinuz", "initrd.img"):
            shutil.copy(images.boot_file(tree, kind), folder / kind)
        images.write_disk(tree, folder / "disk")


@pytest.fixture(scope="session")
def systems(tmp_path_factory):
    """By release, a folder with its disk, kernel and initrd."""
    root = tmp_path_factory.mktemp("systems")
    at_once(lambda release: _prepare(release, root / release), images.SUITES)
    yield {release: root / release for release in images.SUITES}
    for disk in root.glob("*/disk"):
        disk.unlink()


@pytest.fixture(scope="session")
def site(systems, tmp_path_factory):
    """Cabled and booted, with nothing configured on the routers."""
    folder = tmp_path_factory.mktemp("site")
    with ExitStack() as stack:
        hosts = {name: Machine(stack, folder, N=str(n)) for n, name in enumerate((*RELEASES, "turku"), 1)}
        turku, between = Machine(stack, folder, ROUTER="turku", N="3"), Machine(stack, folder)
        between.sh("sysctl -w net.ipv6.conf.default.disable_ipv6=1")
        cables = {
            "oslo": [(hosts["oslo"], "eth0"), (between, "oslo"), (turku, "eth1"), (between, "spare")],
            "lund": [(hosts["lund"], "eth0"), (turku, "eth2"), (between, "lund")],
        }
        guests = {}
        for number, (name, release) in enumerate(RELEASES.items(), 1):
            taps = {f"eth{n}" if n else "lan0": open_tap(*end) for n, end in enumerate(cables[name])}
            guests[name] = Guest(stack, systems[release], taps, CPUS[name], ROUTER=name, N=str(number))
        between.sh("""ip link add cable up type bridge mcast_snooping 0
            for tap in oslo spare lund; do ip link set $tap master cable up; done""")
        turku.sh(f"ip link add lan0 index 60 type veth peer eth0 netns {hosts['turku'].pid}")
        for host in hosts.values():
            host.sh("""ip link set eth0 up
                ip address add 10.$N.0.2/24 dev eth0; ip route add default via 10.$N.0.1
                ip address add fd00:$N::2/64 dev eth0 nodad; ip route add default via fd00:$N::1""")
        hosts["turku"].sh("ethtool -K eth0 gro on tx off")
        turku.sh(STEPS["prepare"])
        at_once(Guest.wait_for_boot, guests.values())
        yield SimpleNamespace(
            guests=guests, turku=turku, between=between, hosts=hosts, folder=folder, stack=stack
        )


@pytest.fixture(scope="session")
def deployed(site):
    """The guide, up to a running unit. The edge vlan0 is absent until test_trunks.py makes it."""
    (site.folder / "net.yaml").write_text(STEPS["topology"])
    site.turku.sh(STEPS["plan"])
    for guest in site.guests.values():
        guest.write("plan.json", (site.folder / "plan.json").read_text())
    everywhere(site, STEPS["doctor"])
    everywhere(site, STEPS["prepare"] + STEPS["permanent"])
    site.hosts["oslo"].sh("ping -c1 -w60 10.1.0.1")
    site.hosts["oslo"].sh("ping -c1 -w2 10.2.0.2", status=1)  # the control: Linux alone has no route
    options = f'SIDESTEP_OPTIONS="{TIMERS} --edge vlan0"'
    everywhere(
        site,
        f"echo '{options}' > /etc/default/sidestep\n{STEPS['systemd']}",
    )
    with site.turku.agent(TIMERS):
        yield site
