"""CSV in which text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """
    >>> csv_text(["name", "snr"], [["=1+1", -2.5]])
    "name,snr\\n'=1+1,-2.5\\n"
    """
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(_cell, row) for row in (columns, *rows)])
    return buffer.getvalue()


def _cell(value: object) -> object:
    is_formula = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if is_formula else value


def plain_rows(frame: "pd.DataFrame") -> list[list[Any]]:
    """A frame's rows as Python's own values, with None for what is missing."""
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
