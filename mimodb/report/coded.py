"""Coded bit error rates."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from mimodb.analysis.pooling import BER_CURVE
from mimodb.report.error_curves import BOUND_NOTE, error_line
from mimodb.report.exhibit import SNR, Axis, Chart, Exhibit, Rule
from mimodb.report.material import MAX_LINKS, ReportMaterial, first_spec, legend_order, pieces, sources_of
from mimodb.report.styles import DOTTED
from mimodb.spec.titles import link_title


def coded(material: ReportMaterial) -> Iterator[Exhibit]:
    codes, runs = material.dataset.error_rates.groupby(["link_id", "code_length", "code_rate"]), material.dataset.ber
    for _, points in list(codes)[:MAX_LINKS]:
        link, length, code_rate = first_spec(points).link, points.code_length.iloc[0], points.code_rate.iloc[0]
        rate = code_rate * link.bits_per_vector
        curves = sorted(
            (rows for _, rows in points.groupby(BER_CURVE)), key=lambda rows: legend_order(rows.label.iloc[0])
        )
        for part in pieces(curves):
            lines, rules = [], []
            for curve in part:
                label, style = curve.label.iloc[0], material.styles[first_spec(curve)]
                variants = points[points.label == label]
                if (series := material.find(link, label)) and (limit := series.required(rate)).is_known:
                    rules.append(Rule(style, x=limit.value))
                if curve.curve_id.min() != variants.curve_id.min():
                    style = replace(style, dashes=DOTTED)
                lines.append(error_line(_variant_label(curve, variants), style, curve, "ber", "ber_ci"))
            limits = "Vertical lines are the capacity limits."
            if len(rules) < len(lines):
                limits += f" Some are not stored; `mimodb rank --rate {rate:g}` says what to enqueue for them."
            caption = limits + BOUND_NOTE.format("errors") + material.channels_note(link, 1 << 62)
            chart = Chart(SNR, Axis("ber", "Bit error rate", log=True), lines, rules)
            seeds = runs.merge(pd.concat(part)[BER_CURVE].drop_duplicates())
            title = f"BER at code rate {code_rate:.3g}, length {length}"
            yield Exhibit(link_title(link), title, caption, chart, sources_of(seeds, "frames"))


def _variant_label(curve: pd.DataFrame, variants: pd.DataFrame) -> str:
    """The demodulator, with whatever sets this curve apart from its others."""
    row = curve.iloc[0]
    details = {
        "code": f"code {row.code[-16:-10]}",
        "iterations": f"{row.iterations} iterations",
    }
    parts = [text for column, text in details.items() if variants[column].nunique() > 1]
    return ", ".join([row.label, *parts, *([] if row.correction else ["uncorrected"])])
