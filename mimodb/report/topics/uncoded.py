"""Uncoded error rates. They are counted by the kind uncoded, and the kind capacity gives bit error rates too."""

from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.results.dataset import Dataset
from mimodb.analysis.results.pooling import SERIES, pooled_errors, pooled_uncoded_ber
from mimodb.chain.titles import link_title
from mimodb.report.content.data import (
    MAX_CURVES,
    MAX_LINKS,
    ReportData,
    even_chunks,
    family_panels,
    first_spec,
    legend_order,
    points_by_link,
    sources_of,
    with_receivers,
)
from mimodb.report.content.items import SNR, Axis, Chart, ReportItem, Sources
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line

_CAPTION = BOUND_NOTE.format("errors").strip()
_AXES = {
    "ber": Axis("uncoded_ber", "Uncoded bit error rate", log=True),
    "ser": Axis("ser", "Symbol error rate", log=True),
}


def uncoded(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield the charts of uncoded error rates against the SNR, for each link."""
    for link, points in points_by_link(report_data.dataset.uncoded)[:MAX_LINKS]:
        for receivers in even_chunks(sorted(set(points.receiver), key=legend_order)[:MAX_CURVES]):
            rows = points[points.receiver.isin(receivers)]
            for title, column in (("Symbol errors", "ser"), ("Bit errors", "ber")):
                chart = uncoded_chart(report_data, rows, column)
                yield ReportItem(link_title(link), title, _CAPTION, chart, sources_of(rows, "samples"))
    table = _without_counted(report_data.dataset)
    for link, curves in report_data.links.items():
        for family, panel in family_panels(curves):
            demodulators = [curve for curve in panel if not curve.spec.is_bound]
            if len(rows := table[table.point_id.isin([id_ for curve in demodulators for id_ in curve.run_ids])]):
                title = f"Uncoded BER: {family}" if family else "Uncoded BER"
                chart = uncoded_chart(report_data, rows, "ber")
                yield ReportItem(link_title(link), title, _CAPTION, chart, Sources.of(demodulators))


def _without_counted(dataset: Dataset) -> pd.DataFrame:
    """Return the capacity points with a bit error rate, except for the curves whose errors have been counted."""
    table = dataset.capacity.dropna(subset="uncoded_ber")
    return table[~pd.MultiIndex.from_frame(table[SERIES]).isin(pd.MultiIndex.from_frame(dataset.uncoded[SERIES]))]


def ber_points(dataset: Dataset) -> pd.DataFrame:
    """Return the points of the kind uncoded, and the capacity points of the curves that have none of those."""
    tables = [table for table in (dataset.uncoded, _without_counted(dataset)) if len(table)]
    return pd.concat(tables, ignore_index=True) if tables else dataset.uncoded


def uncoded_chart(report_data: ReportData, points: pd.DataFrame, column: str) -> Chart:
    """Chart the "ber" or the "ser" of one link's points against the SNR, with their seeds pooled."""
    lines = []
    for label, rows in sorted(
        with_receivers(points).groupby("receiver"), key=lambda group: legend_order(str(group[0]))
    ):
        spec = first_spec(rows)
        pooled, interval = (
            (pooled_errors(rows), f"{column}_ci") if spec.kind == "uncoded" else (pooled_uncoded_ber(rows), "ci")
        )
        lines.append(error_line(str(label), report_data.styles[spec], pooled, column, interval))
    return Chart(SNR, _AXES[column], lines)
