"""`sidestep verify`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sidestep.analysis import api
from sidestep.carrier import HOST_TTL
from sidestep.cli.local_repair import Family, Running, SchemeOrLocal, Without, is_local, open_routers
from sidestep.console.app import EXIT_LOSS, new_app
from sidestep.console.networks import open_plan
from sidestep.console.options import (
    AsJson,
    BirdSocket,
    CarrierName,
    Cost,
    Ecmp,
    FrrSockets,
    Jobs,
    Layers,
    Network,
    Protect,
    Seed,
    Ttl,
)
from sidestep.console.output import print_json, print_table
from sidestep.console.progress import progress_bar, progress_stages
from sidestep.errors import SidestepError
from sidestep.topology.budget import Budget
from sidestep.wording import counted, some_of

if TYPE_CHECKING:
    from sidestep.analysis.counterexamples import Counterexample
    from sidestep.analysis.local.routers import Routers
    from sidestep.analysis.verify import Effort

app = new_app()

_OUTCOMES = {"dropped": "dropped", "loop": "loops", "ttl": "outlives its TTL"}
_NAMES_SHOWN, _LINKS_SHOWN = 12, 20
_LEFT_OUT = (
    "This is a model. It takes your word for who runs Sidestep, and knows nothing of prefixes, firewalls\n"
    "or the insides of other areas. `sidestep check` on a router tests its real repairs."
)


@app.command()
def verify(
    network: Network,
    links: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="K", help="Up to K links fail.", show_default="1, or 0 with --routers or --groups"
        ),
    ] = None,
    routers: Annotated[
        int | None, typer.Option(min=0, metavar="K", help="Up to K routers fail, together with the links.")
    ] = None,
    groups: Annotated[
        int | None,
        typer.Option(min=0, metavar="K", help="Up to K shared-risk groups fail, together with those."),
    ] = None,
    flapping: Annotated[
        bool, typer.Option("--flapping", help="What fails may be up or down afresh at every hop.")
    ] = False,
    ttl: Ttl = HOST_TTL,
    exhaustive: Annotated[
        bool, typer.Option("--exhaustive", help="Never sample, however long it takes.")
    ] = False,
    samples: Annotated[
        int | None, typer.Option(min=1, max=10**7, metavar="N", help="Check only N random failure sets.")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheme: SchemeOrLocal = None,
    running: Running = None,
    without: Without = None,
    family: Family = None,
    carrier: CarrierName = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    layers: Layers = None,
    protect: Protect = None,
    ecmp: Ecmp = False,
    as_json: AsJson = False,
) -> None:
    """Check that every packet that still has a path is delivered. Exits with 1 if one is lost.

    For a running daemon this checks local repair, lists what is unprotected, and says where to install next.
    """
    from sidestep.analysis.verify import Effort

    if exhaustive and samples:
        raise SidestepError("--exhaustive and --samples exclude each other; give one of them")
    given = {"--scheme": scheme, "--carrier": carrier, "--cost": cost, "--layers": layers, "--family": family}
    given |= {"--frr-sockets": str(frr_sockets or ""), "--bird-socket": str(bird_socket or "")}
    given["--ttl"] = None if ttl == HOST_TTL else ttl
    options = [word for option, value in given.items() if value for word in (option, str(value))]
    if is_local(
        network,
        scheme,
        {"--running": running, "--without": without, "--family": family},
        {"--flapping": flapping, "--carrier": carrier, "--layers": layers, "--protect": protect},
    ):
        deployed = open_routers(network, running, without, family, cost, frr_sockets, bird_socket)
        result, examples = _verify_local(
            deployed, links, routers, groups, ttl, Effort(exhaustive, samples, seed, jobs)
        )
        options += [f"--running={names}" for names in running or ()]
        options += [f"--without={names}" for names in without or ()]
        commands: list[str | None] = [example.page_command(network, options) for example in examples]
    else:
        plan = open_plan(
            network,
            scheme,
            carrier,
            cost,
            frr_sockets=frr_sockets,
            bird_socket=bird_socket,
            layers=layers,
            protect=protect,
            ecmp=ecmp,
            jobs=jobs,
        )
        with progress_bar("verifying") as progress:
            verification = api.verify(
                plan,
                links=links,
                routers=routers,
                groups=groups,
                flapping=flapping,
                ttl=ttl,
                exhaustive=exhaustive,
                samples=samples,
                seed=seed,
                jobs=jobs,
                progress=progress,
            )
        result, examples = verification.as_json(), verification.counterexamples
        options += [*(f"--protect={budget}" for budget in protect or ()), *["--ecmp"] * ecmp]
        commands = [None if example.down else example.command(network, options) for example in examples]
    for shown, command in zip(result["counterexamples"], commands, strict=True):
        shown["command"] = command
    print_json(result) if as_json else _print_report(result)
    if result["lost"] or result.get("tables_have_a_cycle"):
        raise typer.Exit(EXIT_LOSS)


def _verify_local(
    deployed: "Routers",
    links: int | None,
    routers: int | None,
    groups: int | None,
    ttl: int,
    effort: "Effort",
) -> tuple[dict[str, Any], "list[Counterexample]"]:
    from sidestep.analysis.local import verify as local
    from sidestep.analysis.local.walks import Model
    from sidestep.analysis.verify import within

    model = Model.of(deployed, ttl)
    with progress_stages("verifying") as stages:
        check = partial(local.verify, model, effort=effort._replace(progress=stages("failures")))
        report = within(deployed.network.topology, links, routers, groups, check)
        return local.as_json(model, report, effort, stages), report.counterexamples


def _print_report(result: dict[str, Any]) -> None:
    _print_counts(result, f"{Budget(**result['up_to'])}" + " or 1 group" * ("or_up_to" in result))
    _print_counterexamples(result["counterexamples"])
    _print_weak_points("Bridges", [f"{a} - {b}" for a, b in result["bridges"]])
    _print_weak_points("Cut routers", result["cut_routers"])
    if "coverage" in result:
        _print_coverage(result["coverage"])
        print(f"\n{_LEFT_OUT}")


def _print_counts(result: dict[str, Any], budget: str) -> None:
    subject = f"{result['scheme']} over {result['carrier']}"
    if "running" in result:
        routers = counted(len(result["running"]) + len(result["without"]), "router")
        subject = f"local repair on {len(result['running'])} of {routers}"
    print(
        f"{result['name']}: {subject}, TTL {result['ttl']}, "
        f"up to {budget} {'flapping' if result['flapping'] else 'down'}\n"
    )
    columns = {"failures": "failures", "cases": "cases", "met_failure": "met a failure"}
    columns |= {"dropped": "dropped", "loops": "looped", "outlived_ttl": "outlived TTL"}
    columns |= {"stranded": "can be stranded"} if result["flapping"] else {}
    print_table(
        list(columns.values()), ([f"{row[key]:,}" for key in columns] for row in result["by_failures"])
    )
    print(f"\nLost {result['lost']:,} of {result['cases']:,} cases in which a path is left.", end=" ")
    if result["exhaustive"]:
        print("Every set of failures was checked." if result.get("untried") else "The check was exhaustive.")
    else:
        print(
            f"This is a SAMPLE and proves nothing about other cases: {result['samples']:,} random failure "
            f"sets (seed {result['seed']}), each for one destination. --exhaustive checks all."
        )
    if result.get("untried"):
        print(f"In {result['untried']:,} cases, only some of a depth-first packet's equal paths were tried.")
    if result.get("tables_have_a_cycle") is False:
        print("The tables form no cycle, so no packet loops, whatever fails or flaps.")


def _print_counterexamples(examples: list[dict[str, Any]]) -> None:
    if examples:
        print("\nSmallest counterexamples found:")
    for example in examples:
        if example["command"]:
            print(f"  {example['command']}  # {_OUTCOMES[example['outcome']]}")
            continue
        unreliable = [
            *map(" - ".join, example["failed_links"]),
            *example["failed_routers"],
            *example["failed_groups"],
        ]
        unreliable += (f"the uplink of {router}" for router in example["failed_uplinks"])
        hops = [
            f"{router} (no way to {', '.join(down)})" if down else router
            for router, down in zip(example["path"], example["down"], strict=True)
        ]
        print(
            f"  {example['source']} to {example['destination']} {_OUTCOMES[example['outcome']]}, "
            f"with {' and '.join(unreliable)} flapping:\n    {' > '.join(hops)}"
        )


def _print_weak_points(kind: str, names: list[str]) -> None:
    if names:
        more = f"; and {len(names) - _NAMES_SHOWN} more (see --json)" if len(names) > _NAMES_SHOWN else ""
        print(f"\n{kind}, which no scheme can protect: {'; '.join(names[:_NAMES_SHOWN])}{more}")


def _print_coverage(coverage: dict[str, Any]) -> None:
    print(
        f"\nProtected against any one failed link: {coverage['protected_links']:,} of {coverage['links']:,} "
        f"links, and {coverage['protected_pairs']:,} of {coverage['pairs']:,} source-destination pairs."
    )
    if unprotected := coverage["unprotected"]:
        print()
        print_table(
            ("unprotected from", "to", "pairs lost", "of all pairs", "needs Sidestep on"),
            (
                (
                    row["from"],
                    row["to"],
                    f"{row['lost']:,}",
                    f"{row['share']:.2%}",
                    some_of(row["needs"]) or None,
                )
                for row in unprotected[:_LINKS_SHOWN]
            ),
        )
    if len(unprotected) > _LINKS_SHOWN:
        print(f"and {len(unprotected) - _LINKS_SHOWN} more (see --json)")
    if advice := coverage["install_next"]:
        together = " together, as no one router gains anything" * (len(advice["routers"]) > 1)
        print(
            f"\nInstall Sidestep next on {' and '.join(advice['routers'])}{together}. "
            f"That saves {advice['saves']:,} of the {advice['of']:,} cases that one failed link loses."
            + " Only the likeliest routers were tried."
            * (not advice["tried_all"])
        )
