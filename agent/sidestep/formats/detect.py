"""Choosing a reader, by content first and by the file's name where that leaves doubt."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial

from sidestep.errors import SidestepError, suggestion
from sidestep.formats import unread
from sidestep.formats.bird import saved as bird
from sidestep.formats.draft import Draft
from sidestep.formats.finish import finish
from sidestep.formats.foreign.brite import read_brite
from sidestep.formats.foreign.containerlab import read_containerlab
from sidestep.formats.foreign.gexf import read_gexf
from sidestep.formats.foreign.gml import read_gml
from sidestep.formats.foreign.graphml import read_graphml
from sidestep.formats.foreign.netlab import read_netlab
from sidestep.formats.foreign.nodelink import read_node_link
from sidestep.formats.foreign.repetita import read_repetita
from sidestep.formats.foreign.rocketfuel import read_cch, read_rocketfuel
from sidestep.formats.foreign.sndlib import read_sndlib, read_sndlib_xml
from sidestep.formats.frr import output as frr
from sidestep.formats.igp.network import topology_of
from sidestep.formats.native import read_native, with_costs
from sidestep.formats.table.reader import read_table
from sidestep.formats.text import TextFile
from sidestep.formats.xmltree import XmlDocument, parse_xml
from sidestep.formats.yamlfile import Mapping, YamlDocument, parse_yaml
from sidestep.topology.model import Topology


def _read_dot(file: TextFile) -> Draft:
    from sidestep.formats.foreign.dot import read_dot  # pydot builds its grammar on import

    return read_dot(file)


_YAML_READERS: dict[str, Callable[[YamlDocument], Draft]] = {
    "containerlab": read_containerlab,
    "netlab": read_netlab,
    "node-link": lambda document: read_node_link(document.file, document.root),
}
_XML_READERS: dict[str, Callable[[XmlDocument], Draft]] = {
    "graphml": read_graphml,
    "gexf": read_gexf,
    "sndlib-xml": read_sndlib_xml,
}
_TEXT_READERS: dict[str, Callable[[TextFile], Draft]] = {
    "gml": read_gml,
    "dot": _read_dot,
    "rocketfuel": read_rocketfuel,
    "cch": read_cch,
    "brite": read_brite,
    "repetita": read_repetita,
    "sndlib": read_sndlib,
}
_DATABASE_READERS = {"frr": frr.read_saved, "bird": bird.read_saved}
FORMATS = ("native", *_YAML_READERS, *_XML_READERS, *_TEXT_READERS, "table", *_DATABASE_READERS)

_XML = "xml"
"""Its root tells the format."""
_NETLAB_KEYS = {"module", "provider", "defaults", "plugin"}
_YAML_OR_JSON = "yaml"
"""Its keys tell the format."""
_HEAD_LENGTH = 1 << 16
_LEADING_COMMENTS = re.compile(r"(?:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*", re.DOTALL)
_SIGNATURES = {
    _XML: r"<(?!!doctype html|html|number of )",
    "dot": r'(?:strict\s+)?(?:di)?graph\b\s*(?:(?:"[^"]*"|[\w.]+)\s*)?\{',
    "gml": r"(?:\w+[ \t]+(?:\"[^\"]*\"|[\d.]+)\s+)*graph\s*\[",
    "sndlib": r"\?SNDlib|(?:META|NODES)\s*\(\s",
    "repetita": r"NODES\s+\d+\s+label\b",
    "brite": r"Topology:\s*\(\s*\d+\s+Nodes",
    "cch": r"(?:-\d+\s+=.*\s+)*\d+[ \t]+@.*\(\d+\).*->",
    "frr": frr.JSON_SIGNATURE,
    _YAML_OR_JSON: r"\{(?!.*\}[ \t]*\n\{)|\[(?!\[\w+\]\])\s*[\[{]|---|%YAML"
    r"|(?s:.*?)^[ ]*[\"']?(?:version|routers|links|topology|nodes)[\"']?:(?:\s|$)",
    "rocketfuel": r"\d+:[^\n]* -> \d+:|[^\s,]+,\+\S+[ \t]+\S+[ \t]+\S+[ \t]*$",
}
_SUFFIXES = {
    ".yaml": _YAML_OR_JSON,
    ".yml": _YAML_OR_JSON,
    ".json": _YAML_OR_JSON,
    ".graphml": _XML,
    ".gexf": _XML,
    ".xml": _XML,
    ".gml": "gml",
    ".dot": "dot",
    ".gv": "dot",
    ".intra": "rocketfuel",
    ".cch": "cch",
    ".brite": "brite",
}


def _guess(file: TextFile) -> str:
    head = _LEADING_COMMENTS.sub("", file.text, count=1)[:_HEAD_LENGTH]
    if not head:
        raise file.fault(0, "the file is empty")
    if re.match(r"```(?!mermaid)", head) and head.count("```") > 1:
        raise file.fault(0, "the text stands in a Markdown code fence; remove the lines with ```")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.IGNORECASE | re.MULTILINE):
            return name
    if frr.protocols_in(head):
        return "frr"
    if bird.is_of_bird(head):
        return "bird"
    if other := unread.by_text(file, head):
        raise other.refusal(file)
    return _SUFFIXES.get(file.path.suffix.lower(), "table")


def _guess_by_root(document: XmlDocument) -> str:
    root = document.root
    if root.tag in ("graphml", "gexf"):
        return root.tag
    if root.find("networkStructure") is not None:
        return "sndlib-xml"
    raise unread.by_root_tag(root.tag).refusal(document.file)


def _guess_by_keys(document: YamlDocument) -> str:
    root = document.root
    keys = {key.partition(".")[0] for key in root} if isinstance(root, Mapping) else set()
    has = partial(unread.has_path, root)
    if "routers" in keys:
        return "native"
    if "topology" in keys and not has("topology.nodes.node_id"):
        return "containerlab"
    has_sources = any(has(f"{key}.{end}") for key in ("links", "edges") for end in ("source", "target"))
    is_node_link = "nodes" in keys and has_sources
    if is_node_link and (has("nodes.id") or not has("nodes.attributes")):
        return "node-link"
    if other := unread.by_keys(root):
        raise other.refusal(document.file)
    if keys & _NETLAB_KEYS:
        return "netlab"
    if "nodes" not in keys:
        return "native"
    is_json = document.file.text.lstrip().startswith("{")
    if isinstance(links := root.get("links"), list) and links and not isinstance(links[0], dict):
        return "netlab"
    return "node-link" if is_json or "edges" in keys or links == [] else "netlab"


@contextmanager
def _taken_for(name: str) -> Iterator[None]:
    """A fault may only show that the guess was wrong, so its message tells the guess."""
    try:
        yield
    except unread.OtherFormatError:
        raise
    except SidestepError as error:
        raise SidestepError(f"{error} (read as {name})") from error


def read_topology(file: TextFile, cost: str | None = None, file_format: str | None = None) -> Topology:
    if file_format not in (None, *FORMATS):
        near = suggestion(str(file_format), FORMATS)
        raise SidestepError(f"unknown format {file_format!r}{near}; choose from {', '.join(FORMATS)}")
    name = file_format or _guess(file)
    read: Callable[[], Draft]
    if name in _DATABASE_READERS:
        topology = topology_of(_DATABASE_READERS[name](file), str(file.path))
        return with_costs(replace(topology, notes=(*file.notes, *topology.notes)), cost, file)
    if name == "table":
        read = partial(read_table, file, trusted=bool(file_format))
    elif name in _TEXT_READERS:
        read = partial(_TEXT_READERS[name], file)
    elif name in (_XML, *_XML_READERS):
        tree = parse_xml(file)
        name = file_format or _guess_by_root(tree)
        read = partial(_XML_READERS[name], tree)
    else:
        document = parse_yaml(file)
        name = file_format or _guess_by_keys(document)
        if name == "native":
            is_sure = file_format or any(unread.has_path(document.root, key) for key in ("routers", "links"))
            with nullcontext() if is_sure else _taken_for(name):
                return with_costs(read_native(document), cost, file)
        read = partial(_YAML_READERS[name], document)
    with nullcontext() if file_format else _taken_for(name):
        return finish(read(), cost)
