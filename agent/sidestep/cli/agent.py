"""Commands that start, change and remove a router."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from sidestep.console import names
from sidestep.console.app import EXIT_BAD_INPUT, EXIT_LOSS, new_app
from sidestep.console.options import AsJson, BirdSocket, FrrSockets, TakesLinks, links_named
from sidestep.console.output import note, print_json, print_table
from sidestep.console.router_options import (
    HoldDown,
    HoldDownMax,
    ProbeInterval,
    ProbeMultiplier,
    RunDir,
    WhichRouter,
    routers_of_running_plan,
    running_link_ends,
    running_neighbours,
    timers_of,
)
from sidestep.errors import SidestepError
from sidestep.files import slug
from sidestep.router.runtime.home import PIN_ROOT, RUN_ROOT, Home, find_home, require_root
from sidestep.router.runtime.settings import Following, Installation, Timers

app = new_app()

_FOLLOWED = ("ospf", "isis", "openfabric")

PortFlags = Annotated[
    list[str] | None,
    typer.Option("--port", metavar="NEIGHBOUR=INTERFACE", help="Bind a link. Repeat it for parallel links."),
]
EdgeFlags = Annotated[list[str] | None, typer.Option("--edge", help="An interface that faces hosts.")]
Target = Annotated[
    str,
    typer.Argument(help="A neighbour, or one interface of a bundle.", autocompletion=running_neighbours),
]


def _bindings(flags: list[str] | None) -> dict[str, list[str]]:
    ports: dict[str, list[str]] = {}
    for flag in flags or ():
        neighbour, _, interface = flag.rpartition("=")
        if not (neighbour and interface):
            raise SidestepError(f"--port takes NEIGHBOUR=INTERFACE, not {flag!r}")
        ports.setdefault(neighbour, []).append(interface)
    return ports


def _following(protocol: str, frr_sockets: Path | None, bird_socket: Path | None, xdp: bool) -> Following:
    if protocol not in _FOLLOWED:
        raise SidestepError(
            f"--follow takes ospf (which includes OSPFv3), isis or openfabric, not {protocol!r}"
        )
    if frr_sockets and bird_socket:
        raise SidestepError("the agent follows one daemon; give --frr-sockets or --bird-socket, not both")
    if bird_socket and protocol != "ospf":
        raise SidestepError(f"BIRD does not speak {protocol}; use --follow ospf, or leave out --bird-socket")
    return Following(
        protocol, frr_sockets and frr_sockets.absolute(), bird_socket and bird_socket.absolute(), xdp
    )


@app.command()
def run(
    plan: Annotated[Path | None, typer.Argument(help="A plan file, the same on every router.")] = None,
    router: Annotated[
        str | None, typer.Option(help="Which router of the plan this is.", autocompletion=names.routers)
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(metavar="|".join(_FOLLOWED), help="Run beside the local FRR or BIRD, with no plan."),
    ] = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    xdp: Annotated[
        bool, typer.Option("--xdp", help="With --follow: forward in XDP, by the kernel's routes.")
    ] = False,
    port: PortFlags = None,
    edge: EdgeFlags = None,
    kernel_edge: Annotated[
        list[str] | None,
        typer.Option("--kernel-edge", help="An edge for the kernel to serve, with its firewall and NAT."),
    ] = None,
    mode: Annotated[str, typer.Option(help="The XDP mode: native or generic.")] = "native",
    probe_interval: ProbeInterval = Timers.probe_interval,
    probe_multiplier: ProbeMultiplier = Timers.probe_multiplier,
    hold_down: HoldDown = Timers.hold_down,
    hold_down_max: HoldDownMax = Timers.hold_down_max,
    metrics: Annotated[
        str | None,
        typer.Option(metavar="[ADDRESS:]PORT", help="Serve Prometheus metrics, by default on loopback."),
    ] = None,
    pins: Annotated[
        Path | None, typer.Option(help="A folder on bpffs.", show_default=f"{PIN_ROOT}/NAME")
    ] = None,
    run_dir: RunDir = None,
) -> None:
    """Protect this router's links beside FRR or BIRD, or be one router of a plan.

    With a plan, forwarding goes on after the agent ends, until `unload`.
    With --follow, Linux forwards, and --edge, --kernel-edge and --mode have no effect.
    """
    if follow and (plan or router or port):
        raise SidestepError(
            "--follow needs no plan, and finds the router's name and ports by itself; leave those out"
        )
    if not (follow or (plan and router)):
        raise SidestepError("give a plan file and --router, or --follow")
    for flag, value in {"--frr-sockets": frr_sockets, "--bird-socket": bird_socket, "--xdp": xdp}.items():
        if value and not follow:
            raise SidestepError(f"{flag} is for --follow; leave it out when you give a plan file")
    following = _following(follow, frr_sockets, bird_socket, xdp) if follow else None
    require_root("the agent")
    if mode not in ("native", "generic"):
        raise SidestepError(f"--mode is native or generic, not {mode!r}")
    timers = timers_of(probe_interval, probe_multiplier, hold_down, hold_down_max)
    name = router or str(follow)
    home = Home((run_dir or RUN_ROOT / slug(name)).resolve())
    pins = (pins or PIN_ROOT / slug(name)).resolve()
    ports = _bindings(port)

    from sidestep.router.commands.metrics import serving
    from sidestep.router.runtime.log import logging_to_stderr

    with serving(home, metrics) if metrics else nullcontext(), logging_to_stderr():
        if following:
            from sidestep.router.local.start import run_follower

            if not run_follower(following, timers, home, pins):
                raise typer.Exit(EXIT_LOSS)
        elif plan:
            from sidestep.router.agent.life import run_agent

            run_agent(
                Installation(plan.absolute(), name, ports, edge or [], mode, kernel_edge or []),
                timers,
                home,
                pins,
            )


def _outcome_of_reload(answer: dict[str, Any]) -> str:
    running = f"plan {answer['plan']} is running"
    if answer.get("left_out"):
        return f"the new plan leaves this router out, and {running}; unload it once the others have changed"
    if answer.get("held") not in (None, answer["plan"]):
        return f"plan {answer['held']} is held until every router has it; {running}"
    if "called_off" in answer:
        held = answer["called_off"]
        return (
            f"the change to plan {held} is called off; {running}" if held else f"no plan is held; {running}"
        )
    return running


@app.command()
def reload(
    plan: Annotated[
        Path | None, typer.Argument(help="The new plan.", show_default="the same file again")
    ] = None,
    port: PortFlags = None,
    edge: EdgeFlags = None,
    together: Annotated[
        bool, typer.Option("--together", help="Hold it until every router does, then change with no loss.")
    ] = False,
    cancel: Annotated[bool, typer.Option("--cancel", help="Call off a change that is waiting.")] = False,
    force: Annotated[
        bool, typer.Option("--force", help="With --cancel: drop it here at once, even if packets are lost.")
    ] = False,
    router: WhichRouter = None,
    run_dir: RunDir = None,
    as_json: AsJson = False,
) -> None:
    """Swap in a new plan atomically. If it is refused, the old one runs on."""
    from sidestep.router.runtime.control import ask

    if (cancel and (plan or port or edge)) or (force and not cancel):
        raise SidestepError("--cancel takes no plan, port or edge, and --force is only for --cancel")
    home, path = find_home(router, run_dir), str(plan.absolute()) if plan else None
    if cancel:
        answer = ask(home, "call-off", None, force=force)
    else:
        answer = ask(
            home, "hold" if together else "reload", None, plan=path, ports=_bindings(port), edges=edge or []
        )
    print_json(answer) if as_json else print(_outcome_of_reload(answer))


@app.command()
def drain(
    target: Target,
    force: Annotated[bool, typer.Option("--force", help="Even if it is the only way there.")] = False,
    router: WhichRouter = None,
    run_dir: RunDir = None,
    as_json: AsJson = False,
) -> None:
    """Take a link out of use at both ends, losing nothing."""
    from sidestep.router.commands import operations

    interfaces = operations.drain(find_home(router, run_dir), target, force)
    print_json({"interfaces": interfaces}) if as_json else print(
        f"drained at both ends: {', '.join(interfaces)}"
    )


@app.command()
def undrain(
    target: Target, router: WhichRouter = None, run_dir: RunDir = None, as_json: AsJson = False
) -> None:
    """Put a drained link back in use, from the end that drained it."""
    from sidestep.router.commands import operations

    interfaces = operations.undrain(find_home(router, run_dir), target)
    print_json({"interfaces": interfaces}) if as_json else print(f"undrained: {', '.join(interfaces)}")


@app.command(cls=TakesLinks)
def avoid(
    link_ends: Annotated[
        list[str] | None,
        typer.Option(
            "--fail", metavar="A B", help="A link that is down. Repeatable.", autocompletion=running_link_ends
        ),
    ] = None,
    fail_router: Annotated[
        list[str] | None,
        typer.Option(
            metavar="R", help="A router that is down. Repeatable.", autocompletion=routers_of_running_plan
        ),
    ] = None,
    router: WhichRouter = None,
    run_dir: RunDir = None,
    as_json: AsJson = False,
) -> None:
    """Global recovery, for rrl: tell an ingress router what is down. Name nothing to end it."""
    from sidestep.router.commands import operations

    marks = operations.avoid(find_home(router, run_dir), links_named(link_ends), fail_router or ())
    if as_json:
        print_json({"destinations": marks})
    elif marks:
        print_table(("destination", "starts in"), marks.items())
    else:
        print("all traffic starts on its primary path")


@app.command()
def unload(router: WhichRouter = None, run_dir: RunDir = None) -> None:
    """Stop the agent and forwarding, and leave the host as it was."""
    from sidestep.router.commands.unload import unload as unload_router

    print(f"unloaded {unload_router(find_home(router, run_dir)).router}")


@app.command()
def doctor(as_json: AsJson = False) -> None:
    """Name each missing prerequisite, and what on this host will be bypassed or will break, with the cure."""
    from sidestep.router.commands.doctor import examine

    findings = list(examine())
    missing = [finding.check for finding in findings if finding.required and not finding.ok]
    if as_json:
        print_json({"ok": not missing, "checks": [finding._asdict() for finding in findings]})
    else:
        verdicts = (finding.verdict for finding in findings)
        print_table(
            ("check", "", "detail"), ((f.check, v, f.detail) for f, v in zip(findings, verdicts, strict=True))
        )
    if missing:
        note(f"sidestep: not ready to run routers: {', '.join(missing)}")
        raise typer.Exit(EXIT_BAD_INPUT)
