"""The tally of a capacity experiment: LLR counts for each bit position and bit value."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mimodb.measure.bins import BINS, PAPER_BINS, PAPER_ENDS, PAPER_LOWER, SHIFT, SIDE, centres, edges, finest_bins
from mimodb.measure.entropy import equivocation, mixed_cells
from mimodb.measure.sketch import block_sketch
from mimodb.simd import allocating, kernel

ABSENT = 2  # a bit value that marks a gap in an incomplete vector


@dataclass(frozen=True)
class Histogram:
    """Tallies of separate samples add with `+`."""

    bins: np.ndarray  # (k,): the logarithmic bins that hold anything, ascending
    counts: np.ndarray  # (R0, 2, k): by position, sent bit and bin
    paper_counts: np.ndarray  # (R0, 2, 256)
    scatter: float  # Σ over vectors of the squared deviation of a vector's information, in bits²
    depth: int = 0  # above 0, bins are split into 2^depth parts, and `bins` names a bin once for each of its parts
    parts: np.ndarray | int = 0
    sketch: np.ndarray | float = 0.0  # of those of its samples that other curves can share

    @classmethod
    def of(cls, llrs: np.ndarray, bits: np.ndarray, fine: bool = False) -> Self:
        """Count LLRs, float32 of shape (n, R0), by the bits that were sent, uint8 of the same shape."""
        return cls.with_deviations(llrs, bits, fine)[0]

    @classmethod
    def with_deviations(cls, llrs: np.ndarray, bits: np.ndarray, fine: bool = False) -> tuple[Self, np.ndarray]:
        """Also gives each vector's information less the mean. Its bits share a channel and noise, so they add."""
        binned, paper_binned = np.empty(bits.shape, np.uint16), np.empty(bits.shape, np.uint8)
        used = _find_bins(llrs.reshape(-1), PAPER_LOWER, PAPER_ENDS, binned.reshape(-1), paper_binned.reshape(-1))
        depth, keys = 0, used
        if fine:
            depth, keys, binned = finest_bins(llrs)
            used = np.arange(len(keys))
        counts, paper = _count(binned, bits, used[-1] + 1), _count(paper_binned, bits, PAPER_BINS)
        deviations, cells = _deviations(binned, bits, counts, used, np.searchsorted(keys, SIDE << depth))
        counts, paper = (
            each[..., :ABSENT].transpose(1, 2, 0).astype(np.int64, order="C") for each in (counts[used], paper)
        )
        histogram = cls._of_keys(keys, counts, paper, float(np.square(deviations).sum()), depth)
        return replace(histogram, sketch=block_sketch(deviations, cells)), deviations

    @classmethod
    def _of_keys(cls, keys: np.ndarray, counts: np.ndarray, paper: np.ndarray, scatter: float, depth: int) -> Self:
        return cls(keys >> depth, counts, paper, scatter, depth, keys % (1 << depth) if depth else 0)

    @property
    def keys(self) -> np.ndarray:
        """The bins' numbers at this depth."""
        return (self.bins << self.depth) + self.parts

    @property
    def edges(self) -> np.ndarray:
        """Each bin's lower and upper LLR, shape (2, k)."""
        return np.sort(edges(self.keys, self.depth), axis=0)

    @property
    def centres(self) -> np.ndarray:
        return centres(self.keys, self.depth)

    @property
    def samples(self) -> int:
        return int(self.paper_counts.sum(axis=(1, 2)).max())

    def __add__(self, other: Self) -> Self:
        depth = min(self.depth, other.depth)
        own = [part.keys >> (part.depth - depth) for part in (self, other)]
        keys = np.union1d(*own)
        counts = np.zeros((*self.counts.shape[:2], len(keys)), np.int64)
        for part, its_keys in zip((self, other), own, strict=True):
            _accumulate(counts, np.searchsorted(keys, its_keys), np.ascontiguousarray(part.counts))
        paper = np.add(self.paper_counts, other.paper_counts, dtype=np.int64)
        total = self._of_keys(keys, counts, paper, self.scatter + other.scatter, depth)
        return replace(total, sketch=np.add(self.sketch, other.sketch, dtype=float))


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
def _deviations(
    binned: np.ndarray, bits: np.ndarray, counts: np.ndarray, used: np.ndarray, negative: int
) -> tuple[np.ndarray, int]:
    """With the number of mixed cells."""
    (surprise, cells), deviations = _centred_surprise(counts, used, negative), np.empty(len(bits))
    for n in range(len(bits)):
        nats = 0.0
        for j in range(bits.shape[1]):
            nats += surprise[binned[n, j], j, bits[n, j]]
        deviations[n] = -nats / np.log(2)
    return deviations, cells


@allocating
def _centred_surprise(counts: np.ndarray, used: np.ndarray, negative: int) -> tuple[np.ndarray, int]:
    """The estimate weighs zeros and ones equally, so each is centred on its own mean, and the rarer counts more."""
    surprise, cells = np.empty(counts.shape, np.float32), 0
    packed, table = np.empty((len(used), 2), np.int64), np.zeros((len(used), 2))
    for j in range(counts.shape[1]):
        for i, k in enumerate(used):
            packed[i, 0], packed[i, 1], surprise[k, j, ABSENT] = counts[k, j, 0], counts[k, j, 1], 0.0
        equivocation(packed, negative, table)
        cells += mixed_cells(packed, table)
        for bit in range(2):
            total, sent = 0.0, 0
            for i in range(len(used)):
                total, sent = total + packed[i, bit] * table[i, bit], sent + packed[i, bit]
            weight = packed.sum() / (2 * max(sent, 1))
            for i, k in enumerate(used):
                surprise[k, j, bit] = weight * (table[i, bit] - total / max(sent, 1))
    return surprise, cells


@dataclass(frozen=True)
class Moments:
    """The tally of a bound, which is the mean of a known function."""

    samples: int
    total: float
    scatter: float
    sketch: np.ndarray | float = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        sketch = block_sketch(values.ravel() - values.mean())
        return cls(values.size, float(values.sum()), float(values.var() * values.size), sketch)

    def __add__(self, other: Self) -> Self:
        sketch = np.add(self.sketch, other.sketch, dtype=float)
        return type(self)(self.samples + other.samples, self.total + other.total, self.scatter + other.scatter, sketch)
