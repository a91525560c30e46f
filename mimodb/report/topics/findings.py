"""The few sentences that sum up a link's results, all of which are derived from the data."""

from collections.abc import Iterator, Sequence

from mimodb.analysis.rankings.recommend import choices
from mimodb.analysis.rankings.switching import best_ranges
from mimodb.analysis.results.curves import RequiredSnr, Series
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Sentence, sentence
from mimodb.report.content.tables import format_number

_MAX_RANGES = 3
_MAX_USER_DEMODULATORS = 2
_MAX_LOSS_DB, _MIN_SPEEDUP = 0.5, 2.0  # a faster demodulator is mentioned only within these limits


def findings(report_data: ReportData, curves: Sequence[Series], rate: float) -> Iterator[Sentence]:
    """Yield the sentences that sum up the curves of one link at `rate` bpcu."""
    demodulators = [curve for curve in curves if not curve.spec.is_bound]
    ranking = sorted(
        (required_snr for curve in demodulators if (required_snr := curve.required_snr(rate)).snr.is_known),
        key=lambda required_snr: required_snr.snr,
    )
    if not ranking:
        return
    if possibly_best := [
        curve for curve in demodulators if curve.starts_above(rate) and curve.snrs[0] < ranking[0].snr.value
    ]:
        text = f"There is no best at {rate:g} bpcu yet: {{}} is past it even at its lowest stored SNR."
        yield sentence(text, report_data.names.cell(possibly_best[0].label))
        return
    yield _best(report_data, ranking, rate)
    yield from _user_demodulators(report_data, ranking)
    yield from _ranges(report_data, demodulators)
    yield from _cheapest(report_data, ranking, rate)
    hard = [required_snr for required_snr in ranking if required_snr.series.spec.output == "hard"]
    if hard and hard[0] is not ranking[0]:
        text = f"Hard decisions cost at least {hard[0].minus(ranking[0]).value:.2f} dB at {rate:g} bpcu, with {{}}."
        yield sentence(text, report_data.names.cell(hard[0].series.label))


def _best(report_data: ReportData, ranking: Sequence[RequiredSnr], rate: float) -> Sentence:
    """Say which demodulator needs the least SNR, and how far behind the second and the last are.

    `ranking` holds the required SNRs in ascending order. `sentence` puts a demodulator's name in place of each {}.
    """
    best, *others = ranking
    snr = f"{format_number(*best.snr)} dB"
    if not others:
        return sentence(f"At {rate:g} bpcu, {{}} needs an SNR of {snr}.", report_data.names.cell(best.series.label))
    text = f"At {rate:g} bpcu, {{}} needs the least SNR: {snr}. "
    mentioned = [best, others[0]]
    gap = others[0].minus(best)
    text += f"{{}} is {gap.value:.2f} dB behind" if gap.is_significant else "{} is tied with it"
    if len(others) > 1:
        text += f", and the last, {{}}, needs {others[-1].minus(best).value:.1f} dB more"
        mentioned.append(others[-1])
    return sentence(f"{text}.", *(report_data.names.cell(required_snr.series.label) for required_snr in mentioned))


def _user_demodulators(report_data: ReportData, ranking: Sequence[RequiredSnr]) -> Iterator[Sentence]:
    """Yield the rank and the gap of the user's own demodulators, except for the first two of the ranking."""
    user_entries = [
        (position, required_snr)
        for position, required_snr in enumerate(ranking, 1)
        if required_snr.series.spec.is_own and position > 2
    ]
    for position, required_snr in user_entries[:_MAX_USER_DEMODULATORS]:
        gap = required_snr.minus(ranking[0])
        text = f"{{}} is number {position} of {len(ranking)}, {gap.value:.2f} dB behind the best."
        yield sentence(text, report_data.names.cell(required_snr.series.label))


def _ranges(report_data: ReportData, demodulators: Sequence[Series]) -> Iterator[Sentence]:
    """Yield a sentence on the best demodulator for each range of rates. MAP always wins, so it is left out."""
    without_map = [curve for curve in demodulators if curve.label != "map"]
    ranges = best_ranges(without_map) if len(without_map) > 1 else []
    if not ranges:
        return
    shown = ranges[:_MAX_RANGES]
    cells = [report_data.names.cell("map")] if len(without_map) < len(demodulators) else []
    verb = "is best" if len(ranges) > 1 else "is best or tied"
    parts = [f"{{}} {verb} from {shown[0].low:.1f} to {shown[0].high:.1f} bpcu"]
    parts += [f"{{}} from {span.low:.1f} to {span.high:.1f}" for span in shown[1:]]
    text = (
        ("Apart from {}, " if cells else "") + ", ".join(parts) + (", and others beyond." if ranges != shown else ".")
    )
    yield sentence(text, *cells, *(report_data.names.cell(span.series.label) for span in shown))


def _cheapest(report_data: ReportData, ranking: Sequence[RequiredSnr], rate: float) -> Iterator[Sentence]:
    """Yield a sentence on a demodulator that is much faster than the best and almost as good, if there is one."""
    table = choices(report_data.dataset, [required_snr.series for required_snr in ranking], rate)
    near = table[(table.choice == "cheaper") & (table.loss_db <= _MAX_LOSS_DB)]
    if len(near) and (speedup := table.ns_per_vector.iloc[0] / near.ns_per_vector.iloc[-1]) >= _MIN_SPEEDUP:
        row = near.iloc[-1]
        times = f"{float(f'{speedup:.2g}'):,g}"
        text = f"At {rate:g} bpcu, {{}} gives up {row.loss_db:.2f} dB and runs {times} times as fast as the best."
        yield sentence(text, report_data.names.cell(row.demodulator))
