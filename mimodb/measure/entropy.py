"""The uncertainty that a binned LLR leaves about its bit, without the bias of the plug-in formula.

Neighbouring bins are first merged into cells, by their total counts alone, so the LLRs' scale plays no part.
Within a cell, n log n becomes n ψ(n), and for the rarer bit value Grassberger's n G(n) (arXiv:physics/0307138),
which stays nearly unbiased down to counts of one.
"""

import numpy as np
from scipy.special import digamma

from mimodb.simd import inline

_TABLE = 4096
_COUNTS = np.maximum(np.arange(_TABLE), 1)
_DIGAMMA = digamma(_COUNTS)
_GRASSBERGER = np.log(2) + digamma(_COUNTS // 2 + 0.5)
_LEAST_CELL = 6
_GROWTH = 8  # a cell holds an eighth of the samples between it and zero, until it holds about √N


@inline
def _grassberger(count: int) -> float:
    return _GRASSBERGER[count] if count < _TABLE else np.log(count)


@inline
def _digamma(count: int) -> float:
    return _DIGAMMA[count] if count < _TABLE else np.log(count - 0.5)


@inline
def _entropy(common: int, rare: int) -> float:
    """The bit's entropy within a cell, in nats, times the cell's count."""
    return (common + rare) * _digamma(common + rare) - common * _digamma(common) - rare * _grassberger(rare)


@inline
def _plug_in_entropy(zeros: float, ones: float) -> float:
    if zeros == 0 or ones == 0:
        return 0.0
    return zeros * np.log1p(ones / zeros) + ones * np.log1p(zeros / ones)


@inline
def side_equivocation(counts: np.ndarray, start: int, stop: int, skew: float, surprise: np.ndarray) -> float:
    """N · H(bit | cell) in nats over the bins from `start` to `stop`, which run outward from zero.

    `counts` and `surprise` have the shape (bins, 2). `surprise` receives what one sample adds to the result, for
    the jackknife. `skew` is the share of ones less 1/2: if it is not 0, both bit values are given equal weight.
    """
    samples, all_ones = 0, 0
    for k in range(start, stop):
        samples, all_ones = samples + counts[k, 0] + counts[k, 1], all_ones + counts[k, 1]
    largest = int(np.sqrt(2.0 * samples))
    total, zeros, ones, first, passed = 0.0, 0, 0, start, 0
    for k in range(start, stop):
        zeros, ones = zeros + counts[k, 0], ones + counts[k, 1]
        size, wanted = zeros + ones, max(_LEAST_CELL, min(passed // _GROWTH, largest))
        left = samples - passed - size
        if size == 0 or (left > 0 and (size < wanted or left < _LEAST_CELL)):
            continue
        total += _entropy(ones, zeros) if 2 * all_ones > samples else _entropy(zeros, ones)
        if skew != 0:
            total += _plug_in_entropy(zeros / (1 - 2 * skew), ones / (1 + 2 * skew))
            total -= _plug_in_entropy(zeros, ones)
        for_zero, for_one = _digamma(size) - _digamma(zeros), _digamma(size) - _digamma(ones)
        for member in range(first, k + 1):
            surprise[member, 0], surprise[member, 1] = for_zero, for_one
        zeros, ones, first, passed = 0, 0, k + 1, passed + size
    return total
