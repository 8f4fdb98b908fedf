"""The table of routes and the timing of outages, which do no I/O."""

import random

from sidestep.router.local.backups import route_table
from sidestep.router.local.backups.outages import Outages
from sidestep.router.local.backups.route_messages import (
    BACKUP_METRIC,
    UNSEEN_BY_ZEBRA,
    WRITTEN_BY_BIRD,
    Backup,
    Gateway,
    Route,
)
from sidestep.router.local.backups.route_table import Change, RouteTable

B, C, OURS = Gateway(2, b"b"), Gateway(3, b"c"), Gateway(9, b"ours")
BACKUP, BACKUP_ROUTE = (
    Backup(OURS, b"", UNSEEN_BY_ZEBRA),
    Route(4, BACKUP_METRIC, (OURS,), b"", UNSEEN_BY_ZEBRA),
)


def via(*hops, metric=20):
    return Route(4, metric, hops, b"", WRITTEN_BY_BIRD)


def hops(table, prefix):
    return [path.hop for path in table[prefix].known.paths]


def table_of(**routes):
    table = RouteTable()
    for prefix, route in routes.items():
        table.apply(prefix, Change.ADDED, route)
        table.set_backup(prefix, BACKUP)
    return table


def test_a_change_touches_only_the_route_of_its_metric():
    table = table_of(p=via(B))
    table.apply("p", Change.REPLACED, via(C, metric=10))
    table.apply("p", Change.ADDED, via(7))
    assert hops(table, "p") == [C, B, 7]
    table.apply("p", Change.REMOVED, via(B))
    assert hops(table, "p") == [C, 7]
    table.apply("p", Change.REPLACED, via(metric=10))  # by a blackhole
    assert hops(table, "p") == [7]


def test_equal_prefixes_share_an_entry_and_an_empty_one_is_forgotten():
    table = table_of(p=via(B), q=via(B))
    assert [entry.count for entry in table.entries()] == [2]
    table.apply("p", Change.REMOVED, via(B))
    assert len(table) == 2
    table.apply("p", Change.REMOVED, BACKUP_ROUTE)
    assert len(table) == 1


def test_a_reading_counts_only_once_it_has_ended():
    table = table_of(gone=via(B), moved=via(B), orphan=via(B))
    table.begin_reading()
    assert table.note_found("moved", via(C)) and not table.note_found("moved", via(C))
    table.note_found("orphan", BACKUP_ROUTE)
    table.set_backup("gone", None)
    assert hops(table, "gone") == hops(table, "moved") == [B]
    table.end_reading(lambda _: False)
    assert len(table) == 2
    assert (hops(table, "moved"), table["moved"].known.backup) == ([C], None)
    assert table["orphan"].known == ((), BACKUP)


def test_what_changes_during_a_reading_is_newer_than_what_that_finds():
    table = table_of(p=via(B))
    table.begin_reading()
    table.apply("p", Change.REMOVED, via(B))
    table.set_backup("p", None)
    table.apply("q", Change.REPLACED, via(C))
    for route in (via(B), BACKUP_ROUTE):
        table.note_found("p", route)
    table.end_reading(lambda _: False)
    assert len(table) == 1 and hops(table, "q") == [C]


def test_a_path_is_kept_through_a_reading_unless_another_has_taken_its_place():
    table = table_of(waits=via(B), replaced=via(B), other=via(C))
    table.begin_reading()
    table.note_found("replaced", via(C))
    table.end_reading(lambda path: path.hop == B)
    assert [hops(table, prefix) for prefix in ("waits", "replaced", "other")] == [[B], [C], []]


def test_it_stays_right_and_small_through_many_kinds_of_route(monkeypatch):
    monkeypatch.setattr(route_table, "_MOST_REMEMBERED", 50)
    table, truth, dice = RouteTable(), {}, random.Random(1)
    for step in range(1, 5001):
        prefix = dice.randrange(20)
        if prefix in truth and dice.random() < 0.4:
            table.apply(prefix, Change.REMOVED, via(truth.pop(prefix)))
        else:
            truth[prefix] = dice.randrange(1000)
            table.apply(prefix, Change.REPLACED, via(truth[prefix]))
        if step % 100 == 40:
            table.begin_reading()
        elif step % 100 == 60:
            for prefix, hop in truth.items():
                table.note_found(prefix, via(hop))
        elif step % 100 == 80:
            table.end_reading(lambda _: False)
        assert all(hops(table, prefix) == [truth[prefix]] for prefix in truth)
    assert sum(entry.count for entry in table.entries()) == len(table) == len(truth)


def test_an_outage_ends_once_the_daemon_knows_and_has_gone_quiet():
    outages = Outages()
    outages.begin(2, routes=100, now=0)
    assert not outages.is_over(2, 60)
    outages.note_known(2, 60)
    assert not outages.is_over(2, 62)
    outages.note_progress([2, 3], 63)
    assert not outages.is_over(2, 64) and outages.is_over(2, 65)


def test_a_large_table_gets_longer_and_no_outage_lasts_for_ever():
    outages = Outages()
    outages.begin(2, routes=1_000_000, now=0)
    outages.note_known(2, 0)
    assert not outages.is_over(2, 15) and outages.is_over(2, 30)
    outages.begin(2, routes=1, now=30)
    assert not outages.is_over(2, 140) and outages.is_over(2, 160)
