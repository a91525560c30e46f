"""Imperfect CSI: what pilots gain, and what they take."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.sweep import Sweep, net_rate, sweep
from mimodb.analysis.results.curves import Series
from mimodb.chain.link import Link
from mimodb.chain.titles import link_title
from mimodb.report.content.data import ReportData, legend_order, pieces, snrs_nearest
from mimodb.report.content.items import ReportItem, Sources
from mimodb.report.content.tables import table_of
from mimodb.report.topics.sweeps import rate_sweep, snr_sweep

_MOST_LINKS, _MOST_SWEPT = 4, 5


def training(material: ReportData) -> Iterator[ReportItem]:
    groups: dict[Link, dict[str, list[Series]]] = {}
    for each in sorted(material.dataset.ergodic, key=lambda each: (legend_order(each.label), each.spec.link.pilots)):
        if each.spec.link.pilots:
            groups.setdefault(each.spec.link.with_options(pilots=0), {}).setdefault(each.label, []).append(each)
    for link, curves in list(groups.items())[:_MOST_LINKS]:
        group, perfect = (
            link_title(link) + (", known noise" if link.known_noise else ""),
            link.with_options(known_noise=False),
        )
        for labels in pieces(list(curves), _MOST_SWEPT):
            members = [each for label in labels for each in curves[label]]
            members += filter(None, (material.find(perfect, label) for label in labels))
            yield from _exhibits(material, group, members, material.rates_for(link, (0.25, 0.75)))


def _exhibits(material: ReportData, group: str, members: list[Series], rates: Sequence[float]) -> Iterator[ReportItem]:
    pilots, sources, coherence = sweep(members, "pilots"), Sources.of(members), material.coherence
    for rate in rates:
        if chart := snr_sweep(material, pilots, rate):
            caption = "Least-squares estimates from orthogonal pilots, which cost no rate here."
            yield ReportItem(group, f"Training length at {rate:g} bpcu", caption, chart, sources)
    caption = f"Where an estimate holds for {coherence} channel uses, of which the pilots take theirs (--coherence)."
    if chart := rate_sweep(material, pilots, snrs_of_sweep(pilots, [0.5])[0], coherence):
        yield ReportItem(group, "Net rate", f"{caption} A ring marks the best.", chart, sources)
    table = _best_pilots(pilots, snrs_of_sweep(pilots, (0.25, 0.5, 0.75)), coherence)
    if len(table):
        is_best = table.net_rate == table.groupby("snr_db").net_rate.transform("max")
        yield ReportItem(
            group, "Best number of pilots", caption, table_of(table, ("net_rate", is_best)), sources, table
        )


def snrs_of_sweep(pilots: Sweep, shares: Sequence[float]) -> list[float]:
    """At which its curves are nearest to these shares of R0."""
    points = pd.DataFrame(
        {"snr_db": snr_db, "share": value / each.spec.link.bits_per_vector}
        for by_value in pilots.lines.values()
        for each in by_value.values()
        for snr_db, value in zip(each.snrs, each.values, strict=True)
    )
    return snrs_nearest(points.snr_db, points.share, shares)


def _best_pilots(pilots: Sweep, snrs: Sequence[float], coherence: int) -> pd.DataFrame:
    rows = []
    for snr_db in snrs:
        for rest, by_value in pilots.lines.items():
            rates = {
                count: rate for count, each in by_value.items() if (rate := net_rate(each, snr_db, coherence)).is_known
            }
            if len(rates) > 1:
                best = list(rates)[int(np.argmax([rate.value for rate in rates.values()]))]
                note = "the most stored" if best == max(rates) else "the fewest stored" if best == min(rates) else None
                rows.append(
                    {"snr_db": snr_db, "demodulator": rest.label, "pilots": int(best), "net_rate": rates[best].value}
                    | {"stderr": rates[best].stderr, "note": note}
                )
    return pd.DataFrame(rows)
