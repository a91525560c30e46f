"""The answer to a stored `compare`: a ranking, and a chart of the rates near the target."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from mimodb.analysis.rankings.iterating import with_gains
from mimodb.analysis.rankings.ranking import ranking_frame, rows_for, shown_note
from mimodb.analysis.results.curves import Series, receiver_name
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import MAX_CURVES, ReportData, in_legend_order
from mimodb.report.content.items import Axis, Chart, ReferenceLine, ReportItem, Sentence, Style, sentence
from mimodb.report.content.styles import DASHED, GREY
from mimodb.report.content.tables import Cell, Column, Table, format_gap, format_number, gap_decimals
from mimodb.report.topics.answers.part import AnswerPart, passing_filters, sources_of
from mimodb.report.topics.ergodic import CAPACITY, capacity_chart
from mimodb.report.topics.outage import EPSILON_CAPACITY
from mimodb.store.questions import StoredQuestion

Row = dict[str, Any]  # a row of a ranking
_MARGIN_DB = 2.0  # The chart shows the points that lie this near to the span of the required SNRs.


def heading(stored: StoredQuestion) -> str:
    """Return the question as a sentence."""
    question = stored.question
    rates = " or ".join(f"{rate:g}" for rate in question["rates"])
    outage = f", with an outage probability of {question['epsilon']:g}" if question["epsilon"] else ""
    feedback = ", with feedback from a decoder" if question["iterative"] else ""
    return f"Which receiver reaches {rates} bpcu at the lowest SNR{outage}{feedback}?"


def parts(report_data: ReportData, dataset: Dataset, stored: StoredQuestion) -> Iterator[AnswerPart]:
    """Yield the answer for each link. `dataset` holds the question's points."""
    question = stored.question
    rates = question["rates"]
    if question["iterative"]:
        all_curves, axis = dataset.iterative, Axis("capacity", "Rate with feedback (bpcu)")
    elif question["epsilon"]:
        all_curves, axis = dataset.epsilon_capacity(question["epsilon"]), EPSILON_CAPACITY
    else:
        all_curves, axis = dataset.ergodic, CAPACITY
    for link, curves in by_link(passing_filters(report_data.dataset, all_curves), across_receivers=True).items():
        if not (rows := rows_for(curves, rates)):
            continue
        ranking = ranking_frame(rows)
        if question["iterative"]:
            ranking = with_gains(ranking, curves, dataset.ergodic)
            rows = [
                row | {"gain": format_number(*gain)}
                for row, gain in zip(rows, ranking[["gain_db", "gain_stderr_db"]].to_numpy(), strict=True)
            ]
        by_rate = [list(group) for _, group in groupby(rows, lambda row: row["rate"])]
        finding = [cell for group in by_rate[:3] for cell in _finding(report_data, group)]
        sources = sources_of(stored, curves)
        caption = (
            "The gap is the extra SNR that a receiver needs, compared with the best receiver. ± is one standard error."
        )
        chart = _chart(report_data, curves, axis, rates)
        yield AnswerPart(
            ReportItem(link_title(link), "Ranking", caption, _table(by_rate), sources, ranking, finding),
            ReportItem(link_title(link), "The rate near the target", "A dashed line marks the target.", chart, sources),
        )


def _table(by_rate: list[list[Row]]) -> Table:
    """Return one table with the rankings at all rates."""
    has_rates = len(by_rate) > 1
    has_gains = "gain" in by_rate[0][0]
    columns = [Column("Rate", "bpcu", True)] * has_rates
    columns += [Column("Rank", is_numeric=True), Column("Receiver", holds_demodulators=True)]
    columns += [Column("SNR", "dB", True), Column("Gap", "dB", True)]
    columns += [Column("Gain by iterating", "dB", True)] * has_gains
    cells = []
    for rows in by_rate:
        decimals = gap_decimals(rows)
        cells += [
            [
                *[Cell(f"{row['rate']:g}")] * has_rates,
                Cell(str(row["rank"] or "")),
                Cell(receiver_name(row)),
                Cell(format_number(row["snr_db"], row["stderr_db"]), row["rank"] == 1, shown_note(row) or ""),
                Cell(format_gap(row, decimals)),
                *[Cell(row.get("gain", ""))] * has_gains,
            ]
            for row in rows
        ]
    return Table(columns, cells)


def _finding(report_data: ReportData, rows: list[Row]) -> Sentence:
    """Name the best receiver in the rows of one rate, and say how far behind the next one is."""
    ranked = [row for row in rows if row["rank"]]
    if not ranked or ranked[0]["rank"] != 1:
        return []
    best = ranked[0]
    text = f"At {best['rate']:g} bpcu, {{}} needs {format_number(best['snr_db'], best['stderr_db'])} dB"
    if len(ranked) > 1:
        gap = format_gap(ranked[1], gap_decimals(rows))
        text += ", and {} is tied with it" if best["tied"] else f", and {{}} needs {gap} dB more"
    return sentence(f"{text}. ", *(report_data.names.cell(receiver_name(row)) for row in ranked[:2]))


def _chart(report_data: ReportData, curves: Sequence[Series], axis: Axis, rates: Sequence[float]) -> Chart:
    """Chart the curves around the SNRs that they require, with a line at each target rate."""
    required = [snr.value for curve in curves for rate in rates if (snr := curve.required(rate)).is_known]

    def near_target(curve: Series) -> Series:
        """Return the curve with only its points near those SNRs. One that reaches no target keeps all its points."""
        brackets = {snr_db for rate in rates for snr_db in curve.required_snr(rate).bracket}
        points = [
            point
            for point in zip(curve.snrs, curve.values, curve.stderrs, strict=True)
            if not brackets
            or point[0] in brackets
            or min(required) - _MARGIN_DB <= point[0] <= max(required) + _MARGIN_DB
        ]
        snrs, values, stderrs = map(list, zip(*points, strict=True))
        return replace(curve, snrs=snrs, values=values, stderrs=stderrs)

    reaching = [curve for curve in curves if any(map(curve.encloses, rates))] or curves
    shown = in_legend_order(reaching)[:MAX_CURVES]
    targets = [ReferenceLine(Style(GREY, dashes=DASHED), y=rate) for rate in rates]
    return replace(capacity_chart(report_data, list(map(near_target, shown)), axis), reference_lines=targets)
