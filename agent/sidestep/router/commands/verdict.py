"""How protected a router is, in words, and in the form that Nagios and its kin read. No I/O."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from sidestep.wording import counted, some_of

Row = dict[str, Any]


class PluginStatus(IntEnum):
    OK = 0
    WARNING = 1
    CRITICAL = 2
    UNKNOWN = 3


def printable(text: str) -> str:
    """Other routers choose their own names."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def plugin_line(text: str) -> str:
    """On any line, a bar would begin the performance data."""
    return printable(text).replace("|", r"\x7c")


def problem_line(problem: Row) -> str:
    return printable("  {subject}: {problem}; {cure}".format(**problem))


def _percent(counts: Row) -> str:
    """Rounded down, so that only all is 100."""
    return f"{1000 * counts['protected'] // counts['total'] / 10:g}%"


def _share(counts: Row, noun: str) -> str:
    if not counts["total"]:
        return f"no {noun}"
    more = f", and {counts['depth_first']} depth first" * bool(counts["depth_first"])
    return f"{_percent(counts)} of {noun} ({counts['protected']} of {counts['total']}{more})"


def shares(coverage: Row) -> str:
    parts = (_share(coverage[noun], noun) for noun in ("routes", "links") if coverage[noun])
    return f"tested repairs cover {' and '.join(parts)}"


def _gap_line(gap: Row) -> str:
    subject = f"{gap['interface']} to {gap['neighbour']}" if gap["interface"] else None
    routes = None if gap["routes"] is None else counted(gap["routes"], "route")
    way = "depth first" if gap["protection"] == "depth-first" else "unprotected"
    return f"{', '.join(filter(None, (subject, routes, way)))}: {gap['cause']}; {gap['cure']}"


def _dead_neighbour_line(coverage: Row) -> str:
    found, total = coverage["dead_neighbour"], coverage["links"]["total"]
    links, lacking = found["depth_first_links"], found["neighbours_without_sidestep"]
    reach = (
        f"packets of {links} of {counted(total, 'link')} go round it depth first, where Sidestep runs"
        if links
        else "no link's packets can go round it depth first"
    )
    return f"a dead neighbour: {reach}" + f"; run Sidestep on {some_of(lacking)}" * bool(lacking)


def details(coverage: Row) -> list[str]:
    """What the shares leave out, with its cause and cure."""
    lines = [_gap_line(gap) for gap in coverage["gaps"]]
    if (others := coverage["other_routes"]) and others["count"]:
        lines.append(
            f"not counted: {counted(others['count'], 'route')} to no neighbour of the IGP, "
            f"as by {some_of(others['interfaces'])}; only the routing daemon can replace those"
        )
    if coverage["links"]["total"]:
        lines.append(_dead_neighbour_line(coverage))
    return [printable(f"  {line}") for line in lines]


def with_faults(summary: Row, faults: Collection[Row]) -> Row:
    """An agent's summary, with the faults that it cannot see itself."""
    if not summary["agent_pid"] or not (more := [each for each in faults if each not in summary["problems"]]):
        return summary
    follow = summary["follow"]
    if follow["state"] == "current":
        follow = follow | {"state": "out-of-date", "cause": "{subject}: {problem}".format(**more[0])}
    return summary | {"problems": [*more, *summary["problems"]], "follow": follow}


@dataclass(frozen=True)
class Verdict:
    summary: Row
    ports: list[Row]
    faults: list[Row]
    coverage: Row | None

    @property
    def notes(self) -> list[Row]:
        return [problem for problem in self.summary["problems"] or () if problem not in self.faults]

    @property
    def status(self) -> PluginStatus:
        """Critical if the next failure would not be repaired, whichever link it struck."""
        if not self.faults:
            return PluginStatus.OK
        links = self.coverage and self.coverage["links"]
        repairs_any = (
            links["unprotected"] < links["total"] if links else any(each["up"] for each in self.ports)
        )
        return PluginStatus.WARNING if self.summary["agent_pid"] and repairs_any else PluginStatus.CRITICAL

    def as_data(self) -> Row:
        return {
            "ok": not self.faults,
            "status": self.status.name,
            "router": self.summary["router"],
            "coverage": self.coverage,
            "faults": self.faults,
            "notes": self.notes,
            "links": self.ports,
        }

    def _performance_data(self) -> Iterator[str]:
        for noun in ("routes", "links"):
            if counts := self.coverage and self.coverage[noun]:
                if counts["total"]:
                    yield f"{noun}_protected={_percent(counts)};;;0;100"
                yield f"{noun}={counts['total']};;;0"
                yield from (f"{noun}_{key}={counts[key]};;;0" for key in ("depth_first", "unprotected"))
        yield f"faults={len(self.faults)};0;;0"

    def _is_told_as_gap(self, fault: Row) -> bool:
        return any(
            fault["subject"] == f"{gap['interface']} to {gap['neighbour']}"
            and fault["problem"] == gap["cause"]
            for gap in (self.coverage["gaps"] if self.coverage else ())
        )

    def lines(self) -> list[str]:
        first = f"{self.summary['router']} is {'NOT ' * bool(self.faults)}as protected as its network allows"
        if self.coverage:
            first += f": {shares(self.coverage)}"
        rest = [problem_line(fault) for fault in self.faults if not self._is_told_as_gap(fault)]
        rest += (*(details(self.coverage) if self.coverage else ()), *map(problem_line, self.notes))
        return [f"{plugin_line(first)} | {' '.join(self._performance_data())}", *map(plugin_line, rest)]
