"""R_H, the system capacity of one channel, from as few as some dozens of vectors."""

import numpy as np

from mimodb.measure.entropy import side_equivocation
from mimodb.measure.histogram import Histogram
from mimodb.measure.symptoms import needs_finer_bins
from mimodb.simd import inline, kernel

_OCTAVES = 256
_PADDING = 72  # bins between those of two bit positions, so that the busy ones do not compete for the cache
_SAMPLED_VECTORS = 4096


def channel_rates(llrs: np.ndarray, bits: np.ndarray, any_offset: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's rate and its standard error, from LLRs and sent bits of shape (channels, vectors, R0).

    The bins are logarithmic, with more to the octave the more vectors there are, so that the loss from binning
    falls as fast as the noise does. With `any_offset`, LLRs that those bins would blur are binned by rank.
    """
    channels, vectors, width = llrs.shape
    mantissa_bits = min(max((vectors.bit_length() - 5) // 2, 0), 4)
    rates, scatters = np.empty(channels), np.empty(channels)
    patterns = llrs.view(np.uint32)
    if any_offset and needs_finer_bins(Histogram.of(_sample(llrs), _sample(bits))):
        patterns = _by_rank(llrs, bits, mantissa_bits)
    bins = 2 * (_OCTAVES << mantissa_bits) + _PADDING
    places = np.tile(np.arange(width, dtype=np.uint32) * bins, vectors)
    tables = np.zeros((width * bins, 2), np.int32), np.empty((width * bins, 2), np.float32)
    _estimate(
        patterns.reshape(channels, -1), bits.reshape(channels, -1), mantissa_bits, places, *tables, rates, scatters
    )
    return rates, np.sqrt(scatters) / vectors


def _sample(values: np.ndarray) -> np.ndarray:
    step = max(values.shape[0] * values.shape[1] // _SAMPLED_VECTORS, 1)
    return np.ascontiguousarray(values.reshape(-1, values.shape[2])[::step])


def _by_rank(llrs: np.ndarray, bits: np.ndarray, mantissa_bits: int) -> np.ndarray:
    """Float32 patterns whose bins count ranks outward from the threshold at which both errors are equally many."""
    order = np.argsort(llrs, axis=1)
    ascending = np.take_along_axis(llrs, order, axis=1)
    ranks: np.ndarray = np.cumsum(np.diff(ascending, axis=1, prepend=ascending[:, :1]) > 0, axis=1)
    turning = np.minimum(np.count_nonzero(bits == 0, axis=1, keepdims=True), bits.shape[1] - 1)
    ranks -= np.take_along_axis(ranks, turning, axis=1)
    per_bin = np.abs(ranks).max() // (_OCTAVES << mantissa_bits) + 1
    patterns = np.empty(bits.shape, np.uint32)
    np.put_along_axis(patterns, order, (ranks < 0) << 31 | np.abs(ranks) // per_bin << (23 - mantissa_bits), axis=1)
    return patterns


@inline
def _side(counts: np.ndarray, start: int, stop: int, surprise: np.ndarray) -> float:
    start = max(start, 0)  # which spares every index below a test for being negative
    nats = side_equivocation(counts, start, stop, 0.5, surprise)
    for k in range(start, stop):
        counts[k, 0] = counts[k, 1] = 0
    return nats


@kernel
def _estimate(
    patterns: np.ndarray,
    bits: np.ndarray,
    mantissa_bits: int,
    places: np.ndarray,
    counts: np.ndarray,
    surprise: np.ndarray,
    rates: np.ndarray,
    scatters: np.ndarray,
) -> None:
    """A channel's LLRs are one flat row. `places` says where the bins of each one's bit position begin."""
    side, shift = _OCTAVES << mantissa_bits, np.uint32(23 - mantissa_bits)
    width, keys = len(counts) // (2 * side + _PADDING), places.copy()
    flat_counts, flat_surprise, vectors = counts.reshape(-1), surprise.reshape(-1), len(places) // width
    for n in range(len(patterns)):
        row, sent, low, high = patterns[n], bits[n], np.uint32(0x7FFFFFFF), np.uint32(0)
        for i in range(len(row)):
            keys[i] = 2 * (places[i] + (row[i] >> shift)) + sent[i]
            magnitude = np.uint32(row[i] & 0x7FFFFFFF)
            low, high = min(low, magnitude), max(high, magnitude)
        for key in keys:
            flat_counts[key] += 1
        nats = total = squares = 0.0
        for j in range(2 * width):
            start = places[j >> 1] + (j & 1) * side
            nats += _side(counts, start + (low >> shift), start + (high >> shift) + 1, surprise)
        for v in range(vectors):
            own = 0.0
            for j in range(width):
                own += flat_surprise[keys[np.uint64(v * width + j)]]
            total, squares = total + own, squares + own * own
        rates[n] = width - nats / (vectors * np.log(2))
        scatters[n] = max(squares - total * total / vectors, 0.0) / np.log(2) ** 2
