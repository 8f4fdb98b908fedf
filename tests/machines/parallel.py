r"""Five parallel OSPF links between conftest.py's guests, and a flow of pings for each use of them.

         .-- plain: the NICs to turku, which is a bridge here. The cheapest, so OSPF's routes take it.
    oslo                                                                                          lund
         '-- the direct cable: bond0 itself, a VLAN on it, and GRE and WireGuard over another VLAN

Flow K goes between the hosts' addresses 10.N.K.2, and fd00:N:K::2. N is a router's number, M the other's.
"""

import random
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from sidestep_lab import namespaces
from tests.machines.guest import at_once
from tests.machines.tools import DIRECT

PLAIN = {"oslo": "eth2", "lund": "eth1"}
_VARIABLES = {"oslo": "M=2 GRE_COST=20", "lund": "M=1 GRE_COST=30"}
"""The plain link is repaired over GRE one way, and over WireGuard the other."""


class Flow(NamedTuple):
    number: int
    mtu: int


FLOWS = {
    "ospf": Flow(0, 1500),
    "bond": Flow(1, 1500),
    "vlan": Flow(2, 1500),
    "gre": Flow(3, 1476),
    "wireguard": Flow(4, 1420),
    "vrf": Flow(5, 1500),
    "vxlan": Flow(6, 1450),
    "mpls": Flow(7, 1496),
}
PINGS = 5
_TCP_SECONDS = 60

MAKE_LINKS = """
modprobe -a mpls_router mpls_iptunnel
ip -batch - <<END
link set lo up
link set lan0 up
link set $LINK up
link add bond0 type bond mode active-backup miimon 100
link set $DIRECT master bond0
link set bond0 up
link add vlan2 link bond0 up type vlan id 2
link add underlay link bond0 up type vlan id 9
address add 198.19.0.$N/30 dev underlay
link add gre1 up type gre local 198.19.0.$N remote 198.19.0.$M ttl 64
link add wg0 up type wireguard
address add 198.18.0.$N/30 dev $LINK
address add 198.18.1.$N/30 dev bond0
address add 198.18.2.$N/30 dev vlan2
address add 198.18.3.$N/30 dev gre1
address add 198.18.4.$N/30 dev wg0
address add fe80::$N/64 dev bond0 nodad
address add fe80::$N/64 dev vlan2 nodad
address add fe80::$N/64 dev wg0

address add 10.$N.0.1/24 dev lan0
address add fd00:$N::1/64 dev lan0 nodad
route add 10.$N.0.0/16 via 10.$N.0.2
route add fd00:$N::/32 via fd00:$N::2

link add blue up type vrf table 5
link add lan-blue link lan0 master blue up type macvlan
address add 10.$N.5.1/24 dev lan-blue
address add fe80::5/64 dev lan-blue nodad
route add unreachable 0.0.0.0/0 metric 4278198272 vrf blue
route add unreachable ::/0 metric 4278198272 vrf blue

address add 198.19.1.$N/32 dev lo
link add vxlan6 up mtu 1450 type vxlan id 6 local 198.19.1.$N remote 198.19.1.$M dstport 4789
address add 198.18.6.$N/30 dev vxlan6
address add fd18:6::$N/64 dev vxlan6 nodad
route add 10.$M.6.0/24 via 198.18.6.$M
route add fd00:$M:6::/48 via fd18:6::$M

route add 10.$M.7.0/24 encap mpls 104 via 198.18.1.$M
route add fd00:$M:7::/48 encap mpls 106 via fe80::$M dev bond0
END
sysctl -w net.mpls.platform_labels=200 net.mpls.conf.bond0.input=1
ip -f mpls route add 104 via inet 10.$N.0.2 dev lan0
ip -f mpls route add 106 via inet6 fd00:$N::2 dev lan0
key() { printf %016d%016d $1 $1 | tr 0-9 a-j | base64; }
key $N | wg set wg0 listen-port 51820 private-key /dev/stdin \
    peer $(key $M | wg pubkey) endpoint 198.19.0.$M:51820 allowed-ips 0.0.0.0/0,::/0
sed -i 's/^ospf6d=no/ospf6d=yes/' /etc/frr/daemons
"""

# The dead interval outlasts the tests, so that only Sidestep can get round a silent failure.
CONFIGURE_FRR = """
link() {
  echo "interface $1"
  for ospf in 'ip ospf' 'ipv6 ospf6'; do
    for setting in 'network point-to-point' 'hello-interval 2' 'dead-interval 900' "cost $2" 'area 0'; do
      echo "$ospf $setting"
    done
  done
}
cat > /run/frr.conf <<END
ipv6 forwarding
ip route 10.$M.1.0/24 198.18.1.$M bond0
ip route 10.$M.2.0/24 198.18.2.$M vlan2
ip route 10.$M.3.0/24 198.18.3.$M
ip route 10.$M.4.0/24 wg0
! Only for Debian 13's rp_filter.
ip route 10.$M.5.0/24 198.18.0.$M
ip route 198.19.1.$M/32 198.18.2.$M vlan2
ipv6 route fd00:$M:1::/48 fe80::$M bond0
ipv6 route fd00:$M:2::/48 fe80::$M vlan2
ipv6 route fd00:$M:3::/48 gre1
ipv6 route fd00:$M:4::/48 wg0
vrf blue
ip route 10.$M.5.0/24 198.18.2.$M vlan2 nexthop-vrf default
ipv6 route fd00:$M:5::/48 fe80::$M vlan2 nexthop-vrf default
exit-vrf
router ospf6
ospf6 router-id 10.255.0.$N
exit
interface lan0
ipv6 ospf6 passive
ipv6 ospf6 area 0
$(link $LINK 10; link bond0 40; link vlan2 40; link gre1 $GRE_COST; link wg0 25)
END
vtysh -f /run/frr.conf
"""

REMOVE_LINKS = """
systemctl stop frr
sysctl -w net.mpls.platform_labels=0 net.ipv4.conf.all.forwarding=0 net.ipv6.conf.all.forwarding=0
for name in vxlan6 lan-blue blue wg0 gre1 bond0; do echo link delete $name; done | ip -batch -
ip -batch - <<END
address delete 198.19.1.$N/32 dev lo
address flush dev $LINK scope global
address flush dev lan0 scope global
link set $LINK down
link set lan0 down
END
# A VRF leaves its rule, which would keep a later test's router from taking its short cut.
for family in -4 -6; do ip $family route flush table 5; ip $family rule delete priority 1000; done
"""

ADDRESS_HOST = """
for flow in 1 2 3 4 5 6 7; do
  ip address $VERB 10.$N.$flow.2/32 dev eth0; ip address $VERB fd00:$N:$flow::2/128 dev eth0 nodad
done
ip route $VERB 10.$((3 - N)).5.2 via 10.$N.5.1 dev eth0 onlink
ip route $VERB fd00:$((3 - N)):5::2 via fe80::5 dev eth0
ip neighbour flush all
"""


def each(site, script, **options):
    """In both guests, with the names of their links."""

    def run(name):
        variables = f"LINK={PLAIN[name]} DIRECT={DIRECT[name]} {_VARIABLES[name]}"
        return site.guests[name].sh(f"{variables}\n{script}", **options).stdout

    return at_once(run, site.guests)


def _addresses(name, family):
    number = FLOWS[name].number
    return [f"10.{n}.{number}.2" if family == 4 else f"fd00:{n}:{number}::2" for n in (1, 2)]


def answered(site, names, seconds):
    """By flow and family, how many of the first pings came back. They are as large as fits, and have DF."""

    def ping(case):
        (name, family), (source, target) = case, _addresses(*case)
        size = FLOWS[name].mtu - (28 if family == 4 else 48)
        command = f"ping -c{PINGS} -i0.2 -w{seconds} -Mdo -s{size} -I {source} {target}"
        replies = re.findall(r"bytes from \S+ icmp_seq=(\d+)", site.hosts["oslo"].sh(command, None).stdout)
        return sum(int(serial) <= PINGS for serial in replies)

    cases = [(name, family) for name in names for family in (4, 6)]
    return dict(zip(cases, at_once(ping, cases), strict=True))


def _tcp_socket(host, address):
    with namespaces.entered(host.namespace):
        made = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET)
    made.settimeout(_TCP_SECONDS)
    made.bind((address, 0))
    return made


def transfer(site, name, family):
    """TCP, which the hosts' offloads hand to the guests in packets far larger than any link."""
    content = random.Random(family).randbytes(1 << 18)
    source, target = _addresses(name, family)
    with (
        _tcp_socket(site.hosts["oslo"], source) as client,
        _tcp_socket(site.hosts["lund"], target) as server,
        ThreadPoolExecutor(1) as pool,
    ):
        server.listen()
        client.connect(server.getsockname())
        pool.submit(client.sendall, content)
        with server.accept()[0] as accepted, accepted.makefile("rb") as received:
            accepted.settimeout(_TCP_SECONDS)
            return received.read(len(content)) == content
