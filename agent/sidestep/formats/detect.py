"""Choosing a reader, by content first and by the file's name where that leaves doubt."""

import re
from collections.abc import Callable
from dataclasses import replace

from sidestep.errors import SidestepError, suggestion
from sidestep.formats.draft import Draft
from sidestep.formats.finish import finish
from sidestep.formats.foreign.containerlab import read_containerlab
from sidestep.formats.foreign.gml import read_gml
from sidestep.formats.foreign.graphml import read_graphml
from sidestep.formats.foreign.nodelink import read_node_link
from sidestep.formats.foreign.repetita import read_repetita
from sidestep.formats.foreign.rocketfuel import read_rocketfuel
from sidestep.formats.foreign.sndlib import read_sndlib, read_sndlib_xml
from sidestep.formats.foreign.table import read_table
from sidestep.formats.frr.network import topology_of
from sidestep.formats.frr.output import JSON_SIGNATURE, protocols_in, read_saved
from sidestep.formats.native import read_native, with_costs
from sidestep.formats.text import TextFile
from sidestep.formats.yamlfile import Mapping, parse_yaml
from sidestep.topology.model import Topology


def _read_dot(file: TextFile) -> Draft:
    from sidestep.formats.foreign.dot import read_dot  # pydot builds its grammar on import

    return read_dot(file)


_READERS: dict[str, Callable[[TextFile], Draft]] = {
    "graphml": read_graphml,
    "gml": read_gml,
    "dot": _read_dot,
    "rocketfuel": read_rocketfuel,
    "repetita": read_repetita,
    "sndlib": read_sndlib,
    "sndlib-xml": read_sndlib_xml,
    "table": read_table,
}
FORMATS = ("native", "containerlab", "node-link", *_READERS, "frr")

_YAML_OR_JSON = "yaml"
"""Native, containerlab or node-link: their top-level keys tell them apart."""
_HEAD_LENGTH = 1 << 16
_LEADING_COMMENTS = re.compile(r"(?:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*", re.DOTALL)
_SIGNATURES = {
    "graphml": r"(?=<)(?s:.*?)<(?:\w+:)?graphml\b",
    "sndlib-xml": r"(?=<)(?s:.*?)<(?:\w+:)?network(?:Structure)?\b",
    "dot": r'(?:strict\s+)?(?:di)?graph\b\s*(?:(?:"[^"]*"|[\w.]+)\s*)?\{',
    "gml": r"(?:\w+[ \t]+(?:\"[^\"]*\"|[\d.]+)\s+)*graph\s*\[",
    "sndlib": r"\?SNDlib|(?:META|NODES)\s*\(\s",
    "repetita": r"NODES\s+\d+\s+label\b",
    "frr": JSON_SIGNATURE,
    _YAML_OR_JSON: r"\{|---|%YAML|(?s:.*?)^[ ]*[\"']?(?:version|routers|links|topology|nodes)[\"']?:(?:\s|$)",
    "rocketfuel": r"\d+:[^\n]* -> \d+:|[^\s,]+,\+\S+[ \t]+\S+[ \t]+\S+[ \t]*$",
}
_SUFFIXES = {
    ".yaml": _YAML_OR_JSON,
    ".yml": _YAML_OR_JSON,
    ".json": _YAML_OR_JSON,
    ".graphml": "graphml",
    ".xml": "graphml",
    ".gml": "gml",
    ".dot": "dot",
    ".gv": "dot",
    ".intra": "rocketfuel",
}


def _guess(file: TextFile) -> str:
    head = _LEADING_COMMENTS.sub("", file.text, count=1)[:_HEAD_LENGTH]
    if not head:
        raise file.fault(0, "the file is empty")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.IGNORECASE | re.MULTILINE):
            return name
    if protocols_in(head):
        return "frr"
    return _SUFFIXES.get(file.path.suffix.lower(), "graphml" if head.startswith("<") else "table")


def _guess_by_keys(root: object) -> str:
    keys = root if isinstance(root, Mapping) else ()
    if "routers" in keys:
        return "native"
    return "containerlab" if "topology" in keys else "node-link" if "nodes" in keys else "native"


def read_topology(file: TextFile, cost: str | None = None, file_format: str | None = None) -> Topology:
    if file_format not in (None, *FORMATS):
        near = suggestion(str(file_format), FORMATS)
        raise SidestepError(f"unknown format {file_format!r}{near}; choose from {', '.join(FORMATS)}")
    name = file_format or _guess(file)
    if name in _READERS:
        return finish(_READERS[name](file), cost)
    if name == "frr":
        topology = topology_of(read_saved(file), str(file.path))
        return with_costs(replace(topology, notes=(*file.notes, *topology.notes)), cost, file)
    document = parse_yaml(file)
    name = file_format or _guess_by_keys(document.root)
    if name == "native":
        return with_costs(read_native(document), cost, file)
    draft = read_containerlab(document) if name == "containerlab" else read_node_link(file, document.root)
    return finish(draft, cost)
