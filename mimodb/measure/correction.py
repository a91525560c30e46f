"""LLR correction: the true log-odds of a bit, given the LLR that a demodulator reported for it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mimodb.measure.bins import BINS, SHIFT, centres, edges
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
    values = centres(histogram.bins)
    order = np.argsort(values)
    low, high = np.sort(edges(histogram.bins[order]), axis=0)
    found = []
    for counts in histogram.counts[:, :, order].astype(float):
        kept = counts.any(axis=0)
        counts, llrs = counts[:, kept], values[order][kept]
        starts = _cell_starts(counts, llrs)
        zeros, ones = np.add.reduceat(counts, starts, axis=1)
        odds = (ones + 0.5) / (zeros + 0.5) * (zeros.sum() + 0.5) / (ones.sum() + 0.5)
        means = np.add.reduceat(counts.sum(axis=0) * llrs, starts) / (zeros + ones)
        ends = np.append(starts[1:], len(llrs)) - 1
        found.append(Cells(low[kept][starts], high[kept][ends], means, np.log(odds), (zeros + ones).astype(int)))
    return found


def _cell_starts(counts: np.ndarray, llrs: np.ndarray) -> np.ndarray:
    """A cell's odds are as certain as its count of wrong bits, so cells grow outward from zero by that count.

    Toward the end each takes a third of the errors that are left, which follows the odds far into the tail.
    """
    zero = int(np.searchsorted(llrs, 0))
    starts = {0, zero}
    for side in (range(zero, len(llrs)), range(zero - 1, -1, -1)):
        errors = min(counts[:, side], key=np.sum)
        held, left, usual = 0.0, errors.sum(), errors.sum() / _CELLS_A_SIDE
        for k, count in zip(side, errors, strict=True):
            held += count
            if held >= max(min(usual, left / 3), _LEAST_ERRORS):
                starts.add(k + (side.step > 0))
                held, left = 0.0, left - held
    return np.array(sorted(starts - {len(llrs)}))


@dataclass(frozen=True)
class Correction:
    """A lookup table for each bit position, interpolated between the cells."""

    table: np.ndarray  # (R0, logarithmic bins)

    @classmethod
    def of(cls, histogram: Histogram) -> Self:
        llrs = centres(np.arange(BINS))
        rows = [np.interp(llrs, cells.llr, cells.corrected) for cells in correction_cells(histogram)]
        return cls(np.array(rows, np.float32))

    def __call__(self, llrs: np.ndarray) -> np.ndarray:
        """Correct float32 LLRs of shape (n, R0)."""
        return self.table[np.arange(len(self.table)), llrs.view(np.uint32) >> SHIFT]
