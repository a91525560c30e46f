"""The chart of the throughput in Mbit/s against the SNR, with the best MCS and number of layers at each SNR.

A setting is what link adaptation cannot choose, such as the receive antennas, the channel and the decoder.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from mimodb.analysis.nr.calibration import is_calibration
from mimodb.analysis.nr.data_rate import ASSUMED_SCS, CHOICE_COLUMNS, decoded_throughput, predicted_throughput
from mimodb.analysis.nr.mcs_table import UNCHECKED
from mimodb.analysis.nr.throughput import SETTING_COLUMNS
from mimodb.analysis.results.curves import RowKey, receiver_name
from mimodb.analysis.results.dataset import NoResults
from mimodb.chain.link import Link
from mimodb.chain.titles import conditions
from mimodb.coding.nr.names import transport_block
from mimodb.errors import note
from mimodb.options.limits import DEFAULT_BLER
from mimodb.report.content.combining import Panel, combined
from mimodb.report.content.data import ReportData, first_spec, legend_order, with_receivers
from mimodb.report.content.items import SNR, Axis, Chart, Line, Style
from mimodb.report.content.styles import distinct_styles
from mimodb.store import results

THROUGHPUT = Axis("throughput_mbps", "Throughput (Mbit/s)")


def throughput_chart(report_data: ReportData) -> Chart | None:
    """Chart a line for each receiver and setting: stairs for predicted SNRs, and a curve for decoded frames."""
    predictions = report_data.predictions
    points = _decoded_points(report_data)
    if predictions.empty and points.empty:
        raise NoResults(
            "there are no results for an MCS yet; compute them with `mimodb mcs`, or with `mimodb enqueue --kind ber "
            "--mcs ...` and `mimodb run`"
        )
    if any(not Link.of(row).prbs for table in (predictions, points) for row in table.to_dict("records")):
        note(f"a channel without a subcarrier spacing is taken to have {ASSUMED_SCS} kHz, and so 2000 slots a second")
    if unchecked := int(predictions.note.str.contains(UNCHECKED, na=False).sum()):
        note(f"{unchecked} of the predicted SNRs are {UNCHECKED}, and can be too low; `mimodb mcs` checks them")
    return combined([*_predicted_panels(report_data), *_decoded_panels(report_data, points)])


def _decoded_points(report_data: ReportData) -> pd.DataFrame:
    """Return the coded points of transport blocks, except those that only calibrate or check a prediction."""
    table = report_data.dataset.error_rates
    table = table[table.mcs.notna()]
    calibrations = [curve_id for curve_id, rows in table.groupby("curve_id") if is_calibration(first_spec(rows))]
    is_check = (
        table.point_id.isin(results.by_products(report_data.dataset.store)) & table.correction & (table.harq == 1)
    )
    table = table[~is_check & ~table.curve_id.isin(calibrations)]
    schemes = [transport_block(code).mcs for code in table.code]
    return table.assign(mcs_table=[mcs.table for mcs in schemes], prbs=[mcs.prbs for mcs in schemes])


def _predicted_panels(report_data: ReportData) -> Iterator[Panel]:
    predictions = report_data.predictions
    styles = {curve.row_key: report_data.styles[curve.spec] for curve in report_data.dataset.ergodic}
    for _, rows in predictions.groupby([*SETTING_COLUMNS, predictions.dmrs > 0]):
        names = list(map(receiver_name, rows.to_dict("records")))
        lines = [
            _line(str(name), styles[RowKey.of(dict(group.iloc[0]))], predicted_throughput(group), "stairs")
            for name, group in rows.groupby(pd.Series(names, rows.index))
        ]
        yield _panel(dict(rows.iloc[0]) | {"outer_iterations": 1}, f"BLER {DEFAULT_BLER:g}", lines)


def _decoded_panels(report_data: ReportData, points: pd.DataFrame) -> Iterator[Panel]:
    settings = [*SETTING_COLUMNS, "harq", "correction", "outer_iterations"]
    for _, rows in with_receivers(points).groupby([*settings, points.dmrs > 0]):
        lines = [
            _line(str(name), report_data.styles[first_spec(group)], decoded_throughput(group), "curve")
            for name, group in rows.groupby("receiver")
        ]
        yield _panel(dict(rows.iloc[0]), "decoded", lines)


def _panel(row: dict[Any, Any], method: str, lines: list[Line]) -> Panel:
    """Return the lines of one setting, which is that of `row`, as a panel for `combined`."""
    link = Link.of(row).without_receiver
    description = (
        *(f"{link.rx} receive antennas", conditions(link), "with DMRS" if link.dmrs else "no DMRS"),
        *(f"{row['fading']} fading", f"table {row['mcs_table']}", "" if link.prbs else f"{row['prbs']} PRBs"),
        *(row["decoder"], f"{row['iterations']} iterations", f"{row['outer_iterations']} passes"),
        *(f"HARQ {row['harq']}" if row["harq"] > 1 else method, "" if row["correction"] else "uncorrected"),
    )
    styles = distinct_styles({line.label: line.style for line in lines}, [[line.label for line in lines]])
    lines = [
        replace(line, style=styles[line.label]) for line in sorted(lines, key=lambda line: legend_order(line.label))
    ]
    return Panel(description, Chart(SNR, THROUGHPUT, lines))


def _line(label: str, style: Style, best: pd.DataFrame, form: Any) -> Line:
    """Return a receiver's line. The choice is named at each point where it changes."""
    names = [
        f"MCS {mcs}, {layers} layer{'s' * (layers > 1)}" for mcs, layers in zip(best.mcs, best.layers, strict=True)
    ]
    shown = names if best.layers.nunique() > 1 else [f"MCS {mcs}" for mcs in best.mcs]
    return Line(
        label,
        style,
        best.snr_db.to_numpy(),
        best.mbps.to_numpy(),
        best.get("ci_low"),
        best.get("ci_high"),
        form=form,
        point_names=[f"{label}: {name}" for name in names],
        notes=[name if name != previous else "" for name, previous in zip(shown, ["", *shown], strict=False)],
        details={column: best[column].to_numpy() for column in CHOICE_COLUMNS},
    )
