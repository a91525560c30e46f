"""The answer to a stored `mcs`: a table and a chart of the SNR that each receiver needs for each MCS."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from mimodb.analysis.nr.case import Case, Target, decoding_title
from mimodb.analysis.nr.mcs_table import SIMULATED, UNCHECKED, McsTable, mcs_frame
from mimodb.analysis.results.dataset import Dataset
from mimodb.chain.titles import array_title, with_receiver
from mimodb.options.plurals import counted
from mimodb.report.content.data import ReportData, legend_order
from mimodb.report.content.items import Axis, Chart, ReportItem, Sentence, sentence, with_errors
from mimodb.report.content.tables import Cell, Column, Table, format_gap, format_number
from mimodb.report.topics.answers.part import AnswerPart, StoredReceiver, sources_of, stored_receivers
from mimodb.report.topics.ergodic import REQUIRED_SNR
from mimodb.store.questions import StoredQuestion

# The rows of one part agree in these columns.
_SETTINGS = ["setup", "fading", "mcs_table", "prbs", "decoder", "iterations", "harq", "correction"]


def heading(stored: StoredQuestion) -> str:
    """Return the question as a sentence."""
    target = Target(*stored.question["target"])
    words = target if target.counts_transmissions else f"a block error rate of {target.bler:g}"
    return f"Which SNR does each MCS need for {words}?"


def stored_rows(
    report_data: ReportData, dataset: Dataset, stored: StoredQuestion
) -> dict[Case, tuple[StoredReceiver, dict[str, Any]]]:
    """Return the receiver and the row of each of a question's cases that passes the filters."""
    question = stored.question
    receivers = stored_receivers(report_data.dataset, dataset.ber, dataset.capacity)
    cases = {
        Case(receiver.spec.link, receiver.label, *settings): receiver
        for link_key, demodulator, *settings in question["cases"]
        if (receiver := receivers.get((link_key, demodulator)))
    }
    table = McsTable(dataset, Target(*question["target"]))
    unchecked = table.unchecked(cases)
    rows = table.rows(list(cases), question["verify"])
    for case, row in rows.items():
        if case in unchecked and row["method"] != SIMULATED:
            row["note"] = "; ".join(filter(None, [row["note"], UNCHECKED]))
    return {case: (cases[case], row) for case, row in rows.items()}


def parts(report_data: ReportData, dataset: Dataset, stored: StoredQuestion) -> Iterator[AnswerPart]:
    """Yield the answer for each set-up, which covers all modulations. `dataset` holds the question's points."""
    rows = stored_rows(report_data, dataset, stored)
    receivers = {receiver.spec: receiver for receiver, _ in rows.values()}
    frame = mcs_frame([row for _, row in rows.values()])
    described = frame.assign(
        spec=[receiver.spec for receiver, _ in rows.values()],
        receiver=[with_receiver(case.label, case.link) for case in rows],
        setup=[array_title(case.link) for case in rows],
    )
    for _, group in described.groupby(_SETTINGS, sort=False):
        first = group.iloc[0]
        sources = sources_of(stored, [receivers[spec] for spec in dict.fromkeys(group.spec)])
        title = f"{first.setup}, {first.fading} fading"
        caption = (
            f"MCS table {first.mcs_table} on {counted(first.prbs, 'PRB')}, with {decoding_title(dict(first))}. "
            "An SNR is predicted from capacity unless it is marked as simulated. ± is one standard error."
        )
        if missing := len(stored.question["cases"]) - len(rows):
            caption += f" Of the question's rows, {missing} are filtered out or have no stored results."
        finding = _finding(report_data, group)
        chart = _chart(report_data, group.dropna(subset="snr_db"))
        yield AnswerPart(
            ReportItem(title, "MCS table", caption, _table(group), sources, frame.loc[group.index], finding),
            ReportItem(title, "The SNR for each MCS", "Lower is better.", chart, sources) if chart.lines else None,
        )


def _table(rows: pd.DataFrame) -> Table:
    """Return a table with a row for each MCS and receiver."""
    is_compared = rows.receiver.nunique() > 1
    columns = [Column("MCS", is_numeric=True), Column("Rate", "bpcu", True)]
    columns += [Column("Receiver", holds_demodulators=True), Column("SNR", "dB", True)]
    columns += [Column("Gap", "dB", True)] * is_compared
    cells = []
    for row in rows.sort_values(["mcs", "snr_db"], kind="stable").to_dict("records"):
        notes = [SIMULATED if row["method"] == SIMULATED else None, None if pd.isna(row["note"]) else row["note"]]
        snr = format_number(row["snr_db"], row["stderr_db"])
        cells.append(
            [
                Cell(str(row["mcs"])),
                Cell(format_number(row["rate"])),
                Cell(row["receiver"]),
                Cell(snr, is_compared and row["gap_db"] == 0, "; ".join(filter(None, notes))),
                *[Cell(format_gap(row, 2))] * is_compared,
            ]
        )
    return Table(columns, cells)


def _finding(report_data: ReportData, rows: pd.DataFrame) -> Sentence:
    """Say which SNRs the best receiver needs over the MCSs that all receivers have, and how far behind the next is."""
    snrs = rows.pivot_table("snr_db", "mcs", "receiver").dropna()
    if snrs.empty:
        return []
    best, *others = snrs.mean().nsmallest(2).index
    ends = [f"{format_number(snrs[best][mcs])} dB for MCS {mcs}" for mcs in dict.fromkeys(snrs.index[[0, -1]])]
    text = f"{{}} needs {' and '.join(ends)}."
    for other in others:
        average = " on average" if len(snrs) > 1 else ""
        pair = rows[rows.receiver.isin([best, other])]
        caveat = "" if (pair.gap_db > 2 * pair.gap_stderr_db).any() else ", which is within the errors of the estimates"
        text += f" {{}} needs {format_number((snrs[other] - snrs[best]).mean())} dB more{average}{caveat}."
    return sentence(text, *map(report_data.names.cell, [best, *others]))


def _chart(report_data: ReportData, rows: pd.DataFrame) -> Chart:
    """Chart the required SNR against the MCS."""
    lines = []
    for receiver in sorted(set(rows.receiver), key=legend_order):
        points = rows[rows.receiver == receiver]
        lines.append(
            with_errors(receiver, report_data.styles[points.spec.iloc[0]], points.mcs, points.snr_db, points.stderr_db)
        )
    return Chart(Axis("mcs", "MCS", is_integer=True), REQUIRED_SNR, lines)
