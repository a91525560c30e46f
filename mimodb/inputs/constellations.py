"""A user's constellation, from a table, a file of arrays, or an array."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mimodb.errors import MimodbError, note
from mimodb.files.arrays import Arrays, open_arrays
from mimodb.files.arrays.stored import dimensions
from mimodb.files.complex_text import complex_rows, has_complex_numbers
from mimodb.files.finding import Role
from mimodb.files.formats import Format, format_of
from mimodb.files.opening import MEGABYTE
from mimodb.files.table import Table
from mimodb.files.text import read_text
from mimodb.inputs.assets import array_asset
from mimodb.options.characters import plain
from mimodb.phy.constellation import MAX_POINTS, from_points
from mimodb.spec.records import Asset

_FLAG = "--modulation-variable"
_POINTS = Role("the constellation", _FLAG, "points|constellation", "const.*|.*points?|symbols?|alphabet")
_COLUMNS = {
    "real": Role("the real parts", _FLAG, "real|re", "i|inphase|x"),
    "imag": Role("the imaginary parts", _FLAG, "imag|imaginary|im", "q|quadrature|y"),
    "label": Role("the labels", _FLAG, "labels?", "bits|index|idx|mapping"),
}


class _Found(NamedTuple):
    points: np.ndarray
    labels: np.ndarray | None
    reading: str  # empty, if a header says it all
    lines: np.ndarray | None = None


def read_constellation(path: Path, name: str, variable: str | None = None) -> Asset:
    if format_of(path) is not Format.TEXT:
        with open_arrays(path) as file:
            return constellation_in(file, name, variable)
    if has_complex_numbers(text := _without_comments(plain(read_text(path, MEGABYTE)))):
        return _asset(name, str(path), _complex_column(list(complex_rows(path, text))))
    table = Table(path, io.StringIO(text), _has_both_parts, 2)
    return _asset(name, str(path), _columns(table) if table.has_header else _matrix(table.matrix(), str(path)))


def _without_comments(text: str) -> str:
    """Blank all `#` and `%` comments but a header. Below a plain header, cells may hold those signs."""
    text = re.sub(r"(?m)^([^#%\n]*[^\s#%,;])[ \t]+# [^,;\n]*$", r"\1", text)
    if any(_has_both_parts(_cells(line)) for line in re.findall(r"(?m)^[^#%\n].*", text)):
        return text
    text = re.sub(r"(?m)^([^#%\n]*[\d.ij)])[ \t,;]*[#%].*", r"\1", text)
    first_row = re.search(r"(?m)^[^#%\w\n]*\d.*", text)
    start, width = (first_row.start(), len(_cells(first_row[0]))) if first_row else (0, 0)

    def kept(comment: re.Match[str]) -> str:
        names = _cells(comment[1])
        are_known = all(any(role.is_named(name) for role in _COLUMNS.values()) for name in names[:width])
        is_header = _has_both_parts(names[:width]) and (len(names) == width or are_known)
        return comment[0] if is_header and comment.start() < start else ""

    return re.sub(r"(?m)^[ \t]*[#%][#% ]*(.*)", kept, text)


def _cells(line: str) -> list[str]:
    """Split a line at the first kind of separator that it has, or else at spaces."""
    return line.strip(" ").split(next((mark for mark in ";\t|," if mark in line), None))


def constellation_in(file: Arrays, name: str, variable: str | None = None) -> Asset:
    names = [each for each in file.with_pairs() if not _COLUMNS["label"].is_named(each) or len(file.listed) == 1]
    fitting = [lambda each: 1 < file[each].size <= 3 * MAX_POINTS, file.is_complex]
    variable = file.named(_POINTS, variable) if variable else file.contents.find(_POINTS, names, fitting)
    found = _matrix(file.load(variable, 3 * MAX_POINTS), f"{file.label}: {variable}")
    labels = [each for each in file.listed if _COLUMNS["label"].is_named(each) and each != variable]
    if labels and found.labels is None:
        chosen = file.contents.find(_COLUMNS["label"], labels)
        found = _Found(
            found.points, _labels(file.load(chosen, 10 * MAX_POINTS), len(found.points)), f"labelled by {chosen}"
        )
    return _asset(name, file.label, found._replace(reading=f"from {variable}, {found.reading}"))


def _has_both_parts(names: list[str]) -> bool:
    return all(any(map(_COLUMNS[part].is_named, names)) for part in ("real", "imag"))


def _columns(table: Table) -> _Found:
    if not _has_both_parts(table.names):
        raise table.contents.error("has no columns real and imag", "Name them so, and any labels label.")
    named = {key: [name for name in table.names if role.is_named(name)] for key, role in _COLUMNS.items()}
    names = {key: table.contents.find(_COLUMNS[key], [*dict.fromkeys(own)]) for key, own in named.items() if own}
    chunks = list(table.chunks(names))
    for chunk in chunks:
        for key in names:
            chunk.require(np.isfinite(chunk.columns[key]), key, "be finite")
    real, imag, *labels = (np.concatenate([chunk.columns[key] for chunk in chunks]) for key in names)
    if not labels and table.width > 2 and len(real) > 2 and _label_order(real) is not None:
        raise MimodbError(f"{table.path}: the column {names['real']!r} seems to hold labels; correct the header")
    if not labels:
        return _Found(real + 1j * imag, None, "in label order, since no column has labels")
    return _Found(real + 1j * imag, labels[0], "", np.concatenate([chunk.places for chunk in chunks]))


def _complex_column(rows: list[list[complex]]) -> _Found:
    for side in (0, 1):
        if len(rows) > 1 and all(len(row) == 2 and isinstance(row[side], float) for row in rows):
            labels, points = (np.array([complex(row[i]) for row in rows]) for i in (side, 1 - side))
            return _Found(points, labels.real, "with labels beside them")
    return _Found(np.array([complex(each) for row in rows for each in row]), None, "in label order")


def _matrix(values: np.ndarray, where: str) -> _Found:
    """A vector, or columns of I and Q, with or without labels before them. They may be rows instead."""
    if (values := values.squeeze()).ndim < 2:
        if values.size > 2 and values.dtype.kind != "c" and _label_order(values) is not None:
            raise MimodbError(
                f"{where} seems to hold only labels; if they are the points, write them as complex numbers"
            )
        return _Found(values.ravel().astype(complex), None, "in label order")
    side = "columns" if values.shape[-1] <= 3 else "rows"
    columns = values.T if side == "columns" else values
    if values.ndim > 2 or len(columns) > (2 if values.dtype.kind == "c" else 3):
        raise MimodbError(f"{where} must be a vector of points, or columns of I and Q, got {dimensions(values.shape)}")
    could_label = len(columns[0]) > 2 and _label_order(columns[0]) is not None
    if values.dtype.kind == "c":
        return _Found(columns[1], columns[0], f"as {side} of labels and points")
    if len(columns) == 2 and could_label:
        raise MimodbError(
            f"{where} could hold I and Q, or labels and real points; give it the header real,imag or the columns "
            "label,real,imag"
        )
    *labels, real, imag = columns.astype(float)
    if labels:
        return _Found(real + 1j * imag, labels[0], f"as {side} of labels, I and Q")
    return _Found(real + 1j * imag, None, f"as {side} of I and Q, in label order")


def _labels(values: np.ndarray, count: int) -> np.ndarray:
    """One number for each point, or its bits with the most significant first."""
    bits = count.bit_length() - 1
    if values.size == count * bits and bits > 1 and count in values.shape:
        return (values if len(values) == count else values.T).reshape(count, bits) @ 2 ** np.arange(bits)[::-1]
    return values.ravel()


def _spellings(count: int) -> list[np.ndarray]:
    """Labels as numbers from 0, as bit strings with or without their leading zeros, and as numbers from 1."""
    return [np.arange(count), np.array([int(f"{label:b}") for label in range(count)]), np.arange(1, count + 1)]


def _label_order(labels: np.ndarray) -> np.ndarray | None:
    is_whole = any(np.array_equal(np.sort(labels), spelling) for spelling in _spellings(len(labels)))
    return np.argsort(labels) if is_whole else None


def _asset(name: str, where: str, found: _Found) -> Asset:
    points, labels, reading, lines = found
    try:
        bits = from_points(points).bits_per_symbol
    except MimodbError as error:
        raise MimodbError(f"{where}: {error}") from None
    if labels is not None:
        if len(labels) != len(points):
            raise MimodbError(f"{where} has {len(labels)} labels for {len(points)} points")
        if (order := _label_order(labels)) is None:
            expected = max(_spellings(len(points)), key=lambda spelling: np.isin(spelling, labels).sum())
            is_first = np.isin(np.arange(len(labels)), np.unique(labels, return_index=True)[1])
            i = (np.isin(labels, expected) & is_first).argmin()
            place = f"point {i + 1}" if lines is None else f"line {lines[i]}"
            raise MimodbError(
                f"{where}, {place}: label must be one of the {len(points)} labels of {bits} bits, each once, "
                f"got {labels[i]:g}"
            )
        points, reading = (
            points[order],
            f"{reading} with labels that count from 1".strip() if 0 not in labels else reading,
        )
    if reading:
        note(f"{where}: {len(points)} points {reading}")
    return array_asset(name, from_points(points + 0).points, bits)
