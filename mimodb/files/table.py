"""Columns of numbers from CSV files, a chunk at a time."""

import csv
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from mimodb.errors import MimodbError, MimodbWarning
from mimodb.files.text import MEGABYTE, open_text, plain

MAX_LINE = MEGABYTE  # characters
_HEADER_LINES = 200
_MARK_NAMES = {".": "a decimal point", ",": "a decimal comma"}


@dataclass(frozen=True)
class Chunk:
    columns: dict[str, np.ndarray]
    source: str  # what precedes a place in a message, such as "llrs.csv, line"
    places: np.ndarray  # each row's line or index

    def require(self, valid: np.ndarray, column: str, rule: str) -> None:
        if not valid.all():
            row = int(valid.argmin())
            raise MimodbError(
                f"{self.source} {self.places[row]}: {column} must {rule}, got {self.columns[column][row]:g}"
            )


def column_key(name: str) -> str:
    """`SNR (dB)` and `snr_db` are the same column."""
    return re.sub(r"[^a-z0-9]", "", name.lower())


def read_table(
    path: Path, limit: int, required: Sequence[str], spellings: Mapping[str, Sequence[str]]
) -> Iterator[Chunk]:
    """Yield the columns that `spellings` names and the file has. Anything unclear is an error with its line."""
    with open_text(path, limit) as file:
        reader = _Reader(path, file, required, {key: name for name, keys in spellings.items() for key in keys})
        while text := file.read(MAX_LINE):
            begun = len(text.rpartition("\n")[2])
            text += reader.rest_of_line(file, reader.line + text.count("\n") + 1, begun)
            if chunk := reader.parse(text):
                yield chunk
        reader.finish()


class _Reader:
    def __init__(self, path: Path, file: TextIO, required: Sequence[str], names: Mapping[str, str]) -> None:
        self.path, self.line, self.rows = path, 0, 0
        self.mark: str | None = None  # the decimal mark, once a number has shown it beyond doubt
        self.doubtful: dict[str, tuple[int, str]] = {}  # by mark, the first number in which it could group thousands
        for self.line in range(1, _HEADER_LINES):
            text = plain(self.rest_of_line(file, self.line)).lstrip("#% ")
            for self.delimiter in ",;\t| ":
                header = self._split(text)
                found = [names.get(column_key(cell)) for cell in header]
                if set(required) <= set(found):
                    self._adopt(header, found)
                    return
        raise MimodbError(f"{path} has no header line with the columns {' and '.join(required)}; add one")

    def _adopt(self, header: list[str], found: list[str | None]) -> None:
        self.width, self.columns = len(header), {name: i for i, name in enumerate(found) if name}
        if len(self.columns) < sum(map(bool, found)):
            raise self._error(self.line, f"a column appears twice in the header {header}")
        if ignored := [cell for cell, name in zip(header, found, strict=True) if cell and not name]:
            warnings.warn(f"{self.path}: ignoring the columns {ignored}", MimodbWarning, stacklevel=1)

    def _error(self, line: int, problem: str) -> MimodbError:
        return MimodbError(f"{self.path}, line {line}: {problem}")

    def _split(self, text: str) -> list[str]:
        if self.delimiter == " ":
            return [cell.strip('"') for cell in text.split()]
        try:
            cells = next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True), [])
        except csv.Error:
            return [text]
        return [cell.strip() for cell in cells]

    def rest_of_line(self, file: TextIO, line: int, begun: int = 0) -> str:
        rest = file.readline(MAX_LINE - begun + 1)
        if begun + len(rest.removesuffix("\n")) > MAX_LINE:
            raise self._error(line, f"a line has at most {MAX_LINE:,} characters; put each row on a line of its own")
        return rest

    def parse(self, lines: str) -> Chunk | None:
        count, text = lines.count("\n") + (not lines.endswith("\n")), plain(lines)
        first, self.line = self.line + 1, self.line + count
        values, places = self._parse_regular(text, count), np.arange(first, self.line + 1)
        if values is None:
            values, places = self._parse_by_line(text, first)
        self.rows += len(values)
        columns = dict(zip(self.columns, values.T, strict=False))
        return Chunk(columns, f"{self.path}, line", places) if len(values) else None

    def _parse_regular(self, text: str, count: int) -> np.ndarray | None:
        """The fast way, for chunks that hold nothing but numbers with the mark that the file is known to use."""
        marks = {mark for mark in ".," if mark != self.delimiter and mark in text}
        if not marks <= {self.mark} or text.isspace():
            return None
        lines = (text.replace(",", ".") if "," in marks else text).splitlines()
        try:
            values = np.loadtxt(lines, delimiter=self.delimiter.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return None
        return values[:, list(self.columns.values())] if values.shape == (count, self.width) else None

    def _parse_by_line(self, text: str, first: int) -> tuple[np.ndarray, np.ndarray]:
        rows, places = [], []
        for line, content in enumerate(text.split("\n"), first):
            cells = self._split(content)
            if not any(cells) or content.lstrip().startswith(("# ", "% ")):
                continue
            if any(cells[self.width :]) or len(cells) <= max(self.columns.values()):
                hint = "; numbers with decimal commas need semicolons between them" if len(cells) > self.width else ""
                raise self._error(line, f"expected {self.width} cells, got {content.strip()[:60]!r}{hint}")
            rows.append([self._number(cells[i], name, line) for name, i in self.columns.items()])
            places.append(line)
        return np.array(rows), np.array(places)

    def _number(self, cell: str, column: str, line: int) -> float:
        spelt = cell.lower().removeprefix("'").replace("∞", "inf")
        try:
            value = float({"true": "1", "false": "0"}.get(spelt, spelt.replace(",", ".").replace("_", "?")))
        except ValueError:
            raise self._error(line, f"{column} must be a number, got {cell[:40]!r}") from None
        mark = "," if "," in cell else "." if "." in cell else None
        if mark is None or mark == self.mark:
            return value
        usual = "," if self.delimiter == ";" else "."
        if mark != usual and re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", cell):
            self.doubtful.setdefault(mark, (line, cell))
        elif self.mark:
            raise self._error(
                line, f"{cell!r} has {_MARK_NAMES[mark]}, but earlier numbers have {_MARK_NAMES[self.mark]}"
            )
        else:
            self.mark = mark
        return value

    def finish(self) -> None:
        for mark, (line, cell) in self.doubtful.items():
            if mark != self.mark:
                problem = f"in {cell!r}, {mark!r} could mark decimals or thousands"
                raise self._error(line, f"{problem}; save the file with commas between cells and decimal points")
        if not self.rows:
            raise self._error(self.line, "there are no rows below the header")
