"""The charts of `mimodb plot`, each of which shows all the curves that pass the filters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from mimodb.analysis.nr.calibration import is_calibration
from mimodb.analysis.rankings.overhead import net_of_dmrs
from mimodb.analysis.rankings.ranking import check_rates
from mimodb.analysis.rankings.sweep import data_share, sweep
from mimodb.analysis.results.curves import Series
from mimodb.analysis.results.dataset import Dataset, NoResults, by_link
from mimodb.analysis.results.filters import matching_codes
from mimodb.chain.link import Link
from mimodb.chain.titles import link_parts, link_title
from mimodb.errors import MimodbError, note, unknown
from mimodb.report.content.combining import Panel, against_ebn0, combined, required_ebn0
from mimodb.report.content.data import (
    MAX_CURVES,
    ReportData,
    first_spec,
    in_legend_order,
    points_by_link,
    with_receivers,
)
from mimodb.report.content.items import Axis, Chart
from mimodb.report.topics.answers.losses import loss_chart
from mimodb.report.topics.coded import CODED_CHART_COLUMNS, code_title, coded_chart, curves_in, without_calibrations
from mimodb.report.topics.cost import cost_chart
from mimodb.report.topics.data_rate import throughput_chart
from mimodb.report.topics.ergodic import CAPACITY, capacity_chart, gap_chart, gap_reference, reference_note
from mimodb.report.topics.iterative import exit_chart, exit_snrs_nearest
from mimodb.report.topics.outage import EPSILON_CAPACITY, outage_chart, requested_rates
from mimodb.report.topics.sweeps import rate_sweep, snr_sweep
from mimodb.report.topics.training import sweep_snrs_nearest
from mimodb.report.topics.uncoded import ber_points, uncoded_chart
from mimodb.spec.curves import ERASURE, GAUSSIAN
from mimodb.store import results


@dataclass(frozen=True)
class PlotOptions:
    """The options of `Database.plot` that decide what is drawn. `KINDS` lists those that each kind of plot takes."""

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
    mcs: Sequence[int] = ()


def _sorted_curves(dataset: Dataset, options: PlotOptions) -> list[Series]:
    """Return the curves of ergodic capacity, ε-capacity or iterative rate that the options select, in legend order."""
    curves = dataset.iterative_series() if options.iterative else dataset.series(options.epsilon)
    return in_legend_order(curves)


def _panel(link: Link, chart: Chart, options: PlotOptions, rate: float | None, *details: str) -> Panel:
    """Return a link's chart as a panel, against Eb/N0 at `rate` bpcu if the options ask for that.

    A panel is a chart with a description, which `combined` merges with others onto one pair of axes.
    """
    return Panel((*link_parts(link.without_receiver), *details), against_ebn0(chart, rate) if options.ebn0 else chart)


def _require_results(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Return the table of results of this kind, or raise `NoResults` if it is empty."""
    if table.empty:
        raise NoResults(
            f"there are no {kind} results for this yet; compute them with `mimodb enqueue --kind {kind}` and "
            "`mimodb run`"
        )
    return table


def _capacity(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart the rate against the SNR. With a coherence time, it is the net rate that the pilots leave."""
    axis = CAPACITY if options.epsilon is None else EPSILON_CAPACITY
    axis = Axis("capacity", "Rate with feedback (bpcu)") if options.iterative else axis
    axis = Axis("net_rate", "Net rate (bpcu)") if options.coherence else axis
    panels = []
    for link, curves in by_link(_sorted_curves(report_data.dataset, options), across_receivers=True).items():
        share = data_share(curves[0], options.coherence)
        net_curves = [curve.with_share(share) for curve in curves]
        panels.append(_panel(link, capacity_chart(report_data, net_curves, axis), options, None))
    return combined(panels)


def _reference_candidates(dataset: Dataset, options: PlotOptions) -> list[Series]:
    """Return the stored curves that `--reference` names, by a demodulator or a whole receiver, or else all of them."""
    if options.reference is None or ", " in options.reference:
        stored = _sorted_curves(Dataset(dataset.store, seeds=dataset.seeds), options)
        named = [curve for curve in stored if curve.label != curve.name == options.reference]
        if named or options.reference is None:
            return named or stored
    variants = _sorted_curves(Dataset(dataset.store, demodulators=[options.reference], seeds=dataset.seeds), options)
    # Where a link has the demodulator exactly as named, its variants with other parameters are not meant.
    has_exact = {curve.spec.link for curve in variants if curve.label == options.reference}
    return [curve for curve in variants if curve.label == options.reference or curve.spec.link not in has_exact]


def _named_reference(curves: Sequence[Series], candidates: Sequence[Series]) -> Series:
    """Return the one of the `candidates` that is the reference for the curves of a link.

    If several receivers have its demodulator, it is the best at code rate 1/2, preferably among those that are drawn.
    """
    link = curves[0].spec.link
    drawn_links = {curve.spec.link for curve in curves}
    matches = (
        [curve for curve in candidates if curve.spec.link in drawn_links]
        or [curve for curve in candidates if curve.spec.link.without_receiver == link.without_receiver]
        or [curve for curve in candidates if curve.spec.link == link.with_exact_model]
    )
    if len(labels := dict.fromkeys(curve.label for curve in matches)) != 1:
        title = link_title(link.without_receiver)
        raise MimodbError(f"--reference must name one curve, and on {title} it fits {', '.join(labels) or 'none'}")
    return gap_reference(matches, [])


def _gap(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart each curve's SNR gap to a reference curve against the rate.

    The filters do not apply to the reference. A link with pilots may take it from the same link with perfect CSI.
    """
    dataset = report_data.dataset
    panels = []
    y_axes = set()
    candidates = _reference_candidates(dataset, options)
    for link, curves in by_link(_sorted_curves(dataset, options), across_receivers=True).items():
        choose = gap_reference if options.reference is None else _named_reference
        reference = choose(curves, candidates)
        if chart := gap_chart(report_data, curves, reference):
            panels.append(Panel((*link_parts(link), f"over {report_data.names.title(reference.name)}"), chart))
            if remark := reference_note(report_data, reference):
                note(f"{link_title(link)}:{remark}")
            y_axes.add(chart.y)
    chart = combined(panels)
    return replace(chart, y=Axis("gap_db", "SNR gap (dB)")) if chart and len(y_axes) > 1 else chart


def _uncoded(column: str) -> Callable[[ReportData, PlotOptions], Chart | None]:
    """Return a function that charts an uncoded error rate against the SNR. `column` is "ber" or "ser"."""

    def chart(report_data: ReportData, options: PlotOptions) -> Chart | None:
        table = ber_points(report_data.dataset) if column == "ber" else report_data.dataset.uncoded
        links = points_by_link(_require_results(table, "uncoded"))
        return combined(
            [
                _panel(link, uncoded_chart(report_data, rows, column), options, link.bits_per_vector)
                for link, rows in links
            ]
        )

    return chart


def _one_rate(curves: Sequence[Series], options: PlotOptions) -> float:
    """Return the target rate in bpcu. The default is half of the code bits per vector, if all links agree in those."""
    bits_per_vector = {curve.spec.link.bits_per_vector for curve in curves}
    if not options.rate and len(bits_per_vector) > 1:
        raise MimodbError("these links have different R0 (code bits per vector), so give the target with --rate")
    rate = options.rate[0] if options.rate else bits_per_vector.pop() / 2
    check_rates([rate], by_link(curves))
    return rate


def _cost(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart the SNR that one rate requires against the time to demodulate one vector."""
    if len(options.rate) > 1:
        raise MimodbError("a cost plot shows the SNR for one --rate; give only one")
    curves = _sorted_curves(report_data.dataset, options)
    rate = _one_rate(curves, options)
    if curves and not any(curve.encloses(rate) for curve in curves):
        raise NoResults(
            f"no stored curve has an SNR for {rate:g} bpcu; give another --rate, or run `mimodb compare` for this one"
        )
    groups = by_link(curves, across_receivers=True).items()
    return combined([_panel(link, cost_chart(report_data, members, rate), options, None) for link, members in groups])


def _sweep(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart the SNR that one rate requires, or the rate at one SNR, against the setting that varies.

    If the curves differ in their numbers of DMRS symbols, the rates are net of those.
    """
    curves = net_of_dmrs(_sorted_curves(report_data.dataset, options))
    swept = sweep(curves, options.against)
    if len(options.rate) + len(options.snr) > 1 or (options.snr and options.ebn0):
        raise MimodbError(
            "a sweep shows the SNR or Eb/N0 at one --rate, or the rate at one --snr; give only one of these values"
        )
    if options.snr:
        return rate_sweep(report_data, swept, options.snr[0], options.coherence)
    rate = _one_rate(curves, options)
    chart = snr_sweep(report_data, swept, rate, options.coherence)
    return required_ebn0(chart, rate) if chart and options.ebn0 else chart


def _training(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart a sweep over the number of pilots, by default of the net rate at an SNR where the code rate is near 1/2."""
    if options.coherence is None:
        raise MimodbError(
            "give --coherence, the number of channel uses for which one channel estimate is valid, pilots included"
        )
    if not (options.rate or options.snr):
        options = replace(
            options, snr=sweep_snrs_nearest(sweep(_sorted_curves(report_data.dataset, options), "pilots"), [0.5])
        )
    return _sweep(report_data, replace(options, against="pilots"))


def _outage(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart the outage probability against the SNR, or the ε-capacity if the options have an ε."""
    if options.epsilon is not None:
        if options.rate:
            raise MimodbError("outage is drawn at a --rate, or the rate at an --epsilon, but not both")
        return _capacity(report_data, options)
    links = points_by_link(_require_results(report_data.dataset.outage, "outage"))
    check_rates(options.rate, [link for link, _ in links])
    return combined(
        [
            _panel(link, outage_chart(report_data, rows, rate), options, rate, f"{rate:g} bpcu")
            for link, rows in links
            for rate in options.rate or requested_rates(rows)
            if rate < link.bits_per_vector
        ]
    )


def _explain_by_products(dataset: Dataset, table: pd.DataFrame) -> None:
    """Tell the user if the coded points to draw are only those that `mcs` decoded on the way to its answer.

    The curves of its reference link are refused with `NoResults`, unless the filters ask for them.
    """
    is_by_product = table.point_id.isin(results.by_products(dataset.store)).all()
    if not is_calibration(first_spec(table)):
        if is_by_product:
            note("these points are frames that `mimodb mcs` decoded; `mimodb enqueue --kind ber` gives whole curves")
    elif is_by_product and not dataset.links:
        raise NoResults(
            "no frames of your link have been decoded yet; `mimodb mcs --verify` or `mimodb enqueue --kind ber` "
            "decodes frames. --tx 1 --rx 1 draws the reference link, on which `mimodb mcs` calibrates each code"
        )
    else:
        note("these curves are of the 1x1 reference link, on which `mimodb mcs` calibrates each code")


def _coded(column: str) -> Callable[[ReportData, PlotOptions], Chart | None]:
    """Return a function that charts a coded error rate against the SNR. `column` is "ber" or "fer"."""

    def chart(report_data: ReportData, options: PlotOptions) -> Chart | None:
        table = without_calibrations(_require_results(report_data.dataset.error_rates, "ber"))
        _explain_by_products(report_data.dataset, table)
        panels = []
        table = table[table.mcs.isin(options.mcs)] if options.mcs else table
        if options.code:
            table = table[
                table.code.isin([code for text in options.code for code in matching_codes(text, set(table.code))])
            ]
        for _, points in with_receivers(table).groupby(CODED_CHART_COLUMNS):
            spec = first_spec(points)
            code_chart = coded_chart(report_data, curves_in(points), points, column)
            rate = points.code_rate.iloc[0] * spec.link.bits_per_vector
            panels.append(_panel(spec.link, code_chart, options, rate, code_title(points), f"{spec.fading} fading"))
        return combined(panels)

    return chart


def _exit(report_data: ReportData, options: PlotOptions) -> Chart | None:
    """Chart the EXIT curves, by default for Gaussian priors and at an SNR where the code rate is near 1/2."""
    table = _require_results(report_data.dataset.exit, "exit")
    panels = []
    if options.prior not in (None, GAUSSIAN, ERASURE):
        raise unknown("prior", str(options.prior), [GAUSSIAN, ERASURE])
    table = table[table.prior == (options.prior or (GAUSSIAN if (table.prior == GAUSSIAN).any() else ERASURE))]
    for snr_db in options.snr or (exit_snrs_nearest(table, [0.5]) if len(table) else []):
        for link, points in points_by_link(table[np.isclose(table.snr_db, snr_db)]):
            panels.append(Panel((*link_parts(link), f"{snr_db:g} dB"), exit_chart(report_data, points)))
    return combined(panels)


_RATE_OPTIONS = "epsilon", "iterative"
# For each kind of plot: the function that builds its chart, and the options that it accepts.
KINDS: dict[str, tuple[Callable[[ReportData, PlotOptions], Chart | None], Iterable[str]]] = {
    "capacity": (_capacity, (*_RATE_OPTIONS, "coherence", "ebn0")),
    "gap": (_gap, (*_RATE_OPTIONS, "reference")),
    "uncoded": (_uncoded("ber"), ("ebn0",)),
    "ser": (_uncoded("ser"), ("ebn0",)),
    "cost": (_cost, ("rate",)),
    "sweep": (_sweep, (*_RATE_OPTIONS, "rate", "snr", "against", "coherence", "ebn0")),
    "training": (_training, (*_RATE_OPTIONS, "rate", "snr", "coherence", "ebn0")),
    "outage": (_outage, ("rate", "epsilon", "ebn0")),
    "ber": (_coded("ber"), ("code", "mcs", "ebn0")),
    "bler": (_coded("fer"), ("code", "mcs", "ebn0")),
    "exit": (_exit, ("snr", "prior")),
    "throughput": (lambda report_data, options: throughput_chart(report_data, options.mcs), ("mcs",)),
    "losses": (
        lambda report_data, options: loss_chart(report_data, options.rate, options.epsilon, options.mcs),
        ("rate", "epsilon", "mcs"),
    ),
}


def chart_of(kind: str, report_data: ReportData, options: PlotOptions) -> Chart:
    """Return the chart for one kind of plot. Raise a `MimodbError` if it has no curves, too many, or a wrong option."""
    if kind not in KINDS:
        raise unknown("plot", kind, KINDS)
    build, accepted_options = KINDS[kind]
    for field in fields(options):
        if field.name not in accepted_options and getattr(options, field.name) not in (field.default, []):
            kinds = [name for name, (_, keys) in KINDS.items() if field.name in keys]
            raise MimodbError(f"--{field.name} is for the plots {', '.join(kinds)}, got {kind}")
    chart = build(report_data, options)
    if chart is None:
        raise NoResults(f"the stored points leave nothing to draw in that {kind} plot; `mimodb list` shows their SNRs")
    if len(chart.lines) > MAX_CURVES:
        raise MimodbError(
            f"one plot has at most {MAX_CURVES} curves, got {len(chart.lines)}; filter by link or --demod"
        )
    return chart
