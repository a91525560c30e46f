"""A figure of merit against one setting."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mimodb.analysis.rankings.sweep import Rest, Sweep, net_rate, net_requirement
from mimodb.analysis.results.curves import Measured, Series
from mimodb.chain.titles import LinkParts, link_parts
from mimodb.report.content.combining import Panel, combined
from mimodb.report.content.data import ReportData, legend_order
from mimodb.report.content.items import Axis, Chart, Line, with_errors

_WIDE_RATIO = 30  # of the largest value to the smallest, from which the axis is logarithmic


def snr_sweep(material: ReportData, sweep: Sweep, rate: float, coherence: int | None = None) -> Chart | None:
    axis = Axis("snr_db", f"SNR for {'a net ' if coherence else ''}{rate:g} bpcu (dB)")
    best = np.nanargmin if coherence and sweep.setting == "pilots" else None
    return _chart(material, sweep, axis, lambda each: net_requirement(each, rate, coherence), best)


def rate_sweep(material: ReportData, sweep: Sweep, snr_db: float, coherence: int | None) -> Chart | None:
    axis = Axis(
        "net_rate" if coherence else "capacity", f"{'Net rate' if coherence else 'Rate'} at {snr_db:g} dB (bpcu)"
    )
    best = np.nanargmax if coherence and sweep.setting == "pilots" else None
    return _chart(material, sweep, axis, lambda each: net_rate(each, snr_db, coherence), best)


def _chart(
    material: ReportData,
    sweep: Sweep,
    y: Axis,
    measure: Callable[[Series], Measured],
    best: Callable[[np.ndarray], np.intp] | None,
) -> Chart | None:
    """A curve to which the setting does not apply is a horizontal line."""
    values = sorted({value for by_value in sweep.lines.values() for value in by_value})
    is_wide, is_whole = 0 < _WIDE_RATIO * values[0] < values[-1], all(float(value).is_integer() for value in values)
    x, found = Axis(sweep.setting, sweep.title, log=is_wide, is_whole=is_whole), list[tuple[Rest, Line]]()
    for rest, by_value in sweep.lines.items():
        results, errors = np.array([measure(each) for each in by_value.values()]).T
        if np.isfinite(results).any():
            style = material.styles[next(iter(by_value.values())).spec]
            line = with_errors(rest.label, style, list(by_value), results, errors)
            found.append((rest, replace(line, best=int(best(results))) if best and len(results) > 1 else line))
    for each in sweep.others if found else ():
        if (level := measure(each)).is_known:
            line = Line(
                each.label, material.styles[each.spec], [values[0], values[-1]], [level.value] * 2, form="level"
            )
            found.append((Rest(each.label, link_parts(each.spec.link)), line))
    by_link: dict[LinkParts, list[Line]] = {}
    for rest, line in sorted(found, key=lambda pair: (pair[1].form == "level", legend_order(pair[0].label))):
        by_link.setdefault(rest.link, []).append(line)
    return combined([Panel(parts, Chart(x, y, lines)) for parts, lines in by_link.items()])
