"""Iterative receivers: EXIT charts, and what iterating gains."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.iterating import with_gains
from mimodb.analysis.rankings.ranking import rank
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import by_link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import MAX_LINKS, ReportData, first_spec, legend_order, pieces, snrs_nearest, sources_of
from mimodb.report.content.items import RATE, Axis, Chart, Line, ReportItem, Sentence, Sources, sentence, with_errors
from mimodb.report.topics.ergodic import RATES_A_TABLE, plotted_rates, ranking_table
from mimodb.spec.curves import ERASURE, GAUSSIAN

_SHARES = 0.25, 0.5, 0.75  # of R0
_CAPTIONS = {
    GAUSSIAN: "A curve begins at the system capacity over R0. Its slope is what feedback can add.",
    ERASURE: "R0 times the area under a curve is a rate that can be reached.",
}
_PRIOR = Axis("prior_information", "Prior information (bits a code bit)", limits=(0, 1))
_EXTRINSIC = Axis("extrinsic_information", "Extrinsic information (bits a code bit)", limits=(0, 1))


def iterative(material: ReportData) -> Iterator[ReportItem]:
    rates = by_link(material.dataset.iterative)
    for _, points in list(material.dataset.exit.groupby("link_id"))[:MAX_LINKS]:
        if members := rates.get(first_spec(points).link):
            yield from _gains(material, sorted(members, key=lambda each: legend_order(each.label)))
        by_prior = sorted(points.groupby("prior"), key=lambda group: group[0] == ERASURE)
        for (_, own), shares in zip(by_prior, (_SHARES, [0.5]), strict=False):
            yield from _exit_charts(material, own, shares)


def _gains(material: ReportData, members: Sequence[Series]) -> Iterator[ReportItem]:
    link, sources, plain = members[0].spec.link, Sources.of(members), material.dataset.ergodic
    group, caption = link_title(link), "The SNR that each rate requires with feedback from a decoder, and the rank."
    for rates in pieces(material.rates_for(link, _SHARES), RATES_A_TABLE):
        details = with_gains(rank(members, rates), members, plain)
        table, finding = ranking_table(members, rates), _finding(material, details, material.rates_for(link, [0.5])[0])
        yield ReportItem(group, "Iterative ranking", caption, table, sources, details, finding)
    for part in pieces(members):
        if lines := [line for each in part if (line := _gain_line(material, each))]:
            chart = Chart(RATE, Axis("gain_db", "Gain from iterating (dB)"), lines)
            caption = "The SNR that each demodulator needs without feedback, less what it needs with it."
            yield ReportItem(group, "Gain from iterating", caption, chart, Sources.of(part))


def _finding(material: ReportData, ranking: pd.DataFrame, rate: float) -> Sentence | None:
    best = ranking[(ranking.rate == rate) & (ranking["rank"] == 1)].dropna(subset="gain_db")
    if best.empty:
        return None
    text = f"Feedback from the decoder gains {best.gain_db.iloc[0]:.2f} dB at {rate:g} bpcu with {{}}, the best there."
    return sentence(text, material.names.cell(best.demodulator.iloc[0]))


def _gain_line(material: ReportData, series: Series) -> Line | None:
    rates, plain = plotted_rates(series.spec.link), material.find(series.spec.link, series.label)
    if plain is None:
        return None
    without, within = plain.profile(rates), series.profile(rates)
    gains, style = without.snrs - within.snrs, material.styles[series.spec]
    return (
        with_errors(series.label, style, rates, gains, without.gap_errors(within)) if np.isfinite(gains).any() else None
    )


def snrs_for_shares(points: pd.DataFrame, shares: Sequence[float]) -> list[float]:
    return snrs_nearest(points.snr_db, points.capacity / points.bits_per_vector, shares)


def exit_chart(material: ReportData, points: pd.DataFrame) -> Chart:
    """Of one link, SNR and kind of priors."""
    curves = material.dataset.exit_curves(points)
    labels = sorted(set(points.label), key=legend_order)
    return Chart(_PRIOR, _EXTRINSIC, [_exit_line(material, curves[curves.label == label]) for label in labels])


def _exit_charts(material: ReportData, points: pd.DataFrame, shares: Sequence[float]) -> Iterator[ReportItem]:
    spec = first_spec(points)
    for snr_db in snrs_for_shares(points, shares):
        there = points[points.snr_db == snr_db]
        title = f"EXIT chart at {snr_db:g} dB, {'erasure' if spec.prior == ERASURE else 'Gaussian'} priors"
        for labels in pieces(sorted(set(there.label), key=legend_order)):
            own = there[there.label.isin(labels)]
            yield ReportItem(
                link_title(spec.link),
                title,
                _CAPTIONS[spec.prior],
                exit_chart(material, own),
                sources_of(own, "samples"),
            )


def _exit_line(material: ReportData, rows: pd.DataFrame) -> Line:
    style = material.styles[first_spec(rows)]
    return with_errors(rows.label.iloc[0], style, rows.prior_information, rows.extrinsic_information, rows.stderr)
