"""Uncoded bit error rates, from the signs of the LLRs that capacity was measured on."""

from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.results.pooling import pooled_uncoded_ber
from mimodb.chain.titles import link_title
from mimodb.report.content.data import ReportData, first_spec, legend_order, panels
from mimodb.report.content.items import SNR, Axis, Chart, ReportItem, Sources
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line

_CAPTION = BOUND_NOTE.format("errors").strip()


def uncoded(material: ReportData) -> Iterator[ReportItem]:
    table = material.dataset.capacity
    for link, members in material.links.items():
        for family, panel in panels(members):
            ranked = [each for each in panel if not each.spec.is_bound]
            if rows := [id_ for each in ranked for id_ in each.run_ids]:
                chart, title = uncoded_chart(material, table[table.point_id.isin(rows)]), "Uncoded BER"
                yield ReportItem(
                    link_title(link), f"{title}: {family}" if family else title, _CAPTION, chart, Sources.of(ranked)
                )


def uncoded_chart(material: ReportData, points: pd.DataFrame) -> Chart:
    """Of one link's capacity points, with their seeds pooled."""
    lines = []
    for label, rows in sorted(
        points.dropna(subset="uncoded_ber").groupby("label"), key=lambda g: legend_order(str(g[0]))
    ):
        lines.append(error_line(str(label), material.styles[first_spec(rows)], pooled_uncoded_ber(rows), "ber", "ci"))
    return Chart(SNR, Axis("uncoded_ber", "Uncoded bit error rate", log=True), lines)
