"""What commands print and write."""

import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sidestep.errors import SidestepError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def note(message: str) -> None:
    """Tell the user something without spoiling standard output."""
    print(message, file=sys.stderr)


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, ensure_ascii=False))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Cells are plain text, never markup, and are not cut to fit a pipe."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text("-" if cell is None else str(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 10_000).print(table)


def check_output(path: Path, network: str = "", suffixes: Sequence[str] = (".png", ".svg")) -> None:
    """Refuse before the work is done, not after."""
    if path.suffix.lower() not in suffixes:
        raise SidestepError(f"cannot tell the format of {path}; end its name in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise SidestepError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_file() and Path(network).is_file() and path.samefile(network):
        raise SidestepError(f"the output would overwrite its source {network}; give -o another name")


def write_picture(draw: "Callable[[], Figure]", path: Path) -> None:
    from sidestep.drawing.files import save_picture

    if not save_picture(draw, path):
        note(f"warning: the font lacks some letters in {path}; an .svg file keeps them as text")
