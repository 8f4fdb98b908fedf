"""What a lab beside FRR is given, and what it refuses."""

from ipaddress import ip_address, ip_network

import pytest

import sidestep_lab
from sidestep import SidestepError, load_topology
from sidestep_lab import prefixes
from sidestep_lab.folder import LABS
from sidestep_lab.peers import check_routing
from sidestep_lab.peers.follow_options import FollowOptions
from sidestep_lab.peers.frr_daemons import is_installed
from sidestep_lab.peers.linux import loopbacks
from sidestep_lab.peers.speaker import Messages, encode_prefix
from sidestep_lab.upstream import free_blocks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frr": "tunned"}, "choose from stock, tuned"),
        ({"bgp": -1}, "0 to 2,000,000 prefixes"),
        ({"bgp6": 1.5}, "0 to 2,000,000 prefixes"),
        ({"bgp": True}, "0 to 2,000,000 prefixes"),
        ({"borders": ["A"]}, "add --bgp"),
        ({"without": "Denver"}, "a list of routers' names"),
        ({"bird": "all"}, "a list of routers' names"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SidestepError, match=message):
        FollowOptions(**options)


def test_only_a_lab_that_follows_frr_takes_them():
    check_routing("ospf", FollowOptions(borders=[], without=[]))
    with pytest.raises(SidestepError, match="add --routing follow-ospf"):
        check_routing("ospf", FollowOptions(bgp=10))
    with pytest.raises(SidestepError, match="BIRD is followed only in OSPF"):
        check_routing("follow-isis", FollowOptions(bird=["all"]))


@pytest.mark.kernel
@pytest.mark.skipif(not is_installed(), reason="FRR is not installed")
@pytest.mark.parametrize("option", ["borders", "without", "bird"])
def test_an_unknown_router_is_named_and_leaves_no_lab(option):
    starting = sidestep_lab.up("ring", routing="follow-ospf", name="test-unknown", bgp=1, **{option: ["r99"]})
    with pytest.raises(SidestepError, match="r99"), starting:
        pass
    assert not (LABS / "test-unknown").exists()


def test_every_router_has_a_loopback_of_its_own_in_each_family():
    own = loopbacks(load_topology("abilene")).values()
    assert [len({addresses[family] for addresses in own}) for family in (4, 6)] == [11, 11]


@pytest.mark.parametrize(("family", "taken"), [(4, "192.168.1.0/24"), (6, "fd12:3456::/48")])
def test_the_upstream_keeps_clear_of_the_labs_prefixes(family, taken):
    def table(blocks):
        return [prefixes.as_text(family, prefix) for prefix in prefixes.table(family, 3000, blocks)]

    block = ip_network(taken).supernet(new_prefix=8 if family == 4 else 12)
    assert any(ip_network(prefix).overlaps(block) for prefix in table(()))
    for prefix in table(free_blocks(family, [taken, "0.0.0.0/0", "::/0"])):
        assert not ip_network(prefix).overlaps(block)
        assert ip_address(prefixes.first_host(prefix)) == ip_network(prefix)[1]


def test_a_network_that_leaves_no_room_for_an_upstream_is_refused():
    with pytest.raises(SidestepError, match="too little room"):
        free_blocks(6, ["fd00::/8"])


@pytest.mark.parametrize("withdraw", [False, True])
def test_updates_of_the_longest_prefixes_fit_a_bgp_message(withdraw):
    table = [encode_prefix(f"fd10:0:{n:x}::/48") for n in range(1200)]
    updates = list(Messages(65001, False, "fd00::2").updates(table, withdraw=withdraw))
    assert all(int.from_bytes(update[16:18]) == len(update) <= 4096 for update in updates)
    assert all(any(prefix in update for update in updates) for prefix in table)
