"""Charts for the HTML page: the SVG, a legend of buttons, and the numbers that the page's tooltips show."""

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
from mimodb.report.render.figures import figure_bytes, mimodb_style, width_in_ems

_SIZE_INCHES = 4.8, 3.45
_FONT_SIZE = 9.5  # points
_EDGE = 3  # points around the figure
_GAP = 4  # points beside an axis label
_TICK_GAP = 7  # points from the axes to a tick label
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def web_chart(chart: Chart, name: str) -> dict[str, Any]:
    """Draw a chart, and return its SVG, its legend entries and its numbers for the template.

    `name` makes the ids within the SVG differ from those of other charts, which may be hidden.
    """
    settings: dict[str, Any] = {"font.size": _FONT_SIZE, "svg.fonttype": "none", "svg.hashsalt": name}
    with mimodb_style(**settings):
        figure = Figure(_SIZE_INCHES)
        handles = draw_on(axes := figure.add_subplot(), chart)
        widths = [handle.get_linewidth() for handle in handles]
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(_power_of_ten)
        if axes.texts:  # annotations may reach beyond the axes
            figure.set_layout_engine("constrained")
        else:
            _set_margins(axes)
    svg = figure_bytes(figure, "svg", **settings).decode()
    (left, bottom), (right, top) = (axes.get_position().get_points() * _SIZE_INCHES * 72).tolist()
    height = _SIZE_INCHES[1] * 72
    # For each axis, the page's script gets the values at its `ends` and their `places` in the SVG, in points. `knee` is
    # the width of the linear part of an asinh scale.
    scales = {
        "x": {"label": chart.x.label, "log": chart.x.log, "ends": axes.get_xlim(), "places": [left, right]},
        "y": {
            "label": chart.y.label,
            "log": chart.y.log,
            "knee": chart.y.linear_width,
            "ends": axes.get_ylim(),
            "places": [height - bottom, height - top],
        },
    }
    numbers = scales | {"lines": [_tooltip_data(line, chart.y.log) for line in chart.lines]}
    markup = _inline_svg(svg, [index for index, line in enumerate(chart.lines) if not line.is_shown])
    return {"svg": markup, "legend": list(map(_legend_entry, chart.lines, widths)), "numbers": numbers}


def _set_margins(axes: Axes) -> None:
    """Position the axes so that ticks and axis labels fit. A layout engine would take longer than all the drawing."""
    x_tick_width, y_tick_width = (_widest_tick(axis) for axis in (axes.xaxis, axes.yaxis))
    width, height = np.multiply(_SIZE_INCHES, 72)
    label_height = _FONT_SIZE + _GAP
    left, bottom = _EDGE + label_height + y_tick_width + _TICK_GAP, _EDGE + label_height + _FONT_SIZE + _TICK_GAP
    width_inside, height_inside = width - left - _EDGE - x_tick_width / 2, height - bottom - _FONT_SIZE
    axes.set_position((left / width, bottom / height, width_inside / width, height_inside / height))
    axes.xaxis.set_label_coords(0.5, (_EDGE + _FONT_SIZE - bottom) / height_inside)
    axes.yaxis.set_label_coords((_EDGE + _FONT_SIZE - left) / width_inside, 0.5)


def _widest_tick(axis: Axis) -> float:
    """Return the width of the axis's widest tick label, in points."""
    texts = axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))
    return _FONT_SIZE * max(map(width_in_ems, texts), default=0)


def _power_of_ten(value: float, _: object = None) -> str:
    """Format a tick of a logarithmic axis as plain text. Mathtext would take a quarter of the page's rendering time.

    >>> _power_of_ten(1e-12), _power_of_ten(0.03)
    ('10⁻¹²', '3·10⁻²')
    """
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}·".removeprefix("1·") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def _tooltip_data(line: Line, log: bool) -> dict[str, Any]:
    """Return a line's finite points, rounded to four digits, for the page's tooltips.

    On a logarithmic axis, a zero is replaced by its upper bound, and `bounds` lists the indices of such points.
    """
    x, y = np.asarray(line.x, float), np.asarray(line.y, float)
    is_bound = (y == 0) & log
    y = np.where(is_bound, np.asarray(line.high, float), y) if is_bound.any() else y
    is_finite = np.isfinite(x + y)
    rounded = {key: [float(f"{value:.4g}") for value in values[is_finite]] for key, values in (("x", x), ("y", y))}
    return rounded | {
        "form": line.form,
        "names": line.point_names,
        "bounds": np.flatnonzero(is_bound[is_finite]).tolist(),
    }


def _legend_entry(line: Line, width: float) -> dict[str, Any]:
    """Return the text, the tooltip and the SVG attributes of a line's legend entry. `width` is in points."""
    style = line.style
    shape = ""
    if style.marker and line.form not in ("steps", "level"):
        marker = MarkerStyle(style.marker)
        corners = np.asarray(marker.get_path().to_polygons(marker.get_transform() + Affine2D().scale(8, -8))[0])
        shape = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners)
    dashes = "" if isinstance(style.dashes, str) else " ".join(f"{1.6 * length:g}" for length in style.dashes[1])
    appearance = {
        "colour": style.colour,
        "width": f"{1.5 * width:.1f}",
        "dashes": dashes,
        "marker": shape,
        "fill": "#fff" if style.hollow else style.colour,
    }
    states = {"has_line": line.form not in ("points", "bars"), "is_shown": line.is_shown}
    return appearance | states | {"text": line.legend_text, "meaning": line.meaning}


def _inline_svg(svg: str, hidden_lines: list[int]) -> Markup:
    """Prepare Matplotlib's SVG for embedding, without its preamble, ids that would repeat, and needless digits.

    The lines with the indices `hidden_lines` are switched off. The result is safe as markup, since Matplotlib has
    escaped the text.
    """
    svg = re.sub(r"(?s)<metadata>.*?</metadata>|<!--.*?-->|<style.*?</style>", "", svg[svg.index("<svg") :])
    svg = re.sub(r"<[^>]*>", _compact_tag, re.sub(r">\s*\n\s*<", "><", svg))
    for index in hidden_lines:
        svg = svg.replace(f'<g data-curve="{index}"', f'<g class="off" data-curve="{index}"')
    return Markup(svg)


def _compact_tag(match: re.Match[str]) -> str:
    """Shorten one SVG tag, and turn the id of a curve's artist into a `data-curve` attribute."""
    tag = re.sub(r' xmlns\S*="[^"]*"| id="\w+_\d+"', "", " ".join(match[0].split()))
    tag = re.sub(r' id="curve-(\d+)-\d+"', r' data-curve="\1"', tag)
    tag = re.sub(r' d="[^"]*"', lambda path: re.sub(" ?([MLC]) ", r"\1", path[0]), tag)
    return tag if "scale(" in tag else re.sub(r"(\d\.\d\d)\d+", r"\1", tag)
