"""LLR correction: the true log-odds of a bit, given the LLR that a demodulator reported for it.

Each bit position's LLRs are divided into cells, and the zeros and ones that were sent are counted in each. A cell's
odds are the posterior mean of a beta-binomial model whose prior is the demodulator's own LLR. The prior is as strong as
the counts allow (empirical Bayes). So LLRs that are right, or of which little is known, stay as they are.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, expit

from mimodb.measure.bins import BINS, SHIFT, centres
from mimodb.measure.histogram import Histogram

# Errors are rare at high SNR and lie near zero, and sure LLRs are rare at low SNR. So from both ends of each sign's
# range the cells start small and grow, until one holds a twelfth of the samples. On fresh samples of 33 links,
# demodulators and SNRs, corrected LLRs then fell 0.00025 bits short of the capacity on average. That hardly depends on
# the share: it was 0.00023 with an eighth, which follows the odds less closely, and 0.00029 with a twentieth.
_SMALLEST_CELL, _GROWTH, _EQUAL_CELLS = 24, 1.6, 12
_PRIOR_SAMPLES = 2.0 ** np.arange(-6, 25)  # the prior's strengths that are tried
_LIKELIHOOD_DROP = 1.92  # half the 95% quantile of χ² with one degree of freedom
_JEFFREYS = 0.5  # the prior count of each bit value for hard decisions, whose LLRs state no reliability


@dataclass(frozen=True)
class Cells:
    """One bit position's LLRs in ascending cells. A hard demodulator has two, which give its crossover odds."""

    low: np.ndarray
    high: np.ndarray
    llr: np.ndarray  # the mean reported LLR
    corrected: np.ndarray
    count: np.ndarray


def correction_cells(histogram: Histogram) -> list[Cells]:
    """Return the cells of each bit position, with the log-odds of the bits in them."""
    order = np.argsort(histogram.centres)
    values, (low, high) = histogram.centres[order], histogram.edges[:, order]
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
        corrected = _log_odds(zeros, ones, None if is_hard else means)
        positions.append(Cells(low[used][starts], high[used][ends], means, corrected, (zeros + ones).astype(int)))
    return positions


def _decision_threshold(counts: np.ndarray, llrs: np.ndarray) -> int:
    """Return the bin at which the likelier bit changes: that of zero, unless another is clearly a better threshold."""
    lead = np.append(0, np.cumsum(counts[0] - counts[1]))
    right = np.abs(2 * lead - lead[-1])  # the right decisions less the wrong ones, for each threshold
    zero, best = int(np.searchsorted(llrs, 0)), int(right.argmax())
    return best if right[best] > right[zero] + 5 * np.sqrt(counts.sum()) else zero


def _cell_starts(samples: np.ndarray, threshold: int) -> np.ndarray:
    """Return the first bin of each cell, given the samples in each bin. No cell spans the `threshold` bin's edge."""
    starts = [np.array([0, threshold])]
    for first, side in ((0, samples[:threshold]), (threshold, samples[threshold:])):
        if (total := side.sum()) == 0:
            continue
        usual = max(total / _EQUAL_CELLS, _SMALLEST_CELL)
        growing = _SMALLEST_CELL * _GROWTH ** np.arange(np.log(usual / _SMALLEST_CELL) / np.log(_GROWTH))
        from_an_end = np.cumsum([*growing, *[usual] * _EQUAL_CELLS])
        from_an_end = from_an_end[from_an_end < (total - usual / 2) / 2]
        middles = np.cumsum(side) - side / 2
        # A bin that would fill a cell, as that of a clipping level does, has odds of its own.
        large = np.flatnonzero(side >= usual)
        starts.append(first + np.r_[np.searchsorted(middles, [*from_an_end, *total - from_an_end]), large, large + 1])
    joined = np.unique(np.concatenate(starts))
    return joined[joined < len(samples)]


def _split_at_octaves(starts: np.ndarray, samples: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Split cells where their bins' `distances` from the threshold double, unless a part would be too small.

    Between a crowd of erased bits and one of sure bits, a cell would otherwise span all the odds that matter.
    """
    before, cuts = np.append(0, np.cumsum(samples)).tolist(), [*starts.tolist(), len(samples)]
    for cut in (np.flatnonzero(np.diff(np.frexp(distances)[1])) + 1).tolist():
        place = bisect_left(cuts, cut)
        if min(before[cut] - before[cuts[place - 1]], before[cuts[place]] - before[cut]) >= _SMALLEST_CELL:
            cuts.insert(place, cut)
    return np.array(cuts[:-1])


def _largest_llr(samples: float) -> float:
    """Return the log-odds of half an error among this many samples. They cannot show a surer LLR to be right."""
    return float(np.log(2 * samples + 1))


def _log_odds(zeros: np.ndarray, ones: np.ndarray, llrs: np.ndarray | None) -> np.ndarray:
    """Estimate each cell's log-odds for equally likely bits. The mean `llrs` are the prior, unless they are None."""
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

    At high SNR there may be no sample near zero. LLRs between the innermost cells of the two signs stay as they are.
    """
    knots, values = cells.llr, cells.corrected
    if 0 < (above := int(np.searchsorted(knots, 0))) < len(knots):
        unseen = np.array([-1, 0, 1]) * _largest_llr(cells.count.sum())
        unseen = unseen[(knots[above - 1] < unseen) & (unseen < knots[above])]
        knots, values = np.insert(knots, above, unseen), np.insert(values, above, unseen)
    return np.interp(llrs, knots, values)


class Correction:
    """Turns a demodulator's LLRs into true log-odds, given a histogram of other LLRs from the same link and SNR."""

    def __init__(self, histogram: Histogram) -> None:
        self._cells, self._table = correction_cells(histogram), None
        if not histogram.depth:  # so that a lookup table over the usual bins is fine enough
            self._table = self._interpolate(np.tile(centres(np.arange(BINS)), (len(self._cells), 1)))

    def _interpolate(self, rows: np.ndarray) -> np.ndarray:
        return np.array([_interpolated(*pair) for pair in zip(rows, self._cells, strict=True)], np.float32)

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Correct float32 LLRs of shape (n, R0)."""
        if self._table is None:
            return self._interpolate(llrs.T).T
        places = np.right_shift(llrs.view(np.uint32), SHIFT, dtype=np.intp)
        places += np.arange(len(self._table)) * BINS
        return self._table.take(places)
