"""Tables formatted for reading: each number stands beside its standard error, under a heading with its unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, NamedTuple

import pandas as pd

from mimodb.chain.link import with_later_columns_last
from mimodb.files.spreadsheet import csv_text, plain_rows


class Column(NamedTuple):
    """The heading of a table's column, and the kind of values under it."""

    heading: str
    unit: str = ""
    is_numeric: bool = False
    holds_demodulators: bool = False  # whether its cells are the labels of demodulators


class Cell(NamedTuple):
    """The text of one cell of a table, or of one part of a sentence."""

    text: str
    is_best: bool = False
    annotation: str = ""  # small print, such as a rank, which the HTML page shows and LaTeX omits for lack of room
    meaning: str = ""  # a tooltip that explains a demodulator's name


@dataclass(frozen=True)
class Table:
    """A table whose cells are already formatted as text."""

    columns: list[Column]
    rows: list[list[Cell]]


_HEADINGS = {
    "rate": ("Rate", "bpcu"),
    "net_rate": ("Net rate", "bpcu"),
    "from_rate": ("From", "bpcu"),
    "to_rate": ("To", "bpcu"),
    "throughput_bpcu": ("Throughput", "bpcu"),
    "snr_db": ("SNR", "dB"),
    "gap_db": ("Gap", "dB"),
    "from_snr_db": ("From SNR", "dB"),
    "to_snr_db": ("To SNR", "dB"),
    "MCS": ("MCS", ""),
}
_ERROR_COLUMNS = {
    "rate": "rate_stderr",
    "net_rate": "stderr",
    "gap_db": "gap_stderr_db",
    "diversity": "diversity_stderr",
}
_ERROR_COLUMNS |= {"snr_db": "stderr_db", "from_snr_db": "stderr_db", "measured": "uncertainty"}
_DEMODULATOR_COLUMNS = "demodulator", "better_below", "better_above"


def format_number(value: float, stderr: float = float("nan")) -> str:
    """Format a value and its standard error with two decimals. Whatever is NaN is left out.

    >>> format_number(-2.484, 0.031)
    '−2.48 ± 0.03'
    """
    text = "" if isnan(value) else f"{value:z.2f}".replace("-", "−")
    return text if isnan(value + stderr) else f"{text} ± {stderr:.2f}"


def table_of(frame: pd.DataFrame, best: tuple[str, Sequence[bool] | pd.Series] = ("", ())) -> Table:
    """Format a data frame as a table. Empty columns are dropped, and standard errors join their values.

    `best` holds the name of a column, and for each row whether its cell in that column is shown in bold.
    """
    names = [name for name in frame if name not in _ERROR_COLUMNS.values() and frame[name].notna().any()]
    columns, cells = [], []
    for name in names:
        heading, unit = _HEADINGS.get(name, (name.replace("_", " ").capitalize(), ""))
        columns.append(Column(heading, unit, frame[name].dtype.kind in "iuf", name in _DEMODULATOR_COLUMNS))
        errors = frame.get(_ERROR_COLUMNS.get(name), [float("nan")] * len(frame))
        texts = [_cell_text(value, error) for (value,), error in zip(plain_rows(frame[[name]]), errors, strict=True)]
        marks = best[1] if name == best[0] else [False] * len(frame)
        cells.append([Cell(text, bool(is_best)) for text, is_best in zip(texts, marks, strict=True)])
    return Table(columns, list(map(list, zip(*cells, strict=True))))


def _cell_text(value: Any, error: float) -> str:
    return "" if value is None else format_number(value, error) if isinstance(value, float) else str(value)


def as_csv(table: pd.DataFrame) -> str:
    """Return a data frame as CSV text, with floats rounded to six significant digits."""
    table = with_later_columns_last(table)
    rows = [
        [float(f"{value:.6g}") if isinstance(value, float) else value for value in row] for row in plain_rows(table)
    ]
    return csv_text(list(table.columns), rows)
