"""The tally of a capacity experiment: LLR counts for each bit position and bit value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mimodb.measure.bins import BINS, PAPER_BINS, PAPER_ENDS, PAPER_LOWER, SHIFT, SIDE
from mimodb.measure.entropy import side_equivocation
from mimodb.simd import inline, kernel

ABSENT = 2  # a bit value that marks a gap in an incomplete vector


@dataclass(frozen=True)
class Histogram:
    """Tallies of separate samples add with `+`."""

    bins: np.ndarray  # (k,): the logarithmic bins that hold anything, ascending
    counts: np.ndarray  # (R0, 2, k): by position, sent bit and bin
    paper_counts: np.ndarray  # (R0, 2, 256)
    scatter: float  # Σ over vectors of the squared deviation of a vector's information, in bits²

    @classmethod
    def of(cls, llrs: np.ndarray, bits: np.ndarray) -> Self:
        """Count LLRs, float32 of shape (n, R0), by the bits that were sent, uint8 of the same shape."""
        width = bits.shape[1]
        counts = np.zeros((width, BINS, 2), np.int32)
        paper = np.zeros((width, 2, PAPER_BINS), np.int64)
        used = np.zeros(BINS, np.bool_)
        scatter = _count(llrs, bits, counts, paper, used, PAPER_LOWER, PAPER_ENDS)
        bins = np.flatnonzero(used)
        return cls(bins, counts[:, bins].transpose(0, 2, 1).astype(np.int64, order="C"), paper, scatter)

    @property
    def samples(self) -> int:
        return int(self.paper_counts.sum(axis=(1, 2)).max())

    def __add__(self, other: Self) -> Self:
        bins = np.union1d(self.bins, other.bins)
        counts = np.zeros((*self.counts.shape[:2], len(bins)), np.int64)
        for part in (self, other):
            counts[:, :, np.searchsorted(bins, part.bins)] += part.counts
        paper = np.add(self.paper_counts, other.paper_counts, dtype=np.int64)
        return type(self)(bins, counts, paper, self.scatter + other.scatter)


@inline
def _pattern(llr: np.float32) -> np.uint32:
    return np.float32(llr + np.float32(0)).view(np.uint32)  # adding 0 turns −0 into +0


@kernel
def _count(
    llrs: np.ndarray,
    bits: np.ndarray,
    counts: np.ndarray,
    paper: np.ndarray,
    used: np.ndarray,
    paper_lower: np.ndarray,
    paper_ends: np.ndarray,
) -> float:
    """The bits of a vector share a channel and noise, so the scatter is that of their summed information."""
    count, width = bits.shape
    for n in range(count):
        for j in range(width):
            llr, bit = llrs[n, j], bits[n, j]
            if bit != ABSENT:
                pattern = _pattern(llr)
                counts[j, pattern >> SHIFT, bit] += 1
                used[pattern >> SHIFT] = True
                lower = paper_lower[pattern >> 16]
                paper[j, bit, np.uint64(lower + (llr >= paper_ends[lower]))] += 1
    surprise = _centred_surprise(counts, used)
    scatter = 0.0
    for n in range(count):
        deviation = np.float32(0)
        for j in range(width):
            if bits[n, j] != ABSENT:
                deviation += surprise[j, _pattern(llrs[n, j]) >> SHIFT, bits[n, j]]
        scatter += deviation * deviation
    return scatter / np.log(2) ** 2


@inline
def _centred_surprise(counts: np.ndarray, used: np.ndarray) -> np.ndarray:
    surprise = np.empty(counts.shape, np.float32)
    bins = np.flatnonzero(used)
    packed, table, negative = np.empty((len(bins), 2), np.int64), np.zeros((len(bins), 2)), 0
    for j in range(len(counts)):
        for i, k in enumerate(bins):
            packed[i, 0], packed[i, 1] = counts[j, k, 0], counts[j, k, 1]
            negative = i + 1 if k < SIDE else negative
        side_equivocation(packed, 0, negative, 0.0, table)
        side_equivocation(packed, negative, len(bins), 0.0, table)
        total, samples = 0.0, 0
        for i in range(len(bins)):
            total += packed[i, 0] * table[i, 0] + packed[i, 1] * table[i, 1]
            samples += packed[i, 0] + packed[i, 1]
        for i, k in enumerate(bins):
            surprise[j, k, 0], surprise[j, k, 1] = (
                table[i, 0] - total / samples,
                table[i, 1] - total / samples,
            )
    return surprise


@dataclass(frozen=True)
class Moments:
    """The tally of a bound, which is the mean of a known function."""

    samples: int
    total: float
    scatter: float

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        return cls(values.size, float(values.sum()), float(values.var() * values.size))

    def __add__(self, other: Self) -> Self:
        return type(self)(self.samples + other.samples, self.total + other.total, self.scatter + other.scatter)
