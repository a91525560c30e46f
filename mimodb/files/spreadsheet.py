"""CSV output in which a spreadsheet cannot mistake text for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV, with an apostrophe before any text that a spreadsheet would evaluate.

    >>> csv_text(["name", "snr"], [["=1+1", -2.5]])
    "name,snr\\n'=1+1,-2.5\\n"
    """
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([map(_cell, row) for row in (columns, *rows)])
    return buffer.getvalue()


def _cell(value: object) -> object:
    """Return the value, with an apostrophe in front if it is text that begins like a formula."""
    is_formula = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r"))
    return f"'{value}" if is_formula else value


def plain_rows(frame: "pd.DataFrame") -> list[list[Any]]:
    """Return the rows of a data frame as built-in Python values, with None for missing values."""
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
