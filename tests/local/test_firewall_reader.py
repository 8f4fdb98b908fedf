"""Which chains tell a link from the stand-in, with the real nft and iptables in a namespace of their own."""

import os
import shutil
import socket

import pytest

from sidestep.router.local.survey.firewall import Firewall
from sidestep_lab import namespaces
from tests.lab.tools import run

pytestmark = pytest.mark.kernel
STAND_IN = "sidestep-backup"
BOTH = ["eth0", "wan0"]
FORWARD = "inet filter forward"
DECLARED = f"""
    set uplinks {{ type ifname; elements = {{ "wan0" }} }}
    set all_out {{ type ifname; flags interval; elements = {{ "eth*", "wan0", "{STAND_IN}" }} }}
    set by_index {{ type iface_index; flags timeout; elements = {{ "eth0" timeout 1h comment "core" }} }}
    set nobody {{ type ifname; }}
    set pairs {{ type ipv4_addr . ifname; elements = {{ 10.0.0.1 . "eth0", 10.0.0.2 . "lan0" }} }}
    map zones {{ type ifname : verdict; elements = {{ "eth0": accept, "wan0": drop, "{STAND_IN}": drop }} }}
"""


@pytest.fixture(autouse=True)
def namespace(monkeypatch):
    """eth0 and wan0 are links, and lan0 is not. wan0 is in group 6, and is not Ethernet."""
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}:/usr/sbin")
    name = f"test-firewall-{os.getpid()}"
    namespaces.create([name])
    try:
        with namespaces.entered(name):
            sh(f"""ip link add eth0 type veth peer lan0; ip tuntap add {STAND_IN} mode tap
                ip tuntap add wan0 mode tun; ip link set wan0 group 6""")
            yield
    finally:
        namespaces.remove([name])


def sh(script):
    run("sh", "-ec", script)


def nft(text):
    run("nft", "-f", "-", input=text)


def forward(rules, declared=DECLARED):
    chain = f"chain forward {{ type filter hook forward priority 0; {rules}; }}"
    nft(f"table inet filter {{\n{declared}\n{chain}\n}}")


def upset(firewall=None, links=BOTH):
    return (firewall or Firewall()).rules_naming({socket.if_nametoindex(n): n for n in links}, STAND_IN)


@pytest.fixture
def calls(tmp_path, monkeypatch):
    """What nft has been asked, from now on."""
    log, spy = tmp_path / "log", tmp_path / "nft"
    spy.write_text(f'#!/bin/sh\necho "$@" >>{log}\ntee -a {log} | {shutil.which("nft")} "$@"\n')
    spy.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def take():
        asked = log.read_text() if log.exists() else ""
        log.write_text("")
        return asked

    return take


def hide(monkeypatch, *programs):
    which = shutil.which
    monkeypatch.setattr(
        shutil, "which", lambda name, **where: None if name in programs else which(name, **where)
    )


@pytest.mark.parametrize(
    ("rules", "links"),
    [
        ('iifname "eth0" drop', []),
        ('oifname "lan0" accept', []),
        ('oifname != "lan0" drop', []),
        ('oifname "eth0" accept; oifname "eth0" drop', ["eth0"]),
        ('oifname != "wan0" drop', ["wan0"]),
        (f'oifname "{STAND_IN}" drop', BOTH),
        ("oif eth0 accept", ["eth0"]),
        ("oif != { lan0, wan0 } accept", ["wan0"]),
        ("oif 9999 accept", []),
        ('oifname "eth*" accept', ["eth0"]),
        ('oifname "eth\\*" accept', []),
        ('oifname != "s*" accept', BOTH),
        (f'oifname {{ "eth0", "{STAND_IN}" }} accept', ["wan0"]),
        ('oifname { "lan0", "w*" } accept', ["wan0"]),
        ("oifname @uplinks accept", ["wan0"]),
        ("oifname != @uplinks accept", ["wan0"]),
        ("oifname @all_out accept", []),
        ("oifname @nobody accept", []),
        ("oif @by_index accept", ["eth0"]),
        ("ip saddr . oifname @pairs accept", ["eth0"]),
        ("ip saddr . oifname != @pairs accept", ["eth0"]),
        (f'iifname . oifname {{ "a" . "eth0", "a" . "{STAND_IN}", "b" . "wan0" }} accept', ["wan0"]),
        ("oifname vmap @zones", ["eth0"]),
        ('oifname vmap { "lan0" : drop }', []),
        ('oifname vmap { "eth0" : accept, "wan0" : drop, * : accept }', ["wan0"]),
        ('iifname . oifname vmap { "lan0" . "wan0" : accept }', ["wan0"]),
        (f'meta mark set oifname map {{ "eth0" : 1, "wan0" : 2, "{STAND_IN}" : 1 }}', ["wan0"]),
        ("add @pairs { ip saddr . oifname }", BOTH),
        ("oifgroup 0 accept", ["wan0"]),
        ("oifgroup 7 accept", []),
        ("oifgroup 5-9 accept", ["wan0"]),
        ("oifgroup > 5 accept", ["wan0"]),
        ("oifgroup & 3 == 2 accept", ["wan0"]),
        ("oifgroup & 1 == 0 accept", []),
        ("oiftype ether accept", ["wan0"]),
        ('meta oifkind "veth" accept', ["eth0"]),
        ('oifname "eth0" oifgroup 6 accept', []),
        (f'oifname "eth0" counter accept; oifname "{STAND_IN}" accept comment "twin"', ["wan0"]),
        (f'oifname "eth0" accept; tcp dport 22 drop; oifname "{STAND_IN}" accept', BOTH),
    ],
)
def test_a_chain_is_named_for_the_links_that_it_tells_from_the_stand_in(rules, links):
    forward(rules)
    assert upset() == {link: [FORWARD] for link in links}


@pytest.mark.parametrize("match", ["", 'oifname != "lan0"'])
def test_a_masquerade_counts_even_if_it_matches_both_devices(match):
    nft(f"table ip nat {{ chain out {{ type nat hook postrouting priority 100; {match} masquerade; }}; }}")
    assert upset()["eth0"] == ["ip nat out"]


def test_only_chains_that_can_see_a_routed_packets_way_out_count():
    rule = 'oifname "eth0" drop'
    nft(f"""
        table ip nat {{ chain out {{ type nat hook postrouting priority 100; oifname "eth0" masquerade; }}; }}
        table ip6 own {{
            chain zone {{ {rule}; }}
            chain output {{ type filter hook output priority 0; jump zone; }}
            chain input {{ type filter hook input priority 0; {rule}; }}
        }}
        table bridge lan {{ chain forward {{ type filter hook forward priority 0; {rule}; }}; }}
        table netdev nic {{ chain in {{ type filter hook ingress device eth0 priority 0; {rule}; }}; }}
    """)
    assert upset() == {"eth0": ["ip nat out", "ip6 own zone"]}


def test_a_stand_in_that_is_yet_to_be_made_is_known_by_its_name():
    sh(f"ip link delete {STAND_IN}")
    forward(f'oifname {{ "eth0", "{STAND_IN}" }} accept')
    assert upset() == {"wan0": [FORWARD]}


@pytest.mark.parametrize(
    ("program", "family"),
    [
        ("iptables-nft", "ip"),
        ("ip6tables-nft", "ip6"),
        ("iptables-legacy", "iptables-legacy"),
        ("ip6tables-legacy", "ip6tables-legacy"),
    ],
)
def test_iptables(program, family):
    known = "-m conntrack --ctstate"
    chains = {
        "lan": ["-o lan0", "! -o lan0", "-i eth0 -m comment --comment 'not -o eth0'", "-o +"],
        "wild": ["-o eth+"],
        "negated": ["! -o wan0"],
        "group": ["-m devgroup --dst-group 2/3"],
        "twins": [f"-o eth0 {known} NEW", f"-o wan0 {known} INVALID"],
    }
    chains["twins"].append(f"-o {STAND_IN} {known} NEW -m comment --comment twin")
    for chain, rules in chains.items():
        sh(f"{program} -N {chain}; {program} -A FORWARD -j {chain}")
        sh(";".join(f"{program} -A {chain} {rule} -j ACCEPT" for rule in rules))
    sh(f"{program} -t nat -A POSTROUTING -o wan0 -j MASQUERADE")
    of_wan = ("filter group", "filter negated", "filter twins", "nat POSTROUTING")
    assert upset() == {"eth0": [f"{family} filter wild"], "wan0": [f"{family} {each}" for each in of_wan]}


@pytest.mark.parametrize(
    "rule", ['oifname { "eth0", "lan0" }', "oif eth0", 'iifname . oifname { "a" . "eth0" }']
)
def test_a_rule_that_nft_adds_to_a_chain_of_iptables_counts(rule):
    sh("iptables-nft -A FORWARD -m conntrack --ctstate NEW -j ACCEPT")
    nft(f"add rule ip filter FORWARD {rule} drop")
    assert upset() == {"eth0": ["ip filter FORWARD"]}


def test_without_iptables_rules_whose_options_nft_hides_are_no_twins(monkeypatch):
    for name, state in (("eth0", "NEW"), (STAND_IN, "INVALID")):
        sh(f"iptables-nft -A FORWARD -o {name} -m conntrack --ctstate {state} -j ACCEPT")
    hide(monkeypatch, "iptables-nft-save")
    assert upset(links=["eth0"]) == {"eth0": ["ip filter FORWARD"]}


def test_nft_runs_only_after_a_change_and_lists_only_the_sets_that_matter(calls):
    firewall = Firewall()
    assert (upset(firewall), calls()) == ({}, "")
    blocked = "set blocked { type ipv4_addr; elements = { 192.0.2.1 } }"
    forward("ip saddr @blocked oifname @uplinks drop; oifname @uplinks accept", DECLARED + blocked)
    calls()
    assert upset(firewall) == {"wan0": [FORWARD]}
    asked = calls()
    assert "--terse" in asked and asked.count("uplinks") == 1 and "blocked" not in asked
    assert (upset(firewall), calls()) == ({"wan0": [FORWARD]}, "")
    nft('add element inet filter uplinks { "eth0", "eth1" }')
    assert upset(firewall) == {link: [FORWARD] for link in BOTH}


def test_a_device_that_changes_is_judged_afresh():
    firewall = Firewall()
    forward('oifname "core*" accept; oifgroup 6 accept')
    assert upset(firewall) == {"wan0": [FORWARD]}
    sh("ip link set eth0 name core0; ip link set wan0 group 0")
    assert upset(firewall, ["core0", "wan0"]) == {"core0": [FORWARD]}


def test_a_missing_program_matters_only_where_there_are_rules_for_it(monkeypatch):
    hide(monkeypatch, "nft", "iptables-legacy-save", "ip6tables-legacy-save")
    nft("table inet own { chain input { type filter hook input priority 0; }; }")
    assert upset() == {}
    forward("accept")
    sh("iptables-legacy -A FORWARD -j ACCEPT")
    unread = [f"rules that cannot be read without {program}" for program in ("iptables-legacy-save", "nft")]
    assert upset() == dict.fromkeys(BOTH, unread)


@pytest.mark.parametrize("script", ["exit 1", "echo '{\"nftables\": ['", "exec sleep 60"])
def test_an_nft_that_fails_is_reported_and_tried_again(script, tmp_path, monkeypatch):
    firewall, broken = Firewall(), tmp_path / "nft"
    forward('oifname "eth0" accept')
    broken.write_text(f"#!/bin/sh\n{script}\n")
    broken.chmod(0o755)
    with monkeypatch.context() as patch:
        patch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
        patch.setattr("sidestep.router.local.survey.firewall._PATIENCE_SECONDS", 0.5)
        assert upset(firewall) == {link: ["rules that nft cannot read"] for link in BOTH}
    assert upset(firewall) == {"eth0": [FORWARD]}
