"""Rankings and capacity curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mimodb.analysis.rankings.crossings import crossings
from mimodb.analysis.rankings.ranking import rank, rows_for
from mimodb.analysis.results.curves import Series, rate_grid
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import ReportData, panels, pieces
from mimodb.report.content.items import RATE, SNR, Axis, Chart, ReportItem, Rule, Sources, with_errors
from mimodb.report.content.tables import Cell, Column, Table, figure, table_of

REQUIRED_SNR, CAPACITY = Axis("snr_db", "Required SNR (dB)"), Axis("capacity", "System capacity (bpcu)")
RATES_A_TABLE = 4
_REFERENCES = "bicm-bound", "map"


def ranking_table(members: Sequence[Series], rates: Sequence[float]) -> Table:
    """A row for each demodulator and a column for each rate, in the order of the middle rate."""
    columns = []
    for rate in rates:
        cells = {}
        for row in rows_for(members, [rate]):
            place = f"#{row['rank']}{' tie' if row['tied'] else ''}" if row["rank"] else ""
            cells[row["demodulator"]] = Cell(
                figure(row["snr_db"], row["stderr_db"]) or row["note"], row["rank"] == 1, place
            )
        columns.append(cells)
    headings = [Column(f"SNR at {rate:g}\N{NO-BREAK SPACE}bpcu", "dB", is_numeric=True) for rate in rates]
    rows = [[Cell(label), *(cells[label] for cells in columns)] for label in columns[(len(rates) - 1) // 2]]
    return Table([Column("Demodulator", holds_names=True), *headings], rows)


def rankings(material: ReportData) -> Iterator[ReportItem]:
    for link, members in material.links.items():
        group, sources = link_title(link), Sources.of(members)
        caption = "The SNR that each rate requires, and the rank. A tie is a gap under two of its own errors."
        caption += material.channels_note(link, max(each.samples for each in members))
        for rates in pieces(material.rates_for(link, (0.25, 0.5, 0.75, 0.875)), RATES_A_TABLE):
            yield ReportItem(group, "Ranking", caption, ranking_table(members, rates), sources, rank(members, rates))
        if len(found := crossings(members)):
            caption = (
                "Pairs that clearly change places, by the place that they contest. At place 1, the winner changes."
            )
            shown = found[["place", "better_below", "better_above", *found.columns[:4]]]
            yield ReportItem(group, "Crossing points", caption, table_of(shown), sources, found)


def capacity_chart(material: ReportData, members: Sequence[Series], y: Axis) -> Chart:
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


def gap_reference(members: Sequence[Series], stored: Sequence[Series]) -> Series:
    """BICM capacity or MAP with perfect CSI, if one is `stored`; or else the best of a link's curves at half its R0."""
    link = members[0].spec.link
    usual = [e for label in _REFERENCES for e in stored if (e.label, e.spec.link) == (label, link.with_exact_model)]
    needs = [each.required_snr(link.bits_per_vector / 2) for each in members if not each.spec.is_bound]
    known = sorted(
        (required_snr for required_snr in needs if required_snr.snr.is_known), key=lambda required_snr: required_snr.snr
    )
    return [*usual, *(required_snr.series for required_snr in known), *members][0]


def gap_chart(material: ReportData, members: Sequence[Series], reference: Series) -> Chart | None:
    rates = plotted_rates(reference.spec.link)
    base, lines = reference.profile(rates), []
    for each in members:
        profile = each.profile(rates)
        gaps, is_reference = profile.snrs - base.snrs, each.point_ids == reference.point_ids
        if not is_reference and not each.spec.is_bound and np.isfinite(gaps).any():
            lines.append(with_errors(each.label, material.styles[each.spec], rates, gaps, profile.gap_errors(base)))
    zero, csi = Rule(material.styles[reference.spec], y=0), reference.spec.link != members[0].spec.link
    label = f"SNR gap to {material.names.title(reference.label)}{', perfect CSI' if csi else ''} (dB)"
    return Chart(RATE, Axis("gap_db", label), lines, [zero]) if lines else None


def capacities(material: ReportData) -> Iterator[ReportItem]:
    for link, members in material.links.items():
        group, samples = link_title(link), max(each.samples for each in members)
        reference = material.find(link.with_exact_model, *_REFERENCES)
        for family, panel in panels(members):
            suffix = f": {family}" if family else ""
            caption = f"Up to {samples:,} vectors a point.{material.channels_note(link, samples)}"
            yield ReportItem(
                group, f"Capacity{suffix}", caption, capacity_chart(material, panel, CAPACITY), Sources.of(panel)
            )
            if reference and (gaps := gap_chart(material, panel, reference)):
                sources = replace(Sources.of(list(dict.fromkeys([*panel, reference]))), links=[link])
                yield ReportItem(group, f"Gap to BICM{suffix}", "The extra SNR; lower is better.", gaps, sources)
