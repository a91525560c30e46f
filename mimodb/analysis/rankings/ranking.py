"""Rank demodulators by the SNR that they require for a rate.

A row's gap is the SNR that it requires beyond the best demodulator with a known SNR. Bounds, which are theoretical
capacities without a demodulator, are listed but get no rank.
"""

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
# The diversity is estimated from points below this outage probability that have at least this many outages.
_DIVERSITY_OUTAGE, _DIVERSITY_EVENTS = 0.2, 10


def check_rates(rates: Sequence[float], links: Iterable[Link]) -> None:
    """Raise a `MimodbError` unless every rate lies strictly between 0 and the links' largest bits per vector, R0."""
    max_bits = max(link.bits_per_vector for link in links)
    for rate in rates:
        if not (isfinite(rate) and 0 < rate < max_bits):
            raise MimodbError(
                f"a rate must be above 0 and below R0 = {max_bits} bpcu, the bits in one vector, got {rate:g}"
            )


def ranking_cases(series: Sequence[Series], rates: Sequence[float]) -> Iterator[tuple[float, list[Series]]]:
    """Yield each rate in bpcu with the curves to rank at it, for one link after another.

    Links that differ only in receiver options count as one. An empty `rates` means a quarter, half and three quarters
    of a link's bits per vector, R0. Rates of R0 or more are skipped.
    """
    for link, members in by_link(series, across_receivers=True).items():
        for rate in dict.fromkeys(rates or [link.bits_per_vector * share for share in (0.25, 0.5, 0.75)]):
            if rate < link.bits_per_vector:
                yield float(rate), members


def _ranks_with_ties(required_snrs: Sequence[RequiredSnr]) -> list[int]:
    """Return the ranks, from 1, of required SNRs that are in ascending order.

    An SNR shares the rank of the current group if its gap to the group's first SNR is within two standard errors.
    """
    ranks: list[int] = []
    for i, required_snr in enumerate(required_snrs):
        ranks.append(
            ranks[-1] if ranks and not required_snr.minus(required_snrs[ranks[-1] - 1]).is_significant else i + 1
        )
    return ranks


def why_unknown(series: Series, rate: float) -> str:
    """Explain why a curve has no required SNR for `rate`, as in "below 0 dB", "above 20 dB" or "ceiling 3.9 bpcu"."""
    if series.starts_above(rate):
        return f"below {series.snrs[0]:g} dB"
    return f"ceiling {max(series.values):.3g} bpcu" if series.snrs[-1] >= MAX_SNR else f"above {series.snrs[-1]:g} dB"


def _rows_at(required_snrs: Sequence[RequiredSnr], rate: float) -> list[dict[str, Any]]:
    """Return the ranking's rows for one link and one rate.

    The ranked demodulators come first, then the bounds, and then the curves whose required SNR is unknown.
    """
    solved = [required_snr for required_snr in required_snrs if required_snr.snr.is_known]
    solved.sort(key=lambda required_snr: (required_snr.series.spec.is_bound, required_snr.snr))
    ranks = _ranks_with_ties([required_snr for required_snr in solved if not required_snr.series.spec.is_bound])
    # A curve that starts above the rate has no required SNR, but it outranks any that require more than its first SNR.
    upper_bounds = [
        required_snr.series.snrs[0]
        for required_snr in required_snrs
        if required_snr.series.starts_above(rate) and not required_snr.series.spec.is_bound
    ]
    ranks = [position + sum(snr < solved[position - 1].snr.value for snr in upper_bounds) for position in ranks]
    rows = []
    for i, required_snr in enumerate(
        solved + [required_snr for required_snr in required_snrs if not required_snr.snr.is_known]
    ):
        rank = ranks[i] if i < len(ranks) else None
        gap = required_snr.minus(solved[0]) if ranks else UNKNOWN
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
    """Combine the columns `tied` and `note` of a ranking's row into one text, or return None if there is none."""
    return "; ".join(filter(None, ["tie" if row["tied"] else None, row["note"]])) or None


def rank(series: Sequence[Series], rates: Sequence[float]) -> pd.DataFrame:
    """Return a table that ranks the curves of each link by the SNR that they require for each rate in bpcu.

    An empty `rates` means a quarter, half and three quarters of a link's bits per vector.
    """
    check_rates(rates, by_link(series))
    return ranking_frame(rows_for(series, rates))


def rows_for(series: Sequence[Series], rates: Sequence[float]) -> list[dict[str, Any]]:
    """Return the rows of the table that `rank` makes, as dictionaries and without checking the rates."""
    cases = [(rate, [curve.required_snr(rate) for curve in members]) for rate, members in ranking_cases(series, rates)]
    fetch_paired_errors(required_snr for _, required_snrs in cases for required_snr in required_snrs)
    return [row for rate, required_snrs in cases for row in _rows_at(required_snrs, rate)]


def ranking_frame(rows: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Convert a ranking's rows to a table with the standard columns and types."""
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"rank": "Int64", "tied": bool})


def with_diversity(ranking: pd.DataFrame, dataset: Dataset | None, epsilon: float) -> pd.DataFrame:
    """Add the columns `diversity`, `diversity_stderr` and `epsilon` to a ranking of ε-capacities.

    The diversity is the negative slope of log outage against log SNR. Among the points with a low outage probability
    and enough outages, it is taken from the highest SNR back to the nearest with ten times the outage, or else to the
    lowest. It is NaN without two such points, or without a `dataset`. The argument `ranking` is modified.
    """
    slopes = {}
    for rate, table in ((rate, dataset.outage_at(rate)) for rate in ranking.rate.unique() if dataset):
        usable = table[(table.outage < _DIVERSITY_OUTAGE) & (table.outage * table.blocks >= _DIVERSITY_EVENTS)]
        for _, curve in usable.groupby(SERIES):
            top = curve.iloc[-1]
            lower = curve[curve.outage >= 10 * top.outage]
            if len(curve) > 1:
                other = lower.iloc[-1] if len(lower) else curve.iloc[0]
                slopes[rate, RowKey.of({**top, "demodulator": top.label})] = _slope(other, top)
    row_slopes = [slopes.get((row["rate"], RowKey.of(row)), UNKNOWN) for row in ranking.to_dict("records")]
    ranking.insert(list(ranking).index("note"), "diversity", [slope.value for slope in row_slopes])
    ranking.insert(list(ranking).index("gap_stderr_db"), "epsilon", epsilon)
    return ranking.assign(diversity_stderr=[slope.stderr for slope in row_slopes])


def _log_error(point: pd.Series) -> float:
    """Return the standard error of ln(outage), from the point's 95% interval.

    An interval that reaches down to 0, or below a tenth of the outage, is taken to end at that tenth. The interval
    is 2 · 1.96 standard errors wide.
    """
    return log(point.ci_high / max(point.ci_low, point.outage / 10)) / 3.92


def _slope(lower: pd.Series, upper: pd.Series) -> Measured:
    """Return −Δ log(outage) / Δ log(SNR) between two points, where `lower` has the lower SNR."""
    span = (upper.snr_db - lower.snr_db) * log(10) / 10
    return Measured(log(lower.outage / upper.outage) / span, hypot(_log_error(lower), _log_error(upper)) / span)
