"""Safe YAML (and JSON) that remembers its lines and keeps every scalar as text.

    document = read_yaml(path)
    scenario = document.validate(Scenario)                   # any pydantic model
    raise document.fault(("steps", 2, "fail"), "no such link")  # for faults that show only later

The model decides what is a number, so a router called NO, on or 010 keeps its name.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from sidestep.errors import SidestepError, suggestion
from sidestep.formats.text import MAX_DEPTH, MAX_VALUES, TextFile, read_text

Model = TypeVar("Model", bound=BaseModel)

MAX_ALIASED_VALUES = 1_000_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = ("", "~", "null", "Null", "NULL")
_MERGE_KEY = "<<"
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\u(d[89ab][0-9a-f]{2})\\u(d[c-f][0-9a-f]{2})", re.IGNORECASE)
_EXPECTED = {
    "string": "text",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "list": "a list",
    "tuple": "a list",
    "dict": "a mapping of keys to values",
    "model": "a mapping of keys to values",
}


class Mapping(dict[str, Any]):
    def __init__(self, line: int) -> None:
        self.line = line
        self.lines: dict[str, int] = {}
        self.nulls: dict[str, str] = {}
        """How each None was spelt, in case it is a name."""


class Items(list[Any]):
    def __init__(self, line: int) -> None:
        self.line = line
        self.lines: list[int] = []


class _Builder:
    """Builds from PyYAML's events rather than its nodes: limits then hold before memory or stack is spent."""

    def __init__(self, file: TextFile, events: Iterator[Any]) -> None:
        self.file = file
        self.events = events
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.values = 0
        self.aliased = 0

    def build(self, event: Any, depth: int) -> Any:
        line, before = _line(event), self.values
        self.values += 1
        if self.values > MAX_VALUES:
            raise self.file.fault(line, f"the file holds more than the limit of {MAX_VALUES:,} values")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:[a-z]+|!", event.tag):
            raise self.file.fault(line, f"the tag {event.tag} is not allowed; remove it, or quote the value")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif depth >= MAX_DEPTH:
            raise self.file.fault(line, f"nested deeper than the limit of {MAX_DEPTH} levels")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._items(line, depth + 1)
        else:
            value = self._mapping(line, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.values - before)
        return value

    def _alias(self, anchor: str, line: int) -> Any:
        if anchor not in self.anchors:
            raise self.file.fault(
                line, f"*{anchor} has no anchor before it{suggestion(anchor, self.anchors)}"
            )
        value, size = self.anchors[anchor]
        self.values += size
        self.aliased += size
        if self.aliased > MAX_ALIASED_VALUES:
            raise self.file.fault(line, f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values")
        return value

    def _items(self, line: int, depth: int) -> Items:
        items = Items(line)
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.lines.append(_line(event))
            items.append(self.build(event, depth))
        return items

    def _mapping(self, first_line: int, depth: int) -> Mapping:
        mapping = Mapping(first_line)
        merged: list[Any] = []
        while not isinstance(key_event := next(self.events), yaml.MappingEndEvent):
            line = _line(key_event)
            key = self.build(key_event, depth)
            if not isinstance(key, str):
                raise self.file.fault(line, "a key must be text; put a name with brackets in quotes")
            value = self.build(value_event := next(self.events), depth)
            if key == _MERGE_KEY and _is_bare(key_event):
                merged += value if isinstance(value, Items) else [value]
                continue
            if key in mapping:
                raise self.file.fault(line, f"{key!r} is given twice, first on line {mapping.lines[key]}")
            if _is_bare(value_event) and value in _NULLS:
                mapping.nulls[key], value = value, None
            mapping[key], mapping.lines[key] = value, line
        for other in merged:
            if not isinstance(other, Mapping):
                raise self.file.fault(first_line, f"{_MERGE_KEY} can merge only mappings")
            for key in [key for key in other if key not in mapping]:
                mapping[key], mapping.lines[key] = other[key], other.lines[key]
        return mapping


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _is_bare(event: Any) -> bool:
    return isinstance(event, yaml.ScalarEvent) and not event.style and not event.tag


def _known_keys(model: type[BaseModel], mapping: Mapping, unknown: object) -> list[str]:
    """The unused keys of whichever of the nested models the mapping is most like."""
    schema = model.model_json_schema()
    shapes = [set(part.get("properties", ())) for part in (schema, *schema.get("$defs", {}).values())]
    shapes = [shape for shape in shapes if unknown not in shape]
    best = max(len(shape & mapping.keys()) for shape in shapes) if shapes else 0
    alike = [shape for shape in shapes if len(shape & mapping.keys()) == best]
    return sorted(set().union(*alike) - mapping.keys())


def _cause(error: ErrorDetails, model: type[BaseModel], parent: Any, key: str | int | None) -> str:
    kind, given = error["type"], error["input"]
    subject = "the file" if key is None else repr(key) if isinstance(key, str) else f"item {key + 1}"
    if kind == "extra_forbidden" and isinstance(parent, Mapping):
        return f"unknown key {key!r}{suggestion(str(key), _known_keys(model, parent, key))}"
    if kind == "missing":
        absent = error["loc"][-1]
        return f"the key {absent!r} is missing" if isinstance(absent, str) else f"{subject} is too short"
    if kind == "value_error":
        return str(error["ctx"]["error"])
    shown = f", not {given[:40]!r}" if isinstance(given, str) else ""
    if expected := _EXPECTED.get(kind.removesuffix("_type").removesuffix("_parsing")):
        return f"{subject} must be {expected}{shown}"
    near = ""
    if kind in ("literal_error", "enum"):
        near = suggestion(str(given), re.findall(r"'([^']*)'", error["ctx"]["expected"]))
    return f"{subject}: {error['msg'][0].lower()}{error['msg'][1:]}{shown}{near}"


@dataclass(frozen=True)
class YamlDocument:
    file: TextFile
    root: Any
    """Made of Mapping, Items, str and, as a mapping's value only, None."""

    def _follow(self, place: Sequence[str | int]) -> tuple[Any, Any]:
        """The last container and key of `place` that the file has. Short forms and unions skip steps."""
        value, parent, key = self.root, None, None
        for step in place:
            in_items = isinstance(value, Items) and isinstance(step, int) and step < len(value)
            if in_items or (isinstance(value, Mapping) and step in value):
                value, parent, key = value[step], value, step
        return parent, key

    def fault(self, place: Sequence[str | int], cause: str) -> SidestepError:
        """The error to raise about the value at this path of keys and indices."""
        parent, key = self._follow(place)
        return self.file.fault(getattr(self.root, "line", 1) if parent is None else parent.lines[key], cause)

    def _resolve_null(self, error: ErrorDetails) -> bool:
        """Where the model takes no None, `null` is a name after all, and an empty key is an absent one."""
        parent, key = self._follow(error["loc"])
        if error["type"] == "extra_forbidden" or not isinstance(parent, Mapping) or parent[key] is not None:
            return False
        if error["type"] == "string_type" and parent.nulls.get(key):
            parent[key] = parent.nulls[key]
        else:
            del parent[key]
        return True

    def validate(self, model: type[Model]) -> Model:
        """Give the model `extra="forbid"` to have misspelt keys refused."""
        try:
            return model.model_validate(self.root)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        if sum(self._resolve_null(error) for error in errors if error["input"] is None):
            return self.validate(model)
        # A misspelt key also leaves the right one missing; the misspelling is the better message.
        error = min(errors, key=lambda error: error["type"] != "extra_forbidden")
        raise self.fault(error["loc"], _cause(error, model, *self._follow(error["loc"])))


def _join_surrogates(pair: re.Match[str]) -> str:
    return bytes.fromhex(pair[1] + pair[2]).decode("utf-16-be")


def parse_yaml(file: TextFile) -> YamlDocument:
    is_json = file.text.lstrip().startswith("{") or file.path.suffix == ".json"
    # JSON escapes a character beyond 16 bits as a pair, which YAML does not know.
    text = _SURROGATE_PAIR.sub(_join_surrogates, file.text) if is_json else file.text
    events: Iterator[Any] = yaml.parse(text, _LOADER)
    builder = _Builder(file, events)
    roots: list[Any] = []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (root := builder.build(event, 0)) != "":
                if roots:
                    raise file.fault(_line(event), "a second document begins; keep one a file")
                roots.append(root)
    except yaml.MarkedYAMLError as error:
        marks = error.problem_mark, error.context_mark
        line, opened = (mark.line + 1 if mark else 0 for mark in marks)
        nearby = "".join(text.split("\n")[max(line - 2, 0) : line])
        cause = f"not valid {'JSON' if is_json else 'YAML'}: {error.problem}"
        if not is_json and "\t" in nearby:
            cause += "; indent with spaces, not tabs"
        elif "\u00a0" in nearby:
            cause += "; replace the no-break space on or above this line by a plain one"
        elif opened:
            cause += f" ({error.context} from line {opened})"
        raise file.fault(line, cause) from error
    except yaml.reader.ReaderError as error:
        line = file.line_at(file.text.find(chr(error.character)))
        raise file.fault(line, f"remove the control character U+{error.character:04X}") from error
    if not roots:
        raise file.fault(0, "the file is empty")
    return YamlDocument(file, roots[0])


def read_yaml(path: str | PathLike[str]) -> YamlDocument:
    return parse_yaml(read_text(Path(path)))
