"""The SNR that a rate requires against the time to demodulate one vector."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mimodb.analysis.rankings.ranking import why_unknown
from mimodb.analysis.rankings.recommend import NOT_COMPARABLE, Limits, choices
from mimodb.analysis.results.curves import Series
from mimodb.chain.titles import link_title
from mimodb.errors import note
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Axis, Chart, Line, with_errors
from mimodb.report.topics.ergodic import REQUIRED_SNR

TIME = Axis("ns_per_vector", "Time per vector (ns)", log=True)


def cost_point(report_data: ReportData, row: Any, label: str) -> Line:
    """Return the point of a row of `choices`. That of a plug-in is hollow, and its label says why."""
    spec = row.series.spec
    style = replace(report_data.styles[spec], hollow=spec.has_plugin)
    label = f"{label}, {NOT_COMPARABLE}" if spec.has_plugin else label
    return Line(label, style, [row.ns_per_vector], [row.snr_db], form="points")


def cost_chart(report_data: ReportData, curves: Sequence[Series], rate: float) -> Chart:
    """Chart a named point for each of one link's curves at `rate` bpcu, and tell the user which curves have none."""
    candidates = Limits().candidates(curves, rate)
    rows = [row for row in choices(report_data.dataset, candidates, rate).itertuples() if row.ns_per_vector > 0]
    drawn: dict[Any, Any] = {row.series: row for row in rows if row.stderr_db >= 0}
    for curve in (curve for curve in candidates if curve not in drawn):
        reason = "its time was not measured" if curve.required_snr(rate).snr.is_known else why_unknown(curve, rate)
        note(f"{curve.name} on {link_title(curve.spec.link.without_receiver)} is not drawn at {rate:g} bpcu: {reason}")
    lines = []
    for curve in filter(drawn.__contains__, candidates):
        point = cost_point(report_data, drawn[curve], curve.name)
        bar = with_errors(point.label, point.style, point.x, point.y, drawn[curve].stderr_db)
        lines.append(replace(bar, form="points", name=curve.name))
    return Chart(TIME, replace(REQUIRED_SNR, label=f"SNR for {rate:g} bpcu (dB)"), lines)
