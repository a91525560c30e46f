"""Iterative receivers: EXIT charts, and what iterating gains.

R0 in the captions is the number of code bits per vector. Priors are the decoder's feedback to the demodulator, modelled
either as Gaussian LLRs or as the output of an erasure channel.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.iterating import with_gains
from mimodb.analysis.rankings.ranking import rank
from mimodb.analysis.results.curves import Series, receiver_name
from mimodb.analysis.results.dataset import by_link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import (
    MAX_LINKS,
    ReportData,
    even_chunks,
    first_spec,
    in_legend_order,
    legend_order,
    points_by_link,
    snrs_nearest,
    sources_of,
    with_receivers,
)
from mimodb.report.content.items import RATE, Axis, Chart, Line, ReportItem, Sentence, Sources, sentence, with_errors
from mimodb.report.topics.ergodic import RATES_PER_TABLE, plotted_rates, ranking_table
from mimodb.spec.curves import ERASURE, GAUSSIAN

_CODE_RATES = 0.25, 0.5, 0.75
_CAPTIONS = {
    GAUSSIAN: (
        "A curve begins at the system capacity divided by R0. Its slope shows how much feedback from the decoder can "
        "add."
    ),
    ERASURE: "The area under a curve, multiplied by R0, is a rate that can be reached with feedback from the decoder.",
}
_PRIOR = Axis("prior_information", "Prior information (bits per code bit)", limits=(0, 1))
_EXTRINSIC = Axis("extrinsic_information", "Extrinsic information (bits per code bit)", limits=(0, 1))


def iterative(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield, for each link with EXIT results, the gains from iterating and the EXIT charts."""
    curves_by_link = by_link(report_data.dataset.iterative, across_receivers=True)
    for link, points in points_by_link(report_data.dataset.exit)[:MAX_LINKS]:
        if curves := curves_by_link.get(link):
            yield from _gains(report_data, in_legend_order(curves))
        # Gaussian priors come first. The first kind gets charts at three code rates, and a second kind only at 1/2.
        by_prior = sorted(points.groupby("prior"), key=lambda group: group[0] == ERASURE)
        for (_, prior_points), code_rates in zip(by_prior, (_CODE_RATES, [0.5]), strict=False):
            yield from _exit_charts(report_data, prior_points, code_rates)


def _gains(report_data: ReportData, curves: Sequence[Series]) -> Iterator[ReportItem]:
    """Yield one link's ranking with feedback from a decoder, and charts of the SNR that the feedback gains."""
    link = curves[0].spec.link.without_receiver
    sources = Sources.of(curves)
    non_iterative = report_data.dataset.ergodic
    group = link_title(link)
    caption = "The SNR that each rate requires with feedback from a decoder, the rank, and the gap in dB."
    for rates in even_chunks(report_data.rates_for(link, _CODE_RATES), RATES_PER_TABLE):
        details = with_gains(rank(curves, rates), curves, non_iterative)
        table = ranking_table(curves, rates)
        finding = _finding(report_data, details, report_data.rates_for(link, [0.5])[0])
        yield ReportItem(group, "Iterative ranking", caption, table, sources, details, finding)
    for chunk in even_chunks(curves):
        if lines := [line for curve in chunk if (line := _gain_line(report_data, curve))]:
            chart = Chart(RATE, Axis("gain_db", "Gain from iterating (dB)"), lines)
            caption = "The SNR that each demodulator needs without feedback, minus the SNR that it needs with feedback."
            yield ReportItem(group, "Gain from iterating", caption, chart, Sources.of(chunk))


def _finding(report_data: ReportData, ranking: pd.DataFrame, rate: float) -> Sentence | None:
    """Say how much feedback gains for the best demodulator at `rate` bpcu, or return None if that is not known."""
    best = ranking[(ranking.rate == rate) & (ranking["rank"] == 1)].dropna(subset="gain_db")
    if best.empty:
        return None
    text = (
        f"Feedback from the decoder gains {best.gain_db.iloc[0]:.2f} dB at {rate:g} bpcu with {{}}, the best "
        "demodulator at that rate."
    )
    return sentence(text, report_data.names.cell(receiver_name(dict(best.iloc[0]))))


def _gain_line(report_data: ReportData, series: Series) -> Line | None:
    """Return the line of the SNR in dB that feedback saves against the rate, or None if it is not known."""
    rates = plotted_rates(series.spec.link)
    non_iterative = report_data.find_curve(series.spec.link, series.label)
    if non_iterative is None:
        return None
    without_feedback, with_feedback = non_iterative.required_snr_array(rates), series.required_snr_array(rates)
    gains = without_feedback.snrs - with_feedback.snrs
    style = report_data.styles[series.spec]
    return (
        with_errors(series.name, style, rates, gains, without_feedback.gap_errors(with_feedback))
        if np.isfinite(gains).any()
        else None
    )


def exit_snrs_nearest(points: pd.DataFrame, code_rates: Sequence[float]) -> list[float]:
    """Return the SNRs at which the mean rate of the EXIT points is nearest to each of these code rates."""
    return snrs_nearest(points.snr_db, points.capacity / points.bits_per_vector, code_rates)


def exit_chart(report_data: ReportData, points: pd.DataFrame) -> Chart:
    """Chart the EXIT curves of points that have the same link, SNR and kind of priors."""
    curves = with_receivers(report_data.dataset.exit_curves(points))
    labels = sorted(set(curves.receiver), key=legend_order)
    return Chart(_PRIOR, _EXTRINSIC, [_exit_line(report_data, curves[curves.receiver == label]) for label in labels])


def _exit_charts(report_data: ReportData, points: pd.DataFrame, code_rates: Sequence[float]) -> Iterator[ReportItem]:
    """Yield EXIT charts at the SNRs that `exit_snrs_nearest` picks, for one link and one kind of priors."""
    spec = first_spec(points)
    for snr_db in exit_snrs_nearest(points, code_rates):
        at_snr = points[points.snr_db == snr_db]
        title = f"EXIT chart at {snr_db:g} dB, {'erasure' if spec.prior == ERASURE else 'Gaussian'} priors"
        for labels in even_chunks(sorted(set(at_snr.receiver), key=legend_order)):
            chart_points = at_snr[at_snr.receiver.isin(labels)]
            yield ReportItem(
                link_title(spec.link.without_receiver),
                title,
                _CAPTIONS[spec.prior],
                exit_chart(report_data, chart_points),
                sources_of(chart_points, "samples"),
            )


def _exit_line(report_data: ReportData, rows: pd.DataFrame) -> Line:
    style = report_data.styles[first_spec(rows)]
    return with_errors(rows.receiver.iloc[0], style, rows.prior_information, rows.extrinsic_information, rows.stderr)
