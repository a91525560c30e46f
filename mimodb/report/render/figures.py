"""Complete Matplotlib figures, in mimodb's style for files and the HTML page, or in the caller's style."""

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
from mimodb.report.render.drawing import draw_on, literal_label, with_colour_cycle

_MAX_LEGEND_ROWS = 10  # on the caller's axes, a longer legend gets two columns
_HANDLE_EMS = 4.6  # the width of a legend entry without its text
_IEEE_COLUMN = 3.5  # inches
_FONT_SIZE = 8  # points
_ASPECT = 0.74  # the figure's height without the legend, over its width
_BAR_ROW = 0.38  # inches for each row of a bar chart
_TIGHT_LEGEND: Any = {
    "frameon": False,
    "handlelength": 2.6,
    "columnspacing": 1.0,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


@contextmanager
def mimodb_style(**overrides: Any) -> Iterator[None]:
    """Apply mimodb's Matplotlib style within a `with` statement. `overrides` replace some of its rcParams.

    In files, text becomes outlines or embedded fonts, as publishers ask.
    """
    settings: Any = {
        **sns.axes_style("whitegrid", {"grid.color": "#E6E6E6", "axes.edgecolor": "#999999"}),
        "font.family": ["DejaVu Sans", "sans-serif"],
        "font.size": _FONT_SIZE,
        "lines.linewidth": 1.2,
        "lines.markersize": 4,
        "lines.markeredgewidth": 0.9,
        "svg.hashsalt": "mimodb",
        "pdf.fonttype": 42,  # TrueType
    }
    with mpl.style.context(["default", settings | overrides]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def column_figure(chart: Chart) -> Figure:
    """Draw a chart as wide as one column of an IEEE paper. The legend is below the axes, so it never covers data."""
    with mimodb_style():
        labels = [_wrapped(literal_label(line.legend_text, lines=3)) for line in chart.lines]
        rows = [row for label in labels for row in label.splitlines()]
        # The legend's font is one point smaller, and an inch has 72 points.
        entry_width = (max(map(width_in_ems, rows), default=0) + _HANDLE_EMS) * (_FONT_SIZE - 1) / 72
        columns = max(1, min(int(_IEEE_COLUMN / entry_width), len(labels), 4))
        legend_height = ceil(len(rows) / columns) * 1.45 * (_FONT_SIZE - 1) / 72
        rows_height = _BAR_ROW * (len(chart.y.categories) + 1.8)
        height = rows_height if chart.y.categories else _ASPECT * _IEEE_COLUMN
        figure = Figure((_IEEE_COLUMN, height + legend_height), layout="constrained")
        handles = draw_on(figure.add_subplot(), chart)
        figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, fontsize=_FONT_SIZE - 1, **_TIGHT_LEGEND
        )
    return figure


def figure_bytes(figure: Figure, file_format: str, **overrides: Any) -> bytes:
    """Return the contents of a figure's file, without a creation date. `overrides` replace rcParams of the style."""
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(file_format)
    buffer = io.BytesIO()
    with mimodb_style(**overrides):
        figure.savefig(buffer, format=file_format, dpi=600, metadata=undated)
    return buffer.getvalue()


def _wrapped(label: str) -> str:
    """Wrap a legend label that is too wide for one column of an IEEE paper."""
    fraction = (_IEEE_COLUMN * 72 / (_FONT_SIZE - 1) - _HANDLE_EMS) / max(width_in_ems(label), 1)
    return label if fraction >= 1 else fill(label, int(0.8 * fraction * len(label)))


@lru_cache(1024)
def width_in_ems(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=1.05), ismath=False)[0]


def draw_in_callers_style(chart: Chart, axes: Axes | None) -> Axes:
    """Draw a chart in the caller's Matplotlib style, and return its axes.

    If `axes` is None, they are created with pyplot, so that a notebook shows the figure.
    """
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    draw_on(axes, with_colour_cycle(axes, chart))
    legend_options: Any = {"ncols": 2, "fontsize": "x-small"} if len(chart.lines) > _MAX_LEGEND_ROWS else {}
    if chart.y.categories:  # The bars fill the axes.
        legend_options = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(**legend_options)
    return axes
