"""A chart for the page: its SVG, a legend of buttons, and the numbers by which report.js answers the pointer."""

import re
from typing import Any

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle
from matplotlib.ticker import LogFormatter
from matplotlib.transforms import Affine2D

from mimodb.report.content.items import Chart, Line
from mimodb.report.render.drawing import draw_on
from mimodb.report.render.figures import own_style, saved, width_in_ems

_INCHES, _FONT = (4.8, 3.45), 9.5
_EDGE, _GAP, _TICK_GAP = 3, 4, 7  # points: around the figure, beside an axis label, and from the axes to a tick's text
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def web_chart(chart: Chart, name: str) -> dict[str, Any]:
    """Its `name` keeps the ids within the SVG apart from other charts', which may be hidden."""
    settings: dict[str, Any] = {"font.size": _FONT, "svg.fonttype": "none", "svg.hashsalt": name}
    with own_style(**settings):
        figure = Figure(_INCHES)
        draw_on(axes := figure.add_subplot(), chart)
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(_power_of_ten)
        if axes.texts:  # which may reach beyond the axes
            figure.set_layout_engine("constrained")
        else:
            _make_room(axes)
    svg = saved(figure, "svg", **settings).decode()
    (left, bottom), (right, top) = (axes.get_position().get_points() * _INCHES * 72).tolist()
    height = _INCHES[1] * 72
    scales = {
        "x": {"label": chart.x.label, "log": chart.x.log, "ends": axes.get_xlim(), "places": [left, right]},
        "y": {
            "label": chart.y.label,
            "log": chart.y.log,
            "knee": chart.y.knee,
            "ends": axes.get_ylim(),
            "places": [height - bottom, height - top],
        },
    }
    numbers = scales | {"lines": [_points(line, chart.y.log) for line in chart.lines]}
    return {"svg": _inline(svg), "legend": list(map(_entry, chart.lines)), "numbers": numbers}


def _make_room(axes: Axes) -> None:
    """For ticks and axis labels. A layout engine would take longer than all the drawing."""
    across, up = (_widest_tick(axis) for axis in (axes.xaxis, axes.yaxis))
    (width, height), line = np.multiply(_INCHES, 72), _FONT + _GAP
    left, bottom = _EDGE + line + up + _TICK_GAP, _EDGE + line + _FONT + _TICK_GAP
    width_inside, height_inside = width - left - _EDGE - across / 2, height - bottom - _FONT
    axes.set_position((left / width, bottom / height, width_inside / width, height_inside / height))
    axes.xaxis.set_label_coords(0.5, (_EDGE + _FONT - bottom) / height_inside)
    axes.yaxis.set_label_coords((_EDGE + _FONT - left) / width_inside, 0.5)


def _widest_tick(axis: Axis) -> float:
    """In points."""
    texts = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    return _FONT * max(map(width_in_ems, texts), default=0)


def _power_of_ten(value: float, _: object = None) -> str:
    """As plain text, since typesetting it as mathematics would take a quarter of the page's time.

    >>> _power_of_ten(1e-12), _power_of_ten(0.03)
    ('10⁻¹²', '3·10⁻²')
    """
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}·".removeprefix("1·") + "10" + str(int(exponent)).translate(_RAISED)


def _points(line: Line, log: bool) -> dict[str, Any]:
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    is_bound = (y == 0) & log
    y = np.where(is_bound, np.asarray(line.high, float), y) if is_bound.any() else y
    shown = np.isfinite(x + y)
    rounded = {key: [float(f"{value:.4g}") for value in values[shown]] for key, values in (("x", x), ("y", y))}
    return rounded | {"form": line.form, "names": line.point_names, "bounds": np.flatnonzero(is_bound[shown]).tolist()}


def _entry(line: Line) -> dict[str, Any]:
    style, shape = line.style, ""
    if style.marker and line.form not in ("steps", "level"):
        marker = MarkerStyle(style.marker)
        corners = np.asarray(marker.get_path().to_polygons(marker.get_transform() + Affine2D().scale(8, -8))[0])
        shape = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)
    dashes = "" if isinstance(style.dashes, str) else " ".join(f"{1.6 * length:g}" for length in style.dashes[1])
    look = {"colour": style.colour, "dashes": dashes, "marker": shape, "fill": "#fff" if style.hollow else style.colour}
    return look | {"text": line.shown, "about": line.about, "has_line": line.form != "points"}


def _inline(svg: str) -> Markup:
    """Matplotlib has escaped the text. What is cut here is preamble, ids that would repeat, and needless digits."""
    svg = re.sub(r"(?s)<metadata>.*?</metadata>|<!--.*?-->|<style.*?</style>", "", svg[svg.index("<svg") :])
    return Markup(re.sub(r"<[^>]*>", _compact_tag, re.sub(r">\s*\n\s*<", "><", svg)))


def _compact_tag(match: re.Match[str]) -> str:
    tag = re.sub(r' xmlns\S*="[^"]*"| id="\w+_\d+"', "", " ".join(match[0].split()))
    tag = re.sub(r' id="curve-(\d+)-\d+"', r' data-curve="\1"', tag)
    return tag if "scale(" in tag else re.sub(r"(\d\.\d\d)\d+", r"\1", tag)
