"""Several charts on one pair of axes, and Eb/N0 in place of the SNR."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mimodb.report.content.items import Axis, Chart, Line, Style
from mimodb.report.content.styles import VARIANT_DASHES, other_style

_LEAST_RATE = 0.05  # bpcu; below it, a capacity's own error swamps its Eb/N0


class Panel(NamedTuple):
    about: tuple[str, ...]  # its link and whatever else may set it apart, part by part
    chart: Chart


def combined(panels: Sequence[Panel]) -> Chart | None:
    """Labels gain the parts in which the panels differ. Panels differ in dashes or, of one line each, in colour."""
    panels = [panel for panel in panels if panel.chart.lines]
    if len(panels) <= 1:
        return panels[0].chart if panels else None
    varies = [len(set(parts)) > 1 for parts in zip(*(panel.about for panel in panels), strict=True)]
    is_single = len({line.label for panel in panels for line in panel.chart.lines}) == 1
    lines, rules, levels = [], [], set[str]()
    for number, (about, chart) in enumerate(panels):
        details = [part for part, differs in zip(about, varies, strict=True) if differs and part]
        for line in chart.lines:
            is_apart = line.form == "level" and line.label not in levels  # by its lack of markers
            levels |= {line.label} if is_apart else set()
            style = line.style if is_apart else _variant(line.style, number, is_single)
            lines.append(replace(line, label=", ".join([line.label, *details]), style=style))
        rules += [replace(rule, style=_variant(rule.style, number, is_single)) for rule in chart.rules]
    return replace(panels[0].chart, lines=lines, rules=rules)


def _variant(style: Style, number: int, by_colour: bool) -> Style:
    if number == 0:
        return style
    if by_colour:
        return replace(style, colour=other_style(number - 1).colour, marker=other_style(number - 1).marker)
    laps, place = divmod(number - 1, len(VARIANT_DASHES))
    return replace(style, dashes=VARIANT_DASHES[place], marker=other_style(laps).marker if laps else style.marker)


def against_ebn0(chart: Chart, rate: float | None) -> Chart:
    """For a chart against the SNR. Without a `rate`, each point's own height is its rate."""

    def moved(line: Line) -> Line:
        rates = rate or np.where(np.asarray(line.y) > _LEAST_RATE, line.y, np.nan)
        return replace(line, x=np.asarray(line.x, float) - 10 * np.log10(rates))

    rules = [replace(rule, x=rule.x - 10 * np.log10(rate)) for rule in chart.rules if rate and rule.x is not None]
    return Chart(Axis("ebn0_db", "Eb/N0 (dB)"), chart.y, list(map(moved, chart.lines)), rules)


def in_ebn0(chart: Chart, rate: float) -> Chart:
    """For a chart of the SNR that a rate requires."""

    def lowered(values: object) -> np.ndarray | None:
        return None if values is None else np.asarray(values, float) - 10 * np.log10(rate)

    lines = [replace(line, y=lowered(line.y), low=lowered(line.low), high=lowered(line.high)) for line in chart.lines]
    return replace(chart, y=Axis("ebn0_db", chart.y.label.replace("SNR", "Eb/N0")), lines=lines)
