"""Estimation of the equivocation H(bit | LLR) from binned LLRs, without the bias of the plug-in formula.

Adjacent bins are first merged into cells according to their total counts, so the scale of the LLRs does not matter.
Merging must not lose information: a large bin forms a cell alone, and a cell is cut where the odds of its bits clearly
change. Within a cell, n log n is replaced by n ψ(n), and for the rarer bit value by Grassberger's n G(n)
(arXiv:physics/0307138), which stays nearly unbiased down to a count of one.

The self-information of a sample is −log P(bit | cell) in nats, with the same corrections. It is what that sample adds
to the estimate, so the jackknife's standard error follows from it.

The plug-in formula takes relative frequencies for probabilities. R0 is the number of bit positions in a vector.
"""

import numpy as np
from scipy.special import digamma

from mimodb.simd import inline, kernel

_TABLE = 4096  # Functions of counts below this are looked up.
_COUNTS = np.maximum(np.arange(_TABLE), 1)
_LOG = np.log(_COUNTS)
_N_LOG_N = _COUNTS * _LOG
_DIGAMMA = digamma(_COUNTS)
_GRASSBERGER = np.log(2) + digamma(_COUNTS // 2 + 0.5)
_LEAST_CELL = 6  # the smallest target for the number of samples in a cell
_GROWTH = 8  # A cell holds an eighth of the samples between it and zero, up to about √N of all N samples.
_LARGE_BIN = 2  # A bin is large if it holds this many times the samples that a cell should hold.
_CLEAR_GAIN = 3.0  # A cut must gain this many nats, plus log √N to allow for the number of candidate cuts.


@inline
def _bin(counts: np.ndarray, k: int) -> tuple[int, int]:
    """Return the counts of zeros and ones in bin `k`. The unsigned index avoids Numba's test for a negative one."""
    return counts[np.uint64(k), 0], counts[np.uint64(k), 1]


@inline
def _log(count: int) -> float:
    return _LOG[np.uint64(count)] if count < _TABLE else np.log(count)


@inline
def _grassberger(count: int) -> float:
    """Return Grassberger's G(n), which replaces log n in an estimate of entropy."""
    return _GRASSBERGER[np.uint64(count)] if count < _TABLE else np.log(count)


@inline
def _digamma(count: int) -> float:
    return _DIGAMMA[np.uint64(count)] if count < _TABLE else np.log(count - 0.5)


@inline
def _entropy(common: int, rare: int) -> float:
    """Return a cell's sample count times its bias-corrected entropy in nats, given the count of each bit value."""
    return (common + rare) * _digamma(common + rare) - common * _digamma(common) - rare * _grassberger(rare)


@inline
def _plug_in_entropy(zeros: int, ones: int) -> float:
    """Return a cell's sample count times its uncorrected entropy in nats."""
    if zeros + ones < _TABLE:
        return _N_LOG_N[np.uint64(zeros + ones)] - _N_LOG_N[np.uint64(zeros)] - _N_LOG_N[np.uint64(ones)]
    return (zeros + ones) * _log(zeros + ones) - zeros * _log(zeros) - ones * _log(ones)


@inline
def _totals(counts: np.ndarray, start: int, stop: int) -> tuple[int, int]:
    """Return the counts of zeros and ones in the bins from `start` to `stop`."""
    zeros, ones = 0, 0
    for k in range(start, stop):
        in_bin = _bin(counts, k)
        zeros, ones = zeros + in_bin[0], ones + in_bin[1]
    return zeros, ones


@inline
def _first_cell(counts: np.ndarray, start: int, stop: int, zeros: int, ones: int, gain: float) -> tuple[int, int, int]:
    """Shorten a run of bins until no cut lowers its entropy by more than `gain` nats.

    `zeros` and `ones` are the counts of the whole run. Return the end of the shortened run, and its zeros and ones.
    """
    while True:
        least = _plug_in_entropy(zeros, ones) - gain
        if least <= 0:
            return stop, zeros, ones
        best, zeros_before, ones_before = (stop, zeros, ones), 0, 0
        for k in range(start, stop - 1):
            in_bin = _bin(counts, k)
            zeros_before, ones_before = zeros_before + in_bin[0], ones_before + in_bin[1]
            after_cut = _plug_in_entropy(zeros_before, ones_before)
            after_cut += _plug_in_entropy(zeros - zeros_before, ones - ones_before)
            if after_cut < least:
                least, best = after_cut, (k + 1, zeros_before, ones_before)
        if best[0] == stop:
            return best
        stop, zeros, ones = best


@inline
def _merge_bins(counts: np.ndarray, start: int, stop: int, target: int, remaining: int) -> tuple[int, int, int]:
    """Merge bins from `start` on until they hold `target` of the `remaining` samples. A large bin stays alone.

    Return the end of this run of bins, and its counts of zeros and ones.
    """
    zeros, ones = 0, 0
    for k in range(start, stop):
        in_bin = _bin(counts, k)
        is_large = in_bin[0] + in_bin[1] >= _LARGE_BIN * target
        if is_large and zeros + ones > 0:
            return k, zeros, ones
        zeros, ones = zeros + in_bin[0], ones + in_bin[1]
        if is_large or target <= zeros + ones <= remaining - _LEAST_CELL:
            return k + 1, zeros, ones
    return stop, zeros, ones


@inline
def _plug_in_self_information(zeros: float, ones: float) -> tuple[float, float]:
    """Return the plug-in values of −log P(0) and −log P(1) in nats, or 0 for a bit value that does not occur."""
    return np.log1p(ones / zeros) if zeros else 0.0, np.log1p(zeros / ones) if ones else 0.0


@inline
def _singleton_correction(distance: int, start: int, stop: int, rare: int, self_information: np.ndarray) -> float:
    """Return the correction, in nats, for a cell in which the rarer bit value occurs exactly once.

    The nearest other cell with that value is `distance` cells away. If every cell expects z rare bits, Grassberger's G
    is too small by E₁(2z) for each such bit, and E₁(2z) is the mean of log(distance). The correction also enters the
    `self_information` of the bit value `rare` in the cell's bins, which run from `start` to `stop`.
    """
    nats = _log(distance)
    for k in range(start, stop):
        self_information[k, rare] += nats + _DIGAMMA[1] - _GRASSBERGER[1]
    return nats


@inline
def side_equivocation(
    counts: np.ndarray, start: int, stop: int, share_of_ones: float, self_information: np.ndarray
) -> float:
    """Return N · H(bit | cell) in nats for the N samples in the bins from `start` to `stop`.

    These bins have one sign and run outward from zero. `counts` and `self_information` have the shape (bins, 2), and
    the latter is filled in. Both bit values get equal weight, whatever the `share_of_ones` among all samples.
    """
    all_zeros, all_ones = _totals(counts, start, stop)
    samples = all_zeros + all_ones
    passed = 0
    total = 0.0
    zero_weight, one_weight = 0.5 / (1 - share_of_ones), 0.5 / share_of_ones
    heavier = max(zero_weight, one_weight)
    rare = int(all_ones <= all_zeros)
    least, largest = int(_LEAST_CELL * heavier), int(np.sqrt(2.0 * samples * heavier))
    gain = _CLEAR_GAIN + _log(samples) / 2
    gap = 0  # the number of cells since the last rare bit
    # A cell with a single rare bit waits for its correction until the next rare bit. A gap of 0 means that none waits.
    single_gap, single_start, single_stop = 0, 0, 0
    while passed < samples:
        target = max(least, min(passed // _GROWTH, largest))
        end, zeros, ones = _merge_bins(counts, start, stop, target, samples - passed)
        end, zeros, ones = _first_cell(counts, start, end, zeros, ones, gain)
        rare_count = ones if rare else zeros
        gap = gap + 1
        nats = _entropy(zeros + ones - rare_count, rare_count)
        for_zero, for_one = _digamma(zeros + ones) - _digamma(zeros), _digamma(zeros + ones) - _digamma(ones)
        # Reweight the plug-in part to equally likely bits, and keep the correction of its bias.
        if share_of_ones != 0.5:
            even_zeros, even_ones = zero_weight * zeros, one_weight * ones
            even, plain = _plug_in_self_information(even_zeros, even_ones), _plug_in_self_information(zeros, ones)
            bias_ratio = zero_weight * one_weight * (zeros + ones) / (even_zeros + even_ones)
            nats = even_zeros * even[0] + even_ones * even[1] + (nats - _plug_in_entropy(zeros, ones)) * bias_ratio
            for_zero, for_one = for_zero + even[0] - plain[0], for_one + even[1] - plain[1]
        total += nats
        for k in range(start, end):
            self_information[np.uint64(k), 0], self_information[np.uint64(k), 1] = for_zero, for_one
        if rare_count:
            if single_gap:
                total += _singleton_correction(min(single_gap, gap), single_start, single_stop, rare, self_information)
            single_gap, single_start, single_stop = gap if rare_count == 1 else 0, start, end
            gap = 0
        start = end
        passed = passed + zeros + ones
    if single_gap:
        total += _singleton_correction(single_gap, single_start, single_stop, rare, self_information)
    return total


@inline
def _mixed_cells(counts: np.ndarray, self_information: np.ndarray) -> int:
    """Count the cells that hold both bit values. Adjacent bins are in one cell if their self-information is equal."""
    cells = 0
    zeros, ones = 0, 0
    for k in range(len(counts)):
        zeros, ones = zeros + counts[k, 0], ones + counts[k, 1]
        if (
            k + 1 == len(counts)
            or self_information[k + 1, 0] != self_information[k, 0]
            or self_information[k + 1, 1] != self_information[k, 1]
        ):
            cells = cells + (zeros > 0 and ones > 0)
            zeros, ones = 0, 0
    return cells


@kernel
def equivocate(counts: np.ndarray, first_negative: int, entropies: np.ndarray, self_information: np.ndarray) -> int:
    """Fill in `entropies` and `self_information`, and return the number of cells that hold both bit values.

    This is the kernel of `equivocations`. Here `counts` and `self_information` have the shape (R0, bins, 2).
    """
    cells = 0
    for j in range(len(counts)):
        row = counts[j]
        row_information = self_information[j]
        zeros, ones = _totals(row, 0, len(row))
        share = ones / (zeros + ones) if zeros and ones else 0.5
        nats = 0.0
        for side in range(2):
            nats += side_equivocation(
                row, first_negative * side, len(row) if side else first_negative, share, row_information
            )
        entropies[j] = nats / (max(zeros + ones, 1) * np.log(2))
        cells = cells + _mixed_cells(row, row_information)
    return cells


def equivocations(counts: np.ndarray, first_negative: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Estimate H(bit | cell) for every bit position.

    `counts` has the shape (R0, 2, bins), and its negative bins begin at the index `first_negative`. Return the
    equivocations in bits with the shape (R0,), the self-information in nats with the shape of `counts`, and the number
    of cells that hold both bit values.
    """
    by_bin = np.ascontiguousarray(counts.mT, np.int64)
    entropies, self_information = np.empty(len(counts)), np.zeros(by_bin.shape)
    cells = equivocate(by_bin, first_negative, entropies, self_information)
    return entropies, self_information.mT, cells
