"""Outage and ε-capacity."""

from collections.abc import Iterator

import pandas as pd

from mimodb.analysis.ranking import rank, with_diversity
from mimodb.report.ergodic import capacity_chart
from mimodb.report.error_curves import BOUND_NOTE, error_line
from mimodb.report.exhibit import SNR, Axis, Chart, Exhibit
from mimodb.report.material import MAX_LINKS, ReportMaterial, first_spec, legend_order, pieces, sources_of
from mimodb.spec.curves import numbers, union
from mimodb.spec.titles import link_title

_MOST_TARGETS = 4


def _asked(column: pd.Series) -> list[float]:
    return numbers(union("", ",".join(column.unique())))[:_MOST_TARGETS]


def _most_blocks(points: pd.DataFrame) -> int:
    by_seed = points.groupby(["label", "snr_db", "seed"]).blocks.max()
    return int(by_seed.groupby(["label", "snr_db"]).sum().max())


def quasi_static(material: ReportMaterial) -> Iterator[Exhibit]:
    dataset = material.dataset
    for link_id, points in list(dataset.outage.groupby("link_id"))[:MAX_LINKS]:
        link = first_spec(points).link
        group, blocks, sources = link_title(link), _most_blocks(points), sources_of(points, "blocks")
        basis = f"Up to {blocks:,} fading blocks a point.{material.channels_note(link, blocks)}"
        rates = _asked(points.rates) or [link.bits_per_vector / 2]
        for rate in rates:
            table = dataset.outage_at(rate)
            curves = table[table.link_id == link_id].groupby("label")
            lines = [
                error_line(str(label), material.styles[first_spec(rows)], rows, "outage", "ci")
                for label, rows in curves
            ]
            for part in pieces(sorted(lines, key=lambda line: legend_order(line.label)), 10):
                chart = Chart(SNR, Axis("outage", "Outage probability", log=True), list(part))
                yield Exhibit(group, f"Outage at {rate:g} bpcu", basis + BOUND_NOTE.format("outages"), chart, sources)
        for epsilon in _asked(points.epsilons) or [0.01]:
            members = [each for each in dataset.epsilon_capacity(epsilon) if each.spec.link == link]
            for run in pieces(sorted(members, key=lambda each: legend_order(each.label)), 10):
                chart = capacity_chart(material, run, Axis("capacity", "ε-capacity (bpcu)"))
                yield Exhibit(group, f"ε-capacity at outage {epsilon:g}", basis, chart, sources)
            if members:
                ranking = with_diversity(rank(members, rates), dataset, epsilon)
                ranking = ranking[[*ranking.columns[:8], "diversity_stderr", "note"]]
                caption = "Diversity is the measured slope of the outage curve at the highest SNRs that show it."
                yield Exhibit(group, f"Ranking at outage {epsilon:g}", caption, ranking, sources)
