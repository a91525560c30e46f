"""Coded bit and block error rates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from mimodb.analysis.calibration import is_calibration
from mimodb.analysis.pooling import BER_CURVE
from mimodb.analysis.throughput import USUAL_BLER
from mimodb.coding.nr.names import transport_block
from mimodb.report.error_curves import BOUND_NOTE, error_line
from mimodb.report.exhibit import SNR, Axis, Chart, Exhibit, Line, Rule
from mimodb.report.material import MAX_LINKS, ReportMaterial, first_spec, legend_order, pieces, sources_of
from mimodb.report.styles import DOTTED
from mimodb.spec.curves import BLOCK, digest_of, link_columns
from mimodb.spec.titles import link_title

_VARIANT_DASHES = DOTTED, (0, (5, 1.5, 1, 1.5)), (0, (8, 2))


def coded(material: ReportMaterial) -> Iterator[Exhibit]:
    table, runs = material.dataset.error_rates, material.dataset.ber
    own = [curve_id for curve_id, rows in table.groupby("curve_id") if not is_calibration(first_spec(rows))]
    table = table[table.curve_id.isin(own)] if own or len(material.predictions) else table
    for _, points in list(table.groupby(["link_id", "code_length", "code_rate", "fading"]))[:MAX_LINKS]:
        curves = sorted(
            (rows for _, rows in points.groupby(BER_CURVE)), key=lambda rows: legend_order(rows.label.iloc[0])
        )
        spec = first_spec(points)
        for part in pieces(curves):
            title, caption, chart = (_blocks if spec.code.startswith("mcs:") else _bits)(material, part, points)
            caption += BOUND_NOTE.format("errors") + material.channels_note(spec.link, 1 << 62)
            sources = sources_of(runs.merge(pd.concat(part)[BER_CURVE].drop_duplicates()), "frames")
            title += ", block fading" if spec.fading == BLOCK else ""
            yield Exhibit(link_title(spec.link), title, caption.strip(), chart, sources)


def _bits(material: ReportMaterial, curves: Sequence[pd.DataFrame], points: pd.DataFrame) -> tuple[str, str, Chart]:
    spec, code_rate, rules, caption = first_spec(points), points.code_rate.iloc[0], [], ""
    if spec.fading != BLOCK:
        rate = code_rate * spec.link.bits_per_vector
        found = [material.find(spec.link, c.label.iloc[0], iterative=first_spec(c).needs_priors) for c in curves]
        limits = [(each, each.required(rate)) for each in found if each]
        rules = [Rule(material.styles[each.spec], x=limit.value) for each, limit in limits if limit.is_known]
        is_iterative = any(first_spec(curve).needs_priors for curve in curves)
        caption = f"Vertical lines are the capacity limits{', with feedback for several passes' * is_iterative}."
        if len(rules) < len(curves):
            command = f"mimodb compare {'--iterative ' * is_iterative}--rate {rate:g}"
            caption += f" Some are not stored; `{command}` on this link computes them."
    chart = Chart(SNR, Axis("ber", "Bit error rate", log=True), _lines(material, curves, points, "ber"), rules)
    return f"BER at code rate {code_rate:.3g}, length {points.code_length.iloc[0]}", caption, chart


def _blocks(material: ReportMaterial, curves: Sequence[pd.DataFrame], points: pd.DataFrame) -> tuple[str, str, Chart]:
    spec, rules = first_spec(points), []
    mcs = transport_block(spec.code).mcs
    shared = link_columns(spec.link) | {"mcs": mcs.index, "mcs_table": mcs.table, "prbs": mcs.prbs}
    for curve in curves:
        own, rows = first_spec(curve), material.predictions
        wanted = shared | {"demodulator": curve.label.iloc[0], "fading": own.fading}
        for key, value in (wanted | {"decoder": own.decoder, "iterations": own.iterations}).items():
            rows = rows[rows[key] == value]
        rules += [
            Rule(material.styles[own], x=snr_db) for snr_db in rows.snr_db if own.correction and not own.needs_priors
        ]
    caption = f"Vertical lines are the SNRs that capacity predicts for BLER {USUAL_BLER:g}." if rules else ""
    chart = Chart(SNR, Axis("bler", "Block error rate", log=True), _lines(material, curves, points, "fer"), rules)
    return f"BLER of MCS {mcs.index} of table {mcs.table} on {mcs.prbs} PRBs", caption, chart


def _lines(material: ReportMaterial, curves: Sequence[pd.DataFrame], points: pd.DataFrame, column: str) -> list[Line]:
    lines = []
    for curve in curves:
        variants, style = points[points.label == curve.label.iloc[0]], material.styles[first_spec(curve)]
        if place := int((variants.groupby(BER_CURVE).curve_id.min() < curve.curve_id.min()).sum()):
            style = replace(style, dashes=_VARIANT_DASHES[(place - 1) % len(_VARIANT_DASHES)])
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
