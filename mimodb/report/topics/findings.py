"""The few sentences with which a report answers, all drawn from the data."""

from collections.abc import Iterator, Sequence

from mimodb.analysis.rankings.recommend import choices
from mimodb.analysis.rankings.switching import best_ranges
from mimodb.analysis.results.curves import RequiredSnr, Series
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Sentence, sentence
from mimodb.report.content.tables import figure

_MOST_RANGES, _MOST_OWN, _NEAR_DB, _WORTHWHILE_SPEED = 3, 2, 0.5, 2.0


def findings(material: ReportData, members: Sequence[Series], rate: float) -> Iterator[Sentence]:
    """Of one link."""
    rivals = [each for each in members if not each.spec.is_bound]
    needs = sorted(
        (required_snr for each in rivals if (required_snr := each.required_snr(rate)).snr.is_known),
        key=lambda required_snr: required_snr.snr,
    )
    if not needs:
        return
    if early := [each for each in rivals if each.is_past(rate) and each.snrs[0] < needs[0].snr.value]:
        text = f"There is no best at {rate:g} bpcu yet: {{}} is past it even at its lowest stored SNR."
        yield sentence(text, material.names.cell(early[0].label))
        return
    yield _best(material, needs, rate)
    yield from _own(material, needs)
    yield from _ranges(material, rivals)
    yield from _cheapest(material, needs, rate)
    hard = [required_snr for required_snr in needs if required_snr.series.spec.output == "hard"]
    if hard and hard[0] is not needs[0]:
        text = f"Hard decisions cost at least {hard[0].minus(needs[0]).value:.2f} dB at {rate:g} bpcu, with {{}}."
        yield sentence(text, material.names.cell(hard[0].series.label))


def _best(material: ReportData, needs: Sequence[RequiredSnr], rate: float) -> Sentence:
    best, *others = needs
    snr = f"{figure(*best.snr)} dB"
    if not others:
        return sentence(f"At {rate:g} bpcu, {{}} needs an SNR of {snr}.", material.names.cell(best.series.label))
    text, named = f"At {rate:g} bpcu, {{}} needs the least SNR: {snr}. ", [best, others[0]]
    gap = others[0].minus(best)
    text += f"{{}} is {gap.value:.2f} dB behind" if gap.is_significant else "{} is tied with it"
    if len(others) > 1:
        text += f", and the last, {{}}, needs {others[-1].minus(best).value:.1f} dB more"
        named.append(others[-1])
    return sentence(f"{text}.", *(material.names.cell(required_snr.series.label) for required_snr in named))


def _own(material: ReportData, needs: Sequence[RequiredSnr]) -> Iterator[Sentence]:
    own = [
        (place, required_snr)
        for place, required_snr in enumerate(needs, 1)
        if required_snr.series.spec.is_own and place > 2
    ]
    for place, required_snr in own[:_MOST_OWN]:
        text = f"{{}} is number {place} of {len(needs)}, {required_snr.minus(needs[0]).value:.2f} dB behind the best."
        yield sentence(text, material.names.cell(required_snr.series.label))


def _ranges(material: ReportData, rivals: Sequence[Series]) -> Iterator[Sentence]:
    """MAP wins wherever it takes part, so it is left out."""
    field = [each for each in rivals if each.label != "map"]
    ranges = best_ranges(field) if len(field) > 1 else []
    if not ranges:
        return
    shown, cells = ranges[:_MOST_RANGES], [material.names.cell("map")] if len(field) < len(rivals) else []
    verb = "is best" if len(ranges) > 1 else "is best or tied"
    parts = [f"{{}} {verb} from {shown[0].low:.1f} to {shown[0].high:.1f} bpcu"]
    parts += [f"{{}} from {each.low:.1f} to {each.high:.1f}" for each in shown[1:]]
    text = (
        ("Apart from {}, " if cells else "") + ", ".join(parts) + (", and others beyond." if ranges != shown else ".")
    )
    yield sentence(text, *cells, *(material.names.cell(each.series.label) for each in shown))


def _cheapest(material: ReportData, needs: Sequence[RequiredSnr], rate: float) -> Iterator[Sentence]:
    table = choices(material.dataset, [required_snr.series for required_snr in needs], rate)
    near = table[(table.choice == "cheaper") & (table.loss_db <= _NEAR_DB)]
    if len(near) and (speed := table.ns_per_vector.iloc[0] / near.ns_per_vector.iloc[-1]) >= _WORTHWHILE_SPEED:
        row, times = near.iloc[-1], f"{float(f'{speed:.2g}'):,g}"
        text = f"At {rate:g} bpcu, {{}} gives up {row.loss_db:.2f} dB and runs {times} times as fast as the best."
        yield sentence(text, material.names.cell(row.demodulator))
