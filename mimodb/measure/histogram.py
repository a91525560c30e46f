"""The tally of a capacity experiment: LLR counts for each bit position and bit value."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mimodb.measure.bins import BINS, PAPER_BINS, PAPER_ENDS, PAPER_LOWER, SHIFT, SIDE, centres, edges, finest_bins
from mimodb.measure.entropy import equivocations
from mimodb.measure.paired_errors import block_error_sums
from mimodb.simd import kernel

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
    is_shuffled: bool = False  # whether the samples of every block entered the sketch in a random order

    @classmethod
    def of(cls, llrs: np.ndarray, bits: np.ndarray, fine: bool = False) -> Self:
        """Count LLRs, float32 of shape (n, R0), by the bits that were sent, uint8 of the same shape."""
        return cls.with_deviations(llrs, bits, fine)[0]

    @classmethod
    def with_deviations(cls, llrs: np.ndarray, bits: np.ndarray, fine: bool = False) -> tuple[Self, np.ndarray]:
        """Also gives each vector's information less the mean. Its bits share a channel and noise, so they add."""
        binned, paper_binned, used = _binned(llrs)
        depth, keys = 0, used
        if fine:
            depth, keys, binned = finest_bins(llrs)
            used = np.arange(len(keys))
        table, places = _counted(binned, bits, used[-1] + 1)
        counts, paper = _by_position(table[used]), _by_position(_counted(paper_binned, bits, PAPER_BINS)[0])
        deviations, cells = _deviations(places, counts, used, int(np.searchsorted(keys, SIDE << depth)))
        histogram = cls._of_keys(keys, counts, paper, float(np.square(deviations).sum()), depth)
        return replace(histogram, sketch=block_error_sums(deviations, cells)), deviations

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
        sketch = np.add(self.sketch, other.sketch, dtype=float)
        return replace(total, sketch=sketch, is_shuffled=self.is_shuffled and other.is_shuffled)


@kernel
def _accumulate(counts: np.ndarray, places: np.ndarray, part: np.ndarray) -> None:
    for j in range(len(part)):
        for bit in range(2):
            for k, place in enumerate(places):
                counts[j, bit, place] += part[j, bit, k]


@kernel
def _find_bins(
    llrs: np.ndarray,
    patterns: np.ndarray,
    paper_lower: np.ndarray,
    paper_ends: np.ndarray,
    log_bins: np.ndarray,
    paper_bins: np.ndarray,
    is_used: np.ndarray,
) -> None:
    for i in range(len(llrs)):
        log_bins[i] = patterns[i] >> SHIFT if llrs[i] != 0 else 0  # −0 counts as +0
    for i in range(len(llrs)):
        lower = paper_lower[patterns[i] >> np.uint32(16)]
        paper_bins[i] = lower + (llrs[i] >= paper_ends[lower])
    for i in range(len(llrs)):
        is_used[log_bins[i]] = True


def _binned(llrs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each LLR's logarithmic bin and its bin in the paper, and the logarithmic bins that occur."""
    flat, both, is_used = llrs.reshape(-1), np.empty((2, llrs.size), np.uint16), np.zeros(BINS, bool)
    _find_bins(flat, flat.view(np.uint32), PAPER_LOWER, PAPER_ENDS, *both, is_used)
    return both[0].reshape(llrs.shape), both[1].reshape(llrs.shape), np.flatnonzero(is_used)


@kernel
def _count(binned: np.ndarray, bits: np.ndarray, bin_size: int, places: np.ndarray, counts: np.ndarray) -> None:
    """In two loops, so that the first is vectorised. `places` begin as those within a bin, for a sent 0."""
    for i in range(len(bits)):
        places[i] += np.uint32(binned[i] * bin_size + bits[i])
    for i in range(len(bits)):
        counts[places[i]] += 1


def _counted(binned: np.ndarray, bits: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A table of counts, and each LLR's place in it. Bins are outermost, so that the busy ones share the cache."""
    table = np.zeros((size, bits.shape[1], ABSENT + 1), np.int32)
    places = np.tile(np.arange(0, table[0].size, ABSENT + 1, dtype=np.uint32), len(bits))
    _count(binned.ravel(), bits.ravel(), table[0].size, places, table.ravel())
    return table, places.reshape(bits.shape)


def _by_position(table: np.ndarray) -> np.ndarray:
    return table[..., :ABSENT].transpose(1, 2, 0).astype(np.int64, order="C")


@kernel
def _add_up(places: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    for n in range(len(places)):
        total = 0.0
        for j in range(places.shape[1]):
            total += values[places[n, j]]
        sums[n] = total


def _deviations(places: np.ndarray, counts: np.ndarray, used: np.ndarray, negative: int) -> tuple[np.ndarray, int]:
    """With the number of mixed cells. `counts` are those of the `used` bins, as a histogram has them.

    The estimate weighs zeros and ones equally, so each is centred on its own mean, and the rarer counts more.
    """
    _, surprise, cells = equivocations(counts, negative)
    sent = counts.sum(axis=2, keepdims=True)
    means, weights = (
        np.vecdot(counts, surprise)[..., None] / sent.clip(1),
        sent.sum(axis=1, keepdims=True) / sent.clip(1),
    )
    centred, deviations = np.zeros((used[-1] + 1, len(counts), ABSENT + 1), np.float32), np.empty(len(places))
    centred[used, :, :ABSENT] = ((means - surprise) * weights / (2 * np.log(2))).transpose(2, 0, 1)
    _add_up(places, centred.ravel(), deviations)
    return deviations, cells


@dataclass(frozen=True)
class Moments:
    """The tally of a bound, which is the mean of a known function."""

    samples: int
    total: float
    scatter: float
    sketch: np.ndarray | float = 0.0
    is_shuffled: bool = False  # as for a histogram

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        sketch = block_error_sums(values.ravel() - values.mean())
        return cls(values.size, float(values.sum()), float(values.var() * values.size), sketch)

    def __add__(self, other: Self) -> Self:
        sketch = np.add(self.sketch, other.sketch, dtype=float)
        sums = self.samples + other.samples, self.total + other.total, self.scatter + other.scatter
        return type(self)(*sums, sketch, self.is_shuffled and other.is_shuffled)
