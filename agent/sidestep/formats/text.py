"""The one place where a file's bytes become text, however it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sidestep.errors import SidestepError

MAX_FILE_BYTES = 128 << 20
MAX_DEPTH = 64
"""Of nesting, in any format."""
MAX_VALUES = 5_000_000
"""In a YAML or JSON file, with its aliases expanded; and elements in XML or GML."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ", b"\xd0\xcf\x11\xe0")
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']((?!utf)[\w.-]+)""", re.IGNORECASE)
_ENCODING_CURE = "save it as UTF-8, or use `sidestep convert --encoding NAME`"


@dataclass(frozen=True)
class TextFile:
    path: Path
    text: str
    """Without a byte-order mark, with line feeds only, and with accents composed as a keyboard gives them."""
    notes: tuple[str, ...] = ()

    def fault(self, line: int, cause: str) -> SidestepError:
        """The error to raise. Line 0 stands for the whole file."""
        return SidestepError(f"{self.path}:{line}: {cause}" if line else f"{self.path}: {cause}")

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line that is neither empty nor a # comment, trimmed, with its number."""
        for number, line in enumerate(self.text.split("\n"), 1):
            if (trimmed := line.strip()) and not trimmed.startswith("#"):
                yield number, trimmed


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of each ASCII character.
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4 + 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    if encoding := _marked_encoding(data) or encoding:
        return data.decode(encoding), ()
    try:
        return data.decode(), ()
    except UnicodeDecodeError:
        if declared := _DECLARED_ENCODING.match(data):
            return data.decode(declared[1].decode()), ()
        # Windows-1252 would garble what is partly UTF-8, or has whole words in another script.
        if not data.decode(errors="ignore").isascii() or re.search(rb"[\x80-\xff]{4}", data):
            raise
    return data.decode("cp1252"), (
        f"not UTF-8, so read as Windows-1252 (if names look wrong, {_ENCODING_CURE})",
    )


def read_text(path: Path, encoding: str | None = None) -> TextFile:
    """Read a file or a pipe. A byte-order mark overrules `encoding`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SidestepError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > MAX_FILE_BYTES:
        raise SidestepError(f"{path} is larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    if data.startswith(_PACKED):
        raise SidestepError(f"{path} is an archive or a workbook; unpack it, or save the sheet as CSV")
    not_text = SidestepError(f"{path} is not a text file")
    try:
        text, notes = _decode(data, encoding)
    except LookupError as error:
        raise SidestepError(f"cannot read {path}: {error}") from error
    except UnicodeDecodeError as error:
        if b"\0" in data and not _marked_encoding(data):
            raise not_text from error
        line = data.count(b"\n", 0, error.start) + 1
        cause = f"cannot decode the byte 0x{data[error.start]:02x}; {_ENCODING_CURE}"
        raise SidestepError(f"{path}:{line}: {cause}") from error
    text = text.rstrip("\0\x1a")  # padding, and the end mark of DOS
    if "\0" in text:
        raise not_text
    # Files that were joined have a byte-order mark in the middle too.
    text = re.sub(r"\r\r?\n|\r", "\n", text.replace("\ufeff", ""))
    return TextFile(path, unicodedata.normalize("NFC", text), notes)


def without_terminal_codes(text: str) -> str:
    """Without what a terminal or a web page adds."""
    return re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", text).replace("\N{NO-BREAK SPACE}", " ")
