"""Whole figures: in mimodb's own style for files and the page, or in a caller's."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from math import ceil
from textwrap import fill
from typing import Any

import matplotlib as mpl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mimodb.report.content.items import Chart
from mimodb.report.render.drawing import draw_on, in_colours_of, literal

_MOST_IN_A_COLUMN, _HANDLE_EMS = 10, 4.6  # of a legend
_IEEE_COLUMN, _FONT, _ASPECT = 3.5, 8, 0.74  # inches, points, and the axes' height over the width
_TIGHT_LEGEND: Any = {
    "frameon": False,
    "handlelength": 2.6,
    "columnspacing": 1.0,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


@contextmanager
def own_style(**changes: Any) -> Iterator[None]:
    """In files, text becomes outlines or embedded fonts, as publishers ask."""
    settings: Any = {
        **sns.axes_style("whitegrid", {"grid.color": "#E6E6E6", "axes.edgecolor": "#999999"}),
        "font.family": ["DejaVu Sans", "sans-serif"],
        "font.size": _FONT,
        "lines.linewidth": 1.2,
        "lines.markersize": 4,
        "lines.markeredgewidth": 0.9,
        "svg.hashsalt": "mimodb",
        "pdf.fonttype": 42,
    }
    with mpl.style.context(["default", settings | changes]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def column_figure(chart: Chart) -> Figure:
    """The legend has its own space below the axes, so it never covers data."""
    with own_style():
        labels = [_wrapped(literal(line.shown)) for line in chart.lines]
        rows = [row for label in labels for row in label.splitlines()]
        entry_width = (max(map(width_in_ems, rows), default=0) + _HANDLE_EMS) * (_FONT - 1) / 72
        columns = max(1, min(int(_IEEE_COLUMN / entry_width), len(labels), 4))
        legend_height = ceil(len(rows) / columns) * 1.45 * (_FONT - 1) / 72
        figure = Figure((_IEEE_COLUMN, _ASPECT * _IEEE_COLUMN + legend_height), layout="constrained")
        handles = draw_on(figure.add_subplot(), chart)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=_FONT - 1, **_TIGHT_LEGEND)
    return figure


def saved(figure: Figure, file_format: str, **changes: Any) -> bytes:
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(file_format)
    buffer = io.BytesIO()
    with own_style(**changes):
        figure.savefig(buffer, format=file_format, dpi=600, metadata=undated)
    return buffer.getvalue()


def _wrapped(label: str) -> str:
    share = (_IEEE_COLUMN * 72 / (_FONT - 1) - _HANDLE_EMS) / max(width_in_ems(label), 1)
    return label if share >= 1 else fill(label, int(0.8 * share * len(label)))


@lru_cache(1024)
def width_in_ems(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=1.05), ismath=False)[0]


def callers_figure(chart: Chart, axes: Axes | None) -> Axes:
    """In the caller's style, on their axes or on new ones of pyplot, which a notebook shows."""
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    draw_on(axes, in_colours_of(axes, chart))
    crowded: Any = {"ncols": 2, "fontsize": "x-small"} if len(chart.lines) > _MOST_IN_A_COLUMN else {}
    axes.legend(**crowded)
    return axes
