"""Prometheus metrics, served by a process of their own so that a scrape never delays a repair."""

import signal
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sidestep.errors import SidestepError
from sidestep.router.commands.report import open_report
from sidestep.router.commands.verdict import printable
from sidestep.router.local.status import Level
from sidestep.router.runtime.home import Home

Row = dict[str, Any]
_LISTENING = "listening"


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 1 << 16):
        raise SidestepError(f"--metrics takes PORT or ADDRESS:PORT, not {text!r}")
    return host.strip("[]") or "127.0.0.1", int(port)


@contextmanager
def serving(home: Home, address: str) -> Iterator[None]:
    host, port = parse_address(address)
    command = [sys.executable, "-m", __name__, str(home.folder), host, str(port)]
    # It ends when its standard input closes, so it cannot outlive even a killed agent.
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        if (answer := server.stdout.readline().strip()) != _LISTENING:
            raise SidestepError(f"cannot serve metrics on {address} ({answer}); choose another address")
        yield


def _with_distinct_names(ports: list[Row]) -> list[Row]:
    """Routers on one segment may share a hostname, and two series with the same labels spoil a scrape."""
    alike = Counter((port["interface"], port["neighbour"]) for port in ports)
    return [
        port | {"neighbour": f"{port['neighbour']} (link {port['port']})"}
        if alike[port["interface"], port["neighbour"]] > 1
        else port
        for port in ports
    ]


def _coverage_metrics(router: str, coverage: Row, ports: list[Row]) -> Iterator[Any]:
    from prometheus_client.core import GaugeMetricFamily

    for noun in ("routes", "links"):
        if shares := coverage[noun]:
            counts = GaugeMetricFamily(
                f"sidestep_{noun}", "By how well they are protected.", labels=["router", "protection"]
            )
            for level, key in zip(Level, ("protected", "depth_first", "unprotected"), strict=True):
                counts.add_metric([router, level], shares[key])
            ratio = GaugeMetricFamily(
                f"sidestep_{noun}_protected_ratio", "The share that has a tested repair.", labels=["router"]
            )
            if shares["total"]:
                ratio.add_metric([router], shares["share"])
            yield from (counts, ratio)
    names, keys = {port["port"]: port["neighbour"] for port in ports}, ("protection", "cause", "cure")
    gaps = GaugeMetricFamily(
        "sidestep_gap_routes",
        "Routes without a tested repair, by link and cause.",
        labels=["router", "neighbour", "interface", *keys],
    )
    for gap in coverage["gaps"] if coverage["routes"] else ():
        place = names.get(gap["port"], ""), gap["interface"] or ""
        gaps.add_metric([router, *place, *(gap[key] for key in keys)], gap["routes"])
    others = GaugeMetricFamily("sidestep_other_routes", "Those over no link of the IGP.", labels=["router"])
    if coverage["other_routes"]:
        others.add_metric([router], coverage["other_routes"]["count"])
    depth_first = GaugeMetricFamily(
        "sidestep_depth_first_links", "Those whose packets can go round a dead neighbour.", labels=["router"]
    )
    depth_first.add_metric([router], coverage["dead_neighbour"]["depth_first_links"])
    yield from (gaps, others, depth_first)


class _Collector:
    def __init__(self, home: Home) -> None:
        self._home = home

    def collect(self) -> Iterator[Any]:
        """A name need not be UTF-8, but the page must."""
        for family in self._families():
            for sample in family.samples:
                sample.labels.update({key: printable(value) for key, value in sample.labels.items()})
            yield family

    def _families(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily

        try:
            report = open_report(self._home)
        except SidestepError:  # not loaded yet
            return
        with closing(report):
            summary, ports, counters = (
                report.summary(),
                _with_distinct_names(report.ports()),
                report.counters(),
            )
            coverage = report.coverage()
        facts = {key: summary[key] for key in ("router", "plan", "scheme", "carrier", "mode")}
        yield InfoMetricFamily("sidestep", "The program that is loaded.", facts)

        packets = CounterMetricFamily(
            "sidestep_packets", "Packets seen.", labels=["router", "reason", "verdict"]
        )
        for reason, (verdict, _) in report.reasons().items():
            packets.add_metric([summary["router"], reason, verdict], counters.get(reason, 0))
        yield packets

        labels = ["router", "neighbour", "interface"]
        up = GaugeMetricFamily("sidestep_link_up", "1 while the link is in use.", labels=labels)
        failures = CounterMetricFamily("sidestep_link_failures", "Since the agent started.", labels=labels)
        differs = GaugeMetricFamily(
            "sidestep_plan_mismatch", "1 if the neighbour runs another plan.", labels=labels
        )
        for port in ports:
            values = [summary["router"], port["neighbour"], port["interface"]]
            up.add_metric(values, port["up"])
            if port["failures"] is not None:  # else the agent did not answer, and 0 would read as a reset
                failures.add_metric(values, port["failures"])
                differs.add_metric(values, port["plan_differs"])
        yield from (up, failures, differs)
        changing = GaugeMetricFamily(
            "sidestep_plan_changing", "1 during a change together.", labels=["router"]
        )
        changing.add_metric([summary["router"]], summary["change"] is not None)
        yield changing
        if follow := summary["follow"]:
            idle = GaugeMetricFamily(
                "sidestep_standing_by",
                "1 while nothing is repaired, for want of an agent or of the routing daemon.",
                labels=["router"],
            )
            idle.add_metric([summary["router"]], follow["state"] == "standing-by")
            yield idle
        if coverage:
            yield from _coverage_metrics(summary["router"], coverage, ports)
        if summary["uplinks"]:
            uplinks = GaugeMetricFamily(
                "sidestep_uplink_up", "1 while it is in use.", labels=["router", "interface"]
            )
            for edge, state in summary["uplinks"].items():
                uplinks.add_metric([summary["router"], edge], state == "up")
            yield uplinks
        if summary["problems"] is not None:
            problems = GaugeMetricFamily(
                "sidestep_problems", "What `sidestep show` lists.", labels=["router"]
            )
            problems.add_metric([summary["router"]], len(summary["problems"]))
            yield problems


def _serve(folder: str, host: str, port: str) -> None:
    from prometheus_client import CollectorRegistry, start_http_server

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    registry = CollectorRegistry()
    registry.register(_Collector(Home(Path(folder))))
    try:
        start_http_server(int(port), host, registry)
    except OSError as error:
        print(error.strerror)
        return
    print(_LISTENING, flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
