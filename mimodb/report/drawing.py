"""Drawing a chart with seaborn."""

import io
import warnings
from dataclasses import dataclass
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from mimodb.report.exhibit import Chart, Line, Rule, Style

_MARKERS_A_LINE, _LONGEST_LABEL = 8, 60
_TIGHT_LEGEND: Any = {
    "frameon": False,
    "handlelength": 2.6,
    "columnspacing": 1.0,
    "labelspacing": 0.3,
    "borderpad": 0.1,
}


@dataclass(frozen=True)
class Size:
    width: float  # inches
    font: float  # points


WEB, IEEE_COLUMN = Size(4.8, 9.5), Size(3.5, 8)


def render(chart: Chart, size: Size, file_format: str, for_page: bool = False) -> bytes:
    """In the page, text stays text; in files it becomes outlines or embedded fonts, as publishers ask."""
    settings: Any = {
        **sns.axes_style("whitegrid", {"grid.color": "#E6E6E6", "axes.edgecolor": "#999999"}),
        "font.family": ["DejaVu Sans", "sans-serif"],
        "font.size": size.font,
        "svg.fonttype": "none" if for_page else "path",
        "svg.hashsalt": "mimodb",
        "pdf.fonttype": 42,
        "text.usetex": False,
    }
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}.get(file_format)
    buffer = io.BytesIO()
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(chart, size).savefig(buffer, format=file_format, dpi=600 if size is IEEE_COLUMN else 200, metadata=undated)
    return buffer.getvalue()


def draw(chart: Chart, size: Size) -> Figure:
    """The legend has its own space below the axes, so it never covers data."""
    labels = [_literal(line.label) for line in chart.lines]
    entry_width = (max(map(_width_in_ems, labels)) + 4.6) * (size.font - 1) / 72
    columns = max(1, min(int(size.width / entry_width), len(labels), 4))
    legend_height = ceil(len(labels) / columns) * 1.45 * (size.font - 1) / 72
    figure = Figure((size.width, 0.74 * size.width + legend_height), layout="constrained")
    axes = figure.add_subplot()
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    handles = [_draw_line(axes, line, i, chart.y.log) for i, line in enumerate(chart.lines)]
    for rule in chart.rules:
        _draw_rule(axes, rule)
    axes.set(xlabel=chart.x.label, ylabel=chart.y.label, xlim=chart.x.limits, ylim=chart.y.limits)
    if chart.x.column == "pilots":
        axes.locator_params("x", integer=True)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, fontsize=size.font - 1, **_TIGHT_LEGEND)
    return figure


def _width_in_ems(text: str) -> float:
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=1.05), ismath=False)[0]


def _literal(text: str) -> str:
    """Matplotlib reads $…$ as mathematics, and leaves labels that begin with _ out of legends."""
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _look(style: Style, form: str) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": "" if form == "points" else style.dashes,
        "linewidth": 1.2,
        "marker": "" if form == "steps" else style.marker,
        "markersize": 6 if form == "points" else 4,
        "markerfacecolor": "white" if style.hollow else style.colour,
        "markeredgecolor": style.colour,
        "markeredgewidth": 0.9,
    }


def _draw_line(axes: Axes, line: Line, index: int, log: bool) -> Line2D:
    x, y, look = np.asarray(line.x, float), np.asarray(line.y, float), _look(line.style, line.form)
    shown = np.isfinite(y) & ((y > 0) | (not log))
    if shown.sum() == 1 and not look["marker"]:
        look |= {"marker": "_", "markersize": 12}
    if shown.any():
        spacing = {
            "markevery": None if line.form == "points" else _marked(x[shown], index),
            "drawstyle": {"steps": "steps-mid", "stairs": "steps-post"}.get(line.form, "default"),
        }
        sns.lineplot(x=x[shown], y=y[shown], ax=axes, estimator=None, sort=False, **look, **spacing)
    if line.tag:
        axes.annotate(line.tag, (x[0], y[0]), (4, 5), textcoords="offset points", size="small")
    if line.low is not None:
        low, high = np.asarray(line.low, float), np.asarray(line.high, float)
        if log or shown.sum() == 1:
            axes.vlines(
                x[shown], np.maximum(low, y / 10 if log else low)[shown], high[shown], line.style.colour, lw=0.7
            )
        else:
            axes.fill_between(x[shown], low[shown], high[shown], color=line.style.colour, alpha=0.18, linewidth=0)
        if log and (y == 0).any():
            axes.plot(
                x[y == 0], high[y == 0], linestyle="", marker="$↧$", markersize=9, mew=0.3, color=line.style.colour
            )
    return Line2D([], [], **look)


def _marked(x: np.ndarray, index: int) -> list[int]:
    """Evenly spaced, and staggered from line to line so that coinciding curves all show."""
    if len(x) <= 2 * _MARKERS_A_LINE:
        return list(range(len(x)))
    places = x[0] + (np.arange(_MARKERS_A_LINE) + index * 0.38 % 1) * (x[-1] - x[0]) / _MARKERS_A_LINE
    return np.unique(np.abs(x[:, None] - places).argmin(axis=0)).tolist()


def _draw_rule(axes: Axes, rule: Rule) -> None:
    look: Any = {"color": rule.style.colour, "linestyle": rule.style.dashes, "linewidth": 0.8, "zorder": 1.5}
    if rule.y is not None:
        axes.axhline(rule.y, **look)
    if rule.x is not None:
        axes.axvline(rule.x, **look)
        if rule.text:
            axes.text(
                rule.x, 1.01, rule.text, transform=axes.get_xaxis_transform(), ha="center", va="bottom", size="small"
            )
