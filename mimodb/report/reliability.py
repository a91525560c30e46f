"""Outage, ε-capacity and coded error rates."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mimodb.analysis.dataset import spec_of
from mimodb.analysis.pooling import BER_CURVE
from mimodb.analysis.ranking import rank, with_diversity
from mimodb.analysis.words import link_title
from mimodb.experiment.spec import Curve, numbers, union
from mimodb.report.ergodic import capacity_chart
from mimodb.report.evidence import MAX_LINKS, Evidence, legend_order, pieces, sources_of
from mimodb.report.exhibit import SNR, Axis, Chart, Exhibit, Line, Rule, Style
from mimodb.report.styles import DOTTED

_BOUND_NOTE = " Bars are 95% intervals; an arrow is the upper bound of a point without {}."
_MOST_TARGETS = 4


def _spec(rows: pd.DataFrame) -> Curve:
    return spec_of(rows.head(1).to_dict("records")[0])


def _asked(column: pd.Series) -> list[float]:
    return numbers(union("", ",".join(column.unique())))[:_MOST_TARGETS]


def _most_blocks(points: pd.DataFrame) -> int:
    by_seed = points.groupby(["label", "snr_db", "seed"]).blocks.max()
    return int(by_seed.groupby(["label", "snr_db"]).sum().max())


def _error_line(label: str, style: Style, rows: pd.DataFrame, column: str, interval: str) -> Line:
    """Errors only fall with the SNR. So a bound is no higher than those before it, and one at the end is enough."""
    rows = rows.sort_values("snr_db")
    rows = rows[rows[column].shift(fill_value=1)[::-1].cummax()[::-1] > 0]
    high = rows[f"{interval}_high"]
    return Line(
        label, style, rows.snr_db, rows[column], rows[f"{interval}_low"], high.where(rows[column] > 0, high.cummin())
    )


def quasi_static(evidence: Evidence) -> Iterator[Exhibit]:
    dataset = evidence.dataset
    for link_id, points in list(dataset.outage.groupby("link_id"))[:MAX_LINKS]:
        link = _spec(points).link
        group, blocks, sources = link_title(link), _most_blocks(points), sources_of(points, "blocks")
        basis = f"Up to {blocks:,} fading blocks a point.{evidence.channels_note(link, blocks)}"
        rates = _asked(points.rates) or [link.bits_per_vector / 2]
        for rate in rates:
            table = dataset.outage_at(rate)
            curves = table[table.link_id == link_id].groupby("label")
            lines = [
                _error_line(str(label), evidence.styles[_spec(rows)], rows, "outage", "ci") for label, rows in curves
            ]
            for part in pieces(sorted(lines, key=lambda line: legend_order(line.label)), 10):
                chart = Chart(SNR, Axis("outage", "Outage probability", log=True), list(part))
                yield Exhibit(group, f"Outage at {rate:g} bpcu", basis + _BOUND_NOTE.format("outages"), chart, sources)
        for epsilon in _asked(points.epsilons) or [0.01]:
            members = [each for each in dataset.epsilon_capacity(epsilon) if each.spec.link == link]
            for run in pieces(sorted(members, key=lambda each: legend_order(each.label)), 10):
                chart = capacity_chart(evidence, run, Axis("capacity", "ε-capacity (bpcu)"))
                yield Exhibit(group, f"ε-capacity at outage {epsilon:g}", basis, chart, sources)
            if members:
                ranking = with_diversity(rank(members, rates), dataset, epsilon)
                ranking = ranking[[*ranking.columns[:8], "diversity_stderr", "note"]]
                caption = "Diversity is the measured slope of the outage curve at the highest SNRs that show it."
                yield Exhibit(group, f"Ranking at outage {epsilon:g}", caption, ranking, sources)


def coded(evidence: Evidence) -> Iterator[Exhibit]:
    codes, runs = evidence.dataset.error_rates.groupby(["link_id", "code_length", "code_rate"]), evidence.dataset.ber
    for _, points in list(codes)[:MAX_LINKS]:
        link, length, code_rate = _spec(points).link, points.code_length.iloc[0], points.code_rate.iloc[0]
        rate = code_rate * link.bits_per_vector
        curves = sorted(
            (rows for _, rows in points.groupby(BER_CURVE)), key=lambda rows: legend_order(rows.label.iloc[0])
        )
        for part in pieces(curves):
            lines, rules = [], []
            for curve in part:
                label, style = curve.label.iloc[0], evidence.styles[_spec(curve)]
                variants = points[points.label == label]
                if (series := evidence.find(link, label)) and (limit := series.required(rate)).is_known:
                    rules.append(Rule(style, x=limit.value))
                if curve.curve_id.min() != variants.curve_id.min():
                    style = replace(style, dashes=DOTTED)
                lines.append(_error_line(_variant_label(curve, variants), style, curve, "ber", "ber_ci"))
            limits = "Vertical lines are the capacity limits."
            if len(rules) < len(lines):
                limits += f" Some are not stored; `mimodb rank --rate {rate:g}` says what to enqueue for them."
            caption = limits + _BOUND_NOTE.format("errors") + evidence.channels_note(link, 1 << 62)
            chart = Chart(SNR, Axis("ber", "Bit error rate", log=True), lines, rules)
            seeds = runs.merge(pd.concat(part)[BER_CURVE].drop_duplicates())
            title = f"BER at code rate {code_rate:.3g}, length {length}"
            yield Exhibit(link_title(link), title, caption, chart, sources_of(seeds, "frames"))


def _variant_label(curve: pd.DataFrame, variants: pd.DataFrame) -> str:
    """The demodulator, with whatever sets this curve apart from its others."""
    row = curve.iloc[0]
    details = {
        "code": f"code {row.code[-16:-10]}",
        "iterations": f"{row.iterations} iterations",
    }
    parts = [text for column, text in details.items() if variants[column].nunique() > 1]
    return ", ".join([row.label, *parts, *["uncorrected"] * (not row.correction)])
