"""Commands that break a running lab, and watch what follows."""

from contextlib import suppress
from dataclasses import asdict
from typing import Annotated

import typer

from sidestep import SidestepError
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.names import one_of
from sidestep.console.options import (
    AsJson,
    Dscp,
)
from sidestep.console.output import note, print_json
from sidestep.console.router_options import (
    WRITE_FRAMES,
    Seconds,
)
from sidestep_lab.api import commands
from sidestep_lab.api.starting import attach
from sidestep_lab.cli import names
from sidestep_lab.cli.options import GroupName, LabName, Member, RouterName, Uplink
from sidestep_lab.lab import DEFAULT_NAME, interruptible
from sidestep_lab.peers import open_lab

app = new_app()


def _target(a: str | None, b: str | None, uplink: bool, group: str | None) -> str:
    if group is not None:
        return f"group {group}"
    return f"the uplink of {a}" if uplink else " - ".join(filter(None, (a, b))) or "everything"


@app.command("exec", context_settings={"ignore_unknown_options": True})
def execute(
    router: RouterName,
    command: Annotated[list[str], typer.Argument(help="Put -- before it if it has options.")],
    host: Annotated[bool, typer.Option("--host", help="Run on the host behind the router.")] = False,
    name: LabName = DEFAULT_NAME,
) -> None:
    """Run a command on a router or its host. Routers' names resolve to their hosts: `ping New-York`."""
    commands.become(open_lab(name), router, command, host)


@app.command()
def fail(
    a: Annotated[str | None, typer.Argument(help="A router.", autocompletion=names.routers)] = None,
    b: Annotated[
        str | None,
        typer.Argument(
            help="Its neighbour. Without one, the whole router fails.", autocompletion=names.neighbours
        ),
    ] = None,
    silent: Annotated[bool, typer.Option("--silent", help="Keep the carrier and drop every frame.")] = False,
    one_way: Annotated[bool, typer.Option("--one-way", help="Silently drop only what A sends to B.")] = False,
    member: Member = None,
    uplink: Uplink = False,
    group: GroupName = None,
    name: LabName = DEFAULT_NAME,
) -> None:
    """Fail a link, a router, its uplink, or a group of links."""
    attach(name).fail(
        a, b, silent=silent, one_way=one_way, member=member, uplink=uplink, group=group, wait=False
    )
    print(f"failed {_target(a, b, uplink, group)}")


@app.command()
def restore(
    a: Annotated[
        str | None,
        typer.Argument(help="A router. Without one, everything is restored.", autocompletion=names.routers),
    ] = None,
    b: Annotated[
        str | None,
        typer.Argument(help="Its neighbour, to restore their link.", autocompletion=names.neighbours),
    ] = None,
    member: Member = None,
    uplink: Uplink = False,
    group: GroupName = None,
    name: LabName = DEFAULT_NAME,
) -> None:
    """Undo failures, and wait until the routers use the links again."""
    attach(name).restore(a, b, member=member, uplink=uplink, group=group)
    print(f"restored {_target(a, b, uplink, group)}")


@app.command()
def path(
    source: RouterName,
    destination: Annotated[
        str, typer.Argument(help="A router, a shared prefix, or `upstream`.", autocompletion=names.routers)
    ],
    dscp: Dscp = None,
    ipv6: Annotated[bool, typer.Option("--ipv6", "-6", help="Send IPv6.")] = False,
    name: LabName = DEFAULT_NAME,
    as_json: AsJson = False,
) -> None:
    """Send one real packet between two hosts, and print the links that it crossed."""
    journey = attach(name).path(source, destination, ipv6=ipv6, dscp=dscp)
    print_json(asdict(journey)) if as_json else print(journey)
    if not journey.delivered:
        raise typer.Exit(EXIT_LOSS)


@app.command()
def capture(
    a: RouterName,
    b: Annotated[str, typer.Argument(help="Its neighbour.", autocompletion=names.neighbours)],
    file: Annotated[str, WRITE_FRAMES],
    seconds: Seconds = None,
    count: Annotated[int | None, typer.Option("--count", "-c", min=1, help="Stop after this many.")] = None,
    probes: Annotated[bool, typer.Option("--probes", help="Include the agents' probes.")] = False,
    member: Member = None,
    name: LabName = DEFAULT_NAME,
) -> None:
    """Write every frame that crosses a link, for Wireshark, tshark or tcpdump. Ctrl-C ends it."""
    recording = attach(name).capture(a, b, file, probes=probes, member=member, count=count)
    with interruptible(), recording, suppress(KeyboardInterrupt):
        note(f"capturing {a} - {b}")
        recording.wait(seconds)
    missed = f"; {recording.missed:,} more came too fast, and are missing" if recording.missed else ""
    note(f"captured {recording.frames:,} frames{missed}")


@app.command()
def agent(
    action: Annotated[str, typer.Argument(help="kill or start.", autocompletion=one_of(("kill", "start")))],
    router: RouterName,
    name: LabName = DEFAULT_NAME,
) -> None:
    """Kill a router's agent, or start it again. The router forwards throughout."""
    agents = open_lab(name).agents
    if action not in ("kill", "start"):
        raise SidestepError(f"the action is kill or start, not {action!r}")
    (agents.kill if action == "kill" else agents.start)([router])
    print(f"the agent of {router} is {'dead' if action == 'kill' else 'running'}")
