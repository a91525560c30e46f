"""Which demodulator reaches a rate at the lowest SNR."""

from collections.abc import Iterator, Mapping, Sequence
from math import hypot, isfinite, log, nan
from typing import Any

import pandas as pd

from mimodb.analysis.curves import UNKNOWN, Measured, Series
from mimodb.analysis.dataset import Dataset, by_link
from mimodb.errors import MimodbError
from mimodb.spec.curves import LINK_COLUMNS, link_columns

_COLUMNS = ["rate", "rank", "demodulator", "snr_db", "stderr_db", "gap_db", "tied", "note", *LINK_COLUMNS]
_DIVERSITY_OUTAGE, _DIVERSITY_EVENTS = 0.2, 10


def check_rates(rates: Sequence[float], series: Sequence[Series]) -> None:
    most = max(each.spec.link.bits_per_vector for each in series)
    for rate in rates:
        if not (isfinite(rate) and 0 < rate < most):
            raise MimodbError(
                f"a rate must be above 0 and below R0 = {most} bpcu, the bits in one vector, got {rate:g}"
            )


def questions(series: Sequence[Series], rates: Sequence[float]) -> Iterator[tuple[float, list[Series]]]:
    for link, members in by_link(series).items():
        for rate in dict.fromkeys(rates or [link.bits_per_vector * share for share in (0.25, 0.5, 0.75)]):
            if rate < link.bits_per_vector:
                yield float(rate), members


def places(needs: Sequence[Measured]) -> list[int]:
    """Ranks for ascending SNRs. Those within two standard errors of the first of their group share its rank."""
    ranks: list[int] = []
    for i, need in enumerate(needs):
        ranks.append(ranks[-1] if ranks and not need.minus(needs[ranks[-1] - 1]).is_significant else i + 1)
    return ranks


def marks(series: Series) -> list[str]:
    """The short names of a curve's notes."""
    return list(dict.fromkeys(note.partition(":")[0] for note in series.notes))


def ranking_rows(members: Sequence[Series], rate: float) -> list[dict[str, Any]]:
    """One link at one rate: the ranked demodulators, then the bounds, then the curves that do not reach."""
    needs = [(each.required(rate), each) for each in members]
    known = sorted(
        (pair for pair in needs if pair[0].is_known),
        key=lambda pair: (pair[1].spec.output == "bound", pair[0]),
    )
    ranks = places([need for need, each in known if each.spec.output != "bound"])
    # A curve that is past the rate at a lower SNR has no figure, but it does take a place ahead.
    ahead = [each.snrs[0] for each in members if each.is_past(rate) and each.spec.output != "bound"]
    ranks = [place + sum(snr < known[place - 1][0].value for snr in ahead) for place in ranks]
    best, rows = known[0][0].value if ranks else nan, []
    for i, (need, each) in enumerate(known + [pair for pair in needs if not pair[0].is_known]):
        rank = ranks[i] if i < len(ranks) else None
        side = f"below {each.snrs[0]:g}" if each.is_past(rate) else f"above {each.snrs[-1]:g}"
        note = None if rank else "bound" if need.is_known else f"{side} dB"
        note = "; ".join(filter(None, [note, *marks(each)])) or None
        rows.append(
            {
                "rate": rate,
                "rank": rank,
                "demodulator": each.label,
                "snr_db": need.value,
                "stderr_db": need.stderr,
            }
            | {"gap_db": need.value - best, "tied": rank is not None and ranks.count(rank) > 1, "note": note}
            | link_columns(each.spec.link)
        )
    return rows


def shown_note(row: Mapping[str, Any]) -> str | None:
    """A ranking row's `tied` and `note` as one cell."""
    return "; ".join(filter(None, ["tie" if row["tied"] else None, row["note"]])) or None


def rank(series: Sequence[Series], rates: Sequence[float]) -> pd.DataFrame:
    """Each link is ranked on its own. Without `rates`, at a quarter, half and three quarters of its R0."""
    check_rates(rates, series)
    rows = [row for rate, members in questions(series, rates) for row in ranking_rows(members, rate)]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"rank": "Int64"})


def with_diversity(ranking: pd.DataFrame, dataset: Dataset, epsilon: float) -> pd.DataFrame:
    """Add the slope of log outage against log SNR, between the two highest SNRs that show it clearly."""
    slopes = {}
    for rate in ranking.rate.unique():
        table = dataset.outage_at(rate)
        clear = table[(table.outage < _DIVERSITY_OUTAGE) & (table.outage * table.blocks >= _DIVERSITY_EVENTS)]
        for key, curve in clear.groupby(["label", *LINK_COLUMNS]):
            top = curve.iloc[-1]
            lower = curve[curve.outage >= 10 * top.outage]
            if len(curve) > 1:
                other = lower.iloc[-1] if len(lower) else curve.iloc[0]
                slopes[rate, *key] = _slope(other, top)
    keys = ranking[["rate", "demodulator", *LINK_COLUMNS]].itertuples(index=False, name=None)
    found = [slopes.get(key, UNKNOWN) for key in keys]
    ranking.insert(7, "diversity", [slope.value for slope in found])
    return ranking.assign(epsilon=epsilon, diversity_stderr=[slope.stderr for slope in found])


def _log_error(point: pd.Series) -> float:
    """The standard error of log outage. An interval that reaches down to 0 is taken to end a decade lower."""
    return log(point.ci_high / max(point.ci_low, point.outage / 10)) / 3.92


def _slope(lower: pd.Series, upper: pd.Series) -> Measured:
    span = (upper.snr_db - lower.snr_db) * log(10) / 10
    return Measured(log(lower.outage / upper.outage) / span, hypot(_log_error(lower), _log_error(upper)) / span)
