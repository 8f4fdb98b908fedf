"""Counting what is protected, and saying it to people, to Nagios and to Prometheus. No kernel."""

import re
from types import SimpleNamespace

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from sidestep.router.commands import metrics
from sidestep.router.commands.coverage import coverage
from sidestep.router.commands.verdict import PluginStatus, Verdict

ODD_NAME = 'r|1"\\\n\x1b\udcff'
FAULT = {"subject": "x", "problem": "it is wrong", "cure": "mend it"}


def port(number, ipv4="tested", ipv6="tested", **changes):
    repairs = [
        {"family": family, "protection": level, "why_not": why, "cure": why and "a cure"}
        for family, level in ((4, ipv4), (6, ipv6))
        for why in [None if level == "tested" else f"a cause for IPv{family}"]
    ]
    return {
        "port": number,
        "interface": f"eth{number}",
        "neighbour": f"r{number}",
        "up": True,
        "failures": 0,
        "plan_differs": False,
        "is_adjacent": True,
        "runs_sidestep": ipv4 == "tested",
        "can_go_depth_first": ipv4 == "depth-first",
        "repairs": repairs,
    } | changes


def routes(count, *links, family=4, has_backup=True):
    return {"count": count, "links": links, "family": family, "has_backup": has_backup}


def census(*kinds):
    return {"kinds": kinds, "others": {"count": 7, "interfaces": ["wan0"]}}


PORTS = [port(0), port(1), port(2, ipv6="none"), port(3, "depth-first", "depth-first")]


@pytest.mark.parametrize(
    ("kind", "counted_as", "cause"),
    [
        (routes(5, 0, 1), "protected", None),
        (routes(5, 0, 2), "protected", None),
        (routes(5, 0, 2, family=6), "unprotected", "a cause for IPv6"),
        (routes(5, 0, 3), "depth_first", "a cause for IPv4"),
        (routes(5, 3, 2, family=6), "unprotected", "a cause for IPv6"),
        (routes(5, 0, has_backup=False), "unprotected", "their backups are not written"),
        (routes(5, 3, has_backup=False), "unprotected", "a cause for IPv4"),
        (routes(5, 2, family=6, has_backup=False), "unprotected", "a cause for IPv6"),
        (routes(5, 9), "unprotected", "their backups are not written"),
        (routes(5), "unprotected", "they label or wrap their packets"),
    ],
)
def test_a_prefix_counts_once_and_is_as_protected_as_its_worst_next_hop(kind, counted_as, cause):
    found = coverage(PORTS, census(kind))
    assert found["routes"]["total"] == found["routes"][counted_as] == 5
    assert [(gap["cause"], gap["routes"]) for gap in found["gaps"] if gap["routes"]] == [(cause, 5)] * bool(
        cause
    )


def verdict(ports, kinds=(), faults=(), router="a", pid=1):
    summary = {"router": router, "agent_pid": pid, "problems": list(faults)}
    return Verdict(summary, ports, list(faults), coverage(ports, census(*kinds)) if pid else None)


def test_depth_first_is_not_claimed_as_tested_and_nearly_all_is_not_all():
    lost = port(4, "none", "none", is_adjacent=False)
    assert verdict([*PORTS, lost], [routes(999_999, 0), routes(1, 3)]).lines() == [
        "a is as protected as its network allows: tested repairs cover 99.9% of routes "
        "(999999 of 1000000, and 1 depth first) and 50% of links (2 of 4, and 1 depth first) | "
        "routes_protected=99.9%;;;0;100 routes=1000000;;;0 routes_depth_first=1;;;0 routes_unprotected=0;;;0 "
        "links_protected=50%;;;0;100 links=4;;;0 links_depth_first=1;;;0 links_unprotected=1;;;0 "
        "faults=0;0;;0",
        "  eth3 to r3, 1 route, depth first: a cause for IPv4; a cure",
        "  eth2 to r2, 0 routes, unprotected: a cause for IPv6; a cure",
        "  not counted: 7 routes to no neighbour of the IGP, as by wan0; "
        "only the routing daemon can replace those",
        "  a dead neighbour: packets of 1 of 4 links go round it depth first, where Sidestep runs; "
        "run Sidestep on r3",
    ]


def test_it_is_critical_only_if_nothing_would_be_repaired():
    bare = [port(0, "none", "none")]
    assert verdict(bare).status == PluginStatus.OK
    assert verdict(PORTS, faults=[FAULT]).status == PluginStatus.WARNING
    for ports, pid in ((bare, 1), ([], 1), ([], None)):
        assert verdict(ports, faults=[FAULT], pid=pid).status == PluginStatus.CRITICAL


def test_no_name_can_pass_for_performance_data_or_for_another_line():
    ports = [port(0, "none", neighbour=ODD_NAME, interface="a|b")]
    lines = verdict(ports, faults=[FAULT | {"subject": ODD_NAME}], router=ODD_NAME).lines()
    assert all(line.isprintable() for line in lines) and "".join(lines).count("|") == 1
    assert re.fullmatch(r"( \w+=[\d.]+%?(;\d*){3,4})+", lines[0].partition("|")[2])


def test_metrics_can_be_parsed_whatever_the_routers_are_called(monkeypatch):
    ports = [port(number, "none", neighbour=ODD_NAME, interface="lan") for number in range(2)]
    summary = dict.fromkeys(("router", "plan", "scheme", "carrier", "mode"), ODD_NAME)
    report = SimpleNamespace(
        summary=lambda: summary | dict.fromkeys(("change", "follow", "uplinks", "problems")),
        ports=lambda: ports,
        coverage=lambda: coverage(ports, census(routes(3, 0), routes(2, 1), routes(5, 1, family=6))),
        counters=dict,
        reasons=dict,
        close=list,
    )
    monkeypatch.setattr(metrics, "open_report", lambda _: report)
    (registry := CollectorRegistry()).register(metrics._Collector(None))
    families = text_string_to_metric_families(generate_latest(registry).decode())
    samples = [sample for family in families for sample in family.samples]
    assert len({(sample.name, *sample.labels.values()) for sample in samples}) == len(samples)
    assert {sample.labels["router"] for sample in samples} == {'r|1"\\\\n\\x1b\\udcff'}

    def values(name):
        return [sample.value for sample in samples if sample.name == f"sidestep_{name}"]

    assert (values("routes"), values("routes_protected_ratio")) == ([5, 0, 5], [0.5])
    assert (values("gap_routes"), values("other_routes")) == ([3, 2], [7])
