"""Design guidelines: configurations against each other, and SNR against cost."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mimodb.analysis.rankings.recommend import Limits, choices, like_for_like, switching_table
from mimodb.analysis.rankings.switching import best_ranges, ceilings
from mimodb.analysis.results.curves import Series
from mimodb.chain.link import Link, defaults_of
from mimodb.chain.stage import Role
from mimodb.chain.titles import conditions, configuration
from mimodb.report.content.data import CURVES_A_PANEL, ReportData
from mimodb.report.content.items import RATE, Axis, Chart, Line, ReportItem, Rule, Sources, Style, with_errors
from mimodb.report.content.styles import DOTTED, GREY, OTHER_COLOURS
from mimodb.report.content.tables import table_of
from mimodb.report.topics.ergodic import REQUIRED_SNR

_COMPARED_DEMODULATORS = 3
_CONFIGURATION_COLOURS = (*OTHER_COLOURS[3::-1], *OTHER_COLOURS[4:6], GREY)


def guidelines(material: ReportData) -> Iterator[ReportItem]:
    everything = Limits().candidates(material.dataset.ergodic)
    for series in like_for_like(everything):
        links = [link for link in material.links if any(each.spec.link == link for each in series)]
        if not links:
            continue
        rx = links[0].rx
        group = f"{rx} receive antenna{'s' if rx > 1 else ''}, {conditions(links[0].without_receiver)}"
        if len({each.spec.link for each in series}) > 1:
            yield from _configurations(material, group, series)
        if len(series) > 1 and (len(links) > 1 or links[0].has_exact_model):
            for rate in material.rates_for(links[0], (0.5, 0.875)):
                yield from _costs(material, group, series, rate)


def _configurations(material: ReportData, group: str, series: Sequence[Series]) -> Iterator[ReportItem]:
    links = list(dict.fromkeys(each.spec.link for each in series))[:CURVES_A_PANEL]
    for label, count in Counter(each.label for each in series).most_common(_COMPARED_DEMODULATORS):
        rivals = [each for each in series if each.label == label and each.spec.link in links]
        ranges = best_ranges(rivals) if count > 1 and rivals else []
        if not ranges:
            continue
        rates = np.linspace(ranges[0].low, min(ranges[-1].high, 1.25 * links[0].bits_per_vector), 100)
        profiles = [each.profile(rates) for each in rivals]
        best, lines = np.fmin.reduce([each.snrs for each in profiles]), []
        best[best > ceilings(rivals, rates).min(axis=0)] = np.nan
        for each, profile in zip(rivals, profiles, strict=True):
            style = replace(material.styles[each.spec], colour=_CONFIGURATION_COLOURS[links.index(each.spec.link)])
            extra = np.where(rates <= 0.97 * each.spec.link.bits_per_vector, profile.snrs - best, np.nan)
            lines.append(with_errors(configuration(each.spec.link), style, rates, extra, profile.stderrs))
        switches = [span.high for span in ranges[:-1] if span.high < rates[-1]]
        rules = [Rule(Style(GREY, dashes=DOTTED), x=rate, text=f"{rate:.1f}") for rate in switches]
        chart = Chart(RATE, Axis("gap_db", "SNR over the best choice (dB)"), lines, rules)
        caption = (
            "The lowest curve is the best of these; dotted lines mark the switching points. Colours are configurations."
        )
        yield ReportItem(group, f"Configurations with {label}", caption, chart, Sources.of(rivals))
    if len(table := switching_table(series, Limits())):
        links = [Link.of(row) for row in table.to_dict("records")]
        shown = table.assign(link=list(map(configuration, links)))[
            ["from_rate", "to_rate", "from_snr_db", "to_snr_db", "link", "demodulator", "note"]
        ]
        table = table.drop(columns=list(defaults_of(Role.ENVIRONMENT))).dropna(axis=1, how="all")
        caption = "The best choice for each range of rates."
        yield ReportItem(group, "Switching table", caption, table_of(shown), Sources.of(series), table)


def _costs(material: ReportData, group: str, series: Sequence[Series], rate: float) -> Iterator[ReportItem]:
    table = choices(material.dataset, Limits().candidates(series, rate), rate)
    if len(table) < 2 or table.choice[0] != "best" or len(table := table[table.ns_per_vector > 0]) < 2:
        return
    front, rest = table[table.choice.notna()], table[table.choice.isna()]
    names = [material.names.title(f"{each.label}, {configuration(each.spec.link)}") for each in rest.series]
    others = Line("others", Style("#BBBBBB", "."), rest.ns_per_vector, rest.snr_db, form="points", point_names=names)
    lines = [others] if len(rest) else []
    lines.append(Line("Pareto front", Style(GREY), front.ns_per_vector, front.snr_db))
    for number, row in enumerate(front.itertuples(), 1):
        label, style = (
            f"{row.demodulator}, {configuration(row.series.spec.link)}",
            material.styles[row.series.spec],
        )
        lines.append(Line(label, style, [row.ns_per_vector], [row.snr_db], form="points", tag=str(number)))
    chart = Chart(Axis("ns_per_vector", "Time per vector (ns)", log=True), REQUIRED_SNR, lines)
    caption = f"Measured time of mimodb's kernels on {table.cpu.iloc[0]}. A step of the front saves at least 15% of it."
    sources, details = Sources.of(list(table.series)), table.drop(columns="series")
    yield ReportItem(group, f"SNR against cost at {rate:g} bpcu", caption, chart, sources, details)
