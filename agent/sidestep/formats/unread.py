"""Well-known formats that Sidestep does not read. Knowing them keeps them from being taken for another."""

import re
from typing import Any, NamedTuple

from sidestep.errors import SidestepError
from sidestep.formats.text import TextFile

_LIST_LINKS = "list its links in a CSV file with the header source,target,cost"
_EXPORT = "export the graph as GraphML, GML or GEXF"
_NETWORKX = "convert it to GraphML, as networkx or igraph can"
_FROM_IGP = "give `frr:ospf`, `frr:isis` or `bird:ospf` on a router that runs FRR or BIRD, or " + _LIST_LINKS
_LATER = r"(?s:.*?)^[ \t]*"


class OtherFormatError(SidestepError):
    """A refusal that says what the file looks like."""


class Unread(NamedTuple):
    name: str
    cure: str = _LIST_LINKS

    def refusal(self, file: TextFile) -> SidestepError:
        cause = f"this looks like {self.name}, which Sidestep does not read; {self.cure}"
        return OtherFormatError(str(file.fault(0, cause)))


_TGF = Unread("Trivial Graph Format (TGF)", _EXPORT)
_BY_TEXT = {
    r"<!doctype html|<html": Unread("a web page", "download the raw file instead"),
    r"(?:%.*\n\s*)*\*(?:vertices[ \t]+\d|network\b)": Unread("a Pajek network", _NETWORKX),
    r"(?:c\b.*\n\s*)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+": Unread("a DIMACS graph", _NETWORKX),
    r"%%MatrixMarket\s+matrix\s+array": Unread("a dense Matrix Market matrix"),
    r"dl[\s,]+n\s*=": Unread("a UCINET DL file", _EXPORT),
    r"\{.*\}[ \t]*\n\{": Unread("JSON Lines"),
    r"\[\[\w+\]\]": Unread("TOML"),
    r"<number of ": Unread("a TNTP road network"),
    r"nodedef>": Unread("a GDF graph", _EXPORT),
    r"\*node data": Unread("a Netdraw VNA file", _EXPORT),
    r"LEDA\.GRAPH": Unread("a LEDA graph", _NETWORKX),
    r"\(tlp\s": Unread("a Tulip graph", _EXPORT),
    r">>(?:di)?(?:graph|sparse)6<<": Unread("graph6 or sparse6", _NETWORKX),
    r"33D32945\s": Unread("a SteinLib problem"),
    r"GRAPH \(#nodes|\* GraphBase graph": Unread("the output of GT-ITM"),
    rf"{_LATER}(?:NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION": Unread("a TSPLIB problem"),
    r"(?:%%.*\n\s*|```mermaid\s+)*(?:graph|flowchart)[ \t]+(?-i:TB|TD|BT|LR|RL)\b": Unread(
        "a Mermaid diagram"
    ),
    r"@startuml|nwdiag\s*\{": Unread("a PlantUML or nwdiag diagram"),
    rf"{_LATER}\$\w+[ \t]+(?:du|sim)plex-link\s": Unread("an ns-2 script"),
    rf"{_LATER}(?:from mininet\b|(?:self|net)\.addLink\()": Unread("a Mininet script"),
    rf"{_LATER}network[ \t]+\w+\s*\{{(?s:.*)\bsubmodules:": Unread("an OMNeT++ NED file"),
    r"node n\d+ \{": Unread("an IMUNES or CORE scenario"),
    rf"{_LATER}\w+\[\d+\]=": Unread("a Kathara or Netkit lab.conf"),
    r"router[ \t]*\n(?s:.*)^link[ \t]*$": Unread("an ndnSIM topology"),
    r"\[[\w :.-]+\][ \t]*\n(?s:.*?)[=:]": Unread("an INI file or an Ansible inventory"),
    r"(?:\d+\|\d+\|0.*\n)*\d+\|\d+\|-1\b": Unread("CAIDA's AS relationships"),
    rf"{_LATER}(?:Device[ -]ID[ \t]+Local Int|Local Interface[ \t]+Parent Interface|LLDP neighbors:)": Unread(
        "one router's LLDP or CDP neighbours",
        "gather all routers' in a CSV file of device,port,peer,peer_port",
    ),
    rf"{_LATER}hostname \S+$(?s:.*?)^interface \S|{_LATER}set interfaces \S": Unread(
        "a router's configuration", _FROM_IGP
    ),
}
_BY_SUFFIX = {".lgl": Unread("an LGL graph", _NETWORKX), ".g6": Unread("graph6", _NETWORKX)}
_BY_ROOT_TAG = {
    **dict.fromkeys(["mxfile", "mxGraphModel"], Unread("a draw.io diagram")),
    "lab": Unread("an EVE-NG lab"),
    "topology": Unread("a VIRL topology"),
    "scenario": Unread("a CORE scenario"),
    "graph": Unread("XGMML", _EXPORT),
    "gxl": Unread("GXL", "convert it to DOT with Graphviz's gxl2gv"),
    "svg": Unread("an SVG picture"),
    "kml": Unread("a KML map"),
    "nmaprun": Unread("an Nmap scan"),
    "Workbook": Unread("an Excel workbook", "save the sheet as CSV"),
}
_BY_KEYS = {
    ("topology.nodes.node_id",): Unread("a GNS3 project"),
    ("links.n1", "links.n2"): Unread("a Cisco Modeling Labs topology"),
    ("elements",): Unread("Cytoscape's JSON", _EXPORT),
    ("nodes.data", "edges.data.source"): Unread("Cytoscape's JSON", _EXPORT),
    ("graph.nodes",): Unread("JSON Graph Format", _EXPORT),
    ("graphs.nodes",): Unread("JSON Graph Format", _EXPORT),
    ("nodes.key", "nodes.attributes"): Unread("graphology's JSON", _EXPORT),
    ("nodes", "edges.from", "edges.to"): Unread(
        "vis.js data", "call the ends of each edge source and target"
    ),
    ("nodes", "adjacency"): Unread("the adjacency JSON of networkx", "write node_link_data instead"),
    ("results", "count"): Unread("an answer of NetBox's API", "export the cables as CSV"),
    ("edges.node1.hostname",): Unread("a Batfish layer-1 topology"),
    ("ietf-network:networks",): Unread("an RFC 8345 topology"),
    ("type", "features"): Unread("GeoJSON"),
    ("services",): Unread("a Docker Compose file"),
    ("all.children",): Unread("an Ansible inventory"),
    ("all.hosts",): Unread("an Ansible inventory"),
    ("apiVersion", "kind"): Unread("a Kubernetes manifest"),
}


def _is_tgf(text: str) -> bool:
    """Nodes with labels, a line of just #, and links between those nodes. In an edge list, # is a comment."""
    parts = re.split(r"(?m)^[ \t]*#[ \t]*$", text)
    if len(parts) != 2:
        return False
    nodes, links = ([line.split() for line in part.split("\n") if line.strip()] for part in parts)
    identities = {words[0] for words in nodes}
    labelled = [words for words in nodes if len(words) > 1]
    if not labelled or not links or len(identities) < len(nodes):
        return False
    are_labels = all(words[1] == words[0] or words[1] not in identities for words in labelled)
    return are_labels and all(identities.issuperset(words[:2]) for words in links)


def by_text(file: TextFile, head: str) -> Unread | None:
    """`head` is the beginning of the text, after any comments."""
    for signature, unread in _BY_TEXT.items():
        if re.match(signature, head, re.IGNORECASE | re.MULTILINE):
            return unread
    return _TGF if _is_tgf(file.text) else _BY_SUFFIX.get(file.path.suffix.lower())


def by_root_tag(tag: str) -> Unread:
    return _BY_ROOT_TAG.get(tag, Unread(f"XML with the root <{tag}>", _EXPORT))


def has_path(value: Any, path: str) -> bool:
    """Whether these dotted keys lead somewhere. A list stands for its first item."""
    for key in path.split("."):
        value = value[0] if isinstance(value, list) and value else value
        if not isinstance(value, dict) or key not in value:
            return False
        value = value[key]
    return True


def by_keys(root: Any) -> Unread | None:
    if isinstance(root, list):
        return Unread(
            "a bare list in JSON or YAML", 'if it holds links as [A, B], put it under the key "links"'
        )
    found = (unread for paths, unread in _BY_KEYS.items() if all(has_path(root, path) for path in paths))
    return next(found, None)
