"""The arguments and options that several commands take."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from sidestep.console import names
from sidestep.errors import SidestepError, suggestion
from sidestep.schemes import DEFAULT_SCHEME, SCHEMES

Network = Annotated[
    str,
    typer.Argument(
        help="A plan file, a topology file, an example's name, zoo:NAME, sndlib:NAME, "
        "frr:ospf, frr:isis, frr:openfabric or bird:ospf.",
        autocompletion=names.networks,
    ),
]
FrrSockets = Annotated[
    Path | None,
    typer.Option(
        "--frr-sockets", metavar="FOLDER", help="Where FRR has its vty sockets.", show_default="/var/run/frr"
    ),
]
BirdSocket = Annotated[
    Path | None,
    typer.Option(
        "--bird-socket", metavar="PATH", help="BIRD's control socket.", show_default="/run/bird/bird.ctl"
    ),
]
SchemeName = Annotated[
    str | None,
    typer.Option(
        "--scheme",
        help=f"{', '.join(SCHEMES)}.",
        show_default=f"{DEFAULT_SCHEME}, or recall where only that will do",
        autocompletion=names.one_of(SCHEMES),
    ),
]
CarrierName = Annotated[
    str | None,
    typer.Option(
        "--carrier",
        help="auto, dscp or mpls.",
        show_default="auto",
        autocompletion=names.one_of(("auto", "dscp", "mpls")),
    ),
]
Cost = Annotated[
    str | None,
    typer.Option("--cost", help="Take link costs from: hops, distance, inverse-capacity, or an attribute."),
]
Layers = Annotated[int | None, typer.Option("--layers", min=1, help="For rrl: build this many layers.")]
Protect = Annotated[
    list[str] | None,
    typer.Option(
        "--protect",
        metavar="BUDGET",
        help="For recall: what to survive, such as links=1,routers=1. Repeatable.",
        show_default="links=2, and routers=1",
    ),
]
Ecmp = Annotated[bool, typer.Option("--ecmp", help="Spread flows over equal-cost paths and parallel links.")]
RepairedClasses = Annotated[
    list[int] | None,
    typer.Option("--repair-class", metavar="DSCP", help="Repair only packets of this class. Repeatable."),
]
Dscp = Annotated[
    int | None,
    typer.Option("--dscp", min=0, max=63, help="The packet's class.", show_default="one that is repaired"),
]
Via = Annotated[
    list[str] | None,
    typer.Option(
        "--via",
        metavar="R",
        help="Of equal next hops, take this one. Repeatable.",
        autocompletion=names.routers,
    ),
]
FailedUplinks = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-uplink",
        metavar="R",
        help="This router's way out to a shared prefix is down. Repeatable.",
        autocompletion=names.routers,
    ),
]
FailedGroups = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-group",
        metavar="NAME",
        help="A shared-risk group that is down. Repeatable.",
        autocompletion=names.groups,
    ),
]
Ttl = Annotated[int, typer.Option("--ttl", min=1, max=255, help="The TTL that hosts send with.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
LinkEnds = Annotated[
    list[str] | None,
    typer.Option(
        "--fail", metavar="A B", help="A link that is down. Repeatable.", autocompletion=names.link_ends
    ),
]
"""Two names for each link, in a command of the class `TakesLinks`."""
FailedRouters = Annotated[
    list[str] | None,
    typer.Option(
        "--fail-router", metavar="R", help="A router that is down. Repeatable.", autocompletion=names.routers
    ),
]
Seed = Annotated[int, typer.Option("--seed", help="The same seed draws the same sample.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", min=1, max=1024, help="Processes to use.", show_default="one a core")
]
AlwaysJson = Annotated[bool, typer.Option("--json", help="Print JSON, as without this option.")]


def _spelled_out_so_far(args: list[str]) -> list[str]:
    """Of a line that is being completed, which may end anywhere."""
    spelled_out: list[str] = []
    for index, word in enumerate(args):
        is_second_end = index > 1 and args[index - 2] == "--fail" != word
        spelled_out += ["--fail", word] if is_second_end else [word]
    return spelled_out


class TakesLinks(TyperCommand):
    """Typer cannot repeat an option of two values, so this reads `--fail A B` as `--fail A --fail B`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if ctx.resilient_parsing:
            return super().parse_args(ctx, _spelled_out_so_far(args))
        spelled_out: list[str] = []
        words = iter(args)
        for word in words:
            if word == "--":
                spelled_out += [word, *words]
            elif word == "--fail" or word.startswith("--fail="):
                ends = word.split("=", 1)[1:]
                ends += islice(words, 2 - len(ends))
                if word != "--fail" and ends[-1].startswith("--fail=") and len(ends) == 2:
                    ends[1] = ends[1].removeprefix("--fail=")
                elif len(ends) < 2 or any(end.startswith("--") for end in ends):
                    raise SidestepError(
                        "--fail takes the two routers of a link, as in `--fail A B`, "
                        "or `--fail=A --fail=B` if a name begins with --"
                    )
                spelled_out += (f"--fail={end}" for end in ends)
            else:
                spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


def links_named(ends: list[str] | None) -> list[tuple[str, str]]:
    """From a `LinkEnds`."""
    return list(zip(ends[::2], ends[1::2], strict=True)) if ends else []


def chosen(kind: str, given: Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """What a repeatable option picks of `known`, in that order. Without the option, all."""
    for word in given or ():
        if word not in known:
            raise SidestepError(
                f"no {kind} {word!r}{suggestion(word, known)}; choose from {', '.join(known)}"
            )
    return [word for word in known if not given or word in given]
