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
        log_bins, paper_bins = np.empty(bits.shape, np.uint16), np.empty(bits.shape, np.uint8)
        bins = _find_bins(llrs.reshape(-1), PAPER_LOWER, PAPER_ENDS, log_bins.reshape(-1), paper_bins.reshape(-1))
        counts, paper = _count(log_bins, bits, BINS), _count(paper_bins, bits, PAPER_BINS)
        scatter = _scatter(log_bins, bits, counts, bins)
        counts, paper = (
            each[..., :ABSENT].transpose(1, 2, 0).astype(np.int64, order="C") for each in (counts[bins], paper)
        )
        return cls(bins, counts, paper, scatter)

    @property
    def samples(self) -> int:
        return int(self.paper_counts.sum(axis=(1, 2)).max())

    def __add__(self, other: Self) -> Self:
        bins = np.union1d(self.bins, other.bins)
        counts = np.zeros((*self.counts.shape[:2], len(bins)), np.int64)
        for part in (self, other):
            _accumulate(counts, np.searchsorted(bins, part.bins), np.ascontiguousarray(part.counts))
        paper = np.add(self.paper_counts, other.paper_counts, dtype=np.int64)
        return type(self)(bins, counts, paper, self.scatter + other.scatter)


@kernel
def _accumulate(counts: np.ndarray, places: np.ndarray, part: np.ndarray) -> None:
    for j in range(len(part)):
        for bit in range(2):
            for k, place in enumerate(places):
                counts[j, bit, place] += part[j, bit, k]


@kernel
def _find_bins(
    llrs: np.ndarray, paper_lower: np.ndarray, paper_ends: np.ndarray, log_bins: np.ndarray, paper_bins: np.ndarray
) -> np.ndarray:
    """Returns the logarithmic bins that occur."""
    patterns, used = llrs.view(np.uint32), np.zeros(BINS, np.bool_)
    for i in range(len(llrs)):
        log_bins[i] = patterns[i] >> SHIFT if llrs[i] != 0 else 0  # −0 counts as +0
    for i in range(len(llrs)):
        lower = paper_lower[patterns[i] >> np.uint32(16)]
        paper_bins[i] = lower + (llrs[i] >= paper_ends[lower])
        used[log_bins[i]] = True
    return np.flatnonzero(used)


@kernel
def _count(binned: np.ndarray, bits: np.ndarray, size: int) -> np.ndarray:
    """By bin, position and bit value. Bins are outermost, so that the busy ones share the cache."""
    counts = np.zeros((size, bits.shape[1], ABSENT + 1), np.int32)
    for n in range(len(bits)):
        for j in range(bits.shape[1]):
            counts[binned[n, j], j, bits[n, j]] += 1
    return counts


@kernel
def _scatter(log_bins: np.ndarray, bits: np.ndarray, counts: np.ndarray, bins: np.ndarray) -> float:
    """The bits of a vector share a channel and noise, so the scatter is that of their summed information."""
    surprise, scatter = _centred_surprise(counts, bins), 0.0
    for n in range(len(bits)):
        deviation = 0.0
        for j in range(bits.shape[1]):
            deviation += surprise[log_bins[n, j], j, bits[n, j]]
        scatter += deviation * deviation
    return scatter / np.log(2) ** 2


@inline
def _centred_surprise(counts: np.ndarray, bins: np.ndarray) -> np.ndarray:
    surprise, negative = np.empty(counts.shape, np.float32), int((bins < SIDE).sum())
    packed, table = np.empty((len(bins), 2), np.int64), np.zeros((len(bins), 2))
    for j in range(counts.shape[1]):
        for i, k in enumerate(bins):
            packed[i, 0], packed[i, 1] = counts[k, j, 0], counts[k, j, 1]
        side_equivocation(packed, 0, negative, 0.0, table)
        side_equivocation(packed, negative, len(bins), 0.0, table)
        total, samples = 0.0, 0
        for i in range(len(bins)):
            total += packed[i, 0] * table[i, 0] + packed[i, 1] * table[i, 1]
            samples += packed[i, 0] + packed[i, 1]
        for i, k in enumerate(bins):
            for bit in range(ABSENT + 1):
                surprise[k, j, bit] = 0.0 if bit == ABSENT else table[i, bit] - total / samples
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
