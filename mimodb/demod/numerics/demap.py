"""From tables of metrics to LLRs, in lanes."""

import numpy as np

from mimodb.simd import LaneArray, Lanes, cast, dot, exp, inline, log, maximum, minimum, scatter, scatter_four

MAX_LLR = 1e30  # larger ones are clipped, so that every LLR is a finite float32


@inline
def label_bits(points: np.ndarray) -> int:
    bits = 1
    while 1 << bits < len(points):
        bits += 1
    return bits


@inline
def decay(excess: Lanes) -> Lanes:
    """e^−excess, in float32."""
    return exp(cast(-excess, np.float32))


@inline
def combine(a: Lanes, b: Lanes, exact: bool) -> Lanes:
    """The metric of "a or b": −log(e^−a + e^−b), or its max-log approximation."""
    if exact:
        return minimum(a, b) - cast(log(1.0 + decay(abs(a - b))), a)
    return minimum(a, b)


@inline
def fold(metrics: LaneArray, bits: int, exact: bool, llrs: LaneArray, offset: int, step: int) -> None:
    """Turn 2^bits metrics into every `step`th of the llrs from `offset`, leaving their combined metric in metrics[0].

    The first bit splits the table into halves; folding one onto the other then removes that bit.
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
def scalar_metrics(evidence: Lanes, gain: Lanes, points: np.ndarray, metrics: LaneArray) -> None:
    """|x̂ − s|² / σₖ² for each point s, up to a constant, given gain = 1 / σₖ² and evidence = x̂ / σₖ²."""
    twice = evidence + evidence
    for s in range(len(points)):
        point = points[s]
        metrics[s] = gain * (point.real * point.real + point.imag * point.imag) - dot(twice, point)


@inline
def _clipped(llr: Lanes) -> Lanes:
    return minimum(maximum(cast(llr, np.float32), -MAX_LLR), MAX_LLR)


@inline
def store_llrs(llrs: LaneArray, out: np.ndarray, first: int, vector: int) -> None:
    width = out.shape[2]
    for j in range(0, width - 3, 4):
        four = _clipped(llrs[j]), _clipped(llrs[j + 1]), _clipped(llrs[j + 2]), _clipped(llrs[j + 3])
        scatter_four(out, (first, vector, j), four)
    for j in range(width - width % 4, width):
        scatter(out, (first, vector, j), _clipped(llrs[j]))
