"""The summary of a link, with which the report begins."""

from collections.abc import Sequence
from dataclasses import replace
from math import isnan
from typing import Any

from mimodb.analysis.rankings.ranking import rows_for, shown_note
from mimodb.analysis.results.curves import Series, rate_grid
from mimodb.chain.titles import link_title
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import ReportItem, Sources
from mimodb.report.topics.ergodic import gap_chart, gap_reference
from mimodb.report.topics.findings import findings

_MAX_LINES_ON_LINEAR_AXIS = 10
_LINEAR_WIDTH_DB = 0.5  # with more lines, gaps above this are compressed


class LinkSummary:
    """A few sentences on a link, its chart of SNR gaps, and a ranking for each rate of the HTML page's slider.

    `rankings` has the rows for each of `rates`, which are in bpcu. `start_index` is the slider's initial position, or
    None if no rate can be ranked.
    """

    def __init__(self, report_data: ReportData, curves: Sequence[Series]) -> None:
        self.curves = curves
        self.link = curves[0].spec.link
        self._report_data = report_data
        self.rates = sorted({*rate_grid(self.link.bits_per_vector).tolist(), *report_data.rates_for(self.link, ())})
        index = {curve.label: i for i, curve in enumerate(curves)}
        self.rankings = [
            [_ranking_row(index[row["demodulator"]], row) for row in rows_for(curves, [r])] for r in self.rates
        ]
        rankable = [i for i, rows in enumerate(self.rankings) if any(snr is not None for _, _, snr, *_ in rows)]
        target_rate = report_data.rates_for(self.link, [0.5])[0]
        self.start_index = min(rankable, key=lambda i: abs(self.rates[i] - target_rate), default=None)
        self.findings = (
            [] if self.start_index is None else list(findings(report_data, curves, self.rates[self.start_index]))
        )

    def gap_item(self) -> ReportItem | None:
        """Return the chart of each demodulator's SNR gap against the rate, or None if no gap is known."""
        report_data = self._report_data
        reference = gap_reference(self.curves, report_data.dataset.ergodic)
        if not (chart := gap_chart(report_data, self.curves, reference)):
            return None
        caption = "Lower is better."
        if len(chart.lines) > _MAX_LINES_ON_LINEAR_AXIS:
            chart = replace(chart, y=replace(chart.y, linear_width=_LINEAR_WIDTH_DB))
            caption = f"{caption} Small gaps are stretched."
        sources = Sources.of(list(dict.fromkeys([*self.curves, reference])))
        return ReportItem(
            link_title(self.link), "Extra SNR at each rate", caption, report_data.names.chart(chart), sources
        )


def _ranking_row(index: int, row: dict[str, Any]) -> list[Any]:
    """Return a row of a ranking for report.js: curve index, rank, SNR and its standard error in dB, and note."""
    snr, error = (None if isnan(row[key]) else round(row[key], 2) for key in ("snr_db", "stderr_db"))
    return [index, row["rank"], snr, error, shown_note(row) or ""]
