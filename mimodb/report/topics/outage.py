"""Outage probability and ε-capacity in quasi-static fading.

A fading block is one draw of the channel, and the column `blocks` counts them. The ε-capacity is the rate whose outage
probability is ε.
"""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mimodb.analysis.rankings.ranking import rank, shown_note, with_diversity
from mimodb.analysis.results.curves import receiver_name
from mimodb.chain.link import defaults_of
from mimodb.chain.stage import Role
from mimodb.chain.titles import link_title
from mimodb.report.content.data import (
    MAX_LINKS,
    ReportData,
    even_chunks,
    first_spec,
    in_legend_order,
    legend_order,
    points_by_link,
    sources_of,
    with_receivers,
)
from mimodb.report.content.items import SNR, Axis, Chart, ReportItem
from mimodb.report.content.tables import table_of
from mimodb.report.topics.ergodic import capacity_chart, receiver_heading
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line
from mimodb.spec.curves import parse_numbers, union

EPSILON_CAPACITY = Axis("capacity", "ε-capacity (bpcu)")
_MAX_TARGETS = 4
_SHOWN_COLUMNS = ["rate", "demodulator", "snr_db", "stderr_db", "gap_db", "diversity", "diversity_stderr", "note"]


def _requested_targets(column: pd.Series) -> list[float]:
    """Return the lowest few distinct numbers in a column of comma-separated target rates or outage probabilities."""
    return parse_numbers(union("", ",".join(column.unique())))[:_MAX_TARGETS]


def _max_fading_blocks(points: pd.DataFrame) -> int:
    """Return the largest number of fading blocks at any point, summed over its seeds."""
    by_seed = points.groupby(["link_id", "label", "snr_db", "seed"]).blocks.max()
    return int(by_seed.groupby(["link_id", "label", "snr_db"]).sum().max())


def requested_rates(points: pd.DataFrame) -> list[float]:
    """Return the lowest few rates in bpcu that the points were enqueued for, or else the one at code rate 1/2."""
    return _requested_targets(points.rates) or [first_spec(points).link.bits_per_vector / 2]


def outage_chart(report_data: ReportData, points: pd.DataFrame, rate: float) -> Chart:
    """Chart the outage probability at `rate` bpcu against the SNR, for the link that the points belong to."""
    table = report_data.dataset.outage_at(rate)
    curves = with_receivers(table[table.link_id.isin(points.link_id)]).groupby("receiver")
    lines = [
        error_line(str(label), report_data.styles[first_spec(rows)], rows, "outage", "ci") for label, rows in curves
    ]
    lines.sort(key=lambda line: legend_order(line.label))
    return Chart(SNR, Axis("outage", "Outage probability", log=True), lines)


def quasi_static(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield, for each link, the charts of outage probability and ε-capacity, and the ranking at each ε."""
    dataset = report_data.dataset
    for link, points in points_by_link(dataset.outage)[:MAX_LINKS]:
        group = link_title(link)
        fading_blocks = _max_fading_blocks(points)
        sources = sources_of(points, "blocks")
        sample_note = (
            f"Up to {fading_blocks:,} fading blocks were simulated at each "
            f"SNR.{report_data.channels_note(link, fading_blocks)}"
        )
        rates = report_data.rates_for(link, ()) or requested_rates(points)
        for rate in rates:
            full_chart = outage_chart(report_data, points, rate)
            for lines in even_chunks(full_chart.lines, 10):
                caption = sample_note + BOUND_NOTE.format("outages")
                chart = replace(full_chart, lines=list(lines))
                yield ReportItem(group, f"Outage at {rate:g} bpcu", caption, chart, sources)
        for epsilon in _requested_targets(points.epsilons) or [0.01]:
            curves = [curve for curve in dataset.epsilon_capacity(epsilon) if curve.spec.link.without_receiver == link]
            for chunk in even_chunks(in_legend_order(curves), 10):
                chart = capacity_chart(report_data, chunk, EPSILON_CAPACITY)
                yield ReportItem(group, f"ε-capacity at outage {epsilon:g}", sample_note, chart, sources)
            if curves:
                ranking = with_diversity(rank(curves, rates), dataset, epsilon)
                notes = [shown_note(row) for row in ranking.fillna({"note": ""}).to_dict("records")]
                named = ranking.assign(note=notes, demodulator=list(map(receiver_name, ranking.to_dict("records"))))
                shown = table_of(
                    named[_SHOWN_COLUMNS].rename(columns={"demodulator": receiver_heading(curves)}),
                    ("snr_db", (ranking["rank"] == 1).fillna(False)),
                )
                caption = (
                    "Diversity is the measured slope of the outage curve at the highest SNRs where the slope can be "
                    "measured."
                )
                options = [
                    name for name, default in defaults_of(Role.RECEIVER).items() if (ranking[name] != default).any()
                ]
                details = ranking[[*ranking.columns[:8], "diversity_stderr", "note", *options]]
                yield ReportItem(group, f"Ranking at outage {epsilon:g}", caption, shown, sources, details)
