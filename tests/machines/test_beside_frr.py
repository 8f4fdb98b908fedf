"""docs/following.md on oslo and lund, each with its own release of FRR, over the links of parallel.py.

The tests follow the page from start to end, and leave the guests as they found them.
"""

import json
import re
from contextlib import contextmanager

import pytest

from tests.machine import eventually
from tests.machines import parallel
from tests.machines.guest import at_once
from tests.machines.parallel import FLOWS, PINGS, answered, each, transfer
from tests.machines.tools import everywhere, plug
from tests.manual import steps

pytestmark = [pytest.mark.kernel, pytest.mark.machines]
GUIDE = steps("following.md")
UNIT = "sidestep-follow@ospf"
TIMERS = "--probe-interval 500 --probe-multiplier 12 --hold-down 500 --hold-down-max 500"
SECONDS = 120
REPAIRED_ON_THE_CABLE = ("bond", "vlan", "gre", "wireguard", "vrf", "vxlan")
BACKUPS = 14
"""In each family the other LAN, four static routes and the VRF's; and the two that are IPv4's alone."""
_COUNT_BACKUPS = "{ ip -4 route show table all; ip -6 route show table all; } | grep -c 'proto redirect'"
_OF_A_NEW_INTERFACE = re.compile(r"if_zebra_speed_update|libyang .*/frr-(interface|vrf):lib/")
"""What zebra logs whenever anybody makes one."""


def wait_for_flows(site, names):
    eventually(lambda: all(answered(site, names, 3).values()), SECONDS)


def assert_no_loss(site, names):
    assert answered(site, names, SECONDS) == {(name, family): PINGS for name in names for family in (4, 6)}


def wait_until(site, condition):
    everywhere(site, f"timeout {SECONDS} sh -e", given=f"until {condition}; do sleep 1; done".encode())


def wait_for_diverted(site, links):
    dump = "bpftool map dump pinned /sys/fs/bpf/sidestep/*/self"
    wait_until(site, f"""{dump} | grep -q '"diverted_links": {links},'""")


def wait_for_protection(site):
    """A route has a backup only once the repair of its link has passed its test."""
    wait_until(
        site, f"ip link show sidestep-backup | grep -q LOWER_UP && [ $({_COUNT_BACKUPS}) = {BACKUPS} ]"
    )
    wait_for_diverted(site, 0)


def backup_device_kinds(site):
    shown = everywhere(site, "ip -json -details link show sidestep-backup")
    return [json.loads(text)[0]["linkinfo"]["info_kind"] for text in shown]


def assert_nothing_is_left(site):
    """But for an empty qdisc before Linux 6.6, which is for `unload` to remove."""
    assert everywhere(site, _COUNT_BACKUPS, status=1) == ["0\n"] * 2
    for state in everywhere(site, "ip link; tc qdisc; bpftool prog"):
        assert "sidestep" not in state
    assert everywhere(site, "find /sys/fs/bpf -path '*/sidestep/*'") == [""] * 2


@contextmanager
def cable_silent(site):
    site.between.sh("ip link set lund nomaster")
    try:
        yield
    finally:
        site.between.sh("ip link set lund master cable")


@contextmanager
def plain_link_silent(site):
    site.turku.sh("ip link set eth1 nomaster")
    try:
        yield
    finally:
        site.turku.sh("ip link set eth1 master plain")


@contextmanager
def cable_pulled(site):
    """The bond and its VLAN lose carrier, and the tunnels fall silent. OSPF is held, as if it were busy."""
    everywhere(site, "kill -STOP $(cat /run/frr/ospfd.pid /run/frr/ospf6d.pid)")
    plug(site, False)
    try:
        wait_until(site, "! ip route show proto static | grep -q 'bond0\\|vlan2'")
        yield
    finally:
        plug(site, True)
        everywhere(site, "kill -CONT $(cat /run/frr/ospfd.pid /run/frr/ospf6d.pid)")


CUTS = {
    cable_silent: (REPAIRED_ON_THE_CABLE, 4),
    plain_link_silent: (("ospf",), 1),
    cable_pulled: (REPAIRED_ON_THE_CABLE, 4),
}
"""With the flows that each one breaks, and the number of links."""


def assert_repaired(site, cut):
    names, links = CUTS[cut]
    wait_for_protection(site)
    with cut(site):
        wait_for_diverted(site, links)
        assert_no_loss(site, names)
        cases = [(name, family) for name in names for family in (4, 6)]
        assert all(at_once(lambda case: transfer(site, *case), cases))


@pytest.fixture(scope="module")
def network(site):
    hosts = [site.hosts[name] for name in site.guests]
    site.turku.sh("""ip link add plain up type bridge mcast_snooping 0
        for nic in eth1 eth2; do ip link set $nic master plain; done""")
    for host in hosts:
        host.sh(f"VERB=add\n{parallel.ADDRESS_HOST}")
    try:
        each(site, parallel.MAKE_LINKS + GUIDE["frr"] + parallel.CONFIGURE_FRR)
        yield site
    finally:
        site.turku.sh("ip link delete plain")
        for host in hosts:
            host.sh(f"VERB=delete\n{parallel.ADDRESS_HOST}")
        each(site, parallel.REMOVE_LINKS)


@pytest.fixture(scope="class")
def protected(network):
    start = f"""echo 'SIDESTEP_OPTIONS="{TIMERS}"' > /etc/default/sidestep
        journalctl -n1 --cursor-file /run/before-sidestep
        {GUIDE["systemd"]}"""
    try:
        everywhere(network, start)
        wait_for_flows(network, FLOWS)
        wait_for_protection(network)
        yield network
    finally:
        everywhere(network, f"systemctl disable --now {UNIT}; rm /etc/default/sidestep")


class TestWithSidestep:
    def test_every_kind_of_link_has_a_repair(self, protected):
        assert all("as protected as its network allows" in t for t in everywhere(protected, GUIDE["check"]))
        shown = everywhere(protected, GUIDE["show"])
        for text, plain, tunnel in zip(shown, parallel.PLAIN.values(), ("gre1", "wg0"), strict=True):
            repairs = dict(re.findall(r"^(\w+) +10\.255\.0\.\d +up .* tunnel by (\w+):", text, re.M))
            assert repairs == dict.fromkeys(("bond0", "vlan2", "gre1", "wg0"), plain) | {plain: tunnel}

    def test_the_unit_lets_the_programs_read_the_carrier(self, protected):
        dumps = everywhere(protected, "bpftool prog dump xlated name sidestep_out")
        assert all(re.search(r"&= 5$", dump, re.M) for dump in dumps)  # started, and no carrier
        assert ["probe_read_kernel" in dump for dump in dumps] == [True, False]  # 6.12 reads it directly

    def test_while_nothing_has_failed_all_passes_and_so_do_others_labels(self, protected):
        assert_no_loss(protected, FLOWS)

    def test_zebra_neither_learns_nor_logs_a_backup(self, protected):
        ask = "vtysh -c 'show ip route vrf all' -c 'show ipv6 route vrf all' -c 'show nexthop-group rib'"
        for known in everywhere(protected, ask):
            assert "vlan2" in known
            assert "sidestep" not in known
        assert all(everywhere(protected, "journalctl -q -t zebra"))  # the control: that is where it logs
        for log in everywhere(protected, "journalctl -q -o cat -t zebra --cursor-file /run/before-sidestep"):
            assert [line for line in log.splitlines() if not _OF_A_NEW_INTERFACE.search(line)] == []

    @pytest.mark.parametrize("cut", CUTS)
    def test_a_cut_is_repaired(self, protected, cut):
        assert_repaired(protected, cut)

    def test_killing_every_process_switches_the_backups_off_until_the_unit_restarts(self, protected):
        wait_for_protection(protected)
        assert backup_device_kinds(protected) == ["tun"] * 2
        everywhere(protected, f"systemctl kill --signal KILL {UNIT}")
        wait_until(protected, "ip link show sidestep-backup | grep -q NO-CARRIER")
        assert_no_loss(protected, FLOWS)
        wait_for_protection(protected)
        assert everywhere(protected, f"systemctl show -P NRestarts {UNIT}") == ["1\n"] * 2

    def test_the_unit_waits_for_the_watchdog_to_clean_up_after_a_killed_agent(self, protected):
        everywhere(protected, f"systemctl kill --kill-whom main --signal KILL {UNIT}; systemctl stop {UNIT}")
        assert_nothing_is_left(protected)

    def test_the_released_unit_has_no_tap_and_repairs_with_a_veth(self, protected):
        everywhere(
            protected,
            f"""cp tests/machines/released-follow@.service /etc/systemd/system/sidestep-follow@.service
            systemctl daemon-reload
            systemctl restart {UNIT}""",
        )
        assert backup_device_kinds(protected) == ["veth"] * 2
        assert_repaired(protected, cable_pulled)

    def test_the_released_unit_restarts_after_every_process_is_killed(self, protected):
        wait_for_protection(protected)
        everywhere(protected, f"systemctl kill --signal KILL {UNIT}")
        wait_until(protected, f"systemctl show -P NRestarts,SubState {UNIT} | xargs | grep -q '1 running'")
        assert_repaired(protected, plain_link_silent)

    def test_removal_leaves_nothing(self, protected):
        everywhere(protected, GUIDE["remove"])
        assert_nothing_is_left(protected)
        assert not any("clsact" in qdiscs for qdiscs in everywhere(protected, "tc qdisc"))


@pytest.mark.parametrize("cut", CUTS)
def test_without_sidestep_the_same_cut_loses_everything(network, cut):
    wait_for_flows(network, FLOWS)
    with cut(network):
        assert not any(answered(network, CUTS[cut][0], 2).values())
