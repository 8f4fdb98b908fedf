"""The time and memory that planning takes, on real and on random networks. It needs no root."""

import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from sidestep.analysis.synthetic import waxman
from sidestep.console.app import new_app, run_app
from sidestep.console.options import AsJson
from sidestep.console.output import print_json, print_table
from sidestep.errors import SidestepError
from sidestep.formats.native import native_yaml
from sidestep.schemes import DEFAULT_SCHEME, scheme_named

NETWORKS = ("abilene", "zoo:Geant2012")
"""topohub lacks the Zoo's largest networks, such as Cogentco and Kdl: name their files."""
SIZES = (100, 200, 500, 1000, 2000)
_LINKS_EACH = 2
_SEED = 1


def measure(network: str, scheme: str, folder: Path) -> dict[str, Any]:
    """One whole `sidestep plan -o`, from the start of Python to the written file, in a process of its own."""
    plan = folder / "plan.json"
    command = [sys.executable, "-m", "sidestep", "plan", "--scheme", scheme, "--json", "-o", str(plan)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.monotonic()
        with subprocess.Popen([*command, "--", network], stdout=output, stderr=errors) as process:
            _, status, usage = os.wait4(process.pid, 0)  # unlike wait(), it tells this child's peak memory
        seconds = time.monotonic() - started
        output.seek(0)
        errors.seek(0)
        if status:
            cause = errors.read().strip().rpartition("\n")[2] or "it was killed"
            raise SidestepError(f"planning {network} failed: {cause.removeprefix('sidestep: ')}")
        summary = json.load(output)
    return {
        "network": summary["name"],
        **{key: summary[key] for key in ("scheme", "routers", "links", "genus", "marks", "carrier")},
        "seconds": round(seconds, 2),
        "cpu_seconds": round(usage.ru_utime + usage.ru_stime, 2),
        "peak_mb": round(usage.ru_maxrss * 1024 / 1e6),
        "plan_mb": round(plan.stat().st_size / 1e6, 2),
    }


def _random_networks(sizes: Sequence[int], folder: Path) -> Iterator[str]:
    for size in sizes:
        path = folder / f"waxman-{size}.yaml"
        path.write_text(native_yaml(replace(waxman(size, _LINKS_EACH, random.Random(_SEED)), name=path.stem)))
        yield str(path)


def run(
    networks: Sequence[str] = NETWORKS,
    sizes: Sequence[int] = SIZES,
    schemes: Sequence[str] = (DEFAULT_SCHEME,),
) -> dict[str, Any]:
    """Plan each network, and a seeded Waxman network of each size with twice as many links as routers."""
    for scheme in schemes:
        scheme_named(scheme)
    with tempfile.TemporaryDirectory(prefix="sidestep-bench-") as name:
        folder = Path(name)
        sources = [*networks, *_random_networks(sizes, folder)]
        return {"plans": [measure(source, scheme, folder) for source in sources for scheme in schemes]}


app = new_app()


@app.command()
def planning(
    networks: Annotated[
        list[str] | None, typer.Argument(help="Topologies to plan.", show_default=" ".join(NETWORKS))
    ] = None,
    sizes: Annotated[
        list[int] | None, typer.Option("--size", min=5, help="A random network of this many routers.")
    ] = None,
    schemes: Annotated[list[str] | None, typer.Option("--scheme", show_default=DEFAULT_SCHEME)] = None,
    as_json: AsJson = False,
) -> None:
    """Measure planning. With no network and no size, take two real ones and sizes from 100 to 2,000."""
    if not networks and not sizes:
        networks, sizes = list(NETWORKS), list(SIZES)
    results = run(networks or (), sizes or (), schemes or (DEFAULT_SCHEME,))
    if as_json:
        print_json(results)
    else:
        print_table(list(results["plans"][0]), (list(row.values()) for row in results["plans"]))


if __name__ == "__main__":
    run_app(app, "scripts/bench planning")
