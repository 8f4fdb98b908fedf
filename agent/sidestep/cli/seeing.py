"""Commands that look at a running router."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import closing, nullcontext, suppress
from datetime import datetime
from typing import Annotated, Any

import typer

from sidestep.console import names
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.options import AsJson
from sidestep.console.output import print_json, print_table
from sidestep.console.router_options import WRITE_FRAMES, RunDir, Seconds, WhichRouter
from sidestep.errors import SidestepError, suggestion
from sidestep.router.runtime.home import find_home
from sidestep.wording import counted

app = new_app()
_PARTS = ("ports", "routes", "tables", "counters")


def _print_rows(rows: list[dict[str, Any]]) -> None:
    print()
    if rows:
        print_table([title.replace("_", " ") for title in rows[0]], [list(row.values()) for row in rows])


def _their_plan(port: dict[str, Any], ours: str) -> str | None:
    theirs: str | None = port["neighbour_plan"]
    return f"DIFFERS: {theirs}" if port["plan_differs"] else "same" if theirs == ours else theirs


def _print_following(summary: dict[str, Any]) -> None:
    follow = summary["follow"]
    states = {
        "current": "as protected as its network allows",
        "out-of-date": "not as protected as its network allows",
        "standing-by": f"standing by ({follow.get('cause') or 'no agent runs'})",
    }
    backups = (
        f", with {counted(summary['backups']['routes'], 'backup route')}" if summary.get("backups") else ""
    )
    # Agents that do not name their daemon could follow only FRR.
    daemon = follow.get("daemon") or ("FRR" if summary["agent_pid"] else follow.get("protocol", "FRR"))
    print(f"follows {daemon}: {states[follow['state']]}{backups}")


def _link_rows(port: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """One for both families, unless their repairs differ."""
    differ = len({(repair["repair"], repair["why_not"]) for repair in port["repairs"]}) > 1
    for repair in port["repairs"] if differ else port["repairs"][:1]:
        untested = "depth first, untested" if repair.get("protection") == "depth-first" else "NONE"
        text = repair["repair"] or f"{untested}: {repair['why_not']}"
        yield {key: port[key] for key in ("interface", "neighbour", "state", "failures", "routes")} | {
            "state": port["state"] + ", STILL IN USE" * bool(port.get("still_crossing")),
            "repair": f"IPv{repair['family']}: " * differ + text,
            "passed_its_test": repair["tested"] and f"{max(0, time.time() - repair['tested']):.1f} s ago",
        }


def _print_change(change: dict[str, Any]) -> None:
    who = f"waits for {change['waits_for']}, which" if change["waits_for"] else "waits, as"
    print(
        "change to plan {plan}: {stage}".format(**change)
        + (f"; it {who} {change['reason']}" if change["reason"] else "")
    )


def _print_part(part: str, content: Any, plan_id: str, reasons: dict[str, tuple[str, str]]) -> None:
    if part == "counters":
        seen = [name for name in reasons if content.get(name)]
        _print_rows(
            [{"reason": name, "packets": content[name], "meaning": reasons[name][1]} for name in seen]
        )
    elif part == "tables":
        for name, rows in content.items():
            print(f"\n{name}:", end="")
            _print_rows(rows)
    elif part == "ports" and content and "repairs" in content[0]:
        _print_rows([row for port in content for row in _link_rows(port)])
    elif part == "ports":
        shown = ("port", "neighbour", "interface", "state", "mtu", "neighbour_mac", "failures")
        _print_rows(
            [{key: row[key] for key in shown} | {"plan": _their_plan(row, plan_id)} for row in content]
        )
    elif part == "routes" and content and "next_hops" in content[0]:
        hidden = ("next_hops", "destination", "mark") if "table" in content[0] else ("next_hops",)
        joined = (row | {"next_hop": ", ".join(row["next_hops"]) or None} for row in content)
        _print_rows([{key: value for key, value in row.items() if key not in hidden} for row in joined])
    else:
        _print_rows(content)


@app.command()
def show(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            help=f"Any of {', '.join(_PARTS)}.",
            show_default="ports counters",
            autocompletion=names.one_of(_PARTS),
        ),
    ] = None,
    router: WhichRouter = None,
    run_dir: RunDir = None,
    as_json: AsJson = False,
) -> None:
    """Show a router's ports, routes, tables or counters."""
    from sidestep.router.commands import verdict
    from sidestep.router.commands.report import open_report

    for part in parts or ():
        if part not in _PARTS:
            raise SidestepError(
                f"cannot show {part!r}{suggestion(part, _PARTS)}; choose from {', '.join(_PARTS)}, "
                "and name a router with --router"
            )
    with closing(open_report(find_home(router, run_dir))) as report:
        summary = report.summary()
        if "backups" in summary:
            summary = verdict.with_faults(summary, report.faults()) | {"coverage": report.coverage()}
        contents = {part: getattr(report, part)() for part in parts or ("ports", "counters")}
    if as_json:
        print_json(summary | contents)
        return
    agent = (
        f"agent {summary['agent_pid']}" if summary["agent_pid"] else "NO AGENT: new failures are not repaired"
    )
    way = (
        "local repair"
        if "backups" in summary
        else "{scheme} over {carrier}, plan {plan}, {mode} XDP".format(**summary)
    )
    print(f"{summary['router']}: {way}, {agent}")
    if summary["follow"]:
        _print_following(summary)
    if coverage := summary.get("coverage"):
        print(verdict.shares(coverage), *verdict.details(coverage), sep="\n")
    if summary["change"]:
        _print_change(summary["change"])
    for part, content in contents.items():
        _print_part(part, content, summary["plan"], report.reasons())
        if part == "ports" and summary["uplinks"]:
            _print_rows([{"uplink": edge, "state": state} for edge, state in summary["uplinks"].items()])
    if summary["problems"] and not parts:
        print("\nOn this host:", *map(verdict.problem_line, summary["problems"]), sep="\n")


@app.command()
def check(
    router: WhichRouter = None,
    run_dir: RunDir = None,
    nagios: Annotated[
        bool,
        typer.Option("--nagios", help="Exit as a monitoring plugin: 0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Exit with 0 if the router is as protected as its network allows. Else exit with 1, and say why."""
    from sidestep.router.commands.report import open_report
    from sidestep.router.commands.verdict import PluginStatus, Verdict, plugin_line

    try:
        with closing(open_report(find_home(router, run_dir), afresh=True)) as report:
            verdict = Verdict(report.summary(), report.ports(), report.faults(), report.coverage())
    except (SidestepError, OSError) as error:
        if not nagios:
            raise
        unknown = PluginStatus.UNKNOWN
        if as_json:
            print_json({"ok": False, "status": unknown.name, "error": str(error)})
        else:
            print(f"SIDESTEP {unknown.name}: {plugin_line(str(error))}")
        raise typer.Exit(unknown) from None
    if as_json:
        print_json(verdict.as_data())
    else:
        print(f"SIDESTEP {verdict.status.name}: " * nagios + "\n".join(verdict.lines()))
    if verdict.faults:
        raise typer.Exit(verdict.status if nagios else EXIT_LOSS)


@app.command()
def monitor(
    router: WhichRouter = None,
    run_dir: RunDir = None,
    seconds: Seconds = None,
    file: Annotated[str | None, WRITE_FRAMES] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Follow link events, and samples of repaired and dropped packets."""
    from sidestep.router.commands.monitor import follow
    from sidestep.router.commands.pcap import frame_file

    home, lines = find_home(router, run_dir), sys.stderr if file == "-" else sys.stdout
    with suppress(KeyboardInterrupt), nullcontext() if file is None else frame_file(file) as frames:
        for event in follow(home, seconds, frames):
            clock = datetime.fromtimestamp(event["time"]).time().isoformat("milliseconds")
            print(json.dumps(event) if as_json else f"{clock} {event['text']}", file=lines, flush=True)
