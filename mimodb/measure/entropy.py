"""The uncertainty that a binned LLR leaves about its bit, without the bias of the plug-in formula.

Neighbouring bins are first merged into cells by their total counts, so the LLRs' scale plays no part. A merger must
not cost information: a large bin stays alone, and a cell is cut where its bits' odds clearly change. Within a cell,
n log n becomes n ψ(n), and for the rarer bit value Grassberger's n G(n) (arXiv:physics/0307138), which stays nearly
unbiased down to counts of one.
"""

import numpy as np
from scipy.special import digamma

from mimodb.simd import inline, kernel

_TABLE = 4096
_COUNTS = np.maximum(np.arange(_TABLE), 1)
_LOG = np.log(_COUNTS)
_N_LOG_N = _COUNTS * _LOG
_DIGAMMA = digamma(_COUNTS)
_GRASSBERGER = np.log(2) + digamma(_COUNTS // 2 + 0.5)
_LEAST_CELL = 6
_GROWTH = 8  # a cell holds an eighth of the samples between it and zero, until it holds about √N
_LARGE_BIN = 2  # times the samples that a cell should hold
_CLEAR_GAIN = 3.0  # nats that a cut must gain, beyond log √N for the number of places at which chance can try


@inline
def _bin(counts: np.ndarray, k: int) -> tuple[int, int]:
    """Its zeros and ones. An unsigned index spares the test for a negative one."""
    return counts[np.uint64(k), 0], counts[np.uint64(k), 1]


@inline
def _log(count: int) -> float:
    return _LOG[np.uint64(count)] if count < _TABLE else np.log(count)


@inline
def _grassberger(count: int) -> float:
    return _GRASSBERGER[np.uint64(count)] if count < _TABLE else np.log(count)


@inline
def _digamma(count: int) -> float:
    return _DIGAMMA[np.uint64(count)] if count < _TABLE else np.log(count - 0.5)


@inline
def _entropy(common: int, rare: int) -> float:
    """The bit's entropy within a cell, in nats, times the cell's count."""
    return (common + rare) * _digamma(common + rare) - common * _digamma(common) - rare * _grassberger(rare)


@inline
def _plug_in_entropy(zeros: int, ones: int) -> float:
    if zeros + ones < _TABLE:
        return _N_LOG_N[np.uint64(zeros + ones)] - _N_LOG_N[np.uint64(zeros)] - _N_LOG_N[np.uint64(ones)]
    return (zeros + ones) * _log(zeros + ones) - zeros * _log(zeros) - ones * _log(ones)


@inline
def _totals(counts: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    zeros, ones = 0, 0
    for k in range(start, stop):
        more = _bin(counts, k)
        zeros, ones = zeros + more[0], ones + more[1]
    return zeros, ones


@inline
def _first_cell(counts: np.ndarray, start: int, stop: int, zeros: int, ones: int, gain: float) -> tuple[int, int, int]:
    """Cut a run of bins until its odds no longer clearly change. Returns where it then ends, and its counts."""
    while True:
        least = _plug_in_entropy(zeros, ones) - gain
        if least <= 0:
            return stop, zeros, ones
        best, zeros_before, ones_before = (stop, zeros, ones), 0, 0
        for k in range(start, stop - 1):
            more = _bin(counts, k)
            zeros_before, ones_before = zeros_before + more[0], ones_before + more[1]
            left = _plug_in_entropy(zeros_before, ones_before)
            left += _plug_in_entropy(zeros - zeros_before, ones - ones_before)
            if left < least:
                least, best = left, (k + 1, zeros_before, ones_before)
        if best[0] == stop:
            return best
        stop, zeros, ones = best


@inline
def _run(counts: np.ndarray, start: int, stop: int, wanted: int, left: int) -> tuple[int, int, int]:
    """The bins from `start` that hold `wanted` of the `left` samples. Returns where they end, and their counts."""
    zeros, ones = 0, 0
    for k in range(start, stop):
        more = _bin(counts, k)
        is_large = more[0] + more[1] >= _LARGE_BIN * wanted
        if is_large and zeros + ones > 0:
            return k, zeros, ones
        zeros, ones = zeros + more[0], ones + more[1]
        if is_large or wanted <= zeros + ones <= left - _LEAST_CELL:
            return k + 1, zeros, ones
    return stop, zeros, ones


@inline
def _surprises(zeros: float, ones: float) -> tuple[float, float]:
    """−log P(0) and −log P(1) at face value; 0 for a value that does not occur."""
    return np.log1p(ones / zeros) if zeros else 0.0, np.log1p(zeros / ones) if ones else 0.0


@inline
def _add_loneliness(distance: int, start: int, stop: int, rare: int, surprise: np.ndarray) -> float:
    """The nats that G(1) lacks for the only rare bit of a cell, if the nearest other is `distance` cells away.

    Where cells expect z rare bits each, G leaves out E₁(2z) for each of them, which is the mean of this log.
    """
    nats = _log(distance)
    for k in range(start, stop):
        surprise[k, rare] += nats + _DIGAMMA[1] - _GRASSBERGER[1]
    return nats


@inline
def side_equivocation(counts: np.ndarray, start: int, stop: int, share_of_ones: float, surprise: np.ndarray) -> float:
    """N · H(bit | cell) in nats over the bins from `start` to `stop`, which run outward from zero.

    `counts` and `surprise` have the shape (bins, 2). `surprise` receives what one sample adds to the result, for
    the jackknife. Whatever the `share_of_ones` among all samples, both bit values are given equal weight.
    """
    all_zeros, all_ones = _totals(counts, start, stop)
    samples, passed, total = all_zeros + all_ones, 0, 0.0
    zero_weight, one_weight = 0.5 / (1 - share_of_ones), 0.5 / share_of_ones
    heavier, rare = max(zero_weight, one_weight), int(all_ones <= all_zeros)
    least, largest = int(_LEAST_CELL * heavier), int(np.sqrt(2.0 * samples * heavier))
    gain = _CLEAR_GAIN + _log(samples) / 2
    gap, lone_gap, lone_start, lone_stop = 0, 0, 0, 0  # cells since the last rare bit; a cell that holds just one
    while passed < samples:
        wanted = max(least, min(passed // _GROWTH, largest))
        end, zeros, ones = _run(counts, start, stop, wanted, samples - passed)
        end, zeros, ones = _first_cell(counts, start, end, zeros, ones, gain)
        rares, gap = ones if rare else zeros, gap + 1
        nats = _entropy(zeros + ones - rares, rares)
        for_zero, for_one = _digamma(zeros + ones) - _digamma(zeros), _digamma(zeros + ones) - _digamma(ones)
        if share_of_ones != 0.5:
            even_zeros, even_ones = zero_weight * zeros, one_weight * ones
            even, plain = _surprises(even_zeros, even_ones), _surprises(zeros, ones)
            bias_ratio = zero_weight * one_weight * (zeros + ones) / (even_zeros + even_ones)
            nats = even_zeros * even[0] + even_ones * even[1] + (nats - _plug_in_entropy(zeros, ones)) * bias_ratio
            for_zero, for_one = for_zero + even[0] - plain[0], for_one + even[1] - plain[1]
        total += nats
        for k in range(start, end):
            surprise[np.uint64(k), 0], surprise[np.uint64(k), 1] = for_zero, for_one
        if rares:
            if lone_gap:
                total += _add_loneliness(min(lone_gap, gap), lone_start, lone_stop, rare, surprise)
            gap, lone_gap, lone_start, lone_stop = 0, gap if rares == 1 else 0, start, end
        start, passed = end, passed + zeros + ones
    if lone_gap:
        total += _add_loneliness(lone_gap, lone_start, lone_stop, rare, surprise)
    return total


@inline
def _mixed_cells(counts: np.ndarray, surprise: np.ndarray) -> int:
    """How many cells hold both bit values. The bins of a cell are known by the `surprise` that they share."""
    found, zeros, ones = 0, 0, 0
    for k in range(len(counts)):
        zeros, ones = zeros + counts[k, 0], ones + counts[k, 1]
        if k + 1 == len(counts) or surprise[k + 1, 0] != surprise[k, 0] or surprise[k + 1, 1] != surprise[k, 1]:
            found, zeros, ones = found + (zeros > 0 and ones > 0), 0, 0
    return found


@kernel
def equivocate(counts: np.ndarray, negative: int, entropies: np.ndarray, surprises: np.ndarray) -> int:
    cells = 0
    for j in range(len(counts)):
        own, surprise = counts[j], surprises[j]
        zeros, ones = _totals(own, 0, len(own))
        share, nats = ones / (zeros + ones) if zeros and ones else 0.5, 0.0
        for side in range(2):
            nats += side_equivocation(own, negative * side, len(own) if side else negative, share, surprise)
        entropies[j], cells = nats / (max(zeros + ones, 1) * np.log(2)), cells + _mixed_cells(own, surprise)
    return cells


def equivocations(counts: np.ndarray, negative: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Each position's H(bit | cell) in bits, each bin's surprise, and the number of cells with both bit values.

    `counts` and the surprises have the shape (R0, 2, bins). The negative bins begin at `negative`.
    """
    by_bin = np.ascontiguousarray(counts.mT, np.int64)
    entropies, surprises = np.empty(len(counts)), np.zeros(by_bin.shape)
    cells = equivocate(by_bin, negative, entropies, surprises)
    return entropies, surprises.mT, cells
