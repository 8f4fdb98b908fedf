"""GML. The reader of networkx refuses duplicate labels and undeclared parallel links; the Zoo has both."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sidestep.formats.draft import Attributes, Draft, DraftLink, attributes_of
from sidestep.formats.text import MAX_DEPTH, MAX_VALUES, TextFile

_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w+;")


@dataclass
class _Block:
    line: int
    values: dict[str, str] = field(default_factory=dict)
    blocks: list[tuple[str, "_Block"]] = field(default_factory=list)

    def all(self, key: str) -> list["_Block"]:
        return [block for name, block in self.blocks if name == key]


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")


def _unquoted(token: str) -> str:
    # Only whole entities: html.unescape alone would also change the &not in "R&notes".
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))


def _parse(file: TextFile) -> _Block:
    open_blocks = [_Block(1)]
    tokens = _tokens(file.text)
    for count, (line, key) in enumerate(tokens):
        if key == "]" and len(open_blocks) > 1:
            open_blocks.pop()
            continue
        if not _KEY.fullmatch(key):
            raise file.fault(line, f"not valid GML: expected a key and found {key[:40]!r}")
        _, value = next(tokens, (line, "]"))
        if value in ("]", '"'):
            raise file.fault(line, f"not valid GML: {key!r} lacks its value or a closing quote")
        if count > MAX_VALUES:
            raise file.fault(line, f"more than the limit of {MAX_VALUES:,} values")
        if value != "[":
            open_blocks[-1].values[key.casefold()] = _unquoted(value)
        elif len(open_blocks) > MAX_DEPTH:
            raise file.fault(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        else:
            open_blocks[-1].blocks.append((key.casefold(), block := _Block(line)))
            open_blocks.append(block)
    if len(open_blocks) > 1:
        raise file.fault(open_blocks[-1].line, "not valid GML: this [ is never closed")
    return open_blocks[0]


def _required(file: TextFile, block: _Block, kind: str, key: str) -> str:
    if key not in block.values:
        raise file.fault(block.line, f"this {kind} has no {key}")
    return block.values[key]


def _node_attributes(node: _Block) -> Attributes:
    drawn = {key: value for block in node.all("graphics") for key, value in block.values.items()}
    return attributes_of(drawn | node.values)


def read_gml(file: TextFile) -> Draft:
    graphs = _parse(file).all("graph")
    if len(graphs) != 1:
        raise file.fault(0, f"expected one GML `graph [ ... ]`, found {len(graphs)}")
    graph = graphs[0]
    draft = Draft(file, directed=graph.values.get("directed") == "1")
    for node in graph.all("node"):
        identity = _required(file, node, "node", "id")
        draft.add_router(node.line, identity, node.values.get("label"), _node_attributes(node))
    for edge in graph.all("edge"):
        a, b = (_required(file, edge, "edge", key) for key in ("source", "target"))
        draft.add_link(DraftLink(edge.line, a, b, attributes_of(edge.values)))
    return draft
