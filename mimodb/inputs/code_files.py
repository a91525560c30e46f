"""A parity-check matrix from an alist file, a table of circulant shifts, or a dense or sparse matrix."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import mmread
from scipy.sparse import coo_array

from mimodb.coding.alist import MAX_BYTES, NON_BINARY, parse_alist
from mimodb.coding.circulants import Circulants
from mimodb.coding.matrix import MAX_EDGES, ParityCheck
from mimodb.errors import MimodbError, note
from mimodb.files.arrays import open_arrays, reading
from mimodb.files.arrays.stored import dimensions
from mimodb.files.finding import Role
from mimodb.files.formats import Format, format_of
from mimodb.files.number_rows import Row, check_titles, number_rows
from mimodb.files.text import read_text
from mimodb.options.characters import plain
from mimodb.options.limits import MAX_CODE_LENGTH

_MATRIX = Role("the parity-check matrix", "--code-variable", "h|pcm", "h.*|.*parity.*|.*pcm.*|base.*|shifts?")
_LIFTING = Role("the lifting size", "--lifting", "zc?|lifting(size|factor)?|blocksize")
_GENERATOR = Role("a generator matrix", "", "g|gen|generator(matrix)?")
_MOST_DENSE_ENTRIES = 1 << 28
Found = tuple[ParityCheck, str]  # with how it was read, unless it is a plain alist


@dataclass(frozen=True)
class CodeReading:
    variable: str | None = None
    lifting: int | None = None
    punctured: Sequence[int] = ()  # columns, counted from 1


def read_code(path: Path, how: CodeReading) -> ParityCheck:
    matrix, words = _from_text(path, how) if format_of(path) is Format.TEXT else _from_arrays(path, how)
    sentences = [words] if words else []
    if matrix.checks > matrix.length:
        sentences.append(f"it has more rows ({matrix.checks}) than columns ({matrix.length}), so it is transposed")
        matrix = matrix.transposed()
    if len(how.punctured):
        if max(how.punctured) > matrix.length:
            raise MimodbError(
                f"--punctured must be from 1 to the {matrix.length} columns of {path}, got {max(how.punctured)}"
            )
        matrix = replace(matrix, punctured=np.unique(how.punctured) - 1)
    if unsent := matrix.length - len(matrix.sent):
        sentences.append(f"{unsent} of its {matrix.length} columns are punctured")
    if sentences:
        note(f"{path}: {'; '.join(sentences)}")
    return matrix


def _from_arrays(path: Path, how: CodeReading) -> Found:
    with open_arrays(path) as file:
        names = [name for name in file.listed if len(file[name].shape) == 2 and file[name].size > 1]
        names = [name for name in names if not _GENERATOR.is_named(name)]
        tests = [lambda name: min(file[name].shape) > 1]
        name = file.named(_MATRIX, how.variable) if how.variable else file.contents.find(_MATRIX, names, tests)
        where, stored = f"{path}: {name}", file[name]
        if len(stored.shape) != 2:
            raise MimodbError(f"{where} must be a matrix, got {stored}")
        with reading(file.label):
            sparse = stored.sparse
        values = file.load(name, _MOST_DENSE_ENTRIES) if sparse is None or how.lifting else sparse
        lifting, sizes = how.lifting, [each for each in file.listed if _LIFTING.is_named(each) and file[each].size == 1]
        if sizes and sparse is None and not lifting and not np.isin(values, (0, 1)).all():
            lifting = int(file.load(file.contents.find(_LIFTING, sizes), 1).real.item())
        matrix, words = _from_matrix(values, lifting, where)
        return matrix, f"{name} is {words} {file.convention}".strip()


def _from_text(path: Path, how: CodeReading) -> Found:
    text, where = plain(read_text(path, MAX_BYTES)), str(path)
    if text.lstrip().lower().startswith("%%matrixmarket"):
        with reading(where):
            values = mmread(io.StringIO(text.lstrip()))
        return _read_as(_from_matrix(values, None, where))
    if next(number_rows(path, text), None) is None:
        text = re.sub(r"(?m)[,;\t] *\"?[^\W\d]{2}[^,;\t\n]*$", "", text)  # a column of remarks
    if not (widths := [len(row.values) for row in islice(number_rows(path, text, bit_strings=True), 5)]):
        raise MimodbError(f"{path} has no line of numbers alone; a code is an alist, a table of shifts or a matrix")
    if widths[0] == 1 or (widths[:2] == [2, 2] and set(widths) != {2}) or widths == [2, 2]:
        return parse_alist(path, text), ""
    head, *rest = rows = list(number_rows(path, text, bit_strings=True))
    if (widths[0] == 3 and set(widths) != {3}) or _is_shift_table(head, rest):
        return _with_sizes(path, head, rest, how)
    if rest and len(head.values) > 3 and np.array_equal(head.values, np.arange(len(head.values))) and not how.lifting:
        rows = [Row(row.line, row.values[-len(head.values) :]) for row in rest]  # as pandas numbers rows and columns
    elif rest and sorted(head.values) == sorted([len(rest), len(rest[0].values)]):
        rows = rest
    else:
        check_titles(path, text, head)
    values = _rectangle(path, rows)
    if values.shape[1] <= 3 and len(values) > 3 and values.max() > 1 and not how.lifting:
        return _read_as(_from_entries(values, where))
    return _read_as(_from_matrix(values, how.lifting, where))


def _read_as(found: Found) -> Found:
    return found[0], f"read as {found[1]}"


def _rectangle(path: Path, rows: Sequence[Row]) -> np.ndarray:
    width = len(rows[0].values)
    for row in rows:
        if len(row.values) != width:
            raise MimodbError(f"{path}, line {row.line}: expected {width} numbers, as above, got {len(row.values)}")
    return np.array([row.values for row in rows])


def _is_shift_table(head: Row, rest: Sequence[Row]) -> bool:
    """Whether the first line gives its columns and rows, in either order, and its lifting size."""
    if len(head.values) != 3 or not rest or head.values[2] < 2:
        return False
    sizes, width = head.values[:2].tolist(), len(rest[0].values)
    return width in sizes and len(rest) - sizes[1 - sizes.index(width)] in (0, 1)


def _with_sizes(path: Path, head: Row, rest: Sequence[Row], how: CodeReading) -> Found:
    """After the shifts may come a line with a 0 for each column of circulants that is punctured, as in AFF3CT."""
    sizes, lifting = head.values[:2].astype(int).tolist(), int(head.values[2])
    if not _is_shift_table(head, rest):
        if lifting > 2 and len({len(row.values) for row in rest}) > 1 and len(rest) > min(sizes) + 1:
            raise MimodbError(f"{path} is an alist over GF({lifting}). {NON_BINARY}")
        raise MimodbError(
            f"{path}, line {head.line}: that announces {dimensions(sizes)} shifts, "
            f"and {len(rest)} rows of {len(rest[0].values)} follow"
        )
    if how.lifting not in (None, lifting):
        raise MimodbError(f"{path} has the lifting size {lifting}, so leave out --lifting {how.lifting}")
    table, height = _rectangle(path, rest), sizes[1 - sizes.index(len(rest[0].values))]
    matrix, words = _read_as(_from_matrix(table[:height], lifting, str(path)))
    if len(table) > height:
        if not np.isin(table[height], (0, 1)).all():
            raise MimodbError(
                f"{path}, line {rest[-1].line}: expected {height} rows, and then only a puncturing pattern"
            )
        matrix = (
            replace(matrix, punctured=np.flatnonzero(table[height].repeat(lifting) == 0))
            if 0 in table[height]
            else matrix
        )
    return matrix, words


def _from_entries(values: np.ndarray, where: str) -> Found:
    """Lines of a row, a column and perhaps a value."""
    places = _whole(values[:, :2], where).T
    first = min(places.min(), 1)
    if first < 0 or places.max() > MAX_CODE_LENGTH:
        raise MimodbError(f"{where}: indices go from 0 or 1 to {MAX_CODE_LENGTH}, got {places.min()} to {places.max()}")
    if np.unique(places, axis=1).shape[1] < np.count_nonzero(values[:, 2:].all(axis=1)):
        raise MimodbError(f"{where} lists an entry twice")
    entries = values[:, 2] if values.shape[1] == 3 else np.ones(len(values))
    return _from_matrix(coo_array((entries, places - first)), None, where)[
        0
    ], f"entries of a sparse matrix, counted from {first}"


def _whole(values: np.ndarray, where: str) -> np.ndarray:
    is_whole = np.isfinite(values) & (values == np.round(values.real)) & (np.abs(values) < 2**31)
    if not is_whole.all():
        raise MimodbError(f"{where} must hold whole numbers, got {values[~is_whole][0]:g}")
    return values.real.astype(np.int64)


def _from_matrix(values: Any, lifting: int | None, where: str) -> Found:
    size = 1 if lifting is None else lifting
    shape = [each * size for each in values.shape]
    if size < 1 or max(shape) > MAX_CODE_LENGTH:
        raise MimodbError(f"{where}: a matrix has 1 to {MAX_CODE_LENGTH} rows and columns, got {dimensions(shape)}")
    if isinstance(values, np.ndarray):
        places = np.nonzero(values != (0 if lifting is None else -1))
        entries = values[places]
    else:
        (sparse := coo_array(values)).sum_duplicates()
        sparse.eliminate_zeros()
        places, entries = sparse.coords, sparse.data
    if len(entries) * size > MAX_EDGES:
        raise MimodbError(f"{where}: a matrix has at most {MAX_EDGES} ones, got {len(entries) * size}")
    entries, base = _whole(entries + 0.0, where), ParityCheck.from_edges(places[0], places[1], *values.shape)
    if lifting is None:
        if (entries != 1).any():
            raise MimodbError(
                f"{where} has the entry {entries[entries != 1][0]}. {NON_BINARY}; if the entries are circulant shifts, "
                "give the circulants' size with --lifting"
            )
        return base, f"a {dimensions(values.shape)} parity-check matrix"
    if entries.min(initial=0) < 0:
        raise MimodbError(f"{where}: a shift is at least 0, or −1 for no circulant, got {entries.min()}")
    reduced = f", modulo {lifting}" if entries.max(initial=0) >= lifting else ""
    words = f"{dimensions(values.shape)} circulants of size {lifting}, shifted to the right{reduced}"
    return Circulants(base, entries % lifting, lifting).lifted(), words
