"""Tables formatted for reading: each number stands beside its standard error, under a heading with its unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import isnan
from typing import Any, NamedTuple

import pandas as pd

from mimodb.chain.interference import NO_INTERFERENCE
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
    "required_db": ("Required", "dB"),
    "margin_db": ("Margin", "dB"),
    "from_snr_db": ("From SNR", "dB"),
    "to_snr_db": ("To SNR", "dB"),
    "MCS": ("MCS", ""),
    "dmrs": ("DMRS symbols", ""),
}
_ERROR_COLUMNS = {
    "rate": "rate_stderr",
    "net_rate": "stderr",
    "gap_db": "gap_stderr_db",
    "diversity": "diversity_stderr",
}
_ERROR_COLUMNS |= {"snr_db": "stderr_db", "from_snr_db": "stderr_db", "measured": "uncertainty"}
_DEMODULATOR_COLUMNS = "demodulator", "receiver", "better_below", "better_above"
_MAX_DECIMALS, _MAX_DECIMALS_FOR_ERRORS = 6, 3


def format_number(value: float, stderr: float = float("nan"), decimals: int = 2) -> str:
    """Format a value and its standard error. Whatever is NaN is left out.

    >>> format_number(-2.484, 0.031)
    '−2.48 ± 0.03'
    """
    text = "" if isnan(value) else f"{value:z.{decimals}f}".replace("-", "−")
    return text if isnan(value + stderr) else f"{text} ± {stderr:.{decimals}f}"


def gap_decimals(rows: Sequence[Mapping[str, Any]]) -> int:
    """Return the number of decimals with which the gaps of a ranking at one rate are printed.

    There are two, or three if an error would read as zero, or as many as it takes for different ranks to have
    different gaps.

    >>> gap_decimals([{"rank": rank, "gap_db": gap, "gap_stderr_db": 0.01} for rank, gap in [(2, 0.288), (3, 0.291)]])
    3
    """
    ranked = [row for row in rows if row["rank"]]
    has_small_error = any(row["gap_stderr_db"] > 0 and round(row["gap_stderr_db"], 2) == 0 for row in ranked)
    neighbours = [(a["gap_db"], b["gap_db"]) for a, b in pairwise(ranked) if a["rank"] != b["rank"]]
    for decimals in range(_MAX_DECIMALS_FOR_ERRORS if has_small_error else 2, _MAX_DECIMALS):
        if all(f"{a:.{decimals}f}" != f"{b:.{decimals}f}" for a, b in neighbours):
            return decimals
    return _MAX_DECIMALS


def format_gap(row: Mapping[str, Any], decimals: int) -> str:
    """Format the gap in a row of a ranking with its standard error, which the best row's gap of zero does not have."""
    return format_number(row["gap_db"], row["gap_stderr_db"] or float("nan"), decimals)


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
    """Return a data frame as CSV, with floats rounded to six significant digits, and no INR for no interference."""
    table = with_later_columns_last(table).replace({"inr": {NO_INTERFERENCE: float("nan")}})
    rows = [
        [float(f"{value:.6g}") if isinstance(value, float) else value for value in row] for row in plain_rows(table)
    ]
    return csv_text(list(table.columns), rows)
