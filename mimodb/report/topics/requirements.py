"""The PUSCH requirements of 3GPP TS 38.104, beside the SNRs of the stored receivers."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mimodb.analysis.nr.case import Case
from mimodb.analysis.nr.requirements import Requirement, all_requirements, requirements, shown_requirements
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.report.content.data import ReportData, first_spec, sources_of, with_receivers
from mimodb.report.content.items import ReferenceLine, ReportItem, Sources, Style
from mimodb.report.content.styles import DASHED, GREY
from mimodb.report.content.tables import table_of
from mimodb.report.topics.coded import coded_chart, curves_in


def standard_requirements(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield the table of margins, and a chart of the throughput for each requirement that has results."""
    table = requirements(report_data.dataset)
    if table.empty:
        return
    first = all_requirements()[0]
    caption = (
        f"The SNR for {first.target}, with up to {first.harq} transmissions on {first.mcs.prbs} PRBs with "
        f"{first.mcs.dmrs} DMRS symbols and low antenna correlation. The requirements are those of 3GPP TS 38.104, "
        "section 8.2.1, as the tests of OpenAirInterface quote them. They allow about 2 dB for impairments of the "
        "hardware, which are not simulated. The lmmse estimator also knows the channel's true delays, which widens its "
        "margin. ± is one standard error."
    )
    charts = [item for requirement in all_requirements() for item in _chart(report_data, requirement)]
    point_ids = [id_ for item in charts for id_ in item.sources.point_ids]
    shown = table_of(shown_requirements(table).rename(columns={"mcs": "MCS"}))
    yield ReportItem("PUSCH", "Margins", caption, shown, Sources([], point_ids, ["mimodb enqueue pusch"]), table)
    yield from charts


def _chart(report_data: ReportData, requirement: Requirement) -> Iterator[ReportItem]:
    """Yield the chart of the throughput under a requirement's conditions, if it has results."""
    table = report_data.dataset.error_rates
    curves = [rows for _, rows in table.groupby(BER_CURVE) if requirement.applies_to(Case.of(first_spec(rows)))]
    if not curves:
        return
    points = with_receivers(pd.concat(curves))
    style = Style(GREY, dashes=DASHED)
    marks = [
        ReferenceLine(style, x=requirement.snr_db, text="required"),
        ReferenceLine(style, y=1 - requirement.target.bler),
    ]
    chart = replace(coded_chart(report_data, curves_in(points), points, "throughput"), reference_lines=marks)
    sources = sources_of(report_data.dataset.ber.merge(points[BER_CURVE].drop_duplicates()), "frames")
    caption = "A receiver passes if its curve lies above the point where the dashed lines cross."
    title = f"Throughput of MCS {requirement.mcs.index}"
    yield ReportItem(requirement.conditions, title, caption, chart, replace(sources, links=[]))
