"""Merging several charts onto one pair of axes, and converting their SNRs to Eb/N0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimodb.report.content.items import Axis, Chart, Line, Style
from mimodb.report.content.styles import VARIANT_DASHES, other_style

_MIN_RATE = 0.05  # bpcu; below this rate, the error of a capacity estimate dominates its Eb/N0
_PANEL_MARKERS = "dhx+12"  # for the single points of the later panels; no demodulator has these


class Panel(NamedTuple):
    """A chart that is to be merged with others, and the description that tells it apart from them."""

    description: tuple[str, ...]  # the parts of the link's title, and then any others, such as the rate
    chart: Chart


def combined(panels: Sequence[Panel]) -> Chart | None:
    """Merge the panels into one chart, or return None if none of them has a line.

    Each label gains the parts of the description in which the panels differ. Panels are told apart by their dashes, or
    by their colour if all lines have the same label.
    """
    panels = [panel for panel in panels if panel.chart.lines]
    if len(panels) <= 1:
        return panels[0].chart if panels else None
    varies = [len(set(parts)) > 1 for parts in zip(*(panel.description for panel in panels), strict=True)]
    has_one_label = len({line.label for panel in panels for line in panel.chart.lines}) == 1
    lines, reference_lines = [], []
    level_labels = set[str]()
    first_colour = panels[0].chart.lines[0].style.colour
    unused = [style for style in map(other_style, range(2 * len(panels))) if style.colour != first_colour]
    colours = unused if has_one_label else []
    for number, (description, chart) in enumerate(panels):
        details = [part for part, differs in zip(description, varies, strict=True) if differs and part]
        for line in chart.lines:
            # The first horizontal line with a label stands out already, since it has no markers.
            keeps_style = line.form == "level" and line.label not in level_labels
            level_labels |= {line.label} if keeps_style else set()
            style = line.style if keeps_style else _panel_style(line.style, number, colours)
            if line.form == "points" and number:  # A point has no dashes.
                style = replace(style, marker=_PANEL_MARKERS[(number - 1) % len(_PANEL_MARKERS)])
            lines.append(replace(line, label=", ".join([line.label, *details]), style=style))
        reference_lines += [
            replace(reference, style=_panel_style(reference.style, number, colours))
            for reference in chart.reference_lines
        ]
    return replace(panels[0].chart, lines=lines, reference_lines=reference_lines)


def _panel_style(style: Style, number: int, colours: Sequence[Style]) -> Style:
    """Return the style that a line takes in the panel with this number.

    Panel 0 keeps its styles. The later panels take the `colours` and their markers in turn, or else other dashes.
    """
    if number == 0:
        return style
    if colours:
        return replace(style, colour=colours[number - 1].colour, marker=colours[number - 1].marker)
    cycles, index = divmod(number - 1, len(VARIANT_DASHES))
    return replace(style, dashes=VARIANT_DASHES[index], marker=other_style(cycles).marker if cycles else style.marker)


def against_ebn0(chart: Chart, rate: float | None) -> Chart:
    """Convert the x axis of a chart from the SNR to Eb/N0 = SNR / rate.

    `rate` is in bpcu. If it is None, the y value of each point is taken as its rate.
    """

    def moved(line: Line) -> Line:
        rates = rate or np.where(np.asarray(line.y) > _MIN_RATE, line.y, np.nan)
        return replace(line, x=np.asarray(line.x, float) - 10 * np.log10(rates))

    reference_lines = [
        replace(reference, x=reference.x - 10 * np.log10(rate))
        for reference in chart.reference_lines
        if rate and reference.x is not None
    ]
    return Chart(Axis("ebn0_db", "Eb/N0 (dB)"), chart.y, list(map(moved, chart.lines)), reference_lines)


def required_ebn0(chart: Chart, rate: float) -> Chart:
    """Convert the y axis of a chart from the SNR that `rate` bpcu requires to the Eb/N0 that it requires."""

    def lowered(values: object) -> np.ndarray | None:
        return None if values is None else np.asarray(values, float) - 10 * np.log10(rate)

    lines = [replace(line, y=lowered(line.y), low=lowered(line.low), high=lowered(line.high)) for line in chart.lines]
    return replace(chart, y=Axis("ebn0_db", chart.y.label.replace("SNR", "Eb/N0")), lines=lines)
