"""LLR correction: the true log-odds of a bit, given the LLR that a demodulator reported for it."""

from dataclasses import dataclass

import numpy as np

from mimodb.measure.bins import BINS, SHIFT, centres
from mimodb.measure.histogram import Histogram

_CELLS_A_SIDE, _LEAST_ERRORS = 16, 4


@dataclass(frozen=True)
class Cells:
    """One bit position's LLRs in ascending cells. A hard demodulator has two, which give its crossover odds."""

    low: np.ndarray
    high: np.ndarray
    llr: np.ndarray  # the mean reported LLR
    corrected: np.ndarray
    count: np.ndarray


def correction_cells(histogram: Histogram) -> list[Cells]:
    values = histogram.centres
    order = np.argsort(values)
    low, high = histogram.edges[:, order]
    found = []
    for counts in histogram.counts[:, :, order].astype(float):
        kept = counts.any(axis=0)
        counts, llrs = counts[:, kept], values[order][kept]
        starts = _cell_starts(
            counts, _turning_point(counts, llrs) if histogram.depth else int(np.searchsorted(llrs, 0))
        )
        zeros, ones = np.add.reduceat(counts, starts, axis=1)
        odds = (ones + 0.5) / (zeros + 0.5) * (zeros.sum() + 0.5) / (ones.sum() + 0.5)
        means = np.add.reduceat(counts.sum(axis=0) * llrs, starts) / (zeros + ones)
        ends = np.append(starts[1:], len(llrs)) - 1
        found.append(Cells(low[kept][starts], high[kept][ends], means, np.log(odds), (zeros + ones).astype(int)))
    return found


def _turning_point(counts: np.ndarray, llrs: np.ndarray) -> int:
    """The bin at which the likelier bit changes: that of zero, unless another is clearly a better threshold."""
    lead = np.append(0, np.cumsum(counts[0] - counts[1]))
    right = np.abs(2 * lead - lead[-1])  # the right decisions less the wrong ones, for each threshold
    zero, best = int(np.searchsorted(llrs, 0)), int(right.argmax())
    return best if right[best] > right[zero] + 5 * np.sqrt(counts.sum()) else zero


def _cell_starts(counts: np.ndarray, zero: int) -> np.ndarray:
    """A cell's odds are as certain as its count of wrong bits, so cells grow outward from zero by that count.

    Toward the end each takes a third of the errors that are left, which follows the odds far into the tail.
    """
    starts = {0, zero}
    for side in (range(zero, counts.shape[1]), range(zero - 1, -1, -1)):
        errors = min(counts[:, side], key=np.sum)
        held, left, usual = 0.0, errors.sum(), errors.sum() / _CELLS_A_SIDE
        for k, count in zip(side, errors, strict=True):
            held += count
            if held >= max(min(usual, left / 3), _LEAST_ERRORS):
                starts.add(k + (side.step > 0))
                held, left = 0.0, left - held
    return np.array(sorted(starts - {counts.shape[1]}))


class Correction:
    """For each bit position, interpolates between the cells; from a lookup table, where the usual bins will do."""

    def __init__(self, histogram: Histogram) -> None:
        self._cells, self._table = correction_cells(histogram), None
        if not histogram.depth:
            self._table = self._interpolate(np.tile(centres(np.arange(BINS)), (len(self._cells), 1)))

    def _interpolate(self, rows: np.ndarray) -> np.ndarray:
        pairs = zip(rows, self._cells, strict=True)
        return np.array([np.interp(llrs, cells.llr, cells.corrected) for llrs, cells in pairs], np.float32)

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Correct float32 LLRs of shape (n, R0)."""
        if self._table is None:
            return self._interpolate(llrs.T).T
        places = np.right_shift(llrs.view(np.uint32), SHIFT, dtype=np.intp)
        places += np.arange(len(self._table)) * BINS
        return self._table.take(places)
