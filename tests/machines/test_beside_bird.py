"""The unit beside Debian's BIRD: 2 on oslo and 3 on lund. It leaves the guests as it found them.

Routes take the direct cable, which is ethN on router N. The way round is the plain link of parallel.py.
"""

import pytest

from tests.machines.parallel import answered, each
from tests.machines.test_beside_frr import (
    GUIDE,
    TIMERS,
    UNIT,
    assert_no_loss,
    wait_for_flows,
    wait_until,
)
from tests.machines.tools import everywhere, plug

pytestmark = [pytest.mark.kernel, pytest.mark.machines]
_DROP_INS = f"/run/systemd/system/{UNIT}.service.d"
_START = f"""
ip -batch - <<END
link set lan0 up
link set $LINK up
link set $DIRECT up
address add 10.$N.0.1/24 dev lan0
address add fd00:$N::1/64 dev lan0 nodad
address add 198.18.0.$N/30 dev $LINK
address add 198.18.1.$N/30 dev $DIRECT
END
sysctl -w net.ipv4.conf.all.forwarding=1 net.ipv6.conf.all.forwarding=1
sed -i "s/^protocol kernel {{/& learn $([ $N = 1 ] || echo all);/" /etc/bird/bird.conf
for version in v2 v3; do cat >> /etc/bird/bird.conf <<END; done
protocol ospf $version {{ area 0 {{
  interface "lan0" {{ stub; }};
  interface "$DIRECT" {{ type ptp; hello 2; dead 900; cost 10; }};
  interface "$LINK" {{ type ptp; hello 2; dead 900; cost 20; }};
}}; }}
END
systemctl start bird
echo 'SIDESTEP_OPTIONS="{TIMERS}"' > /etc/default/sidestep
# This start compiles the programs, which under emulation on a busy machine takes minutes.
mkdir {_DROP_INS}; printf '[Service]\\nTimeoutStartSec=infinity\\n' > {_DROP_INS}/patience.conf
{GUIDE["systemd"]}
"""
_END = f"""
systemctl kill --signal CONT bird
{GUIDE["remove"]}
systemctl stop bird
rm -r /etc/default/sidestep {_DROP_INS}
sysctl -w net.ipv4.conf.all.forwarding=0 net.ipv6.conf.all.forwarding=0
for name in lan0 $LINK $DIRECT; do
  echo address flush dev $name scope global; echo link set $name down
done | ip -batch -
"""


@pytest.fixture
def beside_bird(site):
    site.turku.sh("""ip link add plain up type bridge mcast_snooping 0
        for nic in eth1 eth2; do ip link set $nic master plain; done""")
    try:
        each(site, _START)
        yield site
    finally:
        plug(site, True)
        site.turku.sh("ip link delete plain")
        each(site, _END)


def test_the_unit_finds_bird_and_repairs_a_pulled_cable(beside_bird):
    site = beside_bird
    wait_for_flows(site, ["ospf"])
    wait_until(site, '[ $(ip route show table all proto bird | grep -c "/[26]4 via .* dev eth$N") = 2 ]')
    wait_until(site, "[ $(ip route show table all | grep -c 'via .*169.254.84.* dev sidestep-backup') = 2 ]")
    known = everywhere(site, "birdc show route; journalctl -q -o cat -t bird")
    assert [text[:6] for text in known] == ["BIRD 2", "BIRD 3"]
    for text in known:
        assert "Started" in text  # the control: that is where it logs
        assert not [word for word in ("sidestep", "KRT", "Netlink") if word in text]

    everywhere(site, "systemctl kill --signal STOP bird")
    plug(site, False)
    wait_until(site, "ip route show proto bird | grep -q 'via 198.18.1.* linkdown'")
    assert_no_loss(site, ["ospf"])

    sysctls = "cat /proc/sys/net/ipv?/conf/$DIRECT/*_evict_nocarrier"
    assert each(site, f"{sysctls}; systemctl stop {UNIT}; {sysctls}") == ["0\n0\n1\n1\n"] * 2
    assert not any(answered(site, ["ospf"], 2).values())
