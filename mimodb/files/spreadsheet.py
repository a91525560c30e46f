"""CSV in which text stays text when a spreadsheet opens it."""

import csv
import io
from collections.abc import Iterable, Sequence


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
