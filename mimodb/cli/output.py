"""Printing rows as a table, CSV or JSON on stdout, and progress on stderr."""

import json
import math
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import typer

from mimodb.chain.link import LINK_COLUMNS, Link
from mimodb.cli.tables import table_lines, terminal_width
from mimodb.files.spreadsheet import csv_text, plain_rows

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]
_LOG_PERIOD = 30.0  # seconds between lines of progress when stderr is not a terminal


def show_rows(
    columns: Sequence[str], rows: Sequence[Sequence[object]], style: str, title: str = "", verbatim: bool = False
) -> None:
    """Print rows in the `style` "table", "csv" or "json". Only a table shows the `title`.

    A `verbatim` table keeps the names of its columns, and keeps its whole width when it goes into a file or a pipe.
    """
    rows = [[_plain(value) for value in row] for row in rows]
    if style == "json":
        keys = [name if name not in columns[:i] else f"{name}_{i + 1}" for i, name in enumerate(columns)]
        typer.echo(json.dumps([dict(zip(keys, row, strict=True)) for row in rows], indent=2))
    elif style == "csv":
        typer.echo(csv_text(columns, rows), nl=False)
    else:
        limit = sys.maxsize if verbatim and not sys.stdout.isatty() else terminal_width()
        heading = [typer.style(line, bold=True) for line in textwrap.wrap(title, limit, break_on_hyphens=False)]
        typer.echo("\n".join([*heading, *table_lines(columns, rows, limit, verbatim)]))


def show_records(rows: Sequence[Record], style: str, title: str = "") -> None:
    """Print rows that are dictionaries with the same keys."""
    show_rows(list(rows[0]) if rows else [], [list(row.values()) for row in rows], style, title)


def show_frame(frame: "pd.DataFrame", style: str) -> None:
    show_rows(list(frame.columns), plain_rows(frame), style)


def show_groups(rows: Sequence[Record], title: Callable[[Record], str]) -> None:
    """Group the rows by `title(row)`, and print a table for each group without its empty columns.

    `title` may remove from the row the columns that the title already shows.
    """
    groups: dict[str, list[Record]] = {}
    for row in rows:
        groups.setdefault(title(row), []).append(row)
    for heading, members in groups.items():
        used = [key for key in members[0] if any(row[key] not in (None, "") for row in members)]
        show_records([{key: row[key] for key in used} for row in members], "table", heading)
        typer.echo()


def records(frame: "pd.DataFrame") -> list[Record]:
    """Return the rows of a DataFrame as dictionaries of plain Python values."""
    return [dict(zip(frame.columns, row, strict=True)) for row in plain_rows(frame)]


def take_link(row: Record) -> Link:
    """Remove the link's columns from a row, and return the link."""
    return Link.of({key: row.pop(key) for key in LINK_COLUMNS})


def _plain(value: object) -> object:
    """Return a value as a type that JSON has. NaN and infinities become None, and bytes hexadecimal text."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes | memoryview):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)


def duration(seconds: float) -> str:
    """Return a length of time as H:MM:SS."""
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def progress_display() -> Iterator[Callable[[float, float], None]]:
    """Yield a function `progress(done, left)` that draws a bar on a terminal, or else logs a line now and then."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    if sys.stderr.isatty():
        columns: list[Any] = [*Progress.get_default_columns(), "left,", TimeElapsedColumn(), "gone"]
        with Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=120) as bar:
            task = bar.add_task("Working", total=None)
            yield lambda done, left: bar.update(task, completed=done, total=done + left or None)
        return
    start = last_line = time.monotonic()

    def log(done: float, left: float) -> None:
        nonlocal last_line
        if done and left and time.monotonic() > last_line + _LOG_PERIOD:
            last_line = time.monotonic()
            typer.echo(
                f"{done / (done + left):.0%} done, about {duration((last_line - start) * left / done)} left",
                err=True,
            )

    yield log
