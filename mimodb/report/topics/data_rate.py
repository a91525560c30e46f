"""The chart of the throughput in Mbit/s against the SNR, with the best MCS and number of layers at each SNR.

A setting is what link adaptation cannot choose, such as the receive antennas, the channel and the decoder.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mimodb.analysis.nr.calibration import is_calibration
from mimodb.analysis.nr.data_rate import ASSUMED_SCS, CHOICE_COLUMNS, decoded_throughput, predicted_throughput
from mimodb.analysis.nr.mcs_table import UNCHECKED, mcs_frame
from mimodb.analysis.nr.throughput import SETTING_COLUMNS
from mimodb.analysis.results.curves import RowKey, receiver_name
from mimodb.analysis.results.dataset import Dataset, NoResults
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.link import LINK_COLUMNS, Link
from mimodb.chain.titles import conditions
from mimodb.coding.nr.names import transport_block
from mimodb.errors import note
from mimodb.options.plurals import counted
from mimodb.report.content.combining import Panel, combined
from mimodb.report.content.data import ReportData, first_spec, legend_order, with_receivers
from mimodb.report.content.items import SNR, Axis, Chart, Line, Style
from mimodb.report.content.styles import distinct_styles
from mimodb.report.topics.answers.mcs import stored_rows
from mimodb.store import results

THROUGHPUT = Axis("throughput_mbps", "Throughput (Mbit/s)")
_STAIR_SETTINGS = [*SETTING_COLUMNS, "harq", "correction", "throughput"]


def throughput_chart(report_data: ReportData, indices: Sequence[int]) -> Chart | None:
    """Chart a line for each receiver and setting: stairs for the SNRs of `mcs`, and a curve for enqueued frames.

    If `indices` are given, link adaptation chooses only among these MCSs.
    """
    rows, points = (
        table[table.mcs.isin(indices)] if indices else table
        for table in (_mcs_rows(report_data), _enqueued_points(report_data))
    )
    if rows.throughput.isna().any():
        note("with HARQ, a target BLER fixes no throughput, so those SNRs are not drawn; use `mimodb mcs --throughput`")
        rows = rows.dropna(subset="throughput")
    if rows.empty and points.empty:
        raise NoResults(
            "there are no throughputs of an MCS yet; compute them with `mimodb mcs`, or with `mimodb enqueue --kind "
            "ber --mcs ...` and `mimodb run`"
        )
    if any(not Link.of(row).prbs for table in (rows, points) for row in table.to_dict("records")):
        note(f"a channel without a subcarrier spacing is taken to have {ASSUMED_SCS} kHz, and so 2000 slots a second")
    if unchecked := sum(UNCHECKED in text for text in rows.note.dropna()):
        note(f"{unchecked} of the predicted SNRs are {UNCHECKED}, and can be too low; `mimodb mcs` checks them")
    return combined([*_stairs(rows), *_curves(report_data, points)])


def _mcs_rows(report_data: ReportData) -> pd.DataFrame:
    """Return the rows of `mimodb mcs` that have an SNR, with the `style` of their receiver.

    They are the answers to the stored questions, and whatever else the stored capacities predict.
    """
    dataset = report_data.dataset
    rows = [
        row | {"style": report_data.styles[receiver.spec]}
        for stored in report_data.questions()
        if stored.question["kind"] == "mcs"
        for receiver, row in stored_rows(
            report_data, Dataset(dataset.store, request=stored.number, seeds=dataset.seeds), stored
        ).values()
    ]
    styles = {curve.row_key: report_data.styles[curve.spec] for curve in dataset.ergodic}
    rows += [row | {"style": styles[RowKey.of(row)]} for row in report_data.predictions.to_dict("records")]
    table = mcs_frame(rows).assign(style=[row["style"] for row in rows]).dropna(subset="snr_db")
    return table.drop_duplicates([*LINK_COLUMNS, "demodulator", "mcs", *_STAIR_SETTINGS])


def _enqueued_points(report_data: ReportData) -> pd.DataFrame:
    """Return the coded points of transport blocks, except those that a search has chosen or that calibrate a code."""
    table = report_data.dataset.error_rates
    by_products = results.by_products(report_data.dataset.store)
    runs = report_data.dataset.ber
    wanted = runs[runs.mcs.notna() & ~runs.point_id.isin(by_products)][[*BER_CURVE, "snr_db"]].drop_duplicates()
    calibrations = [curve_id for curve_id, rows in table.groupby("curve_id") if is_calibration(first_spec(rows))]
    table = table[~table.curve_id.isin(calibrations)].merge(wanted)
    schemes = [transport_block(code).mcs for code in table.code]
    return table.assign(mcs_table=[mcs.table for mcs in schemes], prbs=[mcs.prbs for mcs in schemes])


def _stairs(table: pd.DataFrame) -> Iterator[Panel]:
    for _, rows in table.groupby([*_STAIR_SETTINGS, table.dmrs > 0]):
        names = pd.Series(map(receiver_name, rows.to_dict("records")), rows.index)
        lines = [
            _line(str(name), group["style"].iloc[0], predicted_throughput(group), group, "stairs")
            for name, group in rows.groupby(names)
        ]
        first = dict(rows.iloc[0]) | {"outer_iterations": 1}
        yield _panel(first, f"steps at {100 * first['throughput']:g}% of the peak", lines)


def _curves(report_data: ReportData, points: pd.DataFrame) -> Iterator[Panel]:
    settings = [*SETTING_COLUMNS, "harq", "correction", "outer_iterations"]
    for _, rows in with_receivers(points).groupby([*settings, points.dmrs > 0]):
        lines = []
        for name, group in rows.groupby("receiver"):
            best = decoded_throughput(group)
            lines.append(_line(str(name), report_data.styles[first_spec(group)], best, group, "curve"))
            for mcs, snrs in best.groupby("unsimulated").snr_db:
                note(
                    f"the throughput of {name} at {', '.join(f'{snr_db:g}' for snr_db in snrs)} dB is only a lower "
                    f"bound, since MCS {mcs:g} could be better but was not simulated there"
                )
        yield _panel(dict(rows.iloc[0]), "", lines)


def _panel(row: dict[Any, Any], target: str, lines: list[Line]) -> Panel:
    """Return the lines of one setting, which is that of `row`, as a panel for `combined`."""
    link = Link.of(row).without_receiver
    passes = "1 pass" if row["outer_iterations"] == 1 else f"{row['outer_iterations']} passes"
    description = (
        *(counted(link.rx, "receive antenna"), conditions(link), "with DMRS" if link.dmrs else "no DMRS"),
        *(f"{row['fading']} fading", f"table {row['mcs_table']}", "" if link.prbs else counted(row["prbs"], "PRB")),
        *(row["decoder"], counted(row["iterations"], "iteration"), passes),
        *(f"HARQ {row['harq']}" if row["harq"] > 1 else "no HARQ", "" if row["correction"] else "uncorrected", target),
    )
    styles = distinct_styles({line.label: line.style for line in lines}, [[line.label for line in lines]])
    lines = [
        replace(line, style=styles[line.label]) for line in sorted(lines, key=lambda line: legend_order(line.label))
    ]
    return Panel(description, Chart(SNR, THROUGHPUT, lines))


def _choice_name(choice: Any, candidates: pd.DataFrame) -> str:
    """Name a choice by its MCS, and by what else tells it from the other `candidates` of link adaptation."""
    parts = [f"MCS {choice.mcs}"]
    if candidates.layers.max() > 1:
        parts.append(counted(choice.layers, "layer"))
    if len(candidates[["tx", "precoder"]].drop_duplicates()) > 1 and (candidates.precoder != "none").any():
        parts.append("no precoder" if choice.precoder == "none" else f"{choice.tx} tx, {choice.precoder.upper()}")
    if candidates.dmrs.nunique() > 1:
        parts.append(f"{choice.dmrs} DMRS")
    return ", ".join(parts)


def _line(label: str, style: Style, best: pd.DataFrame, candidates: pd.DataFrame, form: Any) -> Line:
    """Return a receiver's line through the `best` of the `candidates`. The choice is named wherever it changes."""
    names = [_choice_name(choice, candidates) for choice in best.itertuples()]
    return Line(
        label,
        style,
        best.snr_db.to_numpy(),
        best.mbps.to_numpy(),
        best.get("ci_low"),
        best.get("ci_high"),
        form=form,
        point_names=[f"{label}: {name}" for name in names],
        notes=[name if name != previous else "" for name, previous in zip(names, ["", *names], strict=False)],
        details={column: best[column].to_numpy() for column in CHOICE_COLUMNS},
    )
