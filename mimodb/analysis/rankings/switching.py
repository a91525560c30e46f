"""Which curve is best over each range of rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise, product

import numpy as np

from mimodb.analysis.results.curves import Series, rate_grid


@dataclass(frozen=True)
class BestRange:
    """A range of rates over which one curve is best."""

    series: Series
    low: float
    high: float


def ceilings(series: Sequence[Series], rates: np.ndarray) -> np.ndarray:
    """For each curve and rate, its lowest stored SNR if it is past the rate there: what needs more cannot be best."""
    return np.array([np.where(rates <= each.values[0], each.snrs[0], np.inf) for each in series])


def best_ranges(series: Sequence[Series], max_code_rate: float = 1.0) -> list[BestRange]:
    """A curve that never leads by more than the noise gives way to a neighbour that can cover its range."""
    rates = np.unique(np.concatenate([rate_grid(each.spec.link.bits_per_vector) for each in series]))
    profiles = [each.profile(rates) for each in series]
    snrs = np.array([each.snrs for each in profiles])
    allowed = rates <= max_code_rate * np.array([[each.spec.link.bits_per_vector] for each in series]) + 1e-9
    snrs = np.where(allowed & np.isfinite(snrs), snrs, np.inf)
    known_to_do = np.where(allowed, ceilings(series, rates), np.inf).min(axis=0)
    snrs[snrs > known_to_do] = np.inf
    best = np.where(np.isinf(snrs.min(axis=0)), -1, snrs.argmin(axis=0))
    is_close, leaders = np.zeros(snrs.shape, bool), set(best.tolist()) - {-1}
    for who, leader in product(leaders, leaders):
        led = best == leader
        is_close[who, led] = snrs[who, led] - snrs[leader, led] <= 2 * profiles[who].gap_errors(profiles[leader])[led]
    while _absorb_one(best, is_close):
        pass
    found = [BestRange(series[who], rates[run[0]], rates[run[-1]]) if who >= 0 else None for who, run in _runs(best)]
    return _joined(found, dict(zip(series, snrs, strict=True)), rates)


def _runs(best: np.ndarray) -> list[tuple[int, list[int]]]:
    return [(int(who), list(run)) for who, run in groupby(range(len(best)), key=lambda i: best[i])]


def _absorb_one(best: np.ndarray, is_close: np.ndarray) -> bool:
    runs = _runs(best)
    for k in sorted(range(len(runs)), key=lambda k: len(runs[k][1])):
        who, run = runs[k]
        for neighbour, _ in runs[max(k - 1, 0) : k] + runs[k + 1 : k + 2]:
            if who >= 0 and neighbour >= 0 and is_close[neighbour, run].all():
                best[run] = neighbour
                return True
    return False


def _joined(found: list[BestRange | None], snrs: dict[Series, np.ndarray], rates: np.ndarray) -> list[BestRange]:
    """Let neighbours meet where their curves cross, or where the lower one ends."""
    for k, (lower, upper) in enumerate(pairwise(list(found))):
        if lower and upper:
            ends = np.searchsorted(rates, [lower.high, upper.low])
            before, after = snrs[lower.series][ends] - snrs[upper.series][ends]
            share = before / (before - after) if -np.inf < before < 0 < after < np.inf else float(before == -np.inf)
            edge = float(lower.high + share * (upper.low - lower.high))
            found[k], found[k + 1] = replace(found[k] or lower, high=edge), replace(upper, low=edge)
    return list(filter(None, found))
