"""Drawing a chart on any axes. Sizes and fonts are those of the Matplotlib style in force."""

from dataclasses import replace
from math import ceil, floor, log10
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter, NullLocator, ScalarFormatter

from mimodb.report.content.items import Axis, Chart, Line, Rule, Style
from mimodb.report.render.latex import escaped

_MARKERS_A_LINE, _LONGEST_LABEL, _MOST_BANDS = 8, 60, 12
_ARROW = Path(
    [(-3, 0), (3, 0), (0, 0), (0, -8), (-3, -5), (0, -8), (3, -5), (0, -8)], [1, 2] * 4
)  # hangs from its point
_KNEE_TICKS, _LAST_STAIR = (0.2, 0.5, 1, 2, 5, 10, 20, 50), 2.0
_LEAST_DECADES, _LEAST_RATIO, _LEAST_SPAN = 2, 5.0, 0.02


def draw_on(axes: Axes, chart: Chart) -> list[Line2D]:
    """Returns each line's handle for a legend. The ids of its artists begin with `curve-` and its number."""
    handles = []
    for index, line in enumerate(chart.lines):
        before = set(axes.get_children())
        handles.append(_draw_line(axes, line, index, chart.y.log, len(chart.lines) <= _MOST_BANDS))
        for number, artist in enumerate(each for each in axes.get_children() if each not in before):
            artist.set_gid(f"curve-{index}-{number}")
    for rule in chart.rules:
        _draw_rule(axes, rule)
    _arrange(axes, "x", chart.x)
    _arrange(axes, "y", chart.y)
    return handles


def in_colours_of(axes: Axes, chart: Chart) -> Chart:
    """If the axes have a colour cycle other than Matplotlib's default, it takes the place of the chart's own."""
    colours = {}
    for colour in dict.fromkeys(line.style.colour for line in chart.lines):
        (probe,) = axes.plot([], [])
        colours[colour] = mpl.colors.to_hex(probe.get_color())
        probe.remove()
    if set(colours.values()) <= set(map(mpl.colors.to_hex, mpl.rcParamsDefault["axes.prop_cycle"].by_key()["color"])):
        return chart

    def recoloured(style: Style) -> Style:
        return replace(style, colour=colours.get(style.colour, mpl.rcParams["axes.edgecolor"]))

    lines = [replace(line, style=recoloured(line.style)) for line in chart.lines]
    return replace(chart, lines=lines, rules=[replace(rule, style=recoloured(rule.style)) for rule in chart.rules])


def literal(text: str) -> str:
    """Matplotlib reads $…$ as mathematics, and leaves labels that begin with _ out of legends."""
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    if mpl.rcParams["text.usetex"]:
        return escaped(text)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _arrange(axes: Axes, name: str, axis: Axis) -> None:
    """Widens the range of the data, and not the view, so that whatever else is drawn on the axes still shows."""
    axes.set(**{f"{name}label": literal(axis.label), f"{name}scale": "log" if axis.log else "linear"})
    ticks, (low, high) = getattr(axes, f"{name}axis"), getattr(axes.dataLim, f"interval{name}")
    if axis.limits:
        axes.set(**{f"{name}lim": axis.limits})
    elif np.isfinite([low, high]).all():
        low = getattr(axes.dataLim, f"minpos{name}") if axis.log else low
        if axis.log and not 0 < low <= high:
            return
        low, high = _log_range(low, high, name == "y") if axis.log else _linear_range(low, high)
        axes.update_datalim([(low, low), (high, high)], updatex=name == "x", updatey=name == "y")
        axes.autoscale_view()
    if axis.log:
        ticks.set_minor_formatter(NullFormatter())
        if name == "x" and high < 100 * low:
            ticks.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 15 * low else (1, 3)))
            ticks.set_major_formatter("{x:,.10g}")
    elif axis.knee:
        axes.set(**{f"{name}lim": (min(low, 0) - axis.knee / 10, 1.1 * high)})
        getattr(axes, f"set_{name}scale")("asinh", linear_width=axis.knee)
        ticks.set_major_locator(FixedLocator([sign * size for size in _KNEE_TICKS for sign in (-1, 1)] + [0]))
        ticks.set_minor_locator(NullLocator())
        ticks.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    else:
        ticks.set_major_formatter(ScalarFormatter(useOffset=False))
        if axis.is_whole:
            ticks.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _log_range(low: float, high: float, in_decades: bool) -> tuple[float, float]:
    if in_decades:
        top = ceil(log10(high) - 1e-9)
        return 10.0 ** min(floor(log10(low) + 1e-9), top - _LEAST_DECADES), 10.0**top
    spare = max(_LEAST_RATIO * low / high, 1) ** 0.5
    return low / spare, high * spare


def _linear_range(low: float, high: float) -> tuple[float, float]:
    size = max(abs(low), abs(high))
    return (low, high) if high - low > _LEAST_SPAN * size else (low - (size / 10 or 1), high + (size / 10 or 1))


def _look(axes: Axes, style: Style, form: str) -> dict[str, Any]:
    return {
        "color": style.colour,
        "linestyle": "" if form == "points" else style.dashes,
        "marker": "" if form in ("steps", "level") else style.marker,
        "markersize": mpl.rcParams["lines.markersize"] * (1.5 if form == "points" else 1),
        "markerfacecolor": axes.get_facecolor() if style.hollow else style.colour,
        "markeredgecolor": style.colour,
        "markeredgewidth": mpl.rcParams["lines.markeredgewidth"] or 0.9,
    }


def _draw_line(axes: Axes, line: Line, index: int, log: bool, has_band: bool) -> Line2D:
    x, y, look = np.asarray(line.x, float), np.asarray(line.y, float), _look(axes, line.style, line.form)
    shown, colour = np.isfinite(x + y) & ((y > 0) | (not log)), line.style.colour
    if shown.sum() == 1 and not look["marker"]:
        look |= {"marker": "_", "markersize": 12}
    look |= {
        "label": literal(line.shown),
        "drawstyle": {"steps": "steps-mid", "stairs": "steps-post"}.get(line.form, "default"),
    }
    xs, ys = x[shown], y[shown]
    look["markevery"] = None if line.form == "points" else _marked(xs, index)
    if line.form == "stairs" and len(xs):
        xs, ys = np.append(xs, xs[-1] + _LAST_STAIR), np.append(ys, ys[-1])
    (handle,) = axes.plot(xs, ys, **look)
    if line.tag:
        axes.annotate(line.tag, (x[0], y[0]), (4, 5), textcoords="offset points", size="small")
    if line.best is not None:
        ring = {"marker": "o", "markersize": 2.6 * mpl.rcParams["lines.markersize"], "markerfacecolor": "none"}
        axes.plot(x[line.best], y[line.best], color=colour, linestyle="", **ring)
    if line.low is not None:
        low, high = np.asarray(line.low, float), np.asarray(line.high, float)
        if log or shown.sum() == 1:
            axes.vlines(x[shown], np.maximum(low, y / 10 if log else low)[shown], high[shown], colour, lw=0.7)
        elif has_band:
            axes.fill_between(x[shown], low[shown], high[shown], color=colour, alpha=0.18, linewidth=0)
        if log and (y == 0).any():
            axes.plot(x[y == 0], high[y == 0], linestyle="", marker=_ARROW, markersize=16, mew=0.9, color=colour)
    return handle


def _marked(x: np.ndarray, index: int) -> list[int]:
    """Evenly spaced, and staggered from line to line so that coinciding curves all show."""
    if len(x) <= 2 * _MARKERS_A_LINE:
        return list(range(len(x)))
    places = x[0] + (np.arange(_MARKERS_A_LINE) + index * 0.38 % 1) * (x[-1] - x[0]) / _MARKERS_A_LINE
    return np.unique(np.abs(x[:, None] - places).argmin(axis=0)).tolist()


def _draw_rule(axes: Axes, rule: Rule) -> None:
    look: Any = {"color": rule.style.colour, "linestyle": rule.style.dashes, "linewidth": 0.8, "zorder": 1.5}
    if rule.y is not None:
        axes.axhline(rule.y, marker="", **look)
    if rule.x is not None:
        axes.axvline(rule.x, marker="", **look)
        if rule.text:
            axes.text(
                rule.x, 1.01, rule.text, transform=axes.get_xaxis_transform(), ha="center", va="bottom", size="small"
            )
