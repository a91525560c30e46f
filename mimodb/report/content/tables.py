"""A table as people read it: each figure beside its error, under a heading with its unit."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan
from typing import Any, NamedTuple

import pandas as pd

from mimodb.chain.link import with_later_columns_last
from mimodb.files.spreadsheet import csv_text, plain_rows


class Column(NamedTuple):
    heading: str
    unit: str = ""
    is_numeric: bool = False
    holds_names: bool = False  # of demodulators


class Cell(NamedTuple):
    text: str
    is_best: bool = False
    aside: str = ""  # for which a page has room, and a paper's column has not
    about: str = ""  # what a name means


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    rows: list[list[Cell]]


_COLUMNS = {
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
_ERRORS = {"rate": "rate_stderr", "net_rate": "stderr", "gap_db": "gap_stderr_db", "diversity": "diversity_stderr"}
_ERRORS |= {"snr_db": "stderr_db", "from_snr_db": "stderr_db", "measured": "uncertainty"}
_NAMES = "demodulator", "better_below", "better_above"


def figure(value: float, stderr: float = float("nan")) -> str:
    """
    >>> figure(-2.484, 0.031)
    '−2.48 ± 0.03'
    """
    text = "" if isnan(value) else f"{value:z.2f}".replace("-", "−")
    return text if isnan(value + stderr) else f"{text} ± {stderr:.2f}"


def table_of(frame: pd.DataFrame, best: tuple[str, Sequence[bool] | pd.Series] = ("", ())) -> Table:
    """Without its empty columns. `best` is a column, and the rows in which it stands out."""
    names = [name for name in frame if name not in _ERRORS.values() and frame[name].notna().any()]
    columns, cells = [], []
    for name in names:
        heading, unit = _COLUMNS.get(name, (name.replace("_", " ").capitalize(), ""))
        columns.append(Column(heading, unit, frame[name].dtype.kind in "iuf", name in _NAMES))
        errors = frame.get(_ERRORS.get(name), [float("nan")] * len(frame))
        texts = [_text(value, error) for (value,), error in zip(plain_rows(frame[[name]]), errors, strict=True)]
        marks = best[1] if name == best[0] else [False] * len(frame)
        cells.append([Cell(text, bool(is_best)) for text, is_best in zip(texts, marks, strict=True)])
    return Table(columns, list(map(list, zip(*cells, strict=True))))


def _text(value: Any, error: float) -> str:
    return "" if value is None else figure(value, error) if isinstance(value, float) else str(value)


def as_csv(table: pd.DataFrame) -> str:
    table = with_later_columns_last(table)
    rows = [
        [float(f"{value:.6g}") if isinstance(value, float) else value for value in row] for row in plain_rows(table)
    ]
    return csv_text(list(table.columns), rows)
