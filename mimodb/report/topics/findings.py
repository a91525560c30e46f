"""The few sentences that sum up a link's results, all of which are derived from the data."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from typing import Any

from mimodb.analysis.rankings.recommend import CHEAPER_SHARE, vector_costs
from mimodb.analysis.rankings.switching import BestRange, best_ranges
from mimodb.analysis.results.curves import Series, receiver_name
from mimodb.report.content.data import ReportData
from mimodb.report.content.items import Sentence, sentence
from mimodb.report.content.tables import format_number, gap_decimals

Row = Mapping[str, Any]  # one row of a ranking, as `rows_for` returns it
_MAX_RANGES = 3
_MAX_USER_DEMODULATORS = 2
_MAX_LOSS_DB, _MIN_SPEEDUP = 0.5, 2.0  # a faster demodulator is mentioned only within these limits


class Findings:
    """The sentences that sum up the curves of one link, for each rate of `rankings`.

    `rankings` maps a rate in bpcu to the rows of its ranking. The sentences quote those rows, with the digits that the
    table beside them has.
    """

    def __init__(
        self, report_data: ReportData, curves: Sequence[Series], rankings: Mapping[float, Sequence[Row]]
    ) -> None:
        self._names = report_data.names
        self._demodulators = {curve.name: curve for curve in curves if not curve.spec.is_bound}
        self._rankings = {rate: [row for row in rows if row["rank"]] for rate, rows in rankings.items()}
        self._range_sentences = list(_ranges(report_data, list(self._demodulators.values())))
        # The times for all rates are looked up at once, since a call of `choices` for each would take a minute.
        near_rows = [row for rows in self._rankings.values() if len(near := _near_best(rows)) > 1 for row in near]
        operating_points = [(self._demodulators[receiver_name(row)], row["snr_db"]) for row in near_rows]
        _, seconds = vector_costs(report_data.dataset, operating_points)
        self._seconds = {(row["rate"], receiver_name(row)): time for row, time in zip(near_rows, seconds, strict=True)}

    def at(self, rate: float) -> Iterator[Sentence]:
        """Yield the sentences for `rate` bpcu."""
        if not (ranking := self._rankings[rate]):
            return
        for label, curve in self._demodulators.items():
            if curve.starts_above(rate) and curve.snrs[0] < ranking[0]["snr_db"]:
                text = f"There is no best at {rate:g} bpcu yet: {{}} exceeds this rate even at its lowest stored SNR."
                yield sentence(text, self._names.cell(label))
                return
        decimals = gap_decimals(ranking)
        gaps = {receiver_name(row): format_number(row["gap_db"], decimals=decimals) for row in ranking}
        yield self._best(ranking, gaps)
        if undecided := _ending_below(self._demodulators.values(), rate, ranking[0]["snr_db"]):
            text = (
                f"{{}} may need less: its stored SNRs end at {undecided[0].snrs[-1]:g} dB, before it reaches this rate."
            )
            yield sentence(text, self._names.cell(undecided[0].name))
        yield from self._user_demodulators(ranking, gaps)
        yield from self._range_sentences
        yield from self._cheapest(ranking, gaps)
        hard = [label for label in gaps if self._demodulators[label].spec.output == "hard"]
        if hard and hard[0] != receiver_name(ranking[0]):
            text = f"Hard decisions cost at least {gaps[hard[0]]} dB at {rate:g} bpcu, with {{}}."
            yield sentence(text, self._names.cell(hard[0]))

    def _best(self, ranking: Sequence[Row], gaps: Mapping[str, str]) -> Sentence:
        """Say which demodulator needs the least SNR, and how far behind the second and the last are.

        `gaps` holds the printed gap of each label, in the order of `ranking`. `sentence` puts a demodulator's name in
        place of each {}.
        """
        best = ranking[0]
        labels = list(gaps)
        snr = f"{format_number(best['snr_db'], best['stderr_db'])} dB"
        if len(ranking) == 1:
            return sentence(f"At {best['rate']:g} bpcu, {{}} needs an SNR of {snr}.", self._names.cell(labels[0]))
        text = f"At {best['rate']:g} bpcu, {{}} needs the least SNR: {snr}. "
        text += "{} is tied with it" if best["tied"] else f"{{}} is {gaps[labels[1]]} dB behind"
        mentioned = labels[:2]
        if len(ranking) > 2:
            last = "last" if len(ranking) == len(self._demodulators) else "last with a known SNR"
            text += f", and the {last}, {{}}, needs {gaps[labels[-1]]} dB more"
            mentioned.append(labels[-1])
        return sentence(f"{text}.", *map(self._names.cell, mentioned))

    def _user_demodulators(self, ranking: Sequence[Row], gaps: Mapping[str, str]) -> Iterator[Sentence]:
        """Yield the rank and the gap of the user's own demodulators, except for the first two of the ranking."""
        user_rows = [row for row in ranking[2:] if self._demodulators[receiver_name(row)].spec.is_own]
        count = max(len(ranking), ranking[-1]["rank"])
        for row in user_rows[:_MAX_USER_DEMODULATORS]:
            text = f"{{}} is number {row['rank']} of {count}, {gaps[receiver_name(row)]} dB behind the best."
            yield sentence(text, self._names.cell(receiver_name(row)))

    def _cheapest(self, ranking: Sequence[Row], gaps: Mapping[str, str]) -> Iterator[Sentence]:
        """Yield a sentence on a demodulator that is much faster than the best and almost as good, if there is one.

        It is the last one within the allowed loss on the Pareto front that `recommend` prints.
        """
        rate = ranking[0]["rate"]
        best, *others = (receiver_name(row) for row in _near_best(ranking))
        if self._demodulators[best].spec.has_plugin:  # Its time is not comparable with that of compiled code.
            return
        cheapest = best
        for label in others:
            if self._seconds[rate, label] < CHEAPER_SHARE * self._seconds[rate, cheapest]:
                cheapest = label
        if cheapest != best and (speedup := self._seconds[rate, best] / self._seconds[rate, cheapest]) >= _MIN_SPEEDUP:
            times = f"{float(f'{speedup:.2g}'):,g}"
            text = f"At {rate:g} bpcu, {{}} gives up {gaps[cheapest]} dB and runs {times} times as fast as the best."
            yield sentence(text, self._names.cell(cheapest))


def _near_best(ranking: Sequence[Row]) -> list[Row]:
    """Return the rows whose gap is small enough for their speed to be worth a mention."""
    return [row for row in ranking if row["gap_db"] <= _MAX_LOSS_DB]


def _ending_below(curves: Iterable[Series], rate: float, snr_db: float) -> list[Series]:
    """Return the curves whose stored SNRs end below `snr_db` without reaching the rate, so they might need less."""
    return [curve for curve in curves if max(curve.values) < rate and curve.snrs[-1] < snr_db]


def _ranges(report_data: ReportData, demodulators: Sequence[Series]) -> Iterator[Sentence]:
    """Yield a sentence on the best demodulator for each range of rates. MAP always wins, so it is left out."""
    without_map = [curve for curve in demodulators if curve.name != "map"]
    all_ranges = best_ranges(without_map) if len(without_map) > 1 else []

    def is_decided(span: BestRange) -> bool:
        """Return whether no curve that could be better has ended before the middle of a range."""
        middle = (span.low + span.high) / 2
        return not _ending_below(without_map, middle, span.series.required(middle).value)

    ranges = list(takewhile(is_decided, all_ranges))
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
    yield sentence(text, *cells, *(report_data.names.cell(span.series.name) for span in shown))
