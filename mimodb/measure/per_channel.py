"""Estimation of R_H, the system capacity given one channel, from as few as some dozens of vectors.

R0 is the number of code bits in a vector. A cell is a run of adjacent bins that the estimator merges, and a sample's
self-information is −log P(bit | cell) in nats. `patterns` are the bits of the float32 LLRs as uint32, whose leading
bits number the logarithmic bins. The positive bins fill the first half of `counts`, and the negative ones the second.
"""

import numpy as np

from mimodb.measure.entropy import side_equivocation
from mimodb.measure.histogram import Histogram
from mimodb.measure.symptoms import needs_finer_bins
from mimodb.simd import apart, inline, kernel

_OCTAVES = 256  # the number of exponents of a float32
_SAMPLED_VECTORS = 4096  # About this many vectors are inspected to choose the kind of bins.


def channel_rates(
    llrs: np.ndarray, bits: np.ndarray, any_offset: bool = False, signs_only: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's rate and its standard error in bpcu, both of shape (channels,).

    The float32 LLRs and the sent bits have the shape (channels, R0, vectors). The bins are logarithmic. More vectors
    get more bins per octave, so that the loss from binning falls as fast as the noise does. With `any_offset`, LLRs
    that such bins cannot resolve are binned by rank. With `signs_only`, only the signs of the LLRs are counted.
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
    """Return evenly spaced vectors of an array of shape (channels, R0, vectors), with the shape (n, R0)."""
    step = max(values.shape[0] * values.shape[2] // _SAMPLED_VECTORS, 1)
    return np.ascontiguousarray(values.mT.reshape(-1, values.shape[1])[::step])


def _by_rank(llrs: np.ndarray, bits: np.ndarray, mantissa_bits: int) -> np.ndarray:
    """Replace LLRs by float32 bit patterns whose logarithmic bins follow the ranks of the LLRs.

    The ranks count outward from the threshold at which zeros and ones are decided wrongly equally often.
    """
    order = np.argsort(llrs)
    ascending = np.take_along_axis(llrs, order, axis=2)
    ranks: np.ndarray = np.cumsum(np.diff(ascending, prepend=ascending[..., :1]) > 0, axis=2)
    threshold = np.minimum(np.count_nonzero(bits == 0, axis=2, keepdims=True), bits.shape[2] - 1)
    ranks -= np.take_along_axis(ranks, threshold, axis=2)
    per_bin = np.abs(ranks).max() // (_OCTAVES << mantissa_bits) + 1
    patterns = np.empty(bits.shape, np.uint32)
    np.put_along_axis(patterns, order, (ranks < 0) << 31 | np.abs(ranks) // per_bin << (23 - mantissa_bits), axis=2)
    return patterns


@apart
def _both_sides(counts: np.ndarray, low: int, high: int, self_information: np.ndarray) -> float:
    """Return N · H(bit | cell) in nats over the bins from `low` to `high`, inclusive, of both signs."""
    nats = 0.0
    for side in range(2):
        start = low + side * (len(counts) // 2)
        nats += side_equivocation(counts, start, start + high + 1 - low, 0.5, self_information)
    return nats


@inline
def _count_signs(patterns: np.ndarray, sent: np.ndarray, counts: np.ndarray) -> None:
    """Count the samples by sign and sent bit, into the first positive and the first negative bin of `counts`."""
    negative = ones = both = np.uint32(0)
    for v in range(len(sent)):
        sign = np.uint32(patterns[v] >> 31)
        negative, ones, both = np.uint32(negative + sign), np.uint32(ones + sent[v]), np.uint32(both + (sign & sent[v]))
    below = len(counts) // 2
    counts[below, 1], counts[below, 0], counts[0, 1] = both, negative - both, ones - both
    counts[0, 0] = len(sent) - counts[below, 1] - counts[below, 0] - counts[0, 1]


@inline
def _add_sign_information(
    patterns: np.ndarray, sent: np.ndarray, self_information: np.ndarray, per_vector: np.ndarray
) -> None:
    """Add each sample's self-information to `per_vector`, for samples that were counted by `_count_signs`."""
    below = len(self_information) // 2
    above_zero, above_one, below_zero, below_one = (
        self_information[0, 0],
        self_information[0, 1],
        self_information[below, 0],
        self_information[below, 1],
    )
    for v in range(len(sent)):
        for_zero, for_one = (below_zero, below_one) if patterns[v] >> 31 else (above_zero, above_one)
        per_vector[v] += for_one if sent[v] else for_zero


@inline
def _find_keys(patterns: np.ndarray, sent: np.ndarray, mantissa_bits: int, keys: np.ndarray) -> tuple[int, int]:
    """Fill `keys` with each sample's index into the flat counts, and return the lowest and highest bin of |LLR|."""
    shift = np.uint32(23 - mantissa_bits & 31)
    low, high = np.uint32(0x7FFFFFFF), np.uint32(0)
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
    """Fill in each channel's rate, and in `scatters` the sum of the squared deviations of its vectors' information.

    The bit positions are processed one at a time. `per_vector` sums each vector's self-information, for the jackknife.
    """
    channels, width, vectors = patterns.shape
    side = _OCTAVES << mantissa_bits
    counts = np.zeros((2 * side, 2), np.int32)
    self_information = np.zeros((2 * side, 2), np.float32)
    flat_counts, flat_information = counts.reshape(-1), self_information.reshape(-1)
    keys = np.empty(vectors, np.uint32)
    per_vector = np.empty(vectors, np.float32)
    for n in range(channels):
        nats = 0.0
        low, high = 0, 0
        for v in range(vectors):
            per_vector[v] = 0
        for j in range(width):
            if signs_only:
                _count_signs(patterns[n, j], bits[n, j], counts)
            else:
                low, high = _find_keys(patterns[n, j], bits[n, j], mantissa_bits, keys)
                for v in range(vectors):
                    flat_counts[keys[v]] += 1
            nats += _both_sides(counts, low, high, self_information)
            if signs_only:
                _add_sign_information(patterns[n, j], bits[n, j], self_information, per_vector)
            else:
                for v in range(vectors):
                    per_vector[v] += flat_information[keys[v]]
                # Clear only the bins that were used, on both sides of zero, for the next bit position.
                for k in range(np.uint64(2 * low), np.uint64(2 * high + 2)):
                    flat_counts[k] = flat_counts[k + np.uint64(2 * side)] = 0
        total = squares = 0.0
        for v in range(vectors):
            total, squares = total + per_vector[v], squares + np.float64(per_vector[v]) ** 2
        rates[n] = width - nats / (vectors * np.log(2))
        scatters[n] = max(squares - total * total / vectors, 0.0) / np.log(2) ** 2
