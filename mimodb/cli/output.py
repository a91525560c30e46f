"""Rows as a table, CSV or JSON on stdout, and progress on stderr."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import click

from mimodb.files.spreadsheet import csv_text
from mimodb.files.text import is_control

_LOG_PERIOD = 30.0


def show_rows(columns: Sequence[str], rows: Sequence[Sequence[Any]], style: str, title: str = "") -> None:
    rows = [[_plain(value) for value in row] for row in rows]
    if style == "json":
        keys = [name if name not in columns[:i] else f"{name}_{i + 1}" for i, name in enumerate(columns)]
        click.echo(json.dumps([dict(zip(keys, row, strict=True)) for row in rows], indent=2))
    elif style == "csv":
        click.echo(csv_text(columns, rows), nl=False)
    else:
        _show_table(columns, rows, title)


def show_records(records: Sequence[dict[str, Any]], style: str, title: str = "") -> None:
    show_rows(list(records[0]) if records else [], [list(record.values()) for record in records], style, title)


def show_frame(frame: Any, style: str, title: str = "") -> None:
    show_rows(list(frame.columns), frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), style, title)


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, bytes | memoryview):
        return value.hex()
    return value if value is None or isinstance(value, str | int) else str(value)


def _text(column: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        two_decimals = column.endswith("_db") or column in ("measured", "uncertainty", "from_rate", "to_rate")
        return (
            f"{value:.1f}"
            if column in ("diversity", "diversity_stderr", "ns_per_vector")
            else f"{value:z.2f}"
            if two_decimals
            else f"{value:.6g}"
        )
    return "" if value is None else "".join(" " if is_control(c) else c for c in str(value))


def _show_table(columns: Sequence[str], rows: Sequence[Sequence[Any]], title: str) -> None:
    """Never cut to the terminal's width. Rich takes seconds to lay out thousands of rows, and padding does not."""
    cells = [list(columns), *([_text(*cell) for cell in zip(columns, row, strict=True)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    is_text = [any(isinstance(row[i], str | bool) for row in rows) for i in range(len(columns))]
    lines = [
        "  ".join(
            cell.ljust(width) if left else cell.rjust(width)
            for cell, width, left in zip(row, widths, is_text, strict=True)
        ).rstrip()
        for row in cells
    ]
    heading = [click.style(title, bold=True)] if title else []
    click.echo("\n".join([*heading, click.style(lines[0], underline=True), *lines[1:]]))


def duration(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


@contextmanager
def progress_display() -> Iterator[Callable[[float, float], None]]:
    """A bar on a terminal; in a log, a line now and then."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    if sys.stderr.isatty():
        columns: list[Any] = [*Progress.get_default_columns(), "left,", TimeElapsedColumn(), "gone"]
        with Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=120) as bar:
            task = bar.add_task("Working", total=None)
            yield lambda done, left: bar.update(task, completed=done, total=done + left or None)
        return
    start = last = time.monotonic()

    def log(done: float, left: float) -> None:
        nonlocal last
        if done and left and time.monotonic() > last + _LOG_PERIOD:
            last = time.monotonic()
            click.echo(
                f"{done / (done + left):.0%} done, about {duration((last - start) * left / done)} left",
                err=True,
            )

    yield log
