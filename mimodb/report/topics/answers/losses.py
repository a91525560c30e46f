"""The answer to a stored `losses`: a table of each receiver's steps, and a chart that stacks them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mimodb.analysis.losses import FIRST_STAGE, ORDER_NOTE, Breakdown, LossTable, loss_frame, target_title
from mimodb.analysis.nr.case import Case
from mimodb.analysis.results.curves import receiver_name
from mimodb.analysis.results.dataset import Dataset, NoResults
from mimodb.chain.link import Link
from mimodb.chain.titles import link_parts, link_title
from mimodb.errors import MimodbError, note
from mimodb.options.plurals import counted
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import SNR, Axis, Chart, Line, ReportItem, Sentence, Style, sentence
from mimodb.report.content.styles import other_style
from mimodb.report.content.tables import Cell, Column, Table, format_number
from mimodb.report.topics.answers.part import AnswerPart, sources_of, stored_receivers
from mimodb.store.questions import StoredQuestion

Rows = list[dict[str, Any]]  # the steps of one receiver for one target
_MAX_BARS = 16
_COLOURS = {
    FIRST_STAGE: "#000000",
    "constellation": "#BBBBBB",
    "bit interleaving": "#777777",
    "demodulator": "#0072B2",
    "interference handling": "#D55E00",
    "channel estimation": "#009E73",
    "word length": "#CC79A7",
    "code": "#E69F00",
}


def heading(stored: StoredQuestion) -> str:
    """Return the question as a sentence."""
    return "Where does each dB of the required SNR go?"


def _steps(report_data: ReportData, dataset: Dataset, stored: StoredQuestion) -> dict[Breakdown, Rows]:
    """Return the steps of those of a question's receivers that pass the filters. `dataset` holds its points."""
    receivers = stored_receivers(report_data.dataset, dataset.capacity, dataset.outage)
    table = LossTable(dataset, stored.question["bler"])
    steps = {}
    for link_key, demodulator, rate, epsilon, code in stored.question["breakdowns"]:
        if receiver := receivers.get((link_key, demodulator)):
            case = code and Case(receiver.spec.link, receiver.label, *code)
            breakdown = Breakdown(receiver.spec.link, demodulator, rate, epsilon, case)
            steps[breakdown] = list(table.rows(breakdown))
    return steps


def parts(report_data: ReportData, dataset: Dataset, stored: StoredQuestion) -> Iterator[AnswerPart]:
    """Yield the answer for each link and target. `dataset` holds the question's points."""
    groups: dict[str, list[Rows]] = {}
    for breakdown, rows in _steps(report_data, dataset, stored).items():
        groups.setdefault(
            f"{link_title(breakdown.link.without_receiver)}, {target_title(loss_frame(rows).iloc[0].to_dict())}", []
        ).append(rows)
    sources = sources_of(stored, list(stored_receivers(dataset, dataset.capacity, dataset.outage).values()))
    for title, bars in groups.items():
        details = loss_frame(row for rows in bars for row in rows)
        caption = f"{ORDER_NOTE} ± is one standard error."
        chart = _chart(report_data, bars[:_MAX_BARS])
        yield AnswerPart(
            ReportItem(title, "Losses", caption, _table(bars), sources, details, _finding(report_data, bars[0])),
            ReportItem(title, "The steps", "Each bar begins at Gaussian capacity.", chart, sources) if chart else None,
        )


def loss_chart(
    report_data: ReportData, rates: Sequence[float], epsilon: float | None, indices: Sequence[int]
) -> Chart | None:
    """Chart the receivers of all stored questions at these rates in bpcu and this ε, or at these MCS indices.

    If neither rates nor indices are given, the targets are those of the latest question that passes the filters.
    """
    dataset = report_data.dataset
    latest: dict[Breakdown, Rows] = {}
    latest_targets = set[tuple[str, ...]]()
    for stored in report_data.questions():
        if stored.question["kind"] == "losses":
            steps = _steps(report_data, Dataset(dataset.store, request=stored.number, seeds=dataset.seeds), stored)
            if not (steps or latest or rates or indices):
                note(f"request {stored.number} is left out, since it has no results that pass the filters")
            latest_targets = latest_targets or {_target_parts(rows[0]) for rows in steps.values()}
            latest = steps | latest

    def is_wanted(row: dict[str, Any]) -> bool:
        if not (rates or indices):
            return _target_parts(row) in latest_targets
        return row["mcs"] in indices if "mcs" in row else row["rate"] in rates and row["epsilon"] == epsilon

    bars = [rows for rows in latest.values() if is_wanted(rows[0])]
    if not bars:
        raise NoResults("there are no losses for this yet; compute them with `mimodb losses`")
    if len(bars) > _MAX_BARS:
        raise MimodbError(
            f"one plot has at most {_MAX_BARS} bars, got {len(bars)}; filter by link, --demod or --request"
        )
    for rows in bars:
        for row in (row for row in rows if row["note"] and ("includes" in row["note"] or pd.isna(row["snr_db"]))):
            note(f"the step {row['stage']} of {receiver_name(row)}: {row['note']}")
    return _chart(report_data, bars)


def _chart(report_data: ReportData, bars: Sequence[Rows]) -> Chart | None:
    """Chart a stacked bar for each receiver, with a line of the chart for each stage."""
    names = _bar_names(report_data, bars)
    table = loss_frame(row for rows in bars for row in rows)
    table = table.assign(bar=[-number for number, rows in enumerate(bars) for _ in rows]).dropna(subset="loss_db")
    lines = []
    stages = sorted(table.stage.unique(), key=lambda stage: [*_COLOURS, stage].index(stage))
    for number, stage in enumerate(stages):
        rows = table[table.stage == stage]
        line = Line(
            stage,
            Style(_COLOURS.get(stage, other_style(number).colour), "d" if stage == FIRST_STAGE else "s"),
            rows.snr_db.to_numpy(),
            rows.bar.to_numpy(),
            form="points" if stage == FIRST_STAGE else "bars",
            lengths=rows.loss_db.to_numpy(),
            point_names=[
                f"{stage}: {format_number(*loss)} dB" for loss in rows[["loss_db", "loss_stderr_db"]].to_numpy()
            ],
            details={key: rows[key].to_numpy() for key in ("stderr_db", "loss_db", "loss_stderr_db")},
        )
        lines.append(line)
    totals = [format_number(rows[-1]["snr_db"]) or _why_open(rows[-1]["note"] or "") for rows in bars]
    targets = {_target_parts(rows[0])[0] for rows in bars}
    snr_axis = replace(SNR, label=f"SNR for {targets.pop()} (dB)") if len(targets) == 1 else SNR
    return Chart(snr_axis, Axis("receiver", "", categories=names, totals=totals), lines) if lines else None


def _why_open(note: str) -> str:
    """Return the text at the end of a bar whose last step has no SNR."""
    return "→ never reached" if "ceiling" in note or "floor" in note else "→ unknown"


def _bar_names(report_data: ReportData, bars: Sequence[Rows]) -> list[str]:
    """Name each bar by its demodulator, and by those parts of its link and its target in which the bars differ."""
    if len(bars) == 1:
        return [report_data.names.title(f"{bars[0][0]['demodulator']}, {link_title(Link.of(bars[0][0]))}")]
    descriptions = [(*_target_parts(rows[0]), *link_parts(Link.of(rows[0]))) for rows in bars]
    varies = [len(set(parts)) > 1 for parts in zip(*descriptions, strict=True)]
    names = [
        [rows[0]["demodulator"], *(part for part, differs in zip(description, varies, strict=True) if differs and part)]
        for rows, description in zip(bars, descriptions, strict=True)
    ]
    return [report_data.names.title(", ".join(parts)) for parts in names]


def _target_parts(row: dict[str, Any]) -> tuple[str, ...]:
    """Return the words for each setting of a row's target."""
    outage = f"outage {row['epsilon']:g}" if row["epsilon"] else ""
    if "mcs" not in row:
        return f"{row['rate']:g} bpcu", outage, *[""] * 5
    iterations = counted(row["iterations"], "iteration")
    code = f"table {row['mcs_table']}", counted(row["prbs"], "PRB"), row["decoder"], iterations
    return f"MCS {row['mcs']}", outage and "block fading", f"BLER {row['bler']:g}", *code


def _table(bars: Sequence[Rows]) -> Table:
    """Return a table with a row for each receiver and step."""
    columns = [
        Column("Receiver", holds_demodulators=True),
        Column("Step"),
        Column("SNR", "dB", True),
        Column("Loss", "dB", True),
    ]
    cells = [
        [
            Cell(receiver_name(row) if row is rows[0] else ""),
            Cell(row["stage"]),
            Cell(format_number(row["snr_db"], row["stderr_db"]), row is rows[-1], row["note"] or ""),
            Cell(
                ""
                if row is rows[0]
                else format_number(row["loss_db"], row["loss_stderr_db"], 2 + (row["loss_stderr_db"] < 0.005))
            ),
        ]
        for rows in bars
        for row in rows
    ]
    return Table(columns, cells)


def _finding(report_data: ReportData, rows: Rows) -> Sentence:
    """Say how far a receiver is from Gaussian capacity, and which step loses the most."""
    if any(pd.isna(row["loss_db"]) for row in rows):
        return []
    largest = max(rows, key=lambda row: row["loss_db"])
    text = (
        f"{{}} needs {format_number(rows[-1]['snr_db'] - rows[0]['snr_db'])} dB more than Gaussian capacity. The "
        f"largest step is “{largest['stage']}”, with {format_number(largest['loss_db'])} dB."
    )
    return sentence(text, report_data.names.cell(receiver_name(rows[0])))
