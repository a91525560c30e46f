"""Drawing a chart on any axes. Sizes and fonts are those of the Matplotlib style in force."""

from dataclasses import replace
from math import ceil, floor, log10
from textwrap import wrap
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter, NullLocator, ScalarFormatter

from mimodb.report.content.items import Axis, Chart, Line, ReferenceLine, Style
from mimodb.report.render.latex import escaped
from mimodb.report.render.point_notes import PointNotes

_MARKERS_PER_LINE = 8
_MAX_LABEL_LENGTH = 60  # characters
_MAX_BANDS = 12  # a chart with more lines has no confidence bands
# The marker of an upper bound is an arrow that points down from it.
_ARROW = Path([(-3, 0), (3, 0), (0, 0), (0, -8), (-3, -5), (0, -8), (3, -5), (0, -8)], [1, 2] * 4)
_ASINH_TICKS = 0.2, 0.5, 1, 2, 5, 10, 20, 50
_LAST_STAIR_WIDTH = 2.0  # in the unit of the x axis
# A line covers another if this share of the other's points is within this distance, as a share of the axes' height.
_COVERED_SHARE, _COVERED_DISTANCE = 0.6, 0.004
_MAX_WIDENINGS = 2
_BAR_HEIGHT = 0.38  # as a share of the distance between two rows
_MIN_DECADES, _MIN_RATIO, _MIN_RELATIVE_SPAN = 2, 5.0, 0.02  # the narrowest ranges that an axis may have


def draw_on(axes: Axes, chart: Chart) -> list[Line2D]:
    """Draw a chart on the axes, and return each line's handle for a legend.

    The ids of a line's artists begin with `curve-` and the index of the line.
    """
    handles = []
    notes = PointNotes(axes) if any(line.notes or line.name for line in chart.lines) else None
    for index, line in enumerate(chart.lines):
        before = set(axes.get_children())
        if line.form == "bars":
            handles.append(_draw_bars(axes, line))
        else:
            handles.append(_draw_line(axes, line, index, chart.y.log, len(chart.lines) <= _MAX_BANDS))
        for text, x, y in zip([line.name] if line.name else line.notes, line.x, line.y, strict=False):
            if notes and text:
                notes.add(literal_label(text), x, y, line.style.colour, may_hide=not line.name)
        for number, artist in enumerate(child for child in axes.get_children() if child not in before):
            artist.set_gid(f"curve-{index}-{number}")
    for reference in chart.reference_lines:
        _draw_reference_line(axes, reference)
    _set_up_axis(axes, "x", chart.x)
    if chart.y.categories:
        _name_rows(axes, chart)
    else:
        _set_up_axis(axes, "y", chart.y)
    _widen_covered_lines(
        axes, [handle for handle, line in zip(handles, chart.lines, strict=True) if line.form not in ("points", "bars")]
    )
    return handles


def _widen_covered_lines(axes: Axes, handles: list[Line2D]) -> None:
    """Widen each line that later ones cover, so that it shows on both sides of them, and set its markers apart."""
    axes.get_ylim()  # Matplotlib updates the limits only when they are read.
    to_axes = axes.transScale + axes.transLimits
    paths = [to_axes.transform(np.asarray(handle.get_xydata())) for handle in handles]
    for index, handle in enumerate(handles):
        covering = [later for later in range(index + 1, len(paths)) if _covers(paths[later], paths[index])]
        if depth := min(len(covering), _MAX_WIDENINGS):
            handle.set_linewidth(handle.get_linewidth() * (1 + 1.3 * depth))
            handle.set_markersize(handle.get_markersize() * (1 + 0.45 * depth))
            if handle.get_drawstyle() == "default":
                handle.set_markevery(_marker_indices(np.asarray(handle.get_xdata()), covering[-1] + len(covering)))


def _covers(upper: np.ndarray, lower: np.ndarray) -> bool:
    """Return whether one line hides most of another. Both have shape (points, 2), in the coordinates of the axes."""
    if not (len(upper) and len(lower)):
        return False
    heights = np.interp(lower[:, 0], upper[:, 0], upper[:, 1], left=np.inf, right=np.inf)
    return bool(np.mean(np.abs(heights - lower[:, 1]) < _COVERED_DISTANCE) >= _COVERED_SHARE)


def with_colour_cycle(axes: Axes, chart: Chart) -> Chart:
    """Return the chart recoloured from the axes' colour cycle, or unchanged if that is Matplotlib's default cycle."""
    colours = {}
    for colour in dict.fromkeys(line.style.colour for line in chart.lines):
        # An empty line takes the next colour of the cycle.
        (probe,) = axes.plot([], [])
        colours[colour] = mpl.colors.to_hex(probe.get_color())
        probe.remove()
    if set(colours.values()) <= set(map(mpl.colors.to_hex, mpl.rcParamsDefault["axes.prop_cycle"].by_key()["color"])):
        return chart

    def recoloured(style: Style) -> Style:
        return replace(style, colour=colours.get(style.colour, mpl.rcParams["axes.edgecolor"]))

    lines = [replace(line, style=recoloured(line.style)) for line in chart.lines]
    return replace(
        chart,
        lines=lines,
        reference_lines=[replace(reference, style=recoloured(reference.style)) for reference in chart.reference_lines],
    )


def literal_label(text: str, lines: int = 1) -> str:
    """Shorten a label that is too long for so many lines, and escape it so that Matplotlib shows it as written.

    Matplotlib reads $…$ as mathematics, and leaves labels that begin with _ out of legends.
    """
    if len(text) > (length := lines * _MAX_LABEL_LENGTH):
        whole_words = text[:length].rpartition(" ")[0]
        text = f"{whole_words} …" if len(whole_words) > length / 2 else f"{text[: length - 1]}…"
    if mpl.rcParams["text.usetex"]:
        return escaped(text)
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _set_up_axis(axes: Axes, name: str, axis: Axis) -> None:
    """Set the label, scale, range and ticks of the axis `name`, which is "x" or "y".

    The data limits are widened rather than the view limits, so that anything else drawn on the axes still shows.
    """
    axes.set(**{f"{name}label": literal_label(axis.label), f"{name}scale": "log" if axis.log else "linear"})
    ticks = getattr(axes, f"{name}axis")
    low, high = getattr(axes.dataLim, f"interval{name}")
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
    elif axis.linear_width:
        axes.set(**{f"{name}lim": (min(low, 0) - axis.linear_width / 10, 1.1 * high)})
        getattr(axes, f"set_{name}scale")("asinh", linear_width=axis.linear_width)
        ticks.set_major_locator(FixedLocator([sign * size for size in _ASINH_TICKS for sign in (-1, 1)] + [0]))
        ticks.set_minor_locator(NullLocator())
        ticks.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
    else:
        ticks.set_major_formatter(ScalarFormatter(useOffset=False))
        if axis.is_integer:
            ticks.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _log_range(low: float, high: float, in_decades: bool) -> tuple[float, float]:
    """Widen the range of a logarithmic axis.

    With `in_decades`, it covers at least `_MIN_DECADES` whole decades. Otherwise its ends differ by at least the factor
    `_MIN_RATIO`.
    """
    if in_decades:
        top = ceil(log10(high) - 1e-9)
        return 10.0 ** min(floor(log10(low) + 1e-9), top - _MIN_DECADES), 10.0**top
    factor = max(_MIN_RATIO * low / high, 1) ** 0.5
    return low / factor, high * factor


def _linear_range(low: float, high: float) -> tuple[float, float]:
    """Widen the range of a linear axis if its ends are almost equal."""
    size = max(abs(low), abs(high))
    return (low, high) if high - low > _MIN_RELATIVE_SPAN * size else (low - (size / 10 or 1), high + (size / 10 or 1))


def _line_properties(axes: Axes, style: Style, form: str) -> dict[str, Any]:
    """Return the keyword arguments of `Axes.plot` for a line of this style and form."""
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
    """Draw a line with its confidence intervals, and return its handle.

    The intervals are bars on a logarithmic y axis or for a single point, and otherwise a band if `has_band` is set.
    """
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    properties = _line_properties(axes, line.style, line.form)
    shown = np.isfinite(x + y) & ((y > 0) | (not log))
    colour = line.style.colour
    if shown.sum() == 1 and not properties["marker"]:
        properties |= {"marker": "_", "markersize": 12}
    properties |= {
        "label": literal_label(line.legend_text),
        "drawstyle": {"steps": "steps-mid", "stairs": "steps-post"}.get(line.form, "default"),
    }
    xs, ys = x[shown], y[shown]
    properties["markevery"] = None if line.form == "points" else _marker_indices(xs, index)
    if line.form == "stairs" and len(xs):
        xs, ys = np.append(xs, xs[-1] + _LAST_STAIR_WIDTH), np.append(ys, ys[-1])
    (handle,) = axes.plot(xs, ys, **properties)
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


def _draw_bars(axes: Axes, line: Line) -> Line2D:
    """Draw a line as horizontal bars, and return a handle for the legend."""
    lengths = np.asarray(line.lengths)
    bars = axes.barh(line.y, lengths, _BAR_HEIGHT, np.asarray(line.x) - lengths, color=line.style.colour, linewidth=0)
    for bar in bars:
        bar.sticky_edges.x.clear()
    return axes.plot([], [], label=literal_label(line.legend_text), **_line_properties(axes, line.style, "points"))[0]


def _name_rows(axes: Axes, chart: Chart) -> None:
    """Write the name of each row of a bar chart above its bar, where a long name has room, and its end beside it."""
    names = chart.y.categories
    axes.set(yticks=[], ylim=(0.5 - len(names), 0.85))
    ends = {row: x for line in chart.lines for x, row in zip(line.x, line.y, strict=True)}
    for row, (name, total) in enumerate(zip(names, chart.y.totals, strict=True)):
        text = "\n".join(map(literal_label, wrap(name, _MAX_LABEL_LENGTH, max_lines=2, placeholder=" …")))
        options: Any = {"va": "bottom", "size": "x-small" if "\n" in text else "small", "linespacing": 1.0}
        axes.text(0.015, _BAR_HEIGHT / 2 + 0.03 - row, text, transform=axes.get_yaxis_transform(), **options)
        if -row in ends:
            axes.annotate(total, (ends[-row], -row), (3, 0), textcoords="offset points", va="center", size="small")
    low, high = axes.get_xlim()
    axes.set_xlim(low, high + 0.022 * max(map(len, chart.y.totals)) * (high - low))


def _marker_indices(x: np.ndarray, index: int) -> list[int]:
    """Return the indices of the points that get a marker, for the line with this index.

    Markers are evenly spaced, and staggered from line to line so that coinciding curves all show.
    """
    if len(x) <= 2 * _MARKERS_PER_LINE:
        return list(range(len(x)))
    positions = x[0] + (np.arange(_MARKERS_PER_LINE) + index * 0.38 % 1) * (x[-1] - x[0]) / _MARKERS_PER_LINE
    return np.unique(np.abs(x[:, None] - positions).argmin(axis=0)).tolist()


def _draw_reference_line(axes: Axes, reference: ReferenceLine) -> None:
    properties: Any = {
        "color": reference.style.colour,
        "linestyle": reference.style.dashes,
        "linewidth": 0.8,
        "zorder": 1.5,
    }
    if reference.y is not None:
        axes.axhline(reference.y, marker="", **properties)
    if reference.x is not None:
        axes.axvline(reference.x, marker="", **properties)
        if reference.text:
            axes.text(
                reference.x,
                1.01,
                reference.text,
                transform=axes.get_xaxis_transform(),
                ha="center",
                va="bottom",
                size="small",
            )
