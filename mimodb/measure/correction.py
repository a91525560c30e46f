"""LLR correction: the true log-odds of a bit, given the LLR that a demodulator reported for it.

Each bit position's LLRs are divided into cells (runs of adjacent histogram bins), and the sent zeros and ones are
counted in every cell. A cell's odds are the posterior mean of a beta-binomial model whose prior is the reported LLR.
The prior is as strong as the counts allow (empirical Bayes). So an LLR stays unchanged if it is right, or if there are
too few samples to judge it.

LLRs and log-odds are log P(1)/P(0), and R0 is the number of code bits in a vector. A histogram with a nonzero `depth`
has finer bins, because its LLRs may not be centred on zero.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit

from mimodb.measure.bins import BINS, SHIFT, centres
from mimodb.measure.histogram import Histogram

# Errors are rare at high SNR and lie near zero, and large LLRs are rare at low SNR. So from both ends of each sign's
# range the cells start small and grow, until one holds a twelfth of the samples. On fresh samples of 33 links,
# demodulators and SNRs, corrected LLRs then fell 0.00025 bits short of the capacity on average. That hardly depends on
# the share: it was 0.00023 with an eighth, which follows the odds less closely, and 0.00029 with a twentieth.
_SMALLEST_CELL = 24
_GROWTH = 1.6
_EQUAL_CELLS = 12
_PRIOR_SAMPLES = 2.0 ** np.arange(-6, 25)  # the candidate strengths of the prior, as numbers of samples
_LIKELIHOOD_DROP = 1.92  # half the 95% quantile of χ² with one degree of freedom
_JEFFREYS = 0.5  # the prior count of each bit value for hard decisions, whose LLRs state no reliability


@dataclass(frozen=True)
class Cells:
    """The cells of one bit position's LLRs, in ascending order. Every array has one entry per cell.

    A hard demodulator has two cells, which give its crossover odds.
    """

    low: np.ndarray  # the LLR at the lower edge
    high: np.ndarray  # the LLR at the upper edge
    llr: np.ndarray  # the mean reported LLR
    corrected: np.ndarray  # the estimated true log-odds
    count: np.ndarray  # the number of samples


def correction_cells(histogram: Histogram, scale: float = 1.0) -> list[Cells]:
    """Return the cells of each bit position, with the log-odds of the bits in them.

    The LLRs of each sign are divided separately. Cells are small near zero and in the tail, where they start at 24
    samples. They grow towards the middle, up to a twelfth of the samples of that sign. A cell spans at most one octave
    of LLRs, unless splitting it would leave a part with fewer than 24 samples. The prior takes `scale` times an
    LLR to be its log-odds.
    """
    order = np.argsort(histogram.centres)
    values = histogram.centres[order]
    low, high = histogram.edges[:, order]
    is_hard = bool(np.isin(np.abs(histogram.edges).min(axis=0), 1).all())
    positions = []
    for counts in histogram.counts[:, :, order].astype(float):
        used = counts.any(axis=0)
        counts, llrs = counts[:, used], values[used]
        threshold = _decision_threshold(counts, llrs) if histogram.depth else int(np.searchsorted(llrs, 0))
        centre = 0.0 if threshold == np.searchsorted(llrs, 0) else llrs[max(threshold - 1, 0) : threshold + 1].mean()
        starts = _split_at_octaves(_cell_starts(counts.sum(axis=0), threshold), counts.sum(axis=0), llrs - centre)
        ends = np.append(starts[1:], len(llrs)) - 1
        zeros, ones = np.add.reduceat(counts, starts, axis=1)
        means = np.add.reduceat(counts.sum(axis=0) * llrs, starts) / (zeros + ones)
        corrected = _log_odds(zeros, ones, None if is_hard else scale * means)
        positions.append(Cells(low[used][starts], high[used][ends], means, corrected, (zeros + ones).astype(int)))
    return positions


def _decision_threshold(counts: np.ndarray, llrs: np.ndarray) -> int:
    """Return the bin at which the likelier bit changes: that of zero, unless another is clearly a better threshold."""
    lead = np.append(0, np.cumsum(counts[0] - counts[1]))
    margins = np.abs(2 * lead - lead[-1])  # the right decisions less the wrong ones, for each threshold
    zero, best = int(np.searchsorted(llrs, 0)), int(margins.argmax())
    return best if margins[best] > margins[zero] + 5 * np.sqrt(counts.sum()) else zero


def _cell_starts(samples: np.ndarray, threshold: int) -> np.ndarray:
    """Return the first bin of each cell, given the samples in each bin. No cell spans the `threshold` bin's edge."""
    starts = [np.array([0, threshold])]
    for first, side in ((0, samples[:threshold]), (threshold, samples[threshold:])):
        if (total := side.sum()) == 0:
            continue
        full_size = max(total / _EQUAL_CELLS, _SMALLEST_CELL)
        growing = _SMALLEST_CELL * _GROWTH ** np.arange(np.log(full_size / _SMALLEST_CELL) / np.log(_GROWTH))
        from_an_end = np.cumsum([*growing, *[full_size] * _EQUAL_CELLS])
        from_an_end = from_an_end[from_an_end < (total - full_size / 2) / 2]
        middles = np.cumsum(side) - side / 2
        # A bin with enough samples for a whole cell, such as the bin of a clipping level, becomes a separate cell.
        large = np.flatnonzero(side >= full_size)
        starts.append(first + np.r_[np.searchsorted(middles, [*from_an_end, *total - from_an_end]), large, large + 1])
    joined = np.unique(np.concatenate(starts))
    return joined[joined < len(samples)]


def _split_at_octaves(starts: np.ndarray, samples: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Split cells where their bins' `distances` from the threshold double, unless a part would be too small.

    If many LLRs are near zero and many are large, a single cell between them would otherwise span all relevant odds.
    """
    before = np.append(0, np.cumsum(samples)).tolist()
    cuts = [*starts.tolist(), len(samples)]
    for cut in (np.flatnonzero(np.diff(np.frexp(distances)[1])) + 1).tolist():
        index = bisect_left(cuts, cut)
        if min(before[cut] - before[cuts[index - 1]], before[cuts[index]] - before[cut]) >= _SMALLEST_CELL:
            cuts.insert(index, cut)
    return np.array(cuts[:-1])


def _largest_llr(samples: float) -> float:
    """Return the log-odds of half an error in this many samples, which is the largest LLR that they can confirm."""
    return float(np.log(2 * samples + 1))


def _log_odds(zeros: np.ndarray, ones: np.ndarray, llrs: np.ndarray | None) -> np.ndarray:
    """Estimate each cell's log-odds for equally likely bits, from its counts of sent `zeros` and `ones`.

    The estimate is log((ones + ν p) / (zeros + ν (1 − p))), where p is the probability of a 1 that the cell's mean LLR
    in `llrs` states. The prior's strength ν is the largest power of two in its 95% likelihood interval. For hard
    decisions, `llrs` is None, and half a sample is added to each count instead (Jeffreys' prior).
    """
    imbalance = np.log((ones.sum() + _JEFFREYS) / (zeros.sum() + _JEFFREYS))
    if llrs is None:
        return np.log((ones + _JEFFREYS) / (zeros + _JEFFREYS)) - imbalance
    largest = _largest_llr(zeros.sum() + ones.sum())
    stated = llrs.clip(-largest, largest) + imbalance
    prior_zeros, prior_ones = np.outer(_PRIOR_SAMPLES, expit(-stated)), np.outer(_PRIOR_SAMPLES, expit(stated))
    evidence = (betaln(zeros + prior_zeros, ones + prior_ones) - betaln(prior_zeros, prior_ones)).sum(axis=1)
    strongest = np.flatnonzero(evidence >= evidence.max() - _LIKELIHOOD_DROP)[-1]
    posterior = np.log((ones + prior_ones[strongest]) / (zeros + prior_zeros[strongest]))
    return (posterior - imbalance).clip(-largest, largest)


def _interpolated(llrs: np.ndarray, cells: Cells) -> np.ndarray:
    """Correct one position's LLRs, linearly between the cells' means.

    At high SNR there may be no sample near zero. LLRs between the innermost cells of the two signs keep their size,
    and change their sign only if those cells do.
    """
    knots, values = cells.llr, cells.corrected
    if 0 < (above := int(np.searchsorted(knots, 0))) < len(knots):
        extra_knots = np.array([-1, 0, 1]) * _largest_llr(cells.count.sum())
        extra_knots = extra_knots[(knots[above - 1] < extra_knots) & (extra_knots < knots[above])]
        sign = -1 if values[above] < values[above - 1] else 1
        knots, values = np.insert(knots, above, extra_knots), np.insert(values, above, sign * extra_knots)
    return np.interp(llrs, knots, values)


class Correction:
    """A mapping from a demodulator's LLRs to true log-odds.

    It is built from a histogram of other LLRs of the same link and SNR. `correction_cells` explains `scale`.
    """

    def __init__(self, histogram: Histogram, scale: float = 1.0) -> None:
        self._cells = correction_cells(histogram, scale)
        self._table = None
        if not histogram.depth:  # Without finer bins, a lookup table over the logarithmic bins is precise enough.
            self._table = self.interpolated(np.tile(centres(np.arange(BINS)), (len(self._cells), 1)))

    def interpolated(self, rows: np.ndarray) -> np.ndarray:
        """Correct LLRs of shape (R0, n) without the lookup table."""
        return np.array([_interpolated(*pair) for pair in zip(rows, self._cells, strict=True)], np.float32)

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Correct float32 LLRs of shape (n, R0)."""
        if self._table is None:
            return self.interpolated(llrs.T).T
        indices = np.right_shift(llrs.view(np.uint32), SHIFT, dtype=np.intp)
        indices += np.arange(len(self._table)) * BINS
        return self._table.take(indices)
