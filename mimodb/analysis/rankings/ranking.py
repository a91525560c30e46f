"""Which demodulator reaches a rate at the lowest SNR."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import hypot, isfinite, log
from typing import Any

import pandas as pd

from mimodb.analysis.results.curves import UNKNOWN, Measured, RequiredSnr, RowKey, Series, fetch_paired_errors
from mimodb.analysis.results.dataset import Dataset, by_link
from mimodb.analysis.results.pooling import SERIES
from mimodb.chain.link import LINK_COLUMNS, Link
from mimodb.errors import MimodbError
from mimodb.options.limits import MAX_SNR

_COLUMNS = [
    "rate",
    "rank",
    "demodulator",
    "snr_db",
    "stderr_db",
    "gap_db",
    "tied",
    "note",
    *LINK_COLUMNS,
    "gap_stderr_db",
]
_DIVERSITY_OUTAGE, _DIVERSITY_EVENTS = 0.2, 10


def check_rates(rates: Sequence[float], links: Iterable[Link]) -> None:
    most = max(link.bits_per_vector for link in links)
    for rate in rates:
        if not (isfinite(rate) and 0 < rate < most):
            raise MimodbError(
                f"a rate must be above 0 and below R0 = {most} bpcu, the bits in one vector, got {rate:g}"
            )


def questions(series: Sequence[Series], rates: Sequence[float]) -> Iterator[tuple[float, list[Series]]]:
    for link, members in by_link(series, across_receivers=True).items():
        for rate in dict.fromkeys(rates or [link.bits_per_vector * share for share in (0.25, 0.5, 0.75)]):
            if rate < link.bits_per_vector:
                yield float(rate), members


def places(needs: Sequence[RequiredSnr]) -> list[int]:
    """Ranks for ascending SNRs. Those within two standard errors of the first of their group share its rank."""
    ranks: list[int] = []
    for i, required_snr in enumerate(needs):
        ranks.append(ranks[-1] if ranks and not required_snr.minus(needs[ranks[-1] - 1]).is_significant else i + 1)
    return ranks


def why_unknown(series: Series, rate: float) -> str:
    if series.is_past(rate):
        return f"below {series.snrs[0]:g} dB"
    return f"ceiling {max(series.values):.3g} bpcu" if series.snrs[-1] >= MAX_SNR else f"above {series.snrs[-1]:g} dB"


def _rows_at(needs: Sequence[RequiredSnr], rate: float) -> list[dict[str, Any]]:
    """One link at one rate: the ranked demodulators, then the bounds, then the curves that do not reach."""
    known = [required_snr for required_snr in needs if required_snr.snr.is_known]
    known.sort(key=lambda required_snr: (required_snr.series.spec.is_bound, required_snr.snr))
    ranks = places([required_snr for required_snr in known if not required_snr.series.spec.is_bound])
    # A curve that is past the rate at a lower SNR has no figure, but it does take a place ahead.
    ahead = [
        required_snr.series.snrs[0]
        for required_snr in needs
        if required_snr.series.is_past(rate) and not required_snr.series.spec.is_bound
    ]
    ranks = [place + sum(snr < known[place - 1].snr.value for snr in ahead) for place in ranks]
    rows = []
    for i, required_snr in enumerate(known + [required_snr for required_snr in needs if not required_snr.snr.is_known]):
        rank, gap = ranks[i] if i < len(ranks) else None, required_snr.minus(known[0]) if ranks else UNKNOWN
        note = None if rank else "bound" if required_snr.snr.is_known else why_unknown(required_snr.series, rate)
        note = "; ".join(filter(None, [note, *required_snr.series.short_notes(rate)])) or None
        rows.append(
            {"rate": rate, "rank": rank, "demodulator": required_snr.series.label}
            | {
                "snr_db": required_snr.snr.value,
                "stderr_db": required_snr.snr.stderr,
                "gap_db": gap.value,
                "gap_stderr_db": gap.stderr,
            }
            | {"tied": rank is not None and ranks.count(rank) > 1, "note": note}
            | required_snr.series.spec.link.columns
        )
    return rows


def shown_note(row: Mapping[str, Any]) -> str | None:
    """A ranking row's `tied` and `note` as one cell."""
    return "; ".join(filter(None, ["tie" if row["tied"] else None, row["note"]])) or None


def rank(series: Sequence[Series], rates: Sequence[float]) -> pd.DataFrame:
    """Each link is ranked on its own. Without `rates`, at a quarter, half and three quarters of its R0."""
    check_rates(rates, by_link(series))
    return ranking_frame(rows_for(series, rates))


def rows_for(series: Sequence[Series], rates: Sequence[float]) -> list[dict[str, Any]]:
    asked = [(rate, [each.required_snr(rate) for each in members]) for rate, members in questions(series, rates)]
    fetch_paired_errors(required_snr for _, needs in asked for required_snr in needs)
    return [row for rate, needs in asked for row in _rows_at(needs, rate)]


def ranking_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"rank": "Int64", "tied": bool})


def with_diversity(ranking: pd.DataFrame, dataset: Dataset | None, epsilon: float) -> pd.DataFrame:
    """Add the slope of log outage against log SNR, between the two highest SNRs that show it clearly."""
    slopes = {}
    for rate, table in ((rate, dataset.outage_at(rate)) for rate in ranking.rate.unique() if dataset):
        clear = table[(table.outage < _DIVERSITY_OUTAGE) & (table.outage * table.blocks >= _DIVERSITY_EVENTS)]
        for _, curve in clear.groupby(SERIES):
            top = curve.iloc[-1]
            lower = curve[curve.outage >= 10 * top.outage]
            if len(curve) > 1:
                other = lower.iloc[-1] if len(lower) else curve.iloc[0]
                slopes[rate, RowKey.of({**top, "demodulator": top.label})] = _slope(other, top)
    found = [slopes.get((row["rate"], RowKey.of(row)), UNKNOWN) for row in ranking.to_dict("records")]
    ranking.insert(list(ranking).index("note"), "diversity", [slope.value for slope in found])
    ranking.insert(list(ranking).index("gap_stderr_db"), "epsilon", epsilon)
    return ranking.assign(diversity_stderr=[slope.stderr for slope in found])


def _log_error(point: pd.Series) -> float:
    """The standard error of log outage. An interval that reaches down to 0 is taken to end a decade lower."""
    return log(point.ci_high / max(point.ci_low, point.outage / 10)) / 3.92


def _slope(lower: pd.Series, upper: pd.Series) -> Measured:
    span = (upper.snr_db - lower.snr_db) * log(10) / 10
    return Measured(log(lower.outage / upper.outage) / span, hypot(_log_error(lower), _log_error(upper)) / span)
