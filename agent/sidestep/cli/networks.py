"""`convert`, `list` and `schema`: the commands about topologies rather than plans."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sidestep.console.app import new_app
from sidestep.console.options import AlwaysJson, AsJson, BirdSocket, Cost, FrrSockets, Network
from sidestep.console.output import note, print_json, print_table
from sidestep.errors import SidestepError, suggestion
from sidestep.files import write_atomically
from sidestep.sources import examples, load_topology
from sidestep.wording import network_size

app = new_app()

Output = Annotated[Path | None, typer.Option("--output", "-o", help="Write to this file.")]


@app.command()
def convert(
    network: Network,
    output: Output = None,
    cost: Cost = None,
    frr_sockets: FrrSockets = None,
    bird_socket: BirdSocket = None,
    file_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="native, containerlab, netlab, node-link, graphml, gexf, gml, dot, rocketfuel, cch, brite, "
            "repetita, sndlib, sndlib-xml, table (CSV, cable lists and edge lists), "
            "frr (saved output of vtysh), or bird (of birdc).",
            show_default="by content",
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option("--encoding", help="The file's code page, such as cp1250 or shift_jis.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write any network in the native format.

    With --json and no --output, print it as JSON, which Sidestep reads too.
    """
    from sidestep.formats.native import native_document, native_yaml

    topology = load_topology(
        network,
        cost=cost,
        file_format=file_format,
        encoding=encoding,
        frr_sockets=frr_sockets,
        bird_socket=bird_socket,
    )
    if topology.notes:
        note(f"{network}: {'; '.join(topology.notes)}")
    if output is None:
        if as_json:
            print_json(native_document(topology))
        else:
            print(native_yaml(topology), end="")
        return
    if output.exists() and Path(network).exists() and output.samefile(network):
        raise SidestepError(f"{output} is the file being converted; give --output another name")
    write_atomically(output, native_yaml(topology))
    counts = {"routers": len(topology.routers), "links": len(topology.links)}
    if as_json:
        print_json({"name": topology.name, **counts, "notes": topology.notes, "output": str(output)})
    else:
        note(f"wrote {output}: {network_size(counts['routers'], counts['links'])}")


@app.command("list")
def list_networks(
    pattern: Annotated[str, typer.Argument(help="Show only names that contain this, such as zoo.")] = "",
    as_json: AsJson = False,
) -> None:
    """Show the networks that can be given by name."""
    from sidestep.formats.foreign.hub import COLLECTIONS, hub_names

    names = [*examples(), *(f"{prefix}:{name}" for prefix in COLLECTIONS for name in hub_names(prefix))]
    chosen = [name for name in names if pattern.casefold() in name.casefold()]
    if not chosen:
        near = suggestion(pattern, (name.rpartition(":")[2] for name in names))
        raise SidestepError(f"no network has {pattern!r} in its name{near}")
    rows = [
        (name, len(topology.routers), len(topology.links))
        for name in chosen
        for topology in [load_topology(examples().get(name, name))]
    ]
    header = ("name", "routers", "links")
    if as_json:
        print_json({"networks": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        print_table(header, rows)


@app.command()
def schema(
    output: Output = None,
    as_json: AlwaysJson = False,
) -> None:
    """Print the JSON schema of the native format."""
    from sidestep.formats.native import json_schema

    if output is None:
        print_json(json_schema())
    else:
        write_atomically(output, json.dumps(json_schema(), indent=2) + "\n")
