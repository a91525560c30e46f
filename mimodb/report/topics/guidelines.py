"""Design guidelines: which antennas and constellation are best at each rate, and how SNR trades against CPU time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mimodb.analysis.rankings.overhead import NET_OF_DMRS, by_csi, is_net, net_of_dmrs, realisable
from mimodb.analysis.rankings.recommend import Limits, by_environment, choices, switching_table
from mimodb.analysis.rankings.switching import best_ranges, snr_upper_bounds
from mimodb.analysis.results.curves import Series, receiver_name
from mimodb.chain.link import Link, defaults_of
from mimodb.chain.stage import Role
from mimodb.chain.titles import conditions, configuration
from mimodb.options.plurals import counted
from mimodb.report.content.data import CURVES_PER_PANEL, ReportData
from mimodb.report.content.items import RATE, Axis, Chart, Line, ReferenceLine, ReportItem, Sources, Style, with_errors
from mimodb.report.content.styles import DOTTED, GREY, OTHER_COLOURS
from mimodb.report.content.tables import table_of
from mimodb.report.topics.cost import TIME, cost_point
from mimodb.report.topics.ergodic import REQUIRED_SNR, receiver_heading

_COMPARED_DEMODULATORS = 3
_MAX_NAMED = 10  # With more points, a chart of costs names only the Pareto front and the user's own demodulators.
_CONFIGURATION_COLOURS = (*OTHER_COLOURS[3::-1], *OTHER_COLOURS[4:6], GREY)


def guidelines(report_data: ReportData) -> Iterator[ReportItem]:
    """Yield the design guidelines for each group of curves with the same environment.

    Links with DMRS form groups of their own, without ideal receivers, and with net rates if the DMRS differ.
    """
    candidates = Limits().candidates(report_data.dataset.ergodic)
    filters = report_data.dataset.links
    for rivals in (rivals for environment in by_environment(candidates) for rivals in by_csi(environment)):
        curves = net_of_dmrs(realisable(rivals, filters))
        shared_links = {curve.spec.link.without_receiver for curve in curves}
        links = [link for link in report_data.links if link in shared_links]
        if not links:
            continue
        rx = links[0].rx
        group = f"{counted(rx, 'receive antenna')}, {conditions(links[0])}"
        group += ", with DMRS" if links[0].dmrs else ""
        if len({curve.spec.link for curve in curves}) > 1:
            yield from _configurations(report_data, group, curves)
        if len(curves) > 1 and (len(links) > 1 or links[0].has_exact_model):
            # Four DMRS symbols leave less than three quarters of R0 as the net rate.
            for rate in report_data.rates_for(links[0], (0.5, 0.625 if is_net(curves) else 0.875)):
                yield from _costs(report_data, group, curves, rate)


def _net_note(curves: Sequence[Series]) -> str:
    """Return a sentence for a caption that explains the curves' net rates, or "" if they have none."""
    return f" {NET_OF_DMRS}" if is_net(curves) else ""


def _shown_links(curves: Sequence[Series]) -> list[Link]:
    """Return the links that fit into one chart. If links with DMRS are too many, those that are ever best go first."""
    links = list(dict.fromkeys(curve.spec.link for curve in curves))
    if links[0].dmrs and len(links) > CURVES_PER_PANEL:
        links = list(dict.fromkeys([*(span.series.spec.link for span in best_ranges(curves)), *links]))
    return links[:CURVES_PER_PANEL]


def _configurations(report_data: ReportData, group: str, curves: Sequence[Series]) -> Iterator[ReportItem]:
    """Yield charts that compare the configurations for the commonest demodulators, and the best choice for each rate.

    A configuration is what a designer can choose: the transmitter, and the receiver's options.
    """
    links = _shown_links(curves)
    rate_axis = Axis("net_rate", "Rate net of DMRS (bpcu)") if is_net(curves) else RATE
    for label, count in Counter(curve.label for curve in curves).most_common(_COMPARED_DEMODULATORS):
        compared = [curve for curve in curves if curve.label == label and curve.spec.link in links]
        ranges = best_ranges(compared) if count > 1 and compared else []
        if not ranges:
            continue
        rates = np.linspace(ranges[0].low, min(ranges[-1].high, 1.25 * links[0].bits_per_vector), 100)
        profiles = [curve.required_snr_array(rates) for curve in compared]
        best = np.fmin.reduce([required_snr_array.snrs for required_snr_array in profiles])
        best[best > snr_upper_bounds(compared, rates).min(axis=0)] = np.nan
        lines = []
        for curve, required_snr_array in zip(compared, profiles, strict=True):
            style = replace(report_data.styles[curve.spec], colour=_CONFIGURATION_COLOURS[links.index(curve.spec.link)])
            gaps = np.where(rates <= 0.97 * curve.max_rate, required_snr_array.snrs - best, np.nan)
            lines.append(with_errors(configuration(curve.spec.link), style, rates, gaps, required_snr_array.stderrs))
        switches = [span.high for span in ranges[:-1] if span.high < rates[-1]]
        reference_lines = [ReferenceLine(Style(GREY, dashes=DOTTED), x=rate, text=f"{rate:.1f}") for rate in switches]
        chart = Chart(rate_axis, Axis("gap_db", "SNR over the best choice (dB)"), lines, reference_lines)
        caption = (
            "Each colour is one configuration, and the lowest curve is the best. Dotted lines mark the switching "
            f"points, where the best configuration changes.{_net_note(curves)}"
        )
        yield ReportItem(group, f"Configurations with {label}", caption, chart, Sources.of(compared))
    if len(table := switching_table(curves, Limits())):
        rows = table.to_dict("records")
        heading = receiver_heading(curves)
        named = table.assign(link=[configuration(Link.of(row).without_receiver) for row in rows])
        named[heading] = list(map(receiver_name, rows))
        shown = named[["from_rate", "to_rate", "from_snr_db", "to_snr_db", "link", heading, "note"]]
        table = table.drop(columns=list(defaults_of(Role.ENVIRONMENT))).dropna(axis=1, how="all")
        caption = f"The best choice for each range of rates.{_net_note(curves)}"
        title = "Switching table" + ", net of DMRS" * is_net(curves)
        yield ReportItem(group, title, caption, table_of(shown), Sources.of(curves), table)


def _costs(report_data: ReportData, group: str, curves: Sequence[Series], rate: float) -> Iterator[ReportItem]:
    """Yield a chart of the SNR that `rate` bpcu requires against the CPU time per vector, with its Pareto front."""
    table = choices(report_data.dataset, Limits().candidates(curves, rate), rate)
    if len(table) < 2 or table.choice[0] != "best" or len(table := table[table.ns_per_vector > 0]) < 2:
        return
    front = table[table.choice.notna()]
    is_named = table.choice.notna() | table.series.map(lambda curve: curve.spec.is_own or len(table) <= _MAX_NAMED)
    unnamed = table[~is_named]
    names = [report_data.names.title(f"{curve.label}, {configuration(curve.spec.link)}") for curve in unnamed.series]
    others = Line(
        "others", Style("#BBBBBB", "."), unnamed.ns_per_vector, unnamed.snr_db, form="points", point_names=names
    )
    lines = [others] if len(unnamed) else []
    lines.append(Line("Pareto front", Style(GREY), front.ns_per_vector, front.snr_db))
    for number, row in enumerate(table[is_named].itertuples(), 1):
        point = cost_point(report_data, row, f"{row.demodulator}, {configuration(row.series.spec.link)}")
        lines.append(replace(point, tag=str(number)))
    chart = Chart(TIME, REQUIRED_SNR, lines)
    caption = (
        f"Measured time of mimodb's kernels on {table.cpu.iloc[0]}. Each step along the Pareto front saves at least "
        f"15% of the time.{_net_note(curves)}"
    )
    sources = Sources.of(list(table.series))
    details = table.drop(columns="series")
    title = f"SNR against cost at {rate:g} bpcu" + " net of DMRS" * is_net(curves)
    yield ReportItem(group, title, caption, chart, sources, details)
