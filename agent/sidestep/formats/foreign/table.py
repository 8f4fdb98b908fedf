"""Tables of links: CSV with any usual separator, and plain edge lists."""

import ast
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from sidestep.formats.costs import COST_KEYS
from sidestep.formats.draft import Attributes, Draft, DraftLink, attribute_key, attributes_of
from sidestep.formats.finish import clean_name
from sidestep.formats.numbers import is_number
from sidestep.formats.text import TextFile

Row = tuple[int, list[str]]

_SEPARATORS = ("\t", ";", ",", "|", " ")
_SAMPLE_ROWS = 200
_WORD = re.compile(r'"([^"]*)"|([{#].*|\S+)')
_ARROWS = ("-", "--", "->", "<->")
_END_COLUMNS = (
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("from", "to"),
    *((f"{noun}{a}", f"{noun}{b}") for noun in ("node", "router", "device") for a, b in ("12", "ab")),
    ("a", "b"),
    ("u", "v"),
)
_END_WORDS = {name for pair in _END_COLUMNS for name in pair if len(name) > 1}
_UNIT = re.compile(r"[(\[].*")
_NO_TOPOLOGY = (
    "found no network in it; a table needs rows of `A B [COST]` or a header such as source,target,cost, "
    "and `sidestep convert --help` lists the other formats"
)


def _split(file: TextFile, separator: str) -> Iterator[Row]:
    if separator == " ":
        for number, line in file.lines():
            words = (quoted or bare for quoted, bare in _WORD.findall(line) if not bare.startswith("#"))
            yield number, [word for word in words if word not in _ARROWS]
        return
    # A comment is blanked first, so that a quote in it opens nothing.
    text = re.sub(r"(?m)^#(?![,;\t|]).*", "", file.text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise file.fault(start, f"not a table of links: {error}") from error


def _rows(file: TextFile, separator: str) -> Iterator[Row]:
    for number, raw_cells in _split(file, separator):
        cells = [clean_name(cell) for cell in raw_cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith(("%", "sep=")):
            yield number, cells


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.startswith("{")


def _keys(cells: list[str]) -> list[str]:
    return [attribute_key(_UNIT.sub("", cell)) for cell in cells]


def _end_columns(cells: list[str]) -> tuple[str, str] | None:
    """The two columns with a link's ends, if this row is a header that names them."""
    keys = _keys(cells)
    if any(map(_is_value, cells)):
        return None
    for a, b in _END_COLUMNS:
        # Routers can be called A and B, or node1 and node2, so those need more to show for it.
        is_sure = a in ("source", "src", "from") or len(keys) > 3 or not set(COST_KEYS).isdisjoint(keys)
        if a in keys and b in keys and is_sure:
            return a, b
    return None


def _is_plain_link(cells: list[str]) -> bool:
    return len(cells) == 2 or (len(cells) == 3 and _is_value(cells[2]))


def _fitness(sample: list[Row]) -> tuple[bool, int, int, int]:
    """How well a separator splits the file: into a known header, into links, into columns at all."""
    links = [cells for _, cells in sample if _is_plain_link(cells)]
    if any(_end_columns(cells) for _, cells in sample):
        return True, 0, 0, 0  # the first such separator wins: `a, b, cost` splits at spaces too
    return False, len(links), sum(map(len, links)), sum(len(cells) > 1 for _, cells in sample)


def _find_header(sample: list[Row]) -> Row | None:
    if named := next((row for row in sample if _end_columns(row[1])), None):
        return named
    # Otherwise the first row is one if it names nothing that comes again, and does not look like a link.
    wide = [row for row in sample if len(row[1]) > 1]
    if len(wide) < 2:
        return None
    number, cells = wide[0]
    recurs = any(name in row[:2] for _, row in wide[1:] for name in cells[:2])
    has_titles = len(cells) > 2 or _END_WORDS & set(_keys(cells)) or cells in (["a", "b"], ["u", "v"])
    return (number, cells) if has_titles and not recurs and not any(map(_is_value, cells)) else None


def _plain_attributes(file: TextFile, number: int, cells: list[str]) -> Attributes:
    if len(cells) > 3:
        cause = f"expected `A B` or `A B COST`, found {len(cells)} values"
        raise file.fault(
            number, f"{cause}; quote names with spaces, or add a header such as source,target,cost"
        )
    if len(cells) < 3 or not cells[2].startswith("{"):
        return dict(zip(["cost"], cells[2:], strict=False))
    try:  # what networkx's write_edgelist adds
        return attributes_of(ast.literal_eval(cells[2]))
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError) as error:
        raise file.fault(number, f"cannot read the attributes {cells[2][:40]!r}") from error


def _plain_links(draft: Draft, rows: Iterator[Row]) -> Iterator[DraftLink]:
    for number, cells in rows:
        if len(cells) == 1 and not draft.links:
            draft.notes.append(f"skipped line {number} as a title")
            continue
        a, b, *_ = *cells, ""
        yield DraftLink(number, a, b, _plain_attributes(draft.file, number, cells))


def _columns(draft: Draft, header: Row) -> tuple[list[str], tuple[str, str]]:
    number, titles = header
    keys = _keys(titles)
    ends = _end_columns(titles)
    if ends is None:
        if len(keys) > 3 or not set(COST_KEYS).isdisjoint(keys[:2]):
            cause = "no header names the two ends of a link; call those columns source and target"
            raise draft.file.fault(number, cause)
        draft.notes.append(f"took line {number} as a header, and its first two columns as the ends")
        ends = ("a", "b")
        keys[:2] = ends
    for key, count in Counter(filter(None, keys)).items():
        if count > 1:
            raise draft.file.fault(number, f"two columns are called {key!r}")
    draft.columns = [title for title, key in zip(titles, keys, strict=True) if key and key not in ends]
    return keys, ends


def _titled_links(draft: Draft, header: Row, rows: Iterator[Row]) -> Iterator[DraftLink]:
    keys, ends = _columns(draft, header)
    for number, cells in rows:
        if number <= header[0] or cells == header[1]:
            continue
        if len(cells) > len(keys):
            cause = f"this row has {len(cells)} values and the header has {len(keys)}"
            raise draft.file.fault(number, f"{cause}; put a value with the separator in it in quotes")
        values = {key: cell for key, cell in zip(keys, cells, strict=False) if key and cell}
        a, b = (values.pop(end, "") for end in ends)
        a_interface, b_interface = (values.get(f"{end}interface", values.get(f"{end}port")) for end in ends)
        yield DraftLink(number, a, b, values, a_interface, b_interface)


def read_table(file: TextFile) -> Draft:
    usable = [separator for separator in _SEPARATORS if separator in file.text] or [" "]
    samples = {separator: list(islice(_rows(file, separator), _SAMPLE_ROWS)) for separator in usable}
    separator = max(samples, key=lambda separator: _fitness(samples[separator]))
    sample = samples[separator]
    header = _find_header(sample)
    is_named = header and _end_columns(header[1])
    if not is_named and 2 * sum(len(cells) in (2, 3) for _, cells in sample) < len(sample):
        raise file.fault(0, _NO_TOPOLOGY)
    rows = _rows(file, separator)
    draft = Draft(file, directed=True)
    for link in _titled_links(draft, header, rows) if header else _plain_links(draft, rows):
        if not link.a or not link.b:
            raise file.fault(link.line, "a link needs a router at each end, and this row lacks one")
        draft.mention(link.line, link.a, link.b)
        draft.add_link(link)
    if not draft.links:
        raise file.fault(0, _NO_TOPOLOGY)
    spellings = Counter(name.casefold() for name in draft.routers)
    alike = [name for name in draft.routers if spellings[name.casefold()] > 1]
    draft.note("kept apart {} that differ only in case", "name", alike)
    return draft
