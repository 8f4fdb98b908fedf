"""Graphviz DOT, parsed by pydot. `"node":"port"` names an interface."""

import re
from collections.abc import Iterator
from itertools import product
from typing import Any

from pydot.dot_parser import GraphParser
from pyparsing import ParseBaseException

from sidestep.formats.draft import Attributes, Draft, DraftLink, attributes_of
from sidestep.formats.text import TextFile

MAX_DOT_DEPTH = 8
MAX_DOT_TOKENS = 300_000
"""pydot parses each subgraph twice over, so a token counts double for each subgraph around it."""

_QUOTED = r'"(?:[^"\\]|\\.)*"'
# A comment or a string that is never closed runs to the end, or the scan would take quadratic time.
_TOKEN = re.compile(rf"//[^\n]*|#[^\n]*|/\*.*?(?:\*/|\Z)|{_QUOTED}?|--|->|-?[\w.]+|\S", re.DOTALL)
_END_PART = re.compile(rf"{_QUOTED}|<.*>|[^:]+", re.DOTALL)
_COMPASS_POINTS = ("n", "ne", "e", "se", "s", "sw", "w", "nw", "c", "_")
_GENERATED_ID = re.compile(r"(?:node)?\d+", re.IGNORECASE)

End = tuple[str, str | None]
"""A router and its interface."""


def _unquoted(text: str) -> str:
    if text[:1] + text[-1:] not in ('""', "<>"):
        return text
    return re.sub(r"\\[nlr]", "\n", text[1:-1].replace("\\\n", "").replace('\\"', '"'))


def _scan(file: TextFile) -> dict[str, int]:
    """Apply the limits, and find the line on which each word first stands, since pydot keeps no lines."""
    lines: dict[str, int] = {}
    depth, work, line, offset = 0, 0, 1, 0
    before = ["", ""]
    for match in _TOKEN.finditer(file.text):
        token = match[0]
        line, offset = line + file.text.count("\n", offset, match.start()), match.start()
        depth += (token == "{") - (token == "}")
        work += 1 << max(depth - 1, 0)
        if depth > MAX_DOT_DEPTH:
            raise file.fault(line, f"nested deeper than the limit of {MAX_DOT_DEPTH} levels")
        if work > MAX_DOT_TOKENS:
            raise file.fault(
                line, f"more than the limit of {MAX_DOT_TOKENS:,} DOT tokens; use GraphML or CSV"
            )
        word = _unquoted(token)
        lines.setdefault(word, line)
        if before[1] == "=":
            for key, value in attributes_of({before[0]: word}).items():
                lines.setdefault(f"{key}={value}", line)
        before = [before[1], word]
    return lines


def _attributes(statement: dict[str, Any]) -> Attributes:
    given = statement["attributes"].items()
    return attributes_of({_unquoted(key): _unquoted(value) for key, value in given if value is not None})


def _statements(graph: dict[str, Any]) -> Iterator[dict[str, Any]]:
    grouped = (same for kind in ("nodes", "edges", "subgraphs") for same in graph[kind].values())
    yield from sorted((statement for same in grouped for statement in same), key=lambda s: s["sequence"])


class _Walker:
    def __init__(self, draft: Draft, lines: dict[str, int], strict: bool) -> None:
        self.draft = draft
        self.lines = lines
        self.strict = strict
        self.by_ends: dict[object, DraftLink] = {}
        self.walked: dict[int, list[End]] = {}

    def _end(self, text: str) -> End:
        name, *ports = [_unquoted(part) for part in _END_PART.findall(text)]
        self.draft.mention(self.lines.get(name, 0), name)
        return name, ports[0] if ports and ports[0] not in _COMPASS_POINTS else None

    def _node(self, statement: dict[str, Any]) -> End:
        name, _ = self._end(statement["name"])
        router = self.draft.routers[name]
        router.attributes |= _attributes(statement)
        position = router.attributes.get("pos", "").rstrip("!").split(",")
        router.attributes |= attributes_of(dict(zip("xy", position, strict=False)))
        label = router.attributes.get("label", "\\N")
        if _GENERATED_ID.fullmatch(name) and "\\N" not in label:
            router.label = label
        return name, None

    def _ends(self, point: Any, defaults: Attributes) -> list[End]:
        if isinstance(point, str):
            return [self._end(point)]
        if id(point) not in self.walked:  # the middle of a chain is the end of two edges
            self.walked[id(point)] = [(name, None) for name in self.walk(point, defaults)]
        return self.walked[id(point)]

    def _edge(self, statement: dict[str, Any], defaults: Attributes) -> list[End]:
        tails, heads = (self._ends(point, defaults) for point in statement["points"])
        attributes = defaults | _attributes(statement)
        for (a, a_port), (b, b_port) in product(tails, heads):
            ends = (a, b) if self.draft.directed else frozenset((a, b))
            if self.strict and ends in self.by_ends:
                self.by_ends[ends].attributes |= _attributes(statement)
                continue
            self.by_ends[ends] = link = DraftLink(0, a, b, dict(attributes), a_port, b_port)
            link.attribute_lines = {key: self.lines.get(f"{key}={attributes[key]}", 0) for key in attributes}
            self.draft.add_link(link)
        return tails + heads

    def walk(self, graph: dict[str, Any], defaults: Attributes) -> list[str]:
        """Add a graph's statements to the draft, and return the routers that they mention."""
        names: list[str] = []
        for statement in _statements(graph):
            if statement["type"] == "edge":
                names += (name for name, _ in self._edge(statement, defaults))
            elif statement["type"] != "node":
                names += self.walk(statement, defaults)
            elif statement["name"].lower() == "edge":
                defaults = defaults | _attributes(statement)
            elif statement["name"].lower() not in ("graph", "node"):
                names.append(self._node(statement)[0])
        return list(dict.fromkeys(names))


def read_dot(file: TextFile) -> Draft:
    lines = _scan(file)
    try:
        # pydot's own entry points print a syntax error and return nothing.
        graphs = list(GraphParser.parser.parse_string(file.text, parse_all=True))
    except ParseBaseException as error:
        raise file.fault(error.lineno, f"not valid DOT near {error.line.strip()[:60]!r}") from error
    except RecursionError as error:
        raise file.fault(0, "a label is nested too deeply") from error
    if len(graphs) != 1:
        raise file.fault(0, f"expected one DOT graph, found {len(graphs)}")
    graph = graphs[0].obj_dict
    draft = Draft(file, directed=graph["type"] == "digraph")
    _Walker(draft, lines, graph["strict"]).walk(graph, {})
    return draft
