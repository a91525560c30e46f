"""Find the curve that requires the lowest SNR in each range of rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, product

import numpy as np

from mimodb.analysis.results.curves import Series, rate_grid


@dataclass(frozen=True)
class BestRange:
    """A range of rates, from `low` to `high` in bpcu, over which one curve requires the lowest SNR."""

    series: Series
    low: float
    high: float


def snr_upper_bounds(series: Sequence[Series], rates: np.ndarray) -> np.ndarray:
    """Return upper bounds in dB on the required SNRs, with shape (curves, rates).

    The bound is a curve's lowest stored SNR if it already reaches the rate there, and infinite otherwise. A curve that
    requires more than another's bound cannot be the best.
    """
    return np.array([np.where(rates <= curve.values[0], curve.snrs[0], np.inf) for curve in series])


def best_ranges(series: Sequence[Series], max_code_rate: float = 1.0) -> list[BestRange]:
    """Return the ranges of rates over which each curve is best, in ascending order.

    A range is given to the curve of a neighbouring range if that curve is within two standard errors of the best
    throughout. Rates at which the best curve is unknown belong to no range.
    """
    rates = np.unique(np.concatenate([rate_grid(curve.spec.link.bits_per_vector) for curve in series]))
    snr_arrays = [curve.required_snr_array(rates) for curve in series]
    snrs = np.array([array.snrs for array in snr_arrays])
    allowed = rates <= max_code_rate * np.array([[curve.max_rate] for curve in series]) + 1e-9
    snrs = np.where(allowed & np.isfinite(snrs), snrs, np.inf)
    upper_bound = np.where(allowed, snr_upper_bounds(series, rates), np.inf).min(axis=0)
    snrs[snrs > upper_bound] = np.inf
    could_be_lower = np.where(allowed, [curve.least_snr_beyond(rates) for curve in series], np.inf).min(axis=0)
    snrs[:, could_be_lower < snrs.min(axis=0)] = np.inf
    best = np.where(np.isinf(snrs.min(axis=0)), -1, snrs.argmin(axis=0))
    is_close = np.zeros(snrs.shape, bool)
    leaders = set(best.tolist()) - {-1}
    for index, leader in product(leaders, leaders):
        where_best = best == leader
        is_close[index, where_best] = (
            snrs[index, where_best] - snrs[leader, where_best]
            <= 2 * snr_arrays[index].gap_errors(snr_arrays[leader])[where_best]
        )
    # Noise makes close curves take turns in the lead, so ranges that a neighbour can cover are merged away.
    while _merge_one_range(best, is_close):
        pass
    ranges = [
        BestRange(series[index], rates[rate_indices[0]], rates[rate_indices[-1]]) if index >= 0 else None
        for index, rate_indices in _constant_ranges(best)
    ]
    return _joined(ranges, dict(zip(series, snrs, strict=True)), rates)


def _constant_ranges(best: np.ndarray) -> list[tuple[int, list[int]]]:
    """Split `best` into runs of equal values, and return each run's value and indices."""
    return [
        (int(curve_index), list(indices)) for curve_index, indices in groupby(range(len(best)), key=lambda i: best[i])
    ]


def _merge_one_range(best: np.ndarray, is_close: np.ndarray) -> bool:
    """Give the shortest range that a neighbouring curve can cover to that curve, and return whether there was one.

    `best` has shape (rates,) and is changed in place. It holds the index of the best curve, or −1 if there is none.
    `is_close` has shape (curves, rates), and says where a curve is within two standard errors of the best.
    """
    ranges = _constant_ranges(best)
    for k in sorted(range(len(ranges)), key=lambda k: len(ranges[k][1])):
        curve_index, rate_indices = ranges[k]
        for neighbour, _ in ranges[max(k - 1, 0) : k] + ranges[k + 1 : k + 2]:
            if curve_index >= 0 and neighbour >= 0 and is_close[neighbour, rate_indices].all():
                best[rate_indices] = neighbour
                return True
    return False


def _joined(ranges: list[BestRange | None], snrs: dict[Series, np.ndarray], rates: np.ndarray) -> list[BestRange]:
    """Extend neighbouring ranges until they meet, and drop the Nones, which stand for rates without a best curve.

    Two ranges meet where their curves cross. Failing that, they meet where the lower range ends or, if the upper curve
    has no SNR there, where the upper range begins. `snrs` holds each curve's required SNRs in dB at `rates`.
    """
    for k, (lower, upper) in enumerate(pairwise(list(ranges))):
        if lower and upper:
            ends = np.searchsorted(rates, [lower.high, upper.low])
            before, after = snrs[lower.series][ends] - snrs[upper.series][ends]
            share = before / (before - after) if -np.inf < before < 0 < after < np.inf else float(before == -np.inf)
            edge = float(lower.high + share * (upper.low - lower.high))
            ranges[k], ranges[k + 1] = replace(ranges[k] or lower, high=edge), replace(upper, low=edge)
    return list(filter(None, ranges))
