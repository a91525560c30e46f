"""`mimodb plot`: one chart of all the curves that the filters leave."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from mimodb.analysis.rankings.ranking import check_rates
from mimodb.analysis.rankings.sweep import data_share, sweep
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset, NoResults, by_link
from mimodb.analysis.results.filters import matching_codes
from mimodb.chain.link import Link
from mimodb.chain.titles import link_parts, link_title
from mimodb.errors import MimodbError, unknown
from mimodb.report.content.combining import Panel, against_ebn0, combined, in_ebn0
from mimodb.report.content.data import MAX_CURVES, ReportData, first_spec, legend_order
from mimodb.report.content.items import Axis, Chart
from mimodb.report.topics.coded import CODED_CHART, code_title, coded_chart, curves_in, without_calibrations
from mimodb.report.topics.ergodic import CAPACITY, capacity_chart, gap_chart, gap_reference
from mimodb.report.topics.iterative import exit_chart, snrs_for_shares
from mimodb.report.topics.outage import EPSILON_CAPACITY, asked_rates, outage_chart
from mimodb.report.topics.sweeps import rate_sweep, snr_sweep
from mimodb.report.topics.training import snrs_of_sweep
from mimodb.report.topics.uncoded import uncoded_chart
from mimodb.spec.curves import ERASURE, GAUSSIAN


@dataclass(frozen=True)
class PlotOptions:
    rate: Sequence[float] = ()
    snr: Sequence[float] = ()
    code: Sequence[str] = ()
    epsilon: float | None = None
    reference: str | None = None
    against: str | None = None
    coherence: int | None = None
    prior: str | None = None
    iterative: bool = False
    ebn0: bool = False


def _series(dataset: Dataset, options: PlotOptions) -> list[Series]:
    found = dataset.iterative_series() if options.iterative else dataset.series(options.epsilon)
    return sorted(found, key=lambda each: legend_order(each.label))


def _panel(link: Link, chart: Chart, options: PlotOptions, rate: float | None, *more: str) -> Panel:
    return Panel((*link_parts(link), *more), against_ebn0(chart, rate) if options.ebn0 else chart)


def _stored(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    if table.empty:
        raise NoResults(
            f"there are no {kind} results for this yet; `mimodb enqueue --kind {kind}` and `mimodb run` some"
        )
    return table


def _capacity(material: ReportData, options: PlotOptions) -> Chart | None:
    axis = CAPACITY if options.epsilon is None else EPSILON_CAPACITY
    axis = Axis("capacity", "Rate with feedback (bpcu)") if options.iterative else axis
    axis, panels = Axis("net_rate", "Net rate (bpcu)") if options.coherence else axis, []
    for link, members in by_link(_series(material.dataset, options)).items():
        share = data_share(members[0], options.coherence)
        net = [
            replace(e, values=[share * v for v in e.values], stderrs=[share * v for v in e.stderrs]) for e in members
        ]
        panels.append(_panel(link, capacity_chart(material, net, axis), options, None))
    return combined(panels)


def _gap(material: ReportData, options: PlotOptions) -> Chart | None:
    """No filter hides the reference. A link with pilots may take it from the one with perfect CSI."""
    dataset, panels, names = material.dataset, [], set()
    named = [] if options.reference is None else [options.reference]
    everything = _series(Dataset(dataset.store, demodulators=named, seeds=dataset.seeds), options)
    for link, members in by_link(_series(dataset, options)).items():
        if named:
            choices = [e for e in everything if e.spec.link == link] or [
                e for e in everything if e.spec.link == link.with_exact_model
            ]
            if len(choices) != 1:
                found = ", ".join(each.label for each in choices) or "none"
                raise MimodbError(f"--reference must name one curve, and on {link_title(link)} it fits {found}")
        reference = choices[0] if named else gap_reference(members, everything)
        if chart := gap_chart(material, members, reference):
            panels.append(Panel((*link_parts(link), f"over {material.names.title(reference.label)}"), chart))
            names.add(chart.y)
    chart = combined(panels)
    return replace(chart, y=Axis("gap_db", "SNR gap (dB)")) if chart and len(names) > 1 else chart


def _uncoded(material: ReportData, options: PlotOptions) -> Chart | None:
    links = [
        (first_spec(rows).link, rows) for _, rows in _stored(material.dataset.capacity, "capacity").groupby("link_id")
    ]
    return combined(
        [_panel(link, uncoded_chart(material, rows), options, link.bits_per_vector) for link, rows in links]
    )


def _sweep(material: ReportData, options: PlotOptions) -> Chart | None:
    series = _series(material.dataset, options)
    swept, widths = sweep(series, options.against), {each.spec.link.bits_per_vector for each in series}
    if len(options.rate) + len(options.snr) > 1 or (options.snr and options.ebn0):
        raise MimodbError("a sweep is of the SNR or Eb/N0 at one --rate, or of the rate at one --snr")
    if options.snr:
        return rate_sweep(material, swept, options.snr[0], options.coherence)
    if not options.rate and len(widths) > 1:
        raise MimodbError("these links have different R0, so give the target with --rate")
    rate = options.rate[0] if options.rate else widths.pop() / 2
    check_rates([rate], by_link(series))
    chart = snr_sweep(material, swept, rate, options.coherence)
    return in_ebn0(chart, rate) if chart and options.ebn0 else chart


def _training(material: ReportData, options: PlotOptions) -> Chart | None:
    if options.coherence is None:
        raise MimodbError("give --coherence, the channel uses for which one estimate holds, pilots included")
    if not (options.rate or options.snr):
        options = replace(options, snr=snrs_of_sweep(sweep(_series(material.dataset, options), "pilots"), [0.5]))
    return _sweep(material, replace(options, against="pilots"))


def _outage(material: ReportData, options: PlotOptions) -> Chart | None:
    if options.epsilon is not None:
        if options.rate:
            raise MimodbError("outage is drawn at a --rate, or the rate at an --epsilon, but not both")
        return _capacity(material, options)
    links = [rows for _, rows in _stored(material.dataset.outage, "outage").groupby("link_id")]
    check_rates(options.rate, [first_spec(rows).link for rows in links])
    return combined(
        [
            _panel(first_spec(rows).link, outage_chart(material, rows, rate), options, rate, f"{rate:g} bpcu")
            for rows in links
            for rate in options.rate or asked_rates(rows)
            if rate < first_spec(rows).link.bits_per_vector
        ]
    )


def _coded(column: str) -> Callable[[ReportData, PlotOptions], Chart | None]:
    def chart(material: ReportData, options: PlotOptions) -> Chart | None:
        table, panels = without_calibrations(_stored(material.dataset.error_rates, "ber")), []
        if options.code:
            table = table[table.code.isin([e for text in options.code for e in matching_codes(text, set(table.code))])]
        for _, points in table.groupby(CODED_CHART):
            spec, own = first_spec(points), coded_chart(material, curves_in(points), points, column)
            rate = points.code_rate.iloc[0] * spec.link.bits_per_vector
            panels.append(_panel(spec.link, own, options, rate, code_title(points), f"{spec.fading} fading"))
        return combined(panels)

    return chart


def _exit(material: ReportData, options: PlotOptions) -> Chart | None:
    table, panels = _stored(material.dataset.exit, "exit"), []
    if options.prior not in (None, GAUSSIAN, ERASURE):
        raise unknown("prior", str(options.prior), [GAUSSIAN, ERASURE])
    table = table[table.prior == (options.prior or (GAUSSIAN if (table.prior == GAUSSIAN).any() else ERASURE))]
    for snr_db in options.snr or (snrs_for_shares(table, [0.5]) if len(table) else []):
        for _, points in table[np.isclose(table.snr_db, snr_db)].groupby("link_id"):
            panels.append(Panel((*link_parts(first_spec(points).link), f"{snr_db:g} dB"), exit_chart(material, points)))
    return combined(panels)


_RATES = "epsilon", "iterative"
KINDS: dict[str, tuple[Callable[[ReportData, PlotOptions], Chart | None], Iterable[str]]] = {
    "capacity": (_capacity, (*_RATES, "coherence", "ebn0")),
    "gap": (_gap, (*_RATES, "reference")),
    "uncoded": (_uncoded, ("ebn0",)),
    "sweep": (_sweep, (*_RATES, "rate", "snr", "against", "coherence", "ebn0")),
    "training": (_training, (*_RATES, "rate", "snr", "coherence", "ebn0")),
    "outage": (_outage, ("rate", "epsilon", "ebn0")),
    "ber": (_coded("ber"), ("code", "ebn0")),
    "bler": (_coded("fer"), ("code", "ebn0")),
    "exit": (_exit, ("snr", "prior")),
}


def chart_of(kind: str, material: ReportData, options: PlotOptions) -> Chart:
    if kind not in KINDS:
        raise unknown("plot", kind, KINDS)
    build, understood = KINDS[kind]
    for field in fields(options):
        if field.name not in understood and getattr(options, field.name) not in (field.default, []):
            kinds = [name for name, (_, keys) in KINDS.items() if field.name in keys]
            raise MimodbError(f"--{field.name} is for the plots {', '.join(kinds)}, got {kind}")
    chart = build(material, options)
    if chart is None:
        raise NoResults(f"the stored points leave nothing to draw in that {kind} plot; `mimodb list` shows their SNRs")
    if len(chart.lines) > MAX_CURVES:
        raise MimodbError(
            f"one plot has at most {MAX_CURVES} curves, got {len(chart.lines)}; filter by link or --demod"
        )
    return chart
