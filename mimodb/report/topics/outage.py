"""Outage and ε-capacity."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mimodb.analysis.rankings.ranking import rank, shown_note, with_diversity
from mimodb.chain.titles import link_title
from mimodb.report.content.data import MAX_LINKS, ReportData, first_spec, legend_order, pieces, sources_of
from mimodb.report.content.items import SNR, Axis, Chart, ReportItem
from mimodb.report.content.tables import table_of
from mimodb.report.topics.ergodic import capacity_chart
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line
from mimodb.spec.curves import numbers, union

EPSILON_CAPACITY = Axis("capacity", "ε-capacity (bpcu)")
_MOST_TARGETS = 4
_SHOWN = ["rate", "demodulator", "snr_db", "stderr_db", "gap_db", "diversity", "diversity_stderr", "note"]


def _asked(column: pd.Series) -> list[float]:
    return numbers(union("", ",".join(column.unique())))[:_MOST_TARGETS]


def _most_blocks(points: pd.DataFrame) -> int:
    by_seed = points.groupby(["label", "snr_db", "seed"]).blocks.max()
    return int(by_seed.groupby(["label", "snr_db"]).sum().max())


def asked_rates(points: pd.DataFrame) -> list[float]:
    return _asked(points.rates) or [first_spec(points).link.bits_per_vector / 2]


def outage_chart(material: ReportData, points: pd.DataFrame, rate: float) -> Chart:
    """Of the link of these outage points."""
    table = material.dataset.outage_at(rate)
    curves = table[table.link_id == points.link_id.iloc[0]].groupby("label")
    lines = [error_line(str(label), material.styles[first_spec(rows)], rows, "outage", "ci") for label, rows in curves]
    lines.sort(key=lambda line: legend_order(line.label))
    return Chart(SNR, Axis("outage", "Outage probability", log=True), lines)


def quasi_static(material: ReportData) -> Iterator[ReportItem]:
    dataset = material.dataset
    for _, points in list(dataset.outage.groupby("link_id"))[:MAX_LINKS]:
        link = first_spec(points).link
        group, blocks, sources = link_title(link), _most_blocks(points), sources_of(points, "blocks")
        basis = f"Up to {blocks:,} fading blocks a point.{material.channels_note(link, blocks)}"
        rates = material.rates_for(link, ()) or asked_rates(points)
        for rate in rates:
            whole = outage_chart(material, points, rate)
            for part in pieces(whole.lines, 10):
                caption, chart = basis + BOUND_NOTE.format("outages"), replace(whole, lines=list(part))
                yield ReportItem(group, f"Outage at {rate:g} bpcu", caption, chart, sources)
        for epsilon in _asked(points.epsilons) or [0.01]:
            members = [each for each in dataset.epsilon_capacity(epsilon) if each.spec.link == link]
            for run in pieces(sorted(members, key=lambda each: legend_order(each.label)), 10):
                chart = capacity_chart(material, run, EPSILON_CAPACITY)
                yield ReportItem(group, f"ε-capacity at outage {epsilon:g}", basis, chart, sources)
            if members:
                ranking = with_diversity(rank(members, rates), dataset, epsilon)
                notes = [shown_note(row) for row in ranking.fillna({"note": ""}).to_dict("records")]
                shown = table_of(ranking.assign(note=notes)[_SHOWN], ("snr_db", (ranking["rank"] == 1).fillna(False)))
                caption = "Diversity is the measured slope of the outage curve at the highest SNRs that show it."
                details = ranking[[*ranking.columns[:8], "diversity_stderr", "note"]]
                yield ReportItem(group, f"Ranking at outage {epsilon:g}", caption, shown, sources, details)
