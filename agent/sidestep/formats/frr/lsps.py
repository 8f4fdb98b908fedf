"""Splitting the text of `show isis database detail` into LSPs, and finding whose they are.

The JSON form will not do: FRR 8.4 keeps only the last of each repeated item in it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from sidestep.formats.igp.database import DatabaseError, IncompleteError

COMMANDS = ("show isis database detail", "show isis hostname")
SYSTEM_ID = r"[0-9a-f]{4}\.[0-9a-f]{4}\.[0-9a-f]{4}"
LEVEL = r"IS-IS Level-([12]) link-state database:"

_HEADER = re.compile(
    r"(?P<shown>.+)\.(?P<pseudonode>[0-9a-f]{2})-(?P<fragment>[0-9a-f]{2})\s*(?P<own>\*)?\s+\d+\s+0x\w+\s+0x\w+"
    r"\s+(?P<lifetime>\(\d+\)|\d+)\s+(?:(?P<attached>[01])/[01]/(?P<overloaded>[01])|none)"
)
"""An LSP that has been heard of, but has not come, has `none` for its flags."""
_COUNT = re.compile(r"(\d+) LSPs?")
_HOSTNAME_ROW = re.compile(rf"^[ \t]*[12*][ \t]+({SYSTEM_ID})[ \t]+(\S.*?)[ \t]*$", re.MULTILINE)


def for_fabricd(command: str) -> str:
    """OpenFabric is IS-IS in level 2, and fabricd answers as isisd does."""
    return command.replace("show isis ", "show openfabric ", 1)


@dataclass
class Lsp:
    shown: str
    """Its system id, or the first letters of its hostname."""
    pseudonode: int
    fragment: int
    is_own: bool
    is_purged: bool
    attached: bool
    overloaded: bool
    lines: list[str] = field(default_factory=list)

    def values(self, title: str) -> list[str]:
        return [line.partition(":")[2].strip() for line in self.lines if line.startswith(f"{title}:")]


def _lsp(header: re.Match[str]) -> Lsp:
    return Lsp(
        header["shown"],
        int(header["pseudonode"], 16),
        int(header["fragment"], 16),
        bool(header["own"]),
        header["lifetime"].startswith("(") or not int(header["lifetime"]) or not header["attached"],
        header["attached"] == "1",
        header["overloaded"] == "1",
    )


def headers(text: str) -> Iterator[tuple[int, Lsp]]:
    """With the level of each. Unlike a whole database, a single LSP has no count after it."""
    _, *parts = re.split(LEVEL, text)
    for level, lines in zip(parts[::2], parts[1::2], strict=True):
        found = map(_HEADER.fullmatch, map(str.strip, lines.split("\n")))
        yield from ((int(level), _lsp(header)) for header in found if header)


def split_levels(text: str) -> dict[int, list[Lsp]]:
    levels: dict[int, list[Lsp]] = {}
    lsps: list[Lsp] | None = None
    cut_short = IncompleteError("the list of LSPs is cut short")
    for line in map(str.strip, text.split("\n")):
        if level := re.fullmatch(LEVEL, line):
            if lsps is not None:
                raise cut_short
            if int(level[1]) in levels:
                raise DatabaseError(
                    f"there are several databases of level {level[1]}; save the output, and keep that of one "
                    "router and one `router isis`"
                )
            lsps = levels[int(level[1])] = []
        elif lsps is None:
            continue
        elif header := _HEADER.fullmatch(line):
            lsps.append(_lsp(header))
        elif count := _COUNT.fullmatch(line):
            if int(count[1]) != len(lsps):
                raise IncompleteError(f"only {len(lsps)} of {count[1]} LSPs can be read")
            lsps = None
        elif lsps and line:
            lsps[-1].lines.append(line)
    if lsps is not None:
        raise cut_short
    return levels


def hostnames(text: str) -> dict[str, str]:
    """By system id."""
    return dict(_HOSTNAME_ROW.findall(text))


def hostname_of(lsps: list[Lsp]) -> str | None:
    return next((name for lsp in lsps for name in lsp.values("Hostname")), None)


def by_system(lsps: list[Lsp]) -> list[list[Lsp]]:
    """LSPs are listed in the order of their ids. A system counts only while its first LSP lives."""
    runs: list[list[Lsp]] = []
    for lsp in lsps:
        last = runs[-1][-1] if runs else None
        if (
            last
            and last.shown == lsp.shown
            and (last.pseudonode, last.fragment) < (lsp.pseudonode, lsp.fragment)
        ):
            runs[-1].append(lsp)
        else:
            runs.append([lsp])
    return [
        [lsp for lsp in run if not lsp.is_purged]
        for run in runs
        if not (run[0].pseudonode or run[0].fragment or run[0].is_purged)
    ]


def identify(lsps: list[Lsp], names: dict[str, str]) -> dict[str, list[Lsp]]:
    """Each system's live LSPs, by its id. FRR heads an LSP with a hostname, but lists neighbours by id."""
    systems: dict[str, list[Lsp]] = {}
    named: dict[str, list[list[Lsp]]] = defaultdict(list)
    for run in by_system(lsps):
        if re.fullmatch(SYSTEM_ID, run[0].shown):
            systems[run[0].shown] = run
        else:
            named[hostname_of(run) or run[0].shown].append(run)
    ids: dict[str, list[str]] = defaultdict(list)
    for identity in sorted(names.keys() - systems.keys()):
        ids[names[identity]].append(identity)
    for name, runs in named.items():
        if len(ids[name]) < len(runs):
            raise IncompleteError(f"no output of `{COMMANDS[1]}` gives the system id of {name!r}")
        if len(ids[name]) > len(runs):
            raise DatabaseError(f"cannot tell apart the routers called {name!r}; give each its own hostname")
        systems.update(zip(ids[name], runs, strict=True))
    return systems
