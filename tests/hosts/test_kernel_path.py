"""What we hand to the kernel arrives, or the operator is told why not. tools.py draws the network."""

import json
from contextlib import contextmanager

import pytest

from sidestep_lab.cabling import CORE_MTU
from sidestep_lab.waiting import wait_for
from tests.hosts.tools import changed, counted, host, own, ping, port, reaches, sh, until_reaches, until_told
from tests.lab.tools import operate

pytestmark = pytest.mark.kernel
both_families = pytest.mark.parametrize("family", [4, 6])
DROP_ALL = (
    "nft 'add table inet f; add chain inet f through { type filter hook forward priority 0; policy drop; }'"
)


@both_families
def test_a_firewall_does_not_cut_off_a_quiet_host(lab, family):
    gateway, mac = lab.site("B").lans[family].gateway, sh(lab, "B", "ip -br link show edge0").split()[2]
    quiet = f"ip neighbour replace {gateway} dev eth0 lladdr {mac}"
    with (
        changed(lab, "B.host", quiet, f"ip neighbour delete {gateway} dev eth0"),
        changed(lab, "B", f"{DROP_ALL}; ip neighbour flush dev edge0", "nft flush ruleset"),
    ):
        until_told(lab, "B", "firewall: .*f through.*--kernel-edge")
        assert not reaches(lab, "A.host", host(lab, "B", family))  # the control: the kernel drops the first
        until_reaches(lab, "A.host", host(lab, "B", family))


def test_show_and_doctor_list_what_is_bypassed(lab):
    change = f"{DROP_ALL}; tc qdisc add dev edge0 root tbf rate 1gbit burst 1m limit 1m"
    with changed(lab, "B", change, "nft flush ruleset; tc qdisc delete dev edge0 root"):
        until_told(lab, "B", "edge0: has the qdisc tbf")
        for command in ("show", "doctor"):
            text = operate(lab, "B", command).stdout
            assert all(words in text for words in ("bypasses netfilter", "--kernel-edge edge0"))
        lab.agents.kill(["B"])
        report = json.loads(operate(lab, "B", "doctor", "--json").stdout)
        assert report["ok"]
        assert "host: firewall" in [check["check"] for check in report["checks"] if not check["ok"]]


@contextmanager
def management_port(lab, router):
    make = """ip link add mgmt0 type veth peer mgmt1; ip link set mgmt0 up; ip link set mgmt1 up
        ip neighbour add 192.168.50.1 dev mgmt0 lladdr 02:00:00:00:00:01
        ip route add default via 192.168.50.1 dev mgmt0 onlink"""
    with changed(lab, router, make, "ip link delete mgmt0"):
        yield


def test_what_the_kernel_fragments_follows_the_plan_and_not_a_management_default(lab):
    narrow = f"ip link set {port(lab, 'A', 'C')} mtu"
    with (
        changed(
            lab, "C.host", "ip address add 203.0.113.1 dev lo", "ip address delete 203.0.113.1/32 dev lo"
        ),
        changed(lab, "C", f"ip route add default via {host(lab, 'C')}", "ip route delete default metric 0"),
        changed(lab, "A", f"{narrow} 1400", f"{narrow} {CORE_MTU}"),
        management_port(lab, "A"),
    ):
        wait_for(lambda: "mtu 1400" in sh(lab, "A", "ip link show sidestep0"), "the new MTU")
        before = counted(lab, "A", "slow_path")
        until_reaches(lab, "A.host", "203.0.113.1", "-Mdont -s1450")
        assert counted(lab, "A", "slow_path") > before
        assert "mgmt0" in sh(lab, "A", "ip route get 203.0.113.1")  # the router's own traffic goes there


@both_families
def test_a_hole_in_our_prefix_is_unreachable_under_another_routers_default(lab, family):
    lan = lab.site("B").lans[family]
    subnet = sh(lab, "B", f"ip -{family} route show dev edge0 proto kernel").split()[0]
    metric = "metric 256" * (family == 6)
    route = f"{subnet} dev edge0 proto kernel {metric}"
    with changed(lab, "B", f"ip route delete {route}", f"ip route add {route}"):
        for place in ("A.host", "B"):
            assert "nreachable" in ping(lab, place, lan.host, "-W3")
        assert counted(lab, "B", "unreachable") > 0
    until_reaches(lab, "A.host", lan.host)


def test_forwarding_that_is_turned_off_is_counted_and_told(lab):
    switch = "sysctl -w net.ipv4.conf.all.forwarding="
    with changed(lab, "B", f"{switch}0", f"{switch}1"):
        until_told(lab, "B", "IPv4 forwarding is off.*all.forwarding=1")
        before = counted(lab, "B", "not_a_router")
        assert not reaches(lab, "A.host", host(lab, "B"))
        assert counted(lab, "B", "not_a_router") == before + 1
        assert reaches(lab, "A.host", own(lab, "B"))
    until_reaches(lab, "A.host", host(lab, "B"))


def test_rp_filter_for_the_whole_host_is_told_and_left_alone(lab):
    with changed(
        lab, "B", "sysctl -w net.ipv4.conf.all.rp_filter=2", "sysctl -w net.ipv4.conf.all.rp_filter=0"
    ):
        until_told(lab, "B", "rp_filter: .*all.rp_filter=0")
        assert not reaches(lab, "A.host", own(lab, "B"))
