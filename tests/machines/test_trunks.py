r"""VLANs and bonds in native mode, on conftest.py's network. Each guest makes them under a running agent.

oslo: bond0 = eth1 + eth3 ==== VLAN 100: the link ==== eth2 :lund
                               VLAN 201: an edge of oslo, whose host is a namespace in lund
                               VLAN 202: the same the other way round
                               VLAN 99:  nobody's

On both, the link to turku and the LAN become bonds. The new devices take over the NICs' names.
"""

import pytest

from sidestep import load_plan, make_plan, save_plan
from tests.machine import eventually
from tests.machines.guest import PATIENCE, at_once
from tests.machines.tools import counters, everywhere, grown, lost_during, pings, plug, wait_for_ports

pytestmark = [pytest.mark.kernel, pytest.mark.machines]
VARIABLES = {
    "oslo": "DIRECT=eth1 TO_TURKU=eth2 TRUNK=bond0 M=2",
    "lund": "DIRECT=eth2 TO_TURKU=eth1 TRUNK=nic-eth2 M=1",
}
# The agent is held meanwhile, so that it compiles once rather than for each step.
MAKE = """
bond() {
  ip link add $1 type bond mode active-backup miimon 100
  for nic in $2 ${3-}; do ip link set $nic down; ip link set $nic master $1; done
  ip link set $1 up
}
systemctl mask --runtime --now systemd-networkd.socket systemd-networkd
systemctl kill --signal STOP sidestep@$ROUTER
ip address flush dev lan0
for nic in lan0 eth1 eth2; do ip link set $nic down; ip link set $nic name nic-$nic; done
bond $TO_TURKU nic-$TO_TURKU
bond lan0 nic-lan0
if [ $TRUNK = bond0 ]; then bond bond0 nic-eth1 eth3; else ip link set $TRUNK up; fi
ip link add $DIRECT link $TRUNK up type vlan id 100
ip link add vlan0 link $TRUNK up type vlan id 20$N
ip address add 10.$N.0.1/25 dev lan0; ip address add fd00:$N::1/113 dev lan0 nodad
ip address add 10.$N.0.129/25 dev vlan0; ip address add fd00:$N::8001/113 dev vlan0 nodad
ip netns add tagged
ip link add guest0 link $TRUNK type vlan id 20$M; ip link set guest0 netns tagged up
ip -n tagged address add 10.$M.0.130/25 dev guest0; ip -n tagged route add default via 10.$M.0.129
ip -n tagged address add fd00:$M::8002/113 dev guest0 nodad; ip -n tagged route add default via fd00:$M::8001
ip netns add foreign
ip link add foreign0 link $TRUNK type vlan id 99; ip link set foreign0 netns foreign up
ip -n foreign address add 10.$M.0.130/25 dev foreign0; ip -n foreign route add default via 10.$M.0.129
systemctl kill --signal CONT sidestep@$ROUTER
until [ -e /sys/fs/bpf/sidestep/$ROUTER/sidestep_trunk ]; do sleep 5; done
"""


def each(site, script):
    return at_once(lambda name: site.guests[name].sh(f"{VARIABLES[name]}\n{script}").stdout, site.guests)


@pytest.fixture(scope="module")
def trunked(deployed):
    plug(deployed, True)
    everywhere(deployed, "systemctl start sidestep@$ROUTER")
    each(deployed, MAKE)
    wait_for_ports(deployed, 2)
    for host in deployed.hosts.values():
        host.sh("ip neighbour flush all")
    pings(deployed)
    return deployed


def test_bonds_and_a_vlan_carry_traffic_in_xdp(trunked):
    before = counters(trunked)
    assert lost_during(trunked) == [0] * 4
    after = counters(trunked)
    assert min(grown(before, after, "forwarded") + grown(before, after, "delivered")) >= 30
    assert grown(before, after, "repaired") == [0, 0]
    assert not any("xdpgeneric" in links for links in everywhere(trunked, "ip link"))


def test_the_unit_may_mend_a_links_rp_filter(trunked):
    key = "net.ipv4.conf.eth1.rp_filter"
    everywhere(trunked, f"sysctl -w {key}=2; until [ $(sysctl -n {key}) = 0 ]; do sleep 1; done")
    assert all(
        "rp_filter to 0 on eth1" in log for log in everywhere(trunked, "sleep 5; journalctl -u 'sidestep*'")
    )


def test_a_vlan_is_an_edge(trunked):
    script = """for host in 10.3.0.2 fd00:3::2 10.$N.0.130; do
        ip netns exec tagged ping -c1 -w60 $host
        ip netns exec tagged ping -c5 -i0.2 -w60 -Mdo -s1452 $host; done"""
    before = counters(trunked)
    each(trunked, script)
    after = counters(trunked)
    assert min(grown(before, after, "delivered")) >= 20
    assert grown(before, after, "kernel_edge") == [0, 0]


def test_a_frame_of_another_vlan_is_not_routed(trunked):
    def arrived():
        return int(trunked.hosts["turku"].sh("awk '/^Icmp: [0-9]/ {print $2}' /proc/net/snmp").stdout)

    def send(name, namespace, device):
        far = trunked.guests["lund" if name == "oslo" else "oslo"]
        mac, before = far.sh("cat /sys/class/net/vlan0/address").stdout.strip(), arrived()
        trunked.guests[name].sh(f"""{VARIABLES[name]}
            ip -n {namespace} neighbour replace 10.$M.0.129 dev {device} lladdr {mac}
            ip netns exec {namespace} ping -c3 -i0.2 -W2 10.3.0.2 || true""")
        return arrived() - before

    for name in trunked.guests:
        assert (send(name, "foreign", "foreign0"), send(name, "tagged", "guest0")) == (0, 3)


def test_the_plan_changes_together_over_bonds_and_a_vlan(trunked):
    path = trunked.folder / "together.json"
    plan = load_plan(trunked.folder / "plan.json")
    save_plan(make_plan(plan.topology, "recall", "mpls"), path)
    for guest in trunked.guests.values():
        guest.write("/etc/sidestep/plan.json", path.read_text())

    def change():
        trunked.turku.sh(f"sidestep reload {path} --together")
        everywhere(trunked, "sidestep reload /etc/sidestep/plan.json --together")
        everywhere(trunked, "until journalctl -u sidestep@$ROUTER | grep -q 'changed to'; do sleep 3; done")

    assert lost_during(trunked, change) == [0] * 4
    assert all("recall over mpls" in text for text in everywhere(trunked, "sidestep show"))


def test_a_bond_goes_on_over_its_other_member_and_is_repaired_without_any(trunked):
    oslo = trunked.guests["oslo"]
    oslo.plug("eth1", False)
    eventually(lambda: oslo.sh("cat /sys/class/net/bond0/bonding/active_slave").stdout == "eth3\n", PATIENCE)
    pings(trunked)
    before = counters(trunked)
    assert lost_during(trunked) == [0] * 4
    assert grown(before, counters(trunked), "repaired") == [0, 0]
    oslo.plug("eth3", False)
    plug(trunked, False)
    wait_for_ports(trunked, 1)
    assert lost_during(trunked) == [0] * 4
    assert min(grown(before, counters(trunked), "repaired")) >= 30
