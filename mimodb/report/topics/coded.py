"""Coded bit and block error rates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from mimodb.analysis.nr.calibration import is_calibration
from mimodb.analysis.nr.throughput import USUAL_BLER
from mimodb.analysis.results.pooling import BER_CURVE
from mimodb.chain.identity import digest_of
from mimodb.chain.titles import link_title
from mimodb.coding.nr.names import transport_block
from mimodb.report.content.data import MAX_LINKS, ReportData, first_spec, legend_order, pieces, sources_of
from mimodb.report.content.items import SNR, Axis, Chart, Line, ReportItem, Rule
from mimodb.report.content.styles import VARIANT_DASHES
from mimodb.report.topics.error_curves import BOUND_NOTE, error_line
from mimodb.spec.curves import BLOCK

CODED_CHART = ["link_id", "code_length", "code_rate", "fading"]  # what its curves have in common
_AXES = {"ber": Axis("ber", "Bit error rate", log=True), "fer": Axis("bler", "Block error rate", log=True)}


def without_calibrations(table: pd.DataFrame) -> pd.DataFrame:
    """Unless there is nothing else."""
    own = [curve_id for curve_id, rows in table.groupby("curve_id") if not is_calibration(first_spec(rows))]
    return table[table.curve_id.isin(own)] if own else table


def coded(material: ReportData) -> Iterator[ReportItem]:
    table, runs = without_calibrations(material.dataset.error_rates), material.dataset.ber
    if len(table) and is_calibration(first_spec(table)) and len(material.predictions):
        return
    for _, points in list(table.groupby(CODED_CHART))[:MAX_LINKS]:
        spec = first_spec(points)
        is_block = spec.code.startswith("mcs:")
        for part in pieces(curves_in(points)):
            chart = coded_chart(material, part, points, "fer" if is_block else "ber")
            caption = _caption(part, chart) + BOUND_NOTE.format("errors") + material.channels_note(spec.link, 1 << 62)
            title = f"BLER of {code_title(points)}" if is_block else f"BER at {code_title(points)}"
            title += ", block fading" if spec.fading == BLOCK else ""
            sources = sources_of(runs.merge(pd.concat(part)[BER_CURVE].drop_duplicates()), "frames")
            yield ReportItem(link_title(spec.link), title, caption.strip(), chart, sources)


def curves_in(points: pd.DataFrame) -> list[pd.DataFrame]:
    return sorted((rows for _, rows in points.groupby(BER_CURVE)), key=lambda rows: legend_order(rows.label.iloc[0]))


def code_title(points: pd.DataFrame) -> str:
    first = points.iloc[0]
    if not first.code.startswith("mcs:"):
        return f"code rate {first.code_rate:.3g}, length {first.code_length}"
    mcs = transport_block(first.code).mcs
    return f"MCS {mcs.index} of table {mcs.table} on {mcs.prbs} PRBs"


def coded_chart(material: ReportData, curves: Sequence[pd.DataFrame], points: pd.DataFrame, column: str) -> Chart:
    """Of some `curves` among the `points` of one `CODED_CHART`."""
    marks = _predictions if column == "fer" and points.code.iloc[0].startswith("mcs:") else _limits
    rules = [
        Rule(material.styles[first_spec(curve)], x=snr_db) for curve in curves for snr_db in marks(material, curve)
    ]
    return Chart(SNR, _AXES[column], _lines(material, curves, points, column), rules)


def _limits(material: ReportData, curve: pd.DataFrame) -> list[float]:
    spec = first_spec(curve)
    series = (
        None if spec.fading == BLOCK else material.find(spec.link, curve.label.iloc[0], iterative=spec.needs_priors)
    )
    limit = series and series.required(curve.code_rate.iloc[0] * spec.link.bits_per_vector)
    return [limit.value] if limit and limit.is_known else []


def _predictions(material: ReportData, curve: pd.DataFrame) -> list[float]:
    spec, rows = first_spec(curve), material.predictions
    mcs = transport_block(spec.code).mcs
    wanted = spec.link.columns | {"mcs": mcs.index, "mcs_table": mcs.table, "prbs": mcs.prbs}
    wanted |= {"demodulator": curve.label.iloc[0], "fading": spec.fading}
    for key, value in (wanted | {"decoder": spec.decoder, "iterations": spec.iterations}).items():
        rows = rows[rows[key] == value]
    return list(rows.predicted_db.dropna()) if spec.correction and not spec.needs_priors else []


def _caption(curves: Sequence[pd.DataFrame], chart: Chart) -> str:
    spec, is_iterative = first_spec(curves[0]), any(first_spec(curve).needs_priors for curve in curves)
    if spec.code.startswith("mcs:"):
        return f"Vertical lines are the SNRs that capacity predicts for BLER {USUAL_BLER:g}." if chart.rules else ""
    if spec.fading == BLOCK:
        return ""
    caption = f"Vertical lines are the capacity limits{', with feedback for several passes' if is_iterative else ''}."
    if len(chart.rules) < len(curves):
        rate = curves[0].code_rate.iloc[0] * spec.link.bits_per_vector
        command = f"mimodb compare --rate {rate:g}" + (" --iterative" if is_iterative else "")
        caption += f" Some are not stored; `{command}` on this link computes them."
    return caption


def _lines(material: ReportData, curves: Sequence[pd.DataFrame], points: pd.DataFrame, column: str) -> list[Line]:
    lines = []
    for curve in curves:
        variants, style = points[points.label == curve.label.iloc[0]], material.styles[first_spec(curve)]
        if place := int((variants.groupby(BER_CURVE).curve_id.min() < curve.curve_id.min()).sum()):
            style = replace(style, dashes=VARIANT_DASHES[(place - 1) % len(VARIANT_DASHES)])
        lines.append(error_line(_variant_label(curve, variants), style, curve, column, f"{column}_ci"))
    return lines


def _variant_label(curve: pd.DataFrame, variants: pd.DataFrame) -> str:
    """The demodulator, with whatever sets this curve apart from its others."""
    row = curve.iloc[0]
    details = {
        "code": f"code {row.code[-16:-10]}" if digest_of(row.code) else row.code,
        "iterations": f"{row.iterations} iterations",
        "decoder": row.decoder,
    }
    parts = [text for column, text in details.items() if variants[column].nunique() > 1]
    parts += [f"{row.outer_iterations} passes"] if row.outer_iterations > 1 else []
    return ", ".join([row.label, *parts, *([] if row.correction else ["uncorrected"])])
