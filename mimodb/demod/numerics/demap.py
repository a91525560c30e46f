"""Conversion of metrics to LLRs log P(1)/P(0), for LANES samples at a time, one in each SIMD lane.

A metric is a negative log-likelihood, up to a constant. So an LLR is the metric of 0 minus the metric of 1, and is
positive if the bit is more likely 1. A label is the integer that a symbol's bits spell, most significant first.
"""

import numpy as np

from mimodb.simd import LaneArray, Lanes, cast, dot, exp, full, inline, log, maximum, minimum, scatter, scatter_four

MAX_LLR = 1e30  # Larger LLRs are clipped, so that every LLR is a finite float32.


@inline
def label_bits(points: np.ndarray) -> int:
    """Return the number of bits per symbol, log₂ of the number of points."""
    bits = 1
    while 1 << bits < len(points):
        bits += 1
    return bits


@inline
def exp_negative(excess: Lanes) -> Lanes:
    """Return e^−excess in float32."""
    return exp(cast(-excess, np.float32))


@inline
def combine(a: Lanes, b: Lanes, exact: bool) -> Lanes:
    """Return the metric of "a or b", which is −log(e^−a + e^−b) if `exact`, and min(a, b) otherwise."""
    if exact:
        return minimum(a, b) - cast(log(1.0 + exp_negative(abs(a - b))), a)
    return minimum(a, b)


@inline
def metrics_to_llrs(metrics: LaneArray, bits: int, exact: bool, llrs: LaneArray, offset: int, step: int) -> None:
    """Turn 2^bits metrics, in label order, into LLRs, and write these to llrs[offset], llrs[offset + step], …

    The first bit splits the table into halves. Combining the halves entry by entry removes that bit, and the next bit
    follows. This overwrites `metrics`, and leaves the combination of all of them in metrics[0].
    """
    for bit in range(bits):
        half = 1 << (bits - 1 - bit)
        zero, one = metrics[0], metrics[half]
        metrics[0] = combine(zero, one, exact)
        for i in range(1, half):
            zero = combine(zero, metrics[i], exact)
            one = combine(one, metrics[half + i], exact)
            metrics[i] = combine(metrics[i], metrics[half + i], exact)
        llrs[offset + bit * step] = zero - one


@inline
def metrics_to_weights(metrics: LaneArray) -> None:
    """Replace each float64 metric with e^(least − metric), its unnormalised probability."""
    least = full(np.inf, np.float64)
    for s in range(metrics.shape[0]):
        least = minimum(metrics[s], least)
    for s in range(metrics.shape[0]):
        metrics[s] = cast(exp_negative(metrics[s] - least), np.float64)


@inline
def scalar_metrics(weighted_estimate: Lanes, gain: Lanes, points: np.ndarray, metrics: LaneArray) -> None:
    """Set metrics[s] to |x̂ − points[s]|² / σₖ², up to a constant.

    x̂ is the estimate of a symbol and σₖ² its error variance, given as weighted_estimate = x̂ / σₖ² and gain = 1 / σₖ².
    """
    twice = weighted_estimate + weighted_estimate
    for s in range(len(points)):
        point = points[s]
        metrics[s] = gain * (point.real * point.real + point.imag * point.imag) - dot(twice, point)


@inline
def _clipped(llr: Lanes) -> Lanes:
    return minimum(maximum(cast(llr, np.float32), -MAX_LLR), MAX_LLR)


@inline
def store_llrs(llrs: LaneArray, out: np.ndarray, first: int, vector: int) -> None:
    """Write the LLRs to out[first : first + LANES, vector], clipped to ±MAX_LLR.

    `out` has the shape (channels, vectors per channel, bits per vector). Bits are written four at a time, for speed.
    """
    width = out.shape[2]
    for j in range(0, width - 3, 4):
        four = _clipped(llrs[j]), _clipped(llrs[j + 1]), _clipped(llrs[j + 2]), _clipped(llrs[j + 3])
        scatter_four(out, (first, vector, j), four)
    for j in range(width - width % 4, width):
        scatter(out, (first, vector, j), _clipped(llrs[j]))
