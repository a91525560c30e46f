"""R_H, the system capacity of one channel, from as few as some dozens of vectors."""

import numpy as np

from mimodb.measure.entropy import side_equivocation
from mimodb.measure.histogram import Histogram
from mimodb.measure.symptoms import needs_finer_bins
from mimodb.simd import apart, inline, kernel

_OCTAVES = 256
_SAMPLED_VECTORS = 4096


def channel_rates(
    llrs: np.ndarray, bits: np.ndarray, any_offset: bool = False, signs_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's rate and its standard error, from LLRs and sent bits of shape (channels, R0, vectors).

    The bins are logarithmic, with more to the octave the more vectors there are, so that the loss from binning
    falls as fast as the noise does. With `any_offset`, LLRs that those bins would blur are binned by rank.
    """
    channels, _, vectors = llrs.shape
    llrs, bits = np.ascontiguousarray(llrs), np.ascontiguousarray(bits)
    mantissa_bits = min(max((vectors.bit_length() - 5) // 2, 0), 4)
    rates, scatters = np.empty(channels), np.empty(channels)
    patterns = llrs.view(np.uint32)
    if any_offset and needs_finer_bins(Histogram.of(_sample(llrs), _sample(bits))):
        patterns = _by_rank(llrs, bits, mantissa_bits)
    _estimate(patterns, bits, mantissa_bits, signs_only, rates, scatters)
    return rates, np.sqrt(scatters) / vectors


def _sample(values: np.ndarray) -> np.ndarray:
    step = max(values.shape[0] * values.shape[2] // _SAMPLED_VECTORS, 1)
    return np.ascontiguousarray(values.mT.reshape(-1, values.shape[1])[::step])


def _by_rank(llrs: np.ndarray, bits: np.ndarray, mantissa_bits: int) -> np.ndarray:
    """Float32 patterns whose bins count ranks outward from the threshold at which both errors are equally many."""
    order = np.argsort(llrs)
    ascending = np.take_along_axis(llrs, order, axis=2)
    ranks: np.ndarray = np.cumsum(np.diff(ascending, prepend=ascending[..., :1]) > 0, axis=2)
    turning = np.minimum(np.count_nonzero(bits == 0, axis=2, keepdims=True), bits.shape[2] - 1)
    ranks -= np.take_along_axis(ranks, turning, axis=2)
    per_bin = np.abs(ranks).max() // (_OCTAVES << mantissa_bits) + 1
    patterns = np.empty(bits.shape, np.uint32)
    np.put_along_axis(patterns, order, (ranks < 0) << 31 | np.abs(ranks) // per_bin << (23 - mantissa_bits), axis=2)
    return patterns


@apart
def _both_sides(counts: np.ndarray, low: int, high: int, surprise: np.ndarray) -> float:
    """The nats of the bins from `low` to `high` on either side of zero."""
    nats = 0.0
    for side in range(2):
        start = low + side * (len(counts) // 2)
        nats += side_equivocation(counts, start, start + high + 1 - low, 0.5, surprise)
    return nats


@inline
def _count_signs(patterns: np.ndarray, sent: np.ndarray, counts: np.ndarray) -> None:
    negative = ones = both = np.uint32(0)
    for v in range(len(sent)):
        sign = np.uint32(patterns[v] >> 31)
        negative, ones, both = np.uint32(negative + sign), np.uint32(ones + sent[v]), np.uint32(both + (sign & sent[v]))
    below = len(counts) // 2
    counts[below, 1], counts[below, 0], counts[0, 1] = both, negative - both, ones - both
    counts[0, 0] = len(sent) - counts[below, 1] - counts[below, 0] - counts[0, 1]


@inline
def _add_sign_surprises(patterns: np.ndarray, sent: np.ndarray, surprise: np.ndarray, own: np.ndarray) -> None:
    below = len(surprise) // 2
    above_zero, above_one, below_zero, below_one = (
        surprise[0, 0],
        surprise[0, 1],
        surprise[below, 0],
        surprise[below, 1],
    )
    for v in range(len(sent)):
        for_zero, for_one = (below_zero, below_one) if patterns[v] >> 31 else (above_zero, above_one)
        own[v] += for_one if sent[v] else for_zero


@inline
def _find_keys(patterns: np.ndarray, sent: np.ndarray, mantissa_bits: int, keys: np.ndarray) -> tuple[int, int]:
    """Each sample's place in the flat counts. Returns the least and the largest bin of a magnitude."""
    shift, low, high = np.uint32(23 - mantissa_bits & 31), np.uint32(0x7FFFFFFF), np.uint32(0)
    for v in range(len(sent)):
        keys[v] = 2 * (patterns[v] >> shift) + sent[v]
        magnitude = np.uint32(patterns[v] & 0x7FFFFFFF)
        low, high = min(low, magnitude), max(high, magnitude)
    return int(np.int64(low >> shift)), int(np.int64(high >> shift))


@kernel
def _estimate(
    patterns: np.ndarray,
    bits: np.ndarray,
    mantissa_bits: int,
    signs_only: bool,
    rates: np.ndarray,
    scatters: np.ndarray,
) -> None:
    """One bit position at a time. `own` sums what each vector adds to the result, for the jackknife."""
    (channels, width, vectors), side = patterns.shape, _OCTAVES << mantissa_bits
    counts, surprise = np.zeros((2 * side, 2), np.int32), np.zeros((2 * side, 2), np.float32)
    flat_counts, flat_surprise = counts.reshape(-1), surprise.reshape(-1)
    keys, own = np.empty(vectors, np.uint32), np.empty(vectors, np.float32)
    for n in range(channels):
        nats, low, high = 0.0, 0, 0
        for v in range(vectors):
            own[v] = 0
        for j in range(width):
            if signs_only:
                _count_signs(patterns[n, j], bits[n, j], counts)
            else:
                low, high = _find_keys(patterns[n, j], bits[n, j], mantissa_bits, keys)
                for v in range(vectors):
                    flat_counts[keys[v]] += 1
            nats += _both_sides(counts, low, high, surprise)
            if signs_only:
                _add_sign_surprises(patterns[n, j], bits[n, j], surprise, own)
            else:
                for v in range(vectors):
                    own[v] += flat_surprise[keys[v]]
                for k in range(np.uint64(2 * low), np.uint64(2 * high + 2)):
                    flat_counts[k] = flat_counts[k + np.uint64(2 * side)] = 0
        total = squares = 0.0
        for v in range(vectors):
            total, squares = total + own[v], squares + np.float64(own[v]) ** 2
        rates[n] = width - nats / (vectors * np.log(2))
        scatters[n] = max(squares - total * total / vectors, 0.0) / np.log(2) ** 2
