"""Node-link JSON, as networkx, D3 and topohub write it."""

from typing import Any

from sidestep.errors import suggestion
from sidestep.formats.draft import Draft, DraftLink, attributes_of
from sidestep.formats.text import TextFile


def _identity(given: Any) -> str:
    """networkx writes a tuple as a list; D3 replaces a link's end by the node itself."""
    if isinstance(given, dict):
        given = given.get("id", given.get("name"))
    return ",".join(map(str, given)) if isinstance(given, list) else str(given)


def _records(file: TextFile, graph: dict[str, Any], *keys: str) -> list[tuple[int, dict[str, Any]]]:
    """The list under the first of `keys`, each item with its line where that is known."""
    key = next((key for key in keys if key in graph), None)
    if key is None:
        near = next((other for other in graph if other != "nodes" and suggestion(other, keys)), None)
        hint = f", but {near!r} is there{suggestion(near, keys)}" if near else ""
        raise file.fault(0, f"node-link JSON needs {' or '.join(map(repr, keys))}{hint}")
    items = graph[key]
    if not isinstance(items, list):
        raise file.fault(getattr(graph, "lines", {}).get(key, 0), f"{key!r} must be a list")
    lines = getattr(items, "lines", [0] * len(items))
    return [
        (line, item if isinstance(item, dict) else {"id": item})
        for line, item in zip(lines, items, strict=True)
    ]


def read_node_link(file: TextFile, graph: Any) -> Draft:
    """`graph` is the parsed content of `file`."""
    if not isinstance(graph, dict):
        raise file.fault(1, "node-link JSON is an object with 'nodes' and 'links'")
    draft = Draft(file, directed=str(graph.get("directed")).lower() == "true")
    nodes = _records(file, graph, "nodes")
    for line, link in _records(file, graph, "links", "edges"):
        if link.get("source") is None or link.get("target") is None:
            raise file.fault(line, "a link needs a 'source' and a 'target'")
        attributes = attributes_of({key: link[key] for key in link if key not in ("source", "target")})
        draft.add_link(DraftLink(line, _identity(link["source"]), _identity(link["target"]), attributes))

    by_place = all(link.a.isdigit() and link.b.isdigit() for link in draft.links)
    for place, (line, node) in enumerate(nodes):
        attributes = attributes_of(node)
        if isinstance(position := node.get("pos", node.get("position")), list):
            attributes |= attributes_of(dict(zip("xy", position, strict=False)))
        label = attributes.get("label") or attributes.get("name")
        identity = node.get("id", place if by_place or label is None else label)
        draft.add_router(line, _identity(identity), label, attributes)
    return draft
