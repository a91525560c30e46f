"""A link's first screen: its findings, every gap against the rate, and a ranking for each rate of the slider."""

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

_CROWDED, _KNEE_DB = 10, 0.5


class Answer:
    def __init__(self, material: ReportData, members: Sequence[Series]) -> None:
        self.members, self.link, self._material = members, members[0].spec.link, material
        self.rates = sorted({*rate_grid(self.link.bits_per_vector).tolist(), *material.rates_for(self.link, ())})
        index = {each.label: i for i, each in enumerate(members)}
        self.steps = [[_cells(index[row["demodulator"]], row) for row in rows_for(members, [r])] for r in self.rates]
        known = [i for i, rows in enumerate(self.steps) if any(snr is not None for _, _, snr, *_ in rows)]
        wanted = material.rates_for(self.link, [0.5])[0]
        self.start = min(known, key=lambda i: abs(self.rates[i] - wanted), default=None)
        self.findings = [] if self.start is None else list(findings(material, members, self.rates[self.start]))

    def exhibit(self) -> ReportItem | None:
        material = self._material
        reference = gap_reference(self.members, material.dataset.ergodic)
        if not (chart := gap_chart(material, self.members, reference)):
            return None
        caption = "Lower is better."
        if len(chart.lines) > _CROWDED:
            chart, caption = replace(chart, y=replace(chart.y, knee=_KNEE_DB)), f"{caption} Small gaps are stretched."
        sources = Sources.of(list(dict.fromkeys([*self.members, reference])))
        return ReportItem(
            link_title(self.link), "Extra SNR at each rate", caption, material.names.chart(chart), sources
        )


def _cells(index: int, row: dict[str, Any]) -> list[Any]:
    """Curve, rank, SNR, error and note, as report.js reads them."""
    snr, error = (None if isnan(row[key]) else round(row[key], 2) for key in ("snr_db", "stderr_db"))
    return [index, row["rank"], snr, error, shown_note(row) or ""]
