"""Coded bit error rates (BER) and block error rates (BLER)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from mimodb.analysis.nr.calibration import is_calibration
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.identity import digest_of
from mimodb.chain.titles import link_title
from mimodb.coding.nr.names import transport_block
from mimodb.options.limits import DEFAULT_BLER
from mimodb.options.plurals import counted
from mimodb.report.content.data import (
    MAX_LINKS,
    ReportData,
    even_chunks,
    first_spec,
    legend_order,
    sources_of,
    with_receivers,
)
from mimodb.report.content.items import SNR, Axis, Chart, Line, ReferenceLine, ReportItem
from mimodb.report.content.styles import VARIANT_DASHES
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line
from mimodb.spec.curves import BLOCK

# The curves of one chart agree in these columns, of which `with_receivers` adds the first.
CODED_CHART_COLUMNS = ["shared_link", "code_length", "code_rate", "fading"]
_AXES = {
    "ber": Axis("ber", "Bit error rate", log=True),
    "fer": Axis("bler", "Block error rate", log=True),
    "throughput": Axis("throughput", "Share of the peak throughput"),
}


def without_calibrations(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the calibration curves that MCS prediction simulated for itself, unless the table has no other curves.

    They measure on a 1x1 reference link how much information an NR code needs.
    """
    curve_ids = [curve_id for curve_id, rows in table.groupby("curve_id") if not is_calibration(first_spec(rows))]
    return table[table.curve_id.isin(curve_ids)] if curve_ids else table


def coded(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield charts of the error rate against the SNR: the BLER for an NR transport block, and otherwise the BER."""
    table = without_calibrations(report_data.dataset.error_rates)
    runs = report_data.dataset.ber
    # If there are only calibration curves, the section on 5G NR shows what they predict instead.
    if len(table) and is_calibration(first_spec(table)) and len(report_data.predictions):
        return
    for _, points in list(with_receivers(table).groupby(CODED_CHART_COLUMNS))[:MAX_LINKS]:
        spec = first_spec(points)
        is_transport_block = spec.code.startswith("mcs:")
        for chunk in even_chunks(curves_in(points)):
            chart = coded_chart(report_data, chunk, points, "fer" if is_transport_block else "ber")
            # A huge number of draws makes the note count all the channels of a channel file.
            caption = (
                _caption(chunk, chart) + BOUND_NOTE.format("errors") + report_data.channels_note(spec.link, 1 << 62)
            )
            title = f"BLER of {code_title(points)}" if is_transport_block else f"BER at {code_title(points)}"
            title += ", block fading" if spec.fading == BLOCK else ""
            sources = sources_of(runs.merge(pd.concat(chunk)[BER_CURVE].drop_duplicates()), "frames")
            yield ReportItem(link_title(spec.link.without_receiver), title, caption.strip(), chart, sources)
            if (points.harq > 1).any():
                chart = replace(coded_chart(report_data, chunk, points, "throughput"), reference_lines=[])
                caption = "The throughput is the number of decoded frames for each transmission."
                title = f"Throughput of {code_title(points)}" + ", block fading" * (spec.fading == BLOCK)
                yield ReportItem(link_title(spec.link.without_receiver), title, caption, chart, sources)


def curves_in(points: pd.DataFrame) -> list[pd.DataFrame]:
    """Split a table of coded points into one table for each curve, in legend order."""
    return sorted((rows for _, rows in points.groupby(BER_CURVE)), key=lambda rows: legend_order(rows.receiver.iloc[0]))


def code_title(points: pd.DataFrame) -> str:
    """Describe the code of the first point, by its rate and length or by its MCS and PRBs."""
    first = points.iloc[0]
    if not first.code.startswith("mcs:"):
        return f"code rate {first.code_rate:.3g}, length {first.code_length}"
    mcs = transport_block(first.code).mcs
    return f"MCS {mcs.index} of table {mcs.table} on {counted(mcs.prbs, 'PRB')}"


def coded_chart(report_data: ReportData, curves: Sequence[pd.DataFrame], points: pd.DataFrame, column: str) -> Chart:
    """Chart the `column` "ber", "fer" or "throughput", with vertical lines at the SNRs that capacity predicts.

    `points` holds all points that agree in `CODED_CHART_COLUMNS`, and `curves` holds those of their curves to draw.
    """
    marked_snrs = _predicted_snrs if column == "fer" and points.code.iloc[0].startswith("mcs:") else _capacity_limit
    reference_lines = [
        ReferenceLine(report_data.styles[first_spec(curve)], x=snr_db)
        for curve in curves
        for snr_db in marked_snrs(report_data, curve)
    ]
    return Chart(SNR, _AXES[column], _lines(report_data, curves, points, column), reference_lines)


def _capacity_limit(report_data: ReportData, curve: pd.DataFrame) -> list[float]:
    """Return the SNR in dB at which system capacity equals the coded curve's rate, as a list of one.

    The list is empty if that SNR is not known, and for block fading or HARQ.
    """
    spec = first_spec(curve)
    series = (
        None
        if spec.fading == BLOCK or spec.harq > 1
        else report_data.find_curve(spec.link, curve.label.iloc[0], iterative=spec.needs_priors)
    )
    limit = series and series.required(curve.code_rate.iloc[0] * spec.link.bits_per_vector)
    return [limit.value] if limit and limit.is_known else []


def _predicted_snrs(report_data: ReportData, curve: pd.DataFrame) -> list[float]:
    """Return the stored predictions of the SNR in dB at which an NR curve reaches `DEFAULT_BLER`.

    They hold only for a receiver that maps its LLRs to their true log-odds, and neither iterates nor has HARQ, so the
    list is empty for any other.
    """
    spec = first_spec(curve)
    rows = report_data.predictions
    mcs = transport_block(spec.code).mcs
    conditions = spec.link.columns | {"mcs": mcs.index, "mcs_table": mcs.table, "prbs": mcs.prbs}
    conditions |= {"demodulator": curve.label.iloc[0], "fading": spec.fading}
    for key, value in (conditions | {"decoder": spec.decoder, "iterations": spec.iterations}).items():
        rows = rows[rows[key] == value]
    return list(rows.predicted_db.dropna()) if spec.correction and not spec.needs_priors and spec.harq == 1 else []


def _caption(curves: Sequence[pd.DataFrame], chart: Chart) -> str:
    """Return the part of a caption that explains the chart's vertical lines."""
    spec = first_spec(curves[0])
    is_iterative = any(first_spec(curve).needs_priors for curve in curves)
    if spec.code.startswith("mcs:"):
        return (
            f"Vertical lines are the SNRs that capacity predicts for BLER {DEFAULT_BLER:g}."
            if chart.reference_lines
            else ""
        )
    if spec.fading == BLOCK:
        return ""
    caption = f"Vertical lines are the capacity limits{', with feedback for several passes' if is_iterative else ''}."
    if len(chart.reference_lines) < len(curves):
        rate = curves[0].code_rate.iloc[0] * spec.link.bits_per_vector
        command = f"mimodb compare --rate {rate:g}" + (" --iterative" if is_iterative else "")
        caption += f" Some limits are not stored; `{command}` on this link computes them."
    return caption


def _lines(report_data: ReportData, curves: Sequence[pd.DataFrame], points: pd.DataFrame, column: str) -> list[Line]:
    """Return a line for each curve. Several curves of one receiver differ in their dashes."""
    lines = []
    for curve in curves:
        variants = points[points.receiver == curve.receiver.iloc[0]]
        style = report_data.styles[first_spec(curve)]
        if variant_index := int((variants.groupby(BER_CURVE).curve_id.min() < curve.curve_id.min()).sum()):
            style = replace(style, dashes=VARIANT_DASHES[(variant_index - 1) % len(VARIANT_DASHES)])
        lines.append(error_line(_variant_label(curve, variants), style, curve, column, f"{column}_ci"))
    return lines


def _variant_label(curve: pd.DataFrame, variants: pd.DataFrame) -> str:
    """Return the receiver's name, with the settings that tell this curve apart from its other `variants`."""
    row = curve.iloc[0]
    details = {
        "code": f"code {row.code[-16:-10]}" if digest_of(row.code) else row.code,
        "iterations": counted(row.iterations, "iteration"),
        "decoder": row.decoder,
    }
    parts = [text for column, text in details.items() if variants[column].nunique() > 1]
    parts += [f"{row.outer_iterations} passes"] if row.outer_iterations > 1 else []
    parts += [f"up to {row.harq} transmissions"] if row.harq > 1 else []
    return ", ".join([row.receiver, *parts, *([] if row.correction else ["uncorrected"])])
