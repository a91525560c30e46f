"""Rankings, capacity curves and the cost of imperfect CSI."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mimodb.analysis.crossings import crossings
from mimodb.analysis.curves import Series, rate_grid
from mimodb.analysis.ranking import rank, rows_for
from mimodb.report.exhibit import RATE, SNR, Axis, Chart, Exhibit, Rule, Sources, with_errors
from mimodb.report.material import ReportMaterial, legend_order, panels, pieces
from mimodb.spec.curves import Link
from mimodb.spec.titles import link_title

REQUIRED_SNR = Axis("snr_db", "Required SNR (dB)")


def ranking_table(members: Sequence[Series], rates: Sequence[float]) -> pd.DataFrame:
    """A row for each demodulator and a column for each rate, in the order of the middle rate."""
    columns = {}
    for rate in rates:
        cells = {}
        for row in rows_for(members, [rate]):
            place = f" (#{row['rank']}{' tie' if row['tied'] else ''})" if row["rank"] else ""
            known = not np.isnan(row["snr_db"])
            cells[row["demodulator"]] = (
                f"{row['snr_db']:z.2f} ± {row['stderr_db']:.2f}{place}".replace("-", "−") if known else row["note"]
            )
        columns[f"{rate:g} bpcu"] = cells
    order = list(columns[f"{rates[(len(rates) - 1) // 2]:g} bpcu"])
    return pd.DataFrame(columns).loc[order].rename_axis("demodulator").reset_index()


def rankings(material: ReportMaterial) -> Iterator[Exhibit]:
    for link, members in material.links.items():
        group, sources = link_title(link), Sources.of(members)
        rates = [link.bits_per_vector * share for share in (0.25, 0.5, 0.75, 0.875)]
        caption = "Required SNR in dB ± one standard error, and rank. A tie is a gap under two of its own errors."
        note = material.channels_note(link, max(each.samples for each in members))
        yield Exhibit(group, "Ranking", caption + note, ranking_table(members, rates), sources, rank(members, rates))
        if len(found := crossings(members)):
            caption = "Pairs that clearly change places, with the rate and SNR at which they do."
            yield Exhibit(group, "Crossing points", caption, found, sources)


def capacity_chart(material: ReportMaterial, members: Sequence[Series], y: Axis) -> Chart:
    """Gaussian inputs have no ceiling, so that bound is left off once it is past R0."""
    lines = []
    for each in members:
        count = max(int(np.searchsorted(np.maximum.accumulate(each.values), 1.1 * each.spec.link.bits_per_vector)), 1)
        points = each.snrs[:count], each.values[:count], each.stderrs[:count]
        lines.append(with_errors(each.label, material.styles[each.spec], *points))
    return Chart(SNR, y, lines)


def plotted_rates(link: Link) -> np.ndarray:
    rates = rate_grid(link.bits_per_vector)[1::2]
    return rates[(rates >= 0.06 * link.bits_per_vector) & (rates <= 0.97 * link.bits_per_vector)]


def gap_chart(material: ReportMaterial, members: Sequence[Series], reference: Series) -> Chart | None:
    rates = plotted_rates(reference.spec.link)
    base, lines = reference.profile(rates), []
    for each in members:
        profile = each.profile(rates)
        gaps = profile.snrs - base.snrs
        if each is not reference and each.spec.output != "bound" and np.isfinite(gaps).any():
            lines.append(with_errors(each.label, material.styles[each.spec], rates, gaps, profile.gap_errors(base)))
    zero = Rule(material.styles[reference.spec], y=0)
    return Chart(RATE, Axis("gap_db", "SNR gap to BICM capacity (dB)"), lines, [zero]) if lines else None


def capacities(material: ReportMaterial) -> Iterator[Exhibit]:
    for link, members in material.links.items():
        group, samples = link_title(link), max(each.samples for each in members)
        reference = material.find(replace(link, pilots=0, known_noise=False), "bicm-bound", "map")
        for family, panel in panels(members):
            suffix = f": {family}" if family else ""
            chart = capacity_chart(material, panel, Axis("capacity", "System capacity (bpcu)"))
            caption = f"Up to {samples:,} vectors a point.{material.channels_note(link, samples)}"
            yield Exhibit(group, f"Capacity{suffix}", caption, chart, Sources.of(panel))
            if reference and (gaps := gap_chart(material, panel, reference)):
                csi = " with perfect CSI" if link.pilots else ""
                caption = f"Extra SNR over {reference.label}{csi}; lower is better."
                sources = replace(Sources.of(list(dict.fromkeys([*panel, reference]))), links=[link])
                yield Exhibit(group, f"Gap to BICM{suffix}", caption, gaps, sources)


def training(material: ReportMaterial) -> Iterator[Exhibit]:
    groups: dict[Link, dict[str, list[Series]]] = {}
    for each in sorted(material.dataset.ergodic, key=lambda each: (legend_order(each.label), each.spec.link.pilots)):
        if each.spec.link.pilots:
            groups.setdefault(replace(each.spec.link, pilots=0), {}).setdefault(each.label, []).append(each)
    for link, curves in list(groups.items())[:4]:
        group = link_title(link) + (", known noise" if link.known_noise else "")
        for share in (0.25, 0.75):
            for labels in pieces(list(curves)):
                yield from _training_exhibit(
                    material, group, [curves[label] for label in labels], share * link.bits_per_vector
                )


def _training_exhibit(
    material: ReportMaterial, group: str, sweeps: list[list[Series]], rate: float
) -> Iterator[Exhibit]:
    lines, rules, used = [], [], []
    for sweep in sweeps:
        first, (snrs, errors) = sweep[0], np.array([each.required(rate) for each in sweep]).T
        if np.isfinite(snrs).any():
            style = material.styles[first.spec]
            lines.append(with_errors(first.label, style, [each.spec.link.pilots for each in sweep], snrs, errors))
            used += sweep
            perfect = material.find(replace(first.spec.link, pilots=0, known_noise=False), first.label)
            if perfect and (limit := perfect.required(rate)).is_known:
                rules.append(Rule(style, y=limit.value))
                used.append(perfect)
    if lines:
        chart = Chart(Axis("pilots", "Training length (pilots)"), REQUIRED_SNR, lines, rules)
        caption = "Least-squares estimates from orthogonal pilots."
        if rules:
            caption += " Horizontal lines show perfect CSI."
        yield Exhibit(group, f"Training length at {rate:g} bpcu", caption, chart, Sources.of(used))
