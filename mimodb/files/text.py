"""Opening of text files in any common encoding, and checks of names. All text files are opened here."""

import codecs
import io
import os
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import TextIO

from mimodb.errors import MimodbError, note
from mimodb.files.opening import MEGABYTE, open_bytes

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def wide_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes show by a byte order mark or by UTF-16's zeros, or None."""
    if marked := next((encoding for mark, encoding in _BYTE_ORDER_MARKS if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _encoding(path: Path, limit: int) -> str:
    """Return the encoding of a file: the one that its start shows, else UTF-8 if valid, else Windows-1252."""
    with open_bytes(path, limit) as file:
        head = file.read(4096)
        if encoding := wide_encoding(head):
            return encoding
        try:
            for _ in codecs.iterdecode(chain([head], iter(lambda: file.read(MEGABYTE), b"")), "utf-8"):
                pass
        except UnicodeDecodeError:
            return "cp1252"
    return "utf-8"


@contextmanager
def open_text(path: Path, limit: int) -> Iterator[TextIO]:
    """Open UTF-8, UTF-16, UTF-32 or a legacy code page, with any line ends, gzipped or not."""
    encoding = _encoding(path, limit)
    if encoding == "cp1252":
        note(f"{path} is not Unicode and is read as Windows-1252; if names look wrong, save it as UTF-8")
    with open_bytes(path, limit) as raw, io.TextIOWrapper(raw, encoding, errors="replace") as file:
        yield file


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, without a byte order mark or a final Ctrl-Z."""
    with open_text(path, limit) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def file_name(path: Path) -> str:
    """Return a file's name with escapes for the bytes that are not UTF-8, so that it can be stored."""
    return os.fsencode(path.name).decode(errors="backslashreplace")


def is_control(character: str) -> bool:
    """Return whether a character is a control character, a surrogate, or a line or paragraph separator."""
    return unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")


def checked_name(name: object) -> str:
    """Return a user's name for a study or a curve as stripped text. It must have 1 to 100 printable characters."""
    text = str(name).strip()
    if not isinstance(name, str | Real | date | Path) or not 1 <= len(text) <= 100 or any(map(is_control, text)):
        raise MimodbError(f"a name has 1 to 100 printable characters, got {name!r}")
    return text
